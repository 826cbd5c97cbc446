"""Columns of dates, and text that spells them. Nothing is guessed: doubt is an error."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone, tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from coxbreak._errors import DataError
from coxbreak._files.columns import MISSING_MARKS, Column, Positions, Rows, if_any, on_own_clock
from coxbreak._types import Flags
from coxbreak._wording import listed

# Always English, where `strptime` would follow the locale of whichever program embeds Python.
_MONTH_NAMES = "january february march april may june july august september october november"
_MONTHS = {
    spelling: number
    for number, name in enumerate([*_MONTH_NAMES.split(), "december"], 1)
    for spelling in (name, name[:3])
} | {"sept": 9}

_YEAR_FIRST = re.compile(r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)")
_DAY_FIRST = re.compile(r"(?P<day>\d\d?)([-/.])(?P<month>\d\d?)\2(?P<year>\d{4})")
_MONTH_FIRST = re.compile(r"(?P<month>\d\d?)([-/.])(?P<day>\d\d?)\2(?P<year>\d{4})")
_DAY_THEN_NAME = re.compile(r"(?P<day>\d\d?)[-/ ]?(?P<month>[A-Za-z]{3,9})[-/ ]?(?P<year>\d{4})")
_NAME_THEN_DAY = re.compile(r"(?P<month>[A-Za-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})")
_LAYOUTS = (_YEAR_FIRST, _DAY_THEN_NAME, _NAME_THEN_DAY, _DAY_FIRST, _MONTH_FIRST)

# A cell is a date and perhaps a time of day. SAS joins the two with a colon.
_DATE_AND_TIME = re.compile(r"(.*?)(?:(?:[T:]|,? +)(\d\d?:\d\d.*))?", re.DOTALL)
_TIME = re.compile(
    r"(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))?"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|GMT|[-+][01]\d(?::?[0-5]\d)?)?",
    re.IGNORECASE,
)

# Also what only `date_format` can read, such as a year of two digits.
_DATE_LIKE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{2}|\d\d?[-/ ]?[A-Za-z]{3,9}[-/ ]?\d\d|\d{4}-\d\d")

_FORMAT_ADVICE = (
    'give read_table a date_format, such as "%d/%m/%Y" or "%m/%d/%Y", or use pandas.to_datetime'
)
ZONE_ADVICE = "put all dates in one zone, as pandas.to_datetime(..., utc=True) does"


class _TimeOfDay(NamedTuple):
    """Microseconds from the date's midnight in UTC, or on its own clock if it has no `zone`."""

    microseconds: int
    zone: tzinfo | None


def date_column(
    name: str, rows: Rows, codes: Positions, dates: NDArray[Any], zone: tzinfo | None
) -> Column:
    """A column from codes into `dates`, which may repeat, be unsorted or be NaT."""
    ranks, levels = pd.factorize(dates.astype("datetime64[us]"), sort=True)
    codes = np.append(ranks, -1)[codes]
    return Column(name, rows, "date", codes, if_any(codes < 0), levels, time_zone=zone)


def zone_key(zone: tzinfo | None) -> timedelta | str | None:
    """What two time zones have in common if they are the same, from whichever library."""
    if zone is None:
        return None
    fixed = zone.utcoffset(None)
    return str(zone) if fixed is None else fixed


def looks_like_date(cell: Any) -> bool:
    if not isinstance(cell, str):
        return False
    return bool(_DATE_LIKE.match(cell) or _NAME_THEN_DAY.match(cell))


def as_dates(column: Column) -> Column:
    """A column of dates, or of text in one unambiguous layout, as a "date" column.

    Marks such as "NA" are missing, and all rows may be.
    """
    if column.kind == "date":
        return column
    if not len(column.values) or (column.missing is not None and column.missing.all()):
        none = np.full(len(column.values), -1)
        return date_column(column.name, column.rows, none, np.empty(0, "datetime64[us]"), None)
    if column.levels is None or column.levels.dtype != object or column.kind == "numeral":
        raise DataError(
            f"Column {column.name!r} holds numbers, but with origin it must hold dates. Leave "
            "origin out if the times are durations. For dates such as 20110320, give read_table "
            'date_format="%Y%m%d"; for serial numbers of days, format them as dates in the file.'
        )
    used = np.bincount(column.values + 1, minlength=len(column.levels) + 1)[1:] > 0
    present = used & ~pd.Index(column.levels).isin(MISSING_MARKS)
    parts = [_split(cell) for cell in column.levels]
    days = _days(column, present, np.array([day for day, _ in parts], dtype=object))
    times, zone = _times(column, present, np.array([time for _, time in parts], dtype=object))
    return date_column(column.name, column.rows, column.values, days + times, zone)


def has_times_of_day(column: Column) -> bool:
    """Whether most dates of a "date" column are not at midnight, on its own clock."""
    dates = on_own_clock(column.levels, column.time_zone)
    return bool(2 * np.count_nonzero(dates != dates.astype("datetime64[D]")) > len(dates))


