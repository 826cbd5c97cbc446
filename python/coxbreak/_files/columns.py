"""A column as the input layers hold it: numbers, or codes into levels."""

import unicodedata
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from coxbreak._types import Flags
from coxbreak._wording import counted, listed, plain

Positions = NDArray[np.intp]
Kind = Literal["number", "timedelta", "numeral", "text", "category", "date", "clock"]

# "None" is absent on purpose: it is a common name for a control group.
MISSING_MARKS = ("", ".", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null")

# From here on, a double cannot tell neighbouring whole numbers apart.
INEXACT_INTEGER = 2**53

MIDNIGHT = " 00:00:00"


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


class RawColumn(NamedTuple):
    """Values as a file or another library gives them, with what a Series cannot say about them.

    `labels` and `order_known` are those of `Column`. If `single`, the values were stored at single
    precision, and widened by their reader.
    """

    values: "pd.Series[Any]"
    labels: dict[float, str] | None = None
    order_known: bool = True
    single: bool = False


@dataclass(slots=True)
class Column:
    """Numbers (days, for timedeltas), or codes into `levels`.

    A "numeral" column is text that reads as numbers. A "category" was declared as one by the
    user, and `order_known` is unset if its container may have lost the order of its levels.
    The levels of a "date" column are `datetime64[us]`, in UTC if it has a `time_zone`. A "clock"
    column holds as text what is no date on one clock: times of day, periods, or several zones.

    `labels` maps the numbers stored in a Stata or SPSS file to their value labels. `finite` is
    set where the numbers are already known to be so.
    """

    name: str
    rows: Rows
    kind: Kind
    values: NDArray[Any]
    missing: Flags | None = None
    levels: NDArray[Any] | None = None
    labels: dict[float, str] | None = None
    finite: bool = False
    order_known: bool = True
    time_zone: tzinfo | None = None

    def take(self, positions: Positions) -> "Column":
        flags = np.zeros(0, bool) if self.missing is None else self.missing[positions]
        rows, missing = self.rows.take(positions), flags if flags.any() else None
        return replace(self, rows=rows, values=self.values[positions], missing=missing)

    def rows_at(self, chosen: Flags) -> str:
        """The rows whose level is among the `chosen` ones, for a message."""
        return self.rows.describe(np.append(chosen, False)[self.values])


def observed(column: Column) -> tuple[Positions, NDArray[Any]]:
    """Dense codes and the levels that occur: in declared order for categories, else sorted.

    Dates are given as text, so that a level is always a number or a label.
    """
    if column.levels is None:
        return pd.factorize(column.values, sort=True)
    used = np.bincount(column.values, minlength=len(column.levels)) > 0
    levels = column.levels[used]
    if column.kind == "date":
        levels = _date_labels(levels, column.time_zone)
    codes = column.values.astype(np.intp, copy=False)
    return codes if used.all() else (np.cumsum(used) - 1).take(codes), levels


def on_own_clock(dates: Any, time_zone: tzinfo | None) -> NDArray[Any]:
    """The levels of a "date" column as a clock in its zone shows them."""
    return _in_zone(dates, time_zone).tz_localize(None).to_numpy()


def _date_labels(dates: NDArray[Any], time_zone: tzinfo | None) -> NDArray[Any]:
    labels = [str(date).removesuffix(MIDNIGHT) for date in _in_zone(dates, time_zone)]
    return np.array(labels, dtype=object)


def _in_zone(dates: NDArray[Any], time_zone: tzinfo | None) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(dates)
    return index if time_zone is None else index.tz_localize("UTC").tz_convert(time_zone)


def without_marks(column: Column) -> Column:
    """A text column in which "NA", "." and the like count as missing."""
    if column.levels is None or column.kind in ("category", "date"):
        return column
    marks = np.append(pd.Index(column.levels).isin(MISSING_MARKS), True)
    return replace(column, missing=if_any(marks[column.values]))


def if_any(flags: Flags) -> Flags | None:
    return flags if np.count_nonzero(flags) else None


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


def exact_number(value: Any) -> int | float | None:
    """The number that `value` is or spells, if any. Whole numbers keep all their digits."""
    value = plain(value)
    if isinstance(value, int | float):
        return value
    if isinstance(value, str) and "_" not in value:
        for kind in (int, float):
            with suppress(ValueError):
                return kind(value)
    return None


def as_text(values: "pd.Index[Any]") -> NDArray[Any]:
    if pd.api.types.infer_dtype(values) == "string":
        return values.to_numpy(dtype=object)
    return np.array([cell_text(cell) for cell in values], dtype=object)


def cell_text(cell: Any) -> str:
    if isinstance(cell, list | tuple | dict | np.ndarray):
        raise TypeError("its cells hold several values")
    return cell.decode() if isinstance(cell, bytes) else str(plain(cell))
