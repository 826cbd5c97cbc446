"""`date_format`: dates in a layout that the user names."""

import re
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from coxbreak._errors import CodingWarning, DataError
from coxbreak._files.columns import MISSING_MARKS, Rows, as_text
from coxbreak._files.dates import looks_like_date
from coxbreak._types import Flags
from coxbreak._wording import listed

# Fields with nothing between them, as in 20110320.
_PACKED = re.compile(r"(?:%[YymdHMS]){2,}")
# Numbers that spell other years, but for 9999, are more likely identifiers.
_LIKELY_YEARS = range(1800, 2201)
# Before version 3, pandas reads no other years.
_PANDAS_YEARS = range(1678, 2262)
# A column in which pandas finds no date is tried cell by cell only if it has so few.
_MOST_RETRIES = 1000


def with_format(cells: NDArray[Any], date_format: str) -> "pd.DatetimeIndex":
    """Text as dates in a `strptime` format, or NaT. Offsets from UTC, which may differ, apply."""
    text = pd.Index(cells, dtype=object).str.strip()
    # pandas reads "today" and "now" under any format.
    text = text.where(~text.isin(["today", "now"]), "")
    if width := _packed_width(date_format):
        # A number loses its leading zeros, but a year has none to lose. `strptime` would find a
        # date in too few digits, such as 2011-01-02 in 201112.
        text = text if date_format.startswith("%Y") else text.str.zfill(width)
        text = text.where(text.str.match(rf"\d{{{width}}}"), "")
    zoned = "%z" in date_format.lower()
    parsed = pd.to_datetime(text, format=date_format, errors="coerce", utc=zoned)
    dates = parsed.tz_localize(None).to_numpy().astype("datetime64[us]")
    failed = np.isnat(dates)
    if failed.sum() <= max(len(dates) / 2, _MOST_RETRIES):
        dates[failed] = [_far_date(cell, date_format) for cell in text[failed]]
    return pd.DatetimeIndex(dates).tz_localize("UTC" if zoned else None)


def _packed_width(date_format: str) -> int:
    """The digits of the packed fields with which it starts, if any."""
    found = _PACKED.match(date_format)
    return len(found[0]) + 2 * found[0].count("%Y") if found else 0


def _far_date(cell: str, date_format: str) -> np.datetime64:
    try:
        found = datetime.strptime(cell, date_format)
    except ValueError:
        return np.datetime64("NaT", "us")
    if found.year in _PANDAS_YEARS:
        return np.datetime64("NaT", "us")
    return np.datetime64(found.replace(tzinfo=None)) - np.timedelta64(found.utcoffset() or 0, "us")


def converts_numbers(date_format: str) -> bool:
    """Too many identifiers and postcodes would fit a format of under eight digits."""
    return bool(_PACKED.fullmatch(date_format)) and _packed_width(date_format) >= 8


def are_likely(dates: "pd.DatetimeIndex") -> Flags:
    return np.isin(dates.year, [*_LIKELY_YEARS, 9999])


def may_fit(values: "pd.Series[Any]", date_format: str) -> bool:
    """Whether they are text, or numbers about as long as the format, such as 20110320."""
    if values.dtype.kind in "fiu":
        least = 10 ** (_packed_width(date_format) - 2)
        return converts_numbers(date_format) and bool(values.between(least, 100 * least).any())
    cells = values.cat.categories if isinstance(values.dtype, pd.CategoricalDtype) else values
    return pd.api.types.infer_dtype(cells) == "string"


def with_dates(
    values: "pd.Series[Any]", name: str, rows: Rows, date_format: str
) -> tuple["pd.Series[Any]", list[CodingWarning]]:
    """`values` as dates if most of them are written in `date_format`; else as they are."""
    if not may_fit(values, date_format):
        return values, []
    codes, found = pd.factorize(values)
    text = pd.Index(as_text(found), dtype=object).str.strip()
    dates = with_format(text.to_numpy(), date_format)
    present = ~text.isin(MISSING_MARKS)
    if values.dtype.kind in "fiu":
        alike = are_likely(dates)
    else:
        alike = dates.notna() | np.array([looks_like_date(cell) for cell in text], dtype=bool)
    if not dates.notna().any() or 2 * alike.sum() < present.sum():
        return values, []

    def cells(chosen: Any) -> str:
        where = rows.describe(np.append(chosen, False)[codes])
        return f"Column {name!r} has {listed(text[chosen], 3)} in {where}"

    if (bad := present & dates.isna()).any():
        raise DataError(
            f"{cells(bad)}, where its other cells fit date_format={date_format!r}; correct the "
            "format or the cells, or list them in na_values."
        )
    warnings = []
    if "%y" in date_format and (ahead := dates > pd.Timestamp.now(dates.tz)).any():
        first = dates[ahead][0]
        warnings.append(
            CodingWarning(
                f"{cells(ahead)}, read as {first:%Y-%m-%d}, which is in the future. A year of two "
                "digits is taken to lie from 1969 to 2068; write the years in full."
            )
        )
    return pd.Series(dates.array.take(codes, allow_fill=True)), warnings
