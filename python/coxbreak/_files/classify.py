"""Any one-dimensional input becomes a `Column`, of the same kind whatever its container."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from coxbreak._errors import DataError
from coxbreak._files.columns import (
    MISSING_MARKS,
    Column,
    Kind,
    Positions,
    RawColumn,
    Rows,
    as_text,
    if_any,
    parse_numbers,
    without_marks,
)
from coxbreak._files.dates import date_column, zone_key
from coxbreak._files.foreign import from_arrow, from_polars, library_of
from coxbreak._wording import reason

_EXACT_OBJECTS = {"integer", "mixed-integer-float", "decimal"}
_OBJECT_KINDS = {
    "floating": "f",
    "empty": "f",
    "boolean": "b",
    "complex": "c",
    "timedelta": "m",
    "timedelta64": "m",
    "date": "M",
    "datetime": "M",
    "datetime64": "M",
}


def as_column(raw: Any, name: str, rows: Rows) -> Column:
    """Classify an array, Series, list or `RawColumn`. Plain numeric input is not copied."""
    dtype = raw.dtype if type(raw) in (np.ndarray, pd.Series) else None
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub" and raw.ndim == 1:
        values: Any = raw.values if type(raw) is pd.Series else raw
        return _numbers(values, name, rows)
    with reading_column(name):
        source = _as_raw_column(raw)
        column = _classify(source.values, name, rows)
    return replace(column, labels=source.labels, order_known=source.order_known)


@contextmanager
def reading_column(name: str) -> Iterator[None]:
    """Turn the errors of other libraries' conversions into DataError."""
    try:
        yield
    except (TypeError, ValueError, ArithmeticError, NotImplementedError) as error:
        raise DataError(
            f"Column {name!r} cannot be read ({reason(error)}); give one number or label a row."
        ) from error


def _as_raw_column(raw: Any) -> RawColumn:
    if isinstance(raw, RawColumn):
        inner = _as_raw_column(raw.values)
        return raw._replace(values=inner.values, order_known=raw.order_known and inner.order_known)
    if library_of(raw) == "pyarrow":
        return from_arrow(raw)
    if library_of(raw) == "polars" and hasattr(raw, "dtype"):
        return RawColumn(from_polars(raw))
    series = _as_series(raw)
    if isinstance(series.dtype, pd.ArrowDtype):
        import pyarrow

        return from_arrow(pyarrow.array(series))
    return RawColumn(series)


def _as_series(raw: Any) -> "pd.Series[Any]":
    if isinstance(raw, set | frozenset | dict):
        raise TypeError(f"a {type(raw).__name__} is not a sequence")
    if not isinstance(raw, np.ndarray | pd.Series) and hasattr(raw, "to_pandas"):
        raw = raw.to_pandas()
    if np.ndim(raw) != 1:
        raise TypeError("it is not one-dimensional")
    if isinstance(raw, np.ndarray):
        raw = _native_order(raw)
    if isinstance(raw, np.ma.MaskedArray):
        whole = pd.Series(raw.data)
        return (whole.convert_dtypes() if raw.dtype.kind in "iub" else whole).mask(
            np.ma.getmaskarray(raw)
        )
    series: pd.Series[Any] = pd.Series(raw, dtype=object if isinstance(raw, list | tuple) else None)
    return pd.Series(np.asarray(series)) if isinstance(series.dtype, pd.SparseDtype) else series


def _native_order(values: NDArray[Any]) -> NDArray[Any]:
    return values if values.dtype.isnative else values.astype(values.dtype.newbyteorder("="))


def _classify(series: "pd.Series[Any]", name: str, rows: Rows) -> Column:
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _categories(series, name, rows)
    kind: str = series.dtype.kind
    if kind == "O" and not isinstance(series.dtype, pd.StringDtype):
        inferred = pd.api.types.infer_dtype(series.dropna().to_numpy(dtype=object))
        if inferred in _EXACT_OBJECTS:
            return _exact_numbers(series, name, rows)
        if inferred in ("time", "period"):
            return _text(series, name, rows, "clock")
        kind = _OBJECT_KINDS.get(inferred, "O")
    if kind == "c":
        raise TypeError("it holds complex numbers")
    if kind == "M":
        return _dates(series, name, rows)
    if kind == "m":
        spans = pd.to_timedelta(series) if series.dtype == object else series
        return _numbers(_days(spans), name, rows, "timedelta")
    if kind in "fiub" and isinstance(series.dtype, np.dtype) and series.dtype != object:
        return _numbers(series.to_numpy(), name, rows)
    if kind == "f":
        return _numbers(series.to_numpy(dtype=np.float64, na_value=np.nan), name, rows)
    if kind in "iub":
        return _integers(series, name, rows, {"i": np.int64, "u": np.uint64, "b": np.bool_}[kind])
    return _text(series, name, rows, "text")