def spelt_date(cell: str) -> datetime | None:
    """The date in one cell, if it can be read in only one way."""
    day, time = _split(cell.strip())
    days, clock = {_day(layout, day) for layout in _LAYOUTS} - {None}, _time_of_day(time)
    if len(days) != 1 or clock is None or (only := days.pop()) is None:
        return None
    offset = (clock.zone and clock.zone.utcoffset(None)) or timedelta(0)
    midnight = datetime(only.year, only.month, only.day, tzinfo=clock.zone)
    return midnight + (offset + timedelta(microseconds=clock.microseconds))


def _split(cell: str) -> tuple[str, str]:
    found = _DATE_AND_TIME.fullmatch(cell)
    assert found is not None  # its first group takes whatever the second leaves
    return found[1], found[2] or "0:00"


def _days(column: Column, present: Flags, cells: NDArray[Any]) -> NDArray[Any]:
    """Each level's day, in the one layout that fits them all."""
    codes, distinct = pd.factorize(cells)
    readings = [
        np.array([_day(layout, cell) for cell in distinct], dtype="datetime64[D]")[codes]
        for layout in _LAYOUTS
    ]
    misfits = [present & np.isnat(reading) for reading in readings]
    complete = [days for days, bad in zip(readings, misfits, strict=True) if not bad.any()]
    if not complete:
        raise _unreadable(column, present, min(misfits, key=np.count_nonzero))
    swapped = present & (complete[0] != complete[-1])
    if swapped.any():
        assert column.levels is not None
        raise DataError(
            f"Column {column.name!r} has {listed(column.levels[swapped], 3)} in "
            f"{column.rows_at(swapped)}, and none of its dates shows whether the day or the month "
            f"comes first; {_FORMAT_ADVICE}."
        )
    return np.where(present, complete[0], np.datetime64("NaT", "D"))


def _day(layout: re.Pattern[str], cell: str) -> date | None:
    if found := layout.fullmatch(cell):
        month = found["month"].lower()
        with suppress(ValueError):
            return date(int(found["year"]), _MONTHS.get(month) or int(month), int(found["day"]))
    return None


def _times(column: Column, present: Flags, cells: NDArray[Any]) -> tuple[Any, tzinfo | None]:
    """Each level's time of day, and the time zone that they share."""
    codes, distinct = pd.factorize(cells)
    found = [_time_of_day(cell) for cell in distinct]
    bad = present & np.array([time is None for time in found], dtype=bool)[codes]
    if bad.any():
        raise _unreadable(column, present, bad)
    times = [time or _TimeOfDay(0, None) for time in found]
    zones = list(dict.fromkeys(time.zone for time in times))
    zone_codes = np.array([zones.index(time.zone) for time in times], dtype=np.intp)[codes]
    usual = np.bincount(zone_codes[present], minlength=1).argmax()
    others = present & (zone_codes != usual)
    if others.any():
        assert column.levels is not None
        raise DataError(
            f"Column {column.name!r} mixes time zones: {listed(column.levels[others], 2)} in "
            f"{column.rows_at(others)}, beside {listed(column.levels[present & ~others], 1)}; "
            f"{ZONE_ADVICE}, or give read_table a date_format with %z."
        )
    elapsed = np.array([time.microseconds for time in times], dtype="timedelta64[us]")
    return elapsed[codes], zones[usual] if present.any() else None


def _time_of_day(cell: str) -> _TimeOfDay | None:
    found = _TIME.fullmatch(cell)
    if found is None or (found["half"] and int(found["hour"]) > 12):
        return None
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].upper() == "PM")
    elapsed = timedelta(
        hours=hour, minutes=int(found["minute"]), seconds=float(found["second"] or 0)
    )
    offset = _offset(found["zone"] or "Z")
    zone = timezone(offset) if found["zone"] else None
    return _TimeOfDay((elapsed - offset) // timedelta(microseconds=1), zone)


def _offset(zone: str) -> timedelta:
    if zone[0] not in "+-":
        return timedelta(0)
    digits = zone[1:].replace(":", "")
    offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))
    return offset if zone[0] == "+" else -offset


def _unreadable(column: Column, present: Flags, bad: Flags) -> DataError:
    assert column.levels is not None
    found = f"{listed(column.levels[bad], 3)} in {column.rows_at(bad)}"
    others = column.levels[present & ~bad]
    if not len(others):
        return DataError(
            f"Column {column.name!r} should hold dates with a year of four digits, such as "
            f"2011-03-20, but has {found}; for another layout, {_FORMAT_ADVICE}."
        )
    return DataError(
        f"Column {column.name!r} has {found}, which cannot be read as dates like its "
        f"{listed(others, 1)}; write all in one way, or list marks for missing in read_table's "
        "na_values."
    )
