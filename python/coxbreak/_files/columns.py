"""Any one-dimensional input becomes a `Column` of numbers or of coded labels."""

import unicodedata
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from coxbreak._errors import DataError
from coxbreak._types import Flags
from coxbreak._wording import counted, listed, plain, reason

Positions = NDArray[np.intp]
Kind = Literal["number", "timedelta", "numeral", "text", "category", "date"]

# "None" is absent on purpose: it is a common name for a control group.
MISSING_MARKS = ("", ".", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null")

_NUMBER_OBJECTS = {"floating", "mixed-integer-float", "integer-na", "decimal", "empty"}
_DATE_OBJECTS = {"datetime", "datetime64", "date", "time", "period"}


@dataclass(slots=True)
class Rows:
    """How messages name rows: by the table's `index`, or by position counted from `first`."""

    index: Any = None
    first: int = 0
    kept: Positions | None = None

    def describe(self, bad: Flags) -> str:
        """The count of the flagged rows and the first few, as "2 rows (index 4, 9)"."""
        found = np.flatnonzero(bad)
        head = found[:6] if self.kept is None else self.kept[found[:6]]
        if self.index is not None:
            where = f"index {listed(list(self.index[head]), 5)}"
        else:
            where = f"{'data row' if self.first else 'position'} {listed(head + self.first, 5)}"
        return f"{counted(len(found), 'row')} ({where})"

    def take(self, positions: Positions) -> "Rows":
        return replace(self, kept=positions if self.kept is None else self.kept[positions])


@dataclass(slots=True)
class Column:
    """Numbers (days, for timedeltas), or codes into `levels`.

    A "numeral" column is text that reads as numbers; a "category" was declared as one by the
    user. `labels` maps the numbers stored in a Stata or SPSS file to their value labels.
    `finite` is set where the numbers are already known to be so.
    """

    name: str
    rows: Rows
    kind: Kind
    values: NDArray[Any]
    missing: Flags | None = None
    levels: NDArray[Any] | None = None
    labels: dict[float, str] | None = None
    finite: bool = False

    def take(self, positions: Positions) -> "Column":
        """The rows at `positions`, none of which may be missing."""
        rows = self.rows.take(positions)
        return replace(self, rows=rows, values=self.values[positions], missing=None)


def as_column(raw: Any, name: str, rows: Rows) -> Column:
    """Classify an array, Series or list. Plain numeric input is not copied."""
    dtype = raw.dtype if type(raw) in (np.ndarray, pd.Series) else None
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub" and raw.ndim == 1:
        values: Any = raw.values if type(raw) is pd.Series else raw
        return _numbers(values, name, rows)
    try:
        return _classify(_as_series(raw), name, rows)
    except (TypeError, ValueError, ArithmeticError, NotImplementedError) as error:
        raise DataError(
            f"Column {name!r} cannot be read ({reason(error)}); give one number or label a row."
        ) from error


def observed(column: Column) -> tuple[Positions, NDArray[Any]]:
    """Dense codes and the levels that occur: in declared order for categories, else sorted."""
    if column.levels is None:
        return pd.factorize(column.values, sort=True)
    used = np.bincount(column.values, minlength=len(column.levels)) > 0
    return (np.cumsum(used) - 1)[column.values], column.levels[used]


def without_marks(column: Column) -> Column:
    """A text column in which "NA", "." and the like count as missing."""
    if column.levels is None or column.kind == "category":
        return column
    marks = np.append(pd.Index(column.levels).isin(MISSING_MARKS), True)
    return replace(column, missing=_if_any(marks[column.values]))


def loose_spelling(label: Any) -> str:
    """What is left of a label without its case, spacing and closing punctuation."""
    return "".join(unicodedata.normalize("NFKC", str(label)).casefold().split()).rstrip(".,;:")


def parse_numbers(levels: NDArray[Any]) -> NDArray[np.float64]:
    """Each level as a number, or NaN where it is none."""
    cells = levels.astype(object)
    parsed = np.array(pd.to_numeric(cells, errors="coerce"), dtype=np.float64)
    # pandas decides what is a number, but only Python's own conversion rounds correctly.
    valid = ~np.isnan(parsed)
    with suppress(ValueError):
        parsed[valid] = cells[valid].astype(np.float64)
    return parsed


def _if_any(flags: Flags) -> Flags | None:
    return flags if np.count_nonzero(flags) else None


def _numbers(values: NDArray[Any], name: str, rows: Rows, kind: Kind = "number") -> Column:
    if not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    if values.dtype.kind != "f":
        return Column(name, rows, kind, values, finite=True)
    values = np.ascontiguousarray(values, dtype=np.float64)
    if np.count_nonzero(np.isfinite(values)) == len(values):
        return Column(name, rows, kind, values, finite=True)
    return Column(name, rows, kind, values, _if_any(np.isnan(values)))


def _as_series(raw: Any) -> "pd.Series[Any]":
    if isinstance(raw, set | frozenset | dict):
        raise TypeError(f"a {type(raw).__name__} is not a sequence")
    if not isinstance(raw, np.ndarray | pd.Series) and hasattr(raw, "to_pandas"):
        raw = raw.to_list() if hasattr(raw, "to_list") else raw.to_pandas()
    if np.ndim(raw) != 1:
        raise TypeError("it is not one-dimensional")
    if isinstance(raw, np.ma.MaskedArray):
        whole = pd.Series(raw.data)
        return (whole.convert_dtypes() if raw.dtype.kind in "iub" else whole).mask(
            np.ma.getmaskarray(raw)
        )
    series: pd.Series[Any] = pd.Series(raw, dtype=object if isinstance(raw, list | tuple) else None)
    if isinstance(series.dtype, pd.ArrowDtype) and str(series.dtype).startswith("dictionary"):
        import pyarrow

        return pd.Series(pyarrow.array(series).to_pandas())
    return pd.Series(np.asarray(series)) if isinstance(series.dtype, pd.SparseDtype) else series


def _classify(series: "pd.Series[Any]", name: str, rows: Rows) -> Column:
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _categories(series, name, rows)
    kind: str = series.dtype.kind
    if kind == "O":
        kind = _kind_of_objects(series)
    if kind == "c":
        raise TypeError("it holds complex numbers")
    if kind == "m":
        spans = pd.to_timedelta(series) if series.dtype == object else series
        return _numbers(_days(spans), name, rows, "timedelta")
    if kind in "fiub" and isinstance(series.dtype, np.dtype) and series.dtype != object:
        return _numbers(series.to_numpy(), name, rows)
    if kind == "f":
        return _numbers(series.to_numpy(dtype=np.float64, na_value=np.nan), name, rows)
    if kind in "iub":
        # Integers stay integers: identifiers above 2^53 would merge as floats.
        dtype = {"i": np.int64, "u": np.uint64, "b": np.bool_}[kind]
        missing = series.isna().to_numpy()
        values: NDArray[Any] = np.zeros(len(series), dtype=dtype)
        values[~missing] = series[~missing].to_numpy(dtype=dtype)
        return Column(name, rows, "number", values, _if_any(missing))
    return _text(series, name, rows, "date" if kind == "M" else "text")


def _kind_of_objects(series: "pd.Series[Any]") -> str:
    """The NumPy kind that Python objects stand for, or "O" for text and mixtures."""
    if isinstance(series.dtype, pd.StringDtype):
        return "O"
    present = series.dropna().to_numpy(dtype=object)
    inferred = pd.api.types.infer_dtype(present)
    if inferred == "integer":
        return "i" if np.abs(present).max() < 2**63 else "O"
    if inferred in _NUMBER_OBJECTS:
        return "f"
    if inferred in _DATE_OBJECTS:
        return "M"
    kinds = {"boolean": "b", "timedelta": "m", "timedelta64": "m", "complex": "c"}
    return kinds.get(inferred, "O")


def _days(spans: Any) -> NDArray[np.float64]:
    days = spans / pd.Timedelta(days=1).as_unit("s")
    return np.asarray(days.to_numpy(dtype=np.float64, na_value=np.nan))


def _categories(series: "pd.Series[Any]", name: str, rows: Rows) -> Column:
    codes, found = series.cat.codes.to_numpy(), series.cat.categories
    if found.dtype.kind in "fiub":
        levels = found.to_numpy()
    else:
        codes, levels = _cleaned(codes, found, sort=False)
    return Column(name, rows, "category", codes, _if_any(codes < 0), levels)


def as_text(values: "pd.Index[Any]") -> NDArray[Any]:
    if pd.api.types.infer_dtype(values) != "string":
        values = values.map(_cell_text)
    return values.to_numpy(dtype=object)


def _cell_text(cell: Any) -> str:
    if isinstance(cell, list | tuple | dict | np.ndarray):
        raise TypeError("its cells hold several values")
    return cell.decode() if isinstance(cell, bytes) else str(plain(cell))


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
    return np.append(merged, -1)[codes], levels.to_numpy(dtype=object)


def _text(series: "pd.Series[Any]", name: str, rows: Rows, kind: Kind) -> Column:
    codes, levels = _cleaned(*pd.factorize(series), sort=True)
    column = Column(name, rows, kind, codes, _if_any(codes < 0), levels)
    cells = levels[~pd.Index(levels, dtype=object).isin(MISSING_MARKS)]
    if kind == "text" and _all_numbers(cells[:1]) and _all_numbers(cells):
        return without_marks(replace(column, kind="numeral"))
    return column


def _all_numbers(cells: NDArray[Any]) -> bool:
    return not np.isnan(parse_numbers(cells)).any()
