"""The options of `read_table`, checked."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coxbreak._errors import DataError
from coxbreak._files.date_formats import with_format
from coxbreak._files.numbers import refuse_more_than
from coxbreak._wording import plain, reason, shown

# In one list. `where` makes a pass over the column for each.
_MOST_LISTED = 100_000


class ReadOptions(NamedTuple):
    """None means that the file decides.

    Once checked, `where` and `na_values` map a column's name to a list of values, and in
    `na_values` the name None stands for every column.
    """

    sep: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    skip_rows: int | None = None
    sheet: str | int | None = None
    value_labels: bool = True
    where: Any = None
    na_values: Any = None
    date_format: str | None = None


class Request(NamedTuple):
    """A column that is wanted from a file.

    It is read `as_labels` if its values tell groups apart. `marks` are more words for missing.
    """

    position: int
    as_labels: bool = False
    marks: frozenset[str] = frozenset()


def checked(options: ReadOptions) -> ReadOptions:
    if options.where is not None and not isinstance(options.where, Mapping):
        raise DataError(
            f"where must map columns to values, as in {{'PARAMCD': 'OS'}}, not "
            f"{shown(options.where)}."
        )
    missing = options.na_values
    if not isinstance(missing, Mapping):
        missing = {} if missing is None else {None: missing}
    options = options._replace(
        sep="\t" if options.sep in ("\\t", "tab") else options.sep,
        skip_rows=plain(options.skip_rows),
        sheet=plain(options.sheet),
        where={name: _values(values, "where") for name, values in (options.where or {}).items()},
        na_values={name: _values(values, "na_values") for name, values in missing.items()},
    )
    for name in ("sep", "decimal", "thousands"):
        mark = getattr(options, name)
        if mark is not None and not (isinstance(mark, str) and len(mark) == 1):
            raise DataError(f"{name} must be one character, not {shown(mark)}.")
    if options.decimal is not None and options.decimal == options.thousands:
        raise DataError(f"decimal and thousands are both {options.decimal!r}; they must differ.")
    rows = options.skip_rows
    if rows is not None and not (isinstance(rows, int) and rows >= 0):
        raise DataError(f"skip_rows must be a whole number of at least 0, not {shown(rows)}.")
    if options.date_format is not None:
        _check_date_format(options.date_format)
    return options


def _values(values: Any, argument: str) -> list[Any]:
    refuse_more_than(_MOST_LISTED, values, argument)
    given = values if pd.api.types.is_list_like(values) else [values]
    found = [pd.Timestamp(v) if isinstance(v, np.datetime64) else plain(v) for v in given]
    for value in found:
        if value is not None and not isinstance(value, str | Real | Decimal | date):
            raise DataError(f"{argument} takes words, numbers or dates, not {shown(value)}.")
    return found


def _check_date_format(date_format: Any) -> None:
    problem = "it has no year"
    if isinstance(date_format, str) and "%y" in date_format.lower():
        try:
            with_format(np.array(["0" * 20], dtype=object), date_format)
        except Exception as error:  # a repeated field is an error of the module `re`
            problem = reason(error)
        else:
            return
    raise DataError(
        f'date_format must be a format such as "%d/%m/%Y", not {shown(date_format)} ({problem}).'
    )
