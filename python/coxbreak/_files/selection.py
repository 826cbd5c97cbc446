"""`na_values`, `where` and `date_format`, which mean the same in every format."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from coxbreak._errors import DataError
from coxbreak._files.cells import with_gaps
from coxbreak._files.columns import (
    MIDNIGHT,
    MISSING_MARKS,
    RawColumn,
    Rows,
    as_text,
    cell_text,
    exact_number,
)
from coxbreak._files.dates import looks_like_date, with_format
from coxbreak._types import Flags
from coxbreak._wording import listed


def without_values(column: RawColumn, na_values: Sequence[Any]) -> RawColumn:
    """`column`, missing wherever it holds one of `na_values`."""
    values = column.values
    if not na_values or not (found := _holds(column, na_values)).any():
        return column
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu":
        values = with_gaps(values.to_numpy(), found)
    else:
        values = (values.astype("boolean") if values.dtype == bool else values).mask(found)
    return column._replace(values=values)


def rows_where(column: RawColumn, name: str, wanted: Sequence[Any]) -> Flags:
    """The rows that hold one of the `wanted` values, of which None and "" mean missing."""
    kept = np.zeros(len(column.values), dtype=bool)
    for value in wanted:
        found = _holds(column, [value])
        if pd.isna(value) or value == "":
            found = _holds(column, [""]) | column.values.isna().to_numpy()
        if not found.any():
            held = [(column.labels or {}).get(v, v) for v in column.values.dropna().unique()[:9]]
            raise DataError(
                f"where asks for {listed([value])} in column {name!r}, which holds "
                f"{listed(held) or 'nothing'}; choose among those."
            )
        kept |= found
    return kept


def _holds(column: RawColumn, wanted: Sequence[Any]) -> Flags:
    """A value matches its own text, the number that it spells, and that number's label."""
    words = {_word(cell_text(value)) for value in wanted if value is not None}
    numbers = {exact_number(value) for value in wanted} - {None}
    numbers |= {code for code, label in (column.labels or {}).items() if _word(label) in words}
    if isinstance(column.values.dtype, np.dtype) and column.values.dtype.kind == "f":
        return np.isin(column.values, np.array(list(numbers), dtype=column.values.dtype))
    try:
        codes, found = pd.factorize(column.values)
        hits = [cell in numbers or _word(cell_text(cell)) in words for cell in found.tolist()]
    except TypeError:  # cells that hold several values
        return np.zeros(len(column.values), dtype=bool)
    return np.array([*hits, False], dtype=bool)[codes]


def _word(text: str) -> str:
    text = text.strip().removesuffix(MIDNIGHT)
    return text.lower() if text.lower() in ("true", "false") else text


def with_dates(values: "pd.Series[Any]", name: str, rows: Rows, date_format: str) -> Any:
    """`values` as dates if most of them are written in `date_format`; else as they are."""
    packed = _are_packed_dates(values, date_format)
    if not packed and not _has_text(values):
        return values
    codes, found = pd.factorize(values)
    text = pd.Index(as_text(found), dtype=object).str.strip()
    dates = with_format((text.str.zfill(8) if packed else text).to_numpy(), date_format)
    present = ~text.isin(MISSING_MARKS)
    alike = dates.notna() | np.array([looks_like_date(cell) for cell in text], dtype=bool)
    if not dates.notna().any() or 2 * alike.sum() < present.sum():
        return values
    if (bad := present & dates.isna()).any():
        raise DataError(
            f"Column {name!r} has {listed(text[bad], 3)} in "
            f"{rows.describe(np.append(bad, False)[codes])}, where its other cells fit "
            f"date_format={date_format!r}; correct the format or the cells, or list them in "
            "na_values."
        )
    return pd.Series(dates.array.take(codes, allow_fill=True))


def _has_text(values: "pd.Series[Any]") -> bool:
    cells = values.cat.categories if isinstance(values.dtype, pd.CategoricalDtype) else values
    return pd.api.types.infer_dtype(cells) == "string"


def _are_packed_dates(values: "pd.Series[Any]", date_format: str) -> bool:
    """Dates such as 20110320 arrive as numbers, and 01032011 without its zero."""
    fields = sorted(date_format[at : at + 2] for at in range(0, len(date_format), 2))
    if fields != ["%Y", "%d", "%m"] or values.dtype.kind not in "fiu":
        return False
    return bool(values.dropna().between(10**6, 10**8 - 1).any())
