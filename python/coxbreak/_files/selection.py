"""`na_values` and `where`, which mean the same in every format."""

from collections.abc import Sequence
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from coxbreak._errors import DataError
from coxbreak._files.cells import with_gaps
from coxbreak._files.columns import MIDNIGHT, RawColumn, as_text, cell_text, exact_number
from coxbreak._files.date_formats import may_fit, with_format
from coxbreak._files.dates import spelt_date
from coxbreak._types import Flags
from coxbreak._wording import listed


def without_values(column: RawColumn, found: Flags) -> RawColumn:
    """`column`, missing in the `found` rows."""
    values = column.values
    if not found.any():
        return column
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu":
        values = with_gaps(values.to_numpy(), found)
    else:
        values = (values.astype("boolean") if values.dtype == bool else values).mask(found)
    return column._replace(values=values)


def rows_where(
    column: RawColumn, name: str, wanted: Sequence[Any], date_format: str | None
) -> Flags:
    """The rows that hold one of the `wanted` values, of which None and "" mean missing."""
    kept = np.zeros(len(column.values), dtype=bool)
    for value in wanted:
        if pd.isna(value) or value == "":
            found = holds(column, [""], None) | column.values.isna().to_numpy()
        else:
            found = holds(column, [value], date_format)
        if not found.any():
            raise DataError(
                f"where asks for {listed([value])} in column {name!r}, which holds "
                f"{some_values(column)}; choose among those."
            )
        kept |= found
    return kept


def some_values(column: RawColumn) -> str:
    held = [(column.labels or {}).get(v, v) for v in column.values.dropna().unique()[:9]]
    return listed([str(v) if isinstance(v, date | Decimal) else v for v in held]) or "nothing"


def holds(column: RawColumn, wanted: Sequence[Any], date_format: str | None) -> Flags:
    """A value matches its own text, the number or date that it spells, and that number's label."""
    values, wanted = column.values, [value for value in wanted if not pd.isna(value)]
    if not wanted:
        return np.zeros(len(values), dtype=bool)
    words = {_word(cell_text(value)) for value in wanted}
    spelt = (str(value) if isinstance(value, Decimal) else value for value in wanted)
    numbers: set[Any] = set(map(exact_number, spelt)) - {None}
    numbers |= {code for code, label in (column.labels or {}).items() if _word(label) in words}
    dates = [found for value in wanted if (found := _date(value, date_format))]
    date_format = date_format if dates and date_format and may_fit(values, date_format) else None
    if values.dtype.kind == "f" and not date_format:
        own: Any = getattr(values.dtype, "numpy_dtype", values.dtype)
        stored: Any = np.float32 if column.single else own
        with np.errstate(over="ignore"):
            return np.isin(values.to_numpy(stored, na_value=np.nan), np.array([*numbers], stored))
    numbers |= {Decimal(str(number)) for number in numbers}
    try:
        codes, cells = pd.factorize(values)
        if isinstance(cells, pd.DatetimeIndex):
            return np.append(_same_instants(cells, dates), False)[codes]
        hits = np.array(
            [c in numbers or _word(cell_text(c)) in words for c in cells.tolist()], bool
        )
    except TypeError:  # cells that hold several values
        return np.zeros(len(values), dtype=bool)
    if date_format:
        hits |= _same_instants(with_format(as_text(cells), date_format), dates)
    if dates and values.dtype.kind == "O":
        hits |= np.array([_is_among(cell, dates) for cell in cells], dtype=bool)
    return np.append(hits, False)[codes]


def _word(text: str) -> str:
    text = text.strip().removesuffix(MIDNIGHT)
    return text.lower() if text.lower() in ("true", "false") else text


def _date(value: Any, date_format: str | None) -> datetime | None:
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime.combine(value, time())
    if date_format and pd.notna(found := with_format(np.array([str(value)]), date_format)[0]):
        return found
    return spelt_date(value) if isinstance(value, str) else None


def _same_instants(cells: pd.DatetimeIndex, dates: list[datetime]) -> Flags:
    """A date without a zone is one on the column's own clock."""
    shown = cells.tz_localize(None).to_numpy().astype("datetime64[us]")
    hits = np.isin(shown, [np.datetime64(d, "us") for d in dates if d.tzinfo is None])
    for zoned in (d for d in dates if d.tzinfo is not None and cells.tz is not None):
        hits |= cells == zoned
    return hits


def _is_among(cell: Any, dates: list[datetime]) -> bool:
    # Text is slow to read as a date, and cannot be one of them without its year.
    if isinstance(cell, str) and not any(f"{found.year:04}" in cell for found in dates):
        return False
    found = _date(cell, None)
    return found is not None and (found in dates or found.replace(tzinfo=None) in dates)