def _numbers(values: NDArray[Any], name: str, rows: Rows, kind: Kind = "number") -> Column:
    if values.dtype.kind != "f":
        return Column(name, rows, kind, _native_order(values), finite=True)
    values = np.ascontiguousarray(values, dtype=np.float64)
    if np.count_nonzero(np.isfinite(values)) == len(values):
        return Column(name, rows, kind, values, finite=True)
    return Column(name, rows, kind, values, if_any(np.isnan(values)))


def _integers(series: "pd.Series[Any]", name: str, rows: Rows, dtype: Any) -> Column:
    """Integers with gaps stay integers: long identifiers would merge as floats."""
    missing = series.isna().to_numpy()
    values: NDArray[Any] = np.zeros(len(series), dtype=dtype)
    values[~missing] = series[~missing].to_numpy(dtype=dtype)
    return Column(name, rows, "number", values, if_any(missing))


def _exact_numbers(series: "pd.Series[Any]", name: str, rows: Rows) -> Column:
    """Python's integers and decimals, in the first of three types that keeps them all apart."""
    codes, found = pd.factorize(series.to_numpy(dtype=object))
    doubles = found.astype(np.float64)
    if np.isfinite(doubles).all() and all(number == int(number) for number in found):
        for dtype in (np.int64, np.uint64):
            if np.iinfo(dtype).min <= min(found) and max(found) <= np.iinfo(dtype).max:
                whole = np.array([*map(int, found), 0], dtype=dtype)
                return Column(name, rows, "number", whole[codes], if_any(codes < 0))
    if len(np.unique(doubles)) == len(found):
        return _numbers(np.append(doubles, np.nan)[codes], name, rows)
    spelt = np.array([*map(str, found), None], dtype=object)
    return _text(pd.Series(spelt[codes]), name, rows, "text")


def _days(spans: Any) -> NDArray[np.float64]:
    days = spans / pd.Timedelta(days=1).as_unit("s")
    return np.asarray(days.to_numpy(dtype=np.float64, na_value=np.nan))


def _dates(series: "pd.Series[Any]", name: str, rows: Rows) -> Column:
    codes, found = pd.factorize(series)
    if isinstance(found, pd.DatetimeIndex):
        dates = found if found.tz is None else found.tz_convert(None)
        return date_column(name, rows, codes, dates.to_numpy(), found.tz)
    zones = {zone_key(zone): zone for zone in (getattr(date, "tzinfo", None) for date in found)}
    if len(zones) > 1:
        return _text(series, name, rows, "clock")
    (zone,) = zones.values()
    naive = np.array([_in_utc(date) for date in found], dtype="datetime64[us]")
    return date_column(name, rows, codes, naive, zone)


def _in_utc(date: Any) -> Any:
    zoned = isinstance(date, datetime) and date.tzinfo is not None
    return date.astimezone(UTC).replace(tzinfo=None) if zoned else date


def _categories(series: "pd.Series[Any]", name: str, rows: Rows) -> Column:
    codes, found = series.cat.codes.to_numpy(), series.cat.categories
    if found.dtype.kind in "fiub":
        levels = found.to_numpy()
    else:
        codes, levels = _cleaned(codes, found, sort=False)
    return Column(name, rows, "category", codes, if_any(codes < 0), levels)


def _cleaned(codes: Any, found: Any, sort: bool) -> tuple[Positions, NDArray[Any]]:
    """Merge labels that look the same, differing in padding or Unicode form. Blanks are missing."""
    text = pd.Index(as_text(found), dtype=object).str.strip()
    if not "".join(text).isascii():
        text = (
            text.str.normalize("NFC")
            .str.replace("\xa0", " ")
            .str.replace("[\u200b\ufeff]", "", regex=True)
        )
    merged, levels = pd.factorize(text.where(text != ""), sort=sort)
    if (merged != np.arange(len(merged))).any():
        codes = np.append(merged, -1).take(codes)
    return codes.astype(np.intp, copy=False), levels.to_numpy(dtype=object)


def _text(series: "pd.Series[Any]", name: str, rows: Rows, kind: Kind) -> Column:
    codes, levels = _cleaned(*pd.factorize(series), sort=True)
    column = Column(name, rows, kind, codes, if_any(codes < 0), levels)
    cells = levels[~pd.Index(levels, dtype=object).isin(MISSING_MARKS)]
    if kind == "text" and _all_numbers(cells[:1]) and _all_numbers(cells):
        return without_marks(replace(column, kind="numeral"))
    return column


def _all_numbers(cells: NDArray[Any]) -> bool:
    return not np.isnan(parse_numbers(cells)).any()
