"""The subjects of a standardized mean: rows with one column set to a given value."""

from collections.abc import Callable, Iterator, Mapping, Set
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from coxbreak._data.cohort import complete_rows
from coxbreak._data.containers import open_subjects
from coxbreak._data.schema import Schema
from coxbreak._errors import CoxbreakWarning, DataError, DroppedRowsWarning
from coxbreak._files.classify import as_column
from coxbreak._files.columns import Column, Rows
from coxbreak._files.tables import Table
from coxbreak._terms.terms import marked_columns
from coxbreak._wording import counted, listed, nearest, shown

# Each costs a pass over the subjects, and more would not be read.
_MOST_VALUES = 1000


class _Loaded(Table):
    def __init__(self, columns: Mapping[str, Column], rows: Rows) -> None:
        super().__init__(columns, rows)
        self._columns = columns

    def _fetch(self, name: str) -> Column:
        return self._columns[name]


def model_inputs(schema: Schema, exposure: str | None) -> list[str]:
    """The columns of a table that any `exposure`, the terms and the strata are made from."""
    used = [name for coding in schema.design.codings for name in coding.factor.columns]
    return list(dict.fromkeys([*([exposure] if exposure else []), *used, *schema.strata_cols]))


def counterfactuals(
    schema: Schema,
    subjects: Any,
    column: Any,
    read_values: Callable[[bool], list[Any]],
    exposure: str | None = None,
) -> tuple[list[Any], Iterator[Table], list[CoxbreakWarning]]:
    """The values; `subjects` with `column` at each of them; and any warning about rows that lack
    another of the model's columns. They need not have `column` itself.

    The column of an `exposure` may be missing, and so may one of its values: for never.
    `read_values` is told whether `column` is that one.
    """
    used = model_inputs(schema, exposure)
    if (name := str(column)) not in used:
        close = nearest(name, used)
        advice = f"did you mean {close!r}?" if close else f"name one of {listed(used)}."
        raise DataError(f"The model does not use a column {shown(column)}; {advice}")
    values = read_values(name == exposure)
    cells = [_value(name, value) for value in values]
    table = open_subjects(subjects)
    needed = [other for other in used if other != name]
    marked = marked_columns(coding.factor for coding in schema.design.codings)
    # With no other column in the model, any one tells how many subjects there are.
    read = needed or list(table.names[:1])
    if exposure and schema.origin in table.names and schema.origin not in read:
        read = [*read, schema.origin]  # from which dates of exposure count
    table = table.select(read, as_labels=[n for n in (*schema.strata_cols, *marked) if n in read])
    columns, rows = table.columns(read), table.rows
    count = len(columns[read[0]].values) if read else 1
    kept, warnings = complete_rows([columns[other] for other in needed if other != exposure])
    if kept is not None:
        rows, count = rows.take(kept), len(kept)
        columns = {other: columns[other].take(kept) for other in read}
        over = f"The result is a mean over {counted(count, 'row')}."
        warnings = [DroppedRowsWarning(f"{over} {warning}") for warning in warnings]
    filled = (replace(cell.take(np.zeros(count, np.intp)), rows=rows) for cell in cells)
    return values, (_Loaded(columns | {name: own}, rows) for own in filled), warnings


def read_pair(values: Any, optional: bool) -> list[Any]:
    if len(pair := _in_order(values, 2)) != 2:
        raise DataError(
            "values must be a pair, such as (0, 1) or ('placebo', 'drug'), of which the first is "
            f"subtracted from the second; not {shown(values)}."
        )
    return _distinct(pair, optional, "two different values", "neither")


def read_values(values: Any, optional: bool) -> list[Any]:
    found = _in_order(values, _MOST_VALUES) if pd.api.types.is_list_like(values) else [values]
    if not 0 < len(found) <= _MOST_VALUES:
        raise DataError(
            f"values must be a list of 1 to {_MOST_VALUES:,} values, such as ['placebo', 'drug']; "
            f"not {shown(values)}."
        )
    return _distinct(found, optional, "different values", "none")


def _in_order(values: Any, most: int) -> list[Any]:
    """Up to one more than the `most`, or none if they are no flat sequence."""
    ordered = pd.api.types.is_list_like(values) and not isinstance(values, Set | Mapping)
    found = list(islice(values, most + 1)) if ordered else []
    return [] if any(map(pd.api.types.is_list_like, found)) else found


def _distinct(given: list[Any], optional: bool, wanted: str, none: str) -> list[Any]:
    values = [None if optional and str(value).lower() == "never" else value for value in given]
    known = [value for value in values if not pd.isna(value)]
    repeated = any(value in known[:at] for at, value in enumerate(known))
    if len(values) - len(known) > optional or repeated:
        which = "at most one missing, for never" if optional else f"{none} missing"
        raise DataError(f"values must be {wanted}, {which}, not {listed(given)}.")
    return values


def _value(name: str, value: Any) -> Column:
    column = as_column([value], name, Rows())
    if not pd.isna(value) and (column.missing is not None or np.isinf(column.values).any()):
        raise DataError(
            f"Column {name!r} cannot be set to {shown(value)}; give a value it can have."
        )
    return column
