"""Stata, SAS and SPSS store dates and durations as numbers. Only the display format tells."""

import re
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from coxbreak._errors import DataError

_SECONDS_A_DAY = 86_400
_FIRST_DAY, _LAST_DAY = np.datetime64("0001-01-01"), np.datetime64("9999-12-31")
_EPOCH = "1960-01-01"

# A leap second came before January of the first years, and before July of the others.
_JANUARIES = (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
_JULYS = (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
_AFTER_LEAP_SECONDS = np.array(
    sorted([f"{year}-01" for year in _JANUARIES] + [f"{year}-07" for year in _JULYS]), "M8[s]"
)
# The leap days that SAS's calendar lacks.
_NOT_IN_SAS = np.array(["4000-02-29", "8000-02-29"], dtype="datetime64[s]")


class Scale(NamedTuple):
    """Numbers shown in one of `formats` count `unit`s from `epoch`.

    The unit is in seconds, or in months for a "month". Stata's "week" is a 52nd of a year.
    `drift` gives the seconds by which such counts run ahead of the ordinary calendar. A
    "time of day" shows no date, and may hide one.
    """

    formats: re.Pattern[str]
    kind: Literal["duration", "time of day", "datetime", "date", "month", "week"]
    unit: float
    epoch: str = _EPOCH
    drift: Callable[[Any], Any] | None = None

    def hides_dates(self, values: "pd.Series[Any]") -> bool:
        """Nobody shows durations of over a year as a time of day."""
        if self.kind != "time of day":
            return False
        return (values.dropna().abs() * self.unit).gt(365 * _SECONDS_A_DAY).mean() > 0.5

    def convert(self, values: "pd.Series[Any]", name: str) -> "pd.Series[Any]":
        numbers = values.to_numpy(dtype=np.float64, na_value=np.nan)
        missing = np.isnan(numbers)
        numbers = np.where(missing, 0.0, numbers)
        if self.drift:
            numbers = numbers - self.drift(numbers * self.unit) / self.unit
        self._refuse_beyond_calendar(numbers, name)
        if self.kind in ("duration", "time of day", "datetime"):
            elapsed = _microseconds(numbers * self.unit)
            times = np.datetime64(self.epoch) + elapsed if self.kind == "datetime" else elapsed
            return pd.Series(times).mask(missing)
        return pd.Series(self._days(numbers).astype(object), dtype=object).mask(missing)

    def _days(self, numbers: Any) -> Any:
        """The first day of each date's period."""
        if self.kind == "date":
            return np.datetime64(self.epoch) + (numbers * self.unit // _SECONDS_A_DAY).astype(int)
        if self.kind == "month":
            months = np.datetime64(self.epoch, "M") + (np.floor(numbers) * self.unit).astype(int)
            return months.astype("datetime64[D]")
        years, weeks = np.divmod(np.floor(numbers).astype(int), 52)
        return (np.datetime64(self.epoch, "Y") + years).astype("datetime64[D]") + 7 * weeks

    def _refuse_beyond_calendar(self, numbers: Any, name: str) -> None:
        days_each = {"month": 30.436875, "week": 365.2425 / 52}.get(self.kind, 1 / _SECONDS_A_DAY)
        days = numbers * self.unit * days_each
        first, last = (
            (day - np.datetime64(self.epoch)).astype(int) for day in (_FIRST_DAY, _LAST_DAY)
        )
        beyond = (days < first) | (days >= last + 1)
        if beyond.any():
            raise DataError(
                f"Column {name!r} is formatted as a date or a time, but holds "
                f"{numbers[beyond][0]:g}, which is outside the years 1 to 9999; set such values to "
                "missing in the file."
            )


def _microseconds(seconds: Any) -> Any:
    """Whole seconds are converted apart, since SPSS's counts in microseconds exceed 2^53."""
    whole, part = np.divmod(seconds, 1.0)
    return (whole.astype(np.int64) * 10**6 + np.round(part * 1e6).astype(np.int64)).astype("m8[us]")


def _seconds(dates: Any) -> Any:
    return (dates - np.datetime64(_EPOCH, "s")).astype(np.int64)


def _leap_seconds(seconds: Any) -> Any:
    starts = _seconds(_AFTER_LEAP_SECONDS) + np.arange(len(_AFTER_LEAP_SECONDS))
    return starts.searchsorted(seconds, "right")


def _skipped_days(seconds: Any) -> Any:
    """A count beyond SAS's own 9999-12-31 is from another writer, which has those leap days."""
    starts = _seconds(_NOT_IN_SAS) - np.arange(len(_NOT_IN_SAS)) * _SECONDS_A_DAY
    end = _seconds(_LAST_DAY) + (1 - len(_NOT_IN_SAS)) * _SECONDS_A_DAY
    return -_SECONDS_A_DAY * starts.searchsorted(seconds, "right") * (seconds < end)


def _named(names: str) -> re.Pattern[str]:
    """Formats with one of `names`, and any width and number of decimals."""
    return re.compile(rf"(?:{'|'.join(names.split())})\d*(?:\.\d*)?", re.IGNORECASE)


_CLOCK = r"(?:[Hh][Hh]|MM|mm|SS|ss|\.s+|[aApP]\.?[mM]\.?|[:_])+"

# In each list, the first scale that matches counts.
STATA = (
    Scale(re.compile(rf"%-?tc{_CLOCK}"), "time of day", 1e-3),
    Scale(re.compile(rf"%-?tC{_CLOCK}"), "time of day", 1e-3, drift=_leap_seconds),
    Scale(re.compile(r"%-?tc.*"), "datetime", 1e-3),
    Scale(re.compile(r"%-?tC.*"), "datetime", 1e-3, drift=_leap_seconds),
    Scale(re.compile(r"%-?t?d.*"), "date", _SECONDS_A_DAY),
    Scale(re.compile(r"%-?tw.*"), "week", 1),
    Scale(re.compile(r"%-?tm.*"), "month", 1),
    Scale(re.compile(r"%-?tq.*"), "month", 3),
    Scale(re.compile(r"%-?th.*"), "month", 6),
)

_ISO = "(?:[BE]|IS)8601"
SAS = (
    Scale(_named("TIME HHMM HOUR MMSS"), "duration", 1),
    Scale(_named(f"TOD TIMEAMPM NLTIME NLTIMAP {_ISO}(?:TM|TZ|LZ)"), "time of day", 1),
    Scale(
        _named(
            f"DATETIME DATEAMPM MDYAMPM DT(?:DATE|MONYY|WKDATX|YEAR|YYQC) NLDATM[A-Z]* EURDFDT "
            f"{_ISO}(?:D[TNZX]|LX)"
        ),
        "datetime",
        1,
        drift=_skipped_days,
    ),
    Scale(
        _named(
            "DATE (?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]? MONYY YYMON WEEKDAT[EX] "
            "WORDDAT[EX] JULIAN JULDAY DAY DOWNAME WEEKDAY WEEK[UVW] MONTH MONNAME QTRR? YEAR "
            f"MINGUO NENGO NLDATE[A-Z]* EURDF(?:DD|DE|MY|WDX|WKX) {_ISO}DA"
        ),
        "date",
        _SECONDS_A_DAY,
        drift=_skipped_days,
    ),
)

_GREGORIAN = "1582-10-14"
SPSS = (
    Scale(_named("TIME DTIME MTIME"), "duration", 1),
    Scale(_named("DATETIME YMDHMS"), "datetime", 1, _GREGORIAN),
    Scale(_named("[AEJS]?DATE QYR MOYR WKYR"), "date", 1, _GREGORIAN),
)
