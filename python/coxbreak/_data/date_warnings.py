"""Warnings about times that hide a date: a placeholder for unknown, or a date as a number."""

from collections.abc import Sequence

import numpy as np

from coxbreak._errors import CodingWarning
from coxbreak._files.columns import Column, on_own_clock, parse_numbers
from coxbreak._files.date_formats import are_likely, converts_numbers, with_format
from coxbreak._types import Flags, Floats
from coxbreak._wording import listed

YEAR = 365.25
# In years. Nobody is followed for longer, even from birth.
_LONGEST_LIFE = 125
# In years. The birth dates of a small cohort leave gaps of ten or fifteen.
DECADES = 20
# A registry may have a placeholder for each reason, and some mistyped years beside them. More
# dates than this, and than this share of the others, are a second cohort.
_MOST_PLACEHOLDERS, _PLACEHOLDER_SHARE = 3, 0.05

_PACKED = (
    *("%Y%m%d", "%d%m%Y", "%m%d%Y", "%Y%m%d%H%M%S", "%Y%m%d%H%M"),
    *("%Y%m", "%y%m%d", "%d%m%y", "%m%d%y"),
)
# Of the distinct values. The rest may be codes, and at most one number in eight fits by chance.
_PACKED_SHARE = 0.8
_SAMPLE_ROWS = 500


def date_warnings(given: Sequence[Column], times: Sequence[Column]) -> list[CodingWarning]:
    """For the columns of times as they were `given`, and as `times` on the clock. No value is
    missing.
    """
    found = [warning for column in given for warning in _placeholder_warnings(column)]
    return found or [w for own in times for w in _lifetime_warnings(own) + _packed_warnings(own)]


def _placeholder_warnings(column: Column) -> list[CodingWarning]:
    """About a few dates, in any number of rows, that lie decades from the column's others."""
    if column.kind != "date" or column.levels is None:
        return []
    used = np.flatnonzero(np.bincount(column.values, minlength=len(column.levels)))
    gaps = np.diff(column.levels[used]) / np.timedelta64(1, "D")
    groups = np.split(used, np.flatnonzero(gaps >= DECADES * YEAR) + 1)
    if len(groups) == 1:
        return []
    dates = on_own_clock(column.levels, column.time_zone)
    days, today = dates.astype("datetime64[D]"), np.datetime64("today")
    # A placeholder may fill most rows, so the real dates are the most varied, or the most recent.
    groups.sort(key=lambda group: (len(np.unique(days[group])), -abs(days[group[0]] - today)))
    *others, usual = groups
    apart = np.zeros(len(dates), dtype=bool)
    most = max(_MOST_PLACEHOLDERS, _PLACEHOLDER_SHARE * len(np.unique(days[usual])))
    for group in others:
        apart[group] = len(np.unique(days[group])) <= most
    if not apart.any():
        return []
    found = np.datetime_as_string(dates[apart], "auto")
    span = " to ".join(map(str, np.unique(days[usual[[0, -1]]])))
    text = (
        f"Column {column.name!r} has {listed(found, 3)} in {column.rows_at(apart)}, decades from "
        f"its other dates ({span}). "
        "If it stands for unknown or never, make it missing, as read_table's na_values does."
    )
    return [CodingWarning(text)]


def _lifetime_warnings(times: Column) -> list[CodingWarning]:
    """About days that were counted between dates, here or by the user."""
    if times.kind != "timedelta" or not len(times.values):
        return []
    sizes = np.abs(times.values) / YEAR
    if (far := sizes > _LONGEST_LIFE).any():
        where = f"over {_LONGEST_LIFE} years from its origin"
    elif (far := _beyond_a_gap(sizes)).any():
        where = f"decades from its other values, as at {times.values[far][0]:g} days,"
    else:
        return []
    text = (
        f"Column {times.name!r} is {where} in {times.rows.describe(far)}; if a date such as "
        "9999-12-31 or 1900-01-01 stands for unknown, replace it."
    )
    return [CodingWarning(text)]


def _beyond_a_gap(years: Floats) -> Flags:
    """The gap is twice that between dates, since one patient may outlive all others by decades."""
    if np.ptp(years) < 2 * DECADES:
        return np.zeros(len(years), dtype=bool)
    whole = np.flatnonzero(np.bincount(years.astype(np.intp)))
    return years >= int(whole[1:][np.diff(whole) > 2 * DECADES].min(initial=_LONGEST_LIFE + 1))


def _packed_warnings(column: Column) -> list[CodingWarning]:
    """About a column of times whose numbers spell dates, such as 20110320."""
    if column.kind in ("timedelta", "date"):
        return []
    sample = column.values[:: len(column.values) // _SAMPLE_ROWS + 1]
    sample = sample if column.levels is None else parse_numbers(column.levels[sample])
    if not 100_000 <= sample.max(initial=0) < 1e14 or (sample % 1).any():
        return []
    cells = np.array([f"{value:.0f}" for value in np.unique(sample)], dtype=object)
    fitting = [f for f in _PACKED if are_likely(with_format(cells, f)).mean() >= _PACKED_SHARE]
    if not fitting:
        return []
    formats = " or ".join(f'"{f}"' for f in fitting if converts_numbers(f))
    advice = f"Give read_table date_format={formats}" if formats else "Write them as in 2011-03-20"
    text = (
        f"Column {column.name!r} holds numbers that spell dates, such as {cells[len(cells) // 2]}, "
        f"but differences of such numbers are not days. {advice}, and give origin, the column or "
        "the date of time 0."
    )
    return [CodingWarning(text)]
