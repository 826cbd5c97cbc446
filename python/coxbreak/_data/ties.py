"""`timefix` ties times within 1.5e-8 of their mean size, which is not always rounding error."""

import numpy as np

from coxbreak._data.cohort import Cohort
from coxbreak._errors import CodingWarning
from coxbreak._types import Floats

# Among a million continuous times, many lie within the tolerance by chance, and tying them changes
# nothing. Those gaps are about 1e-8 of the interquartile range; a gap this wide is not one of them.
_CLEAR_SHARE = 1e-5
# Arithmetic on doubles leaves errors far below this share of a number.
_ROUNDING = 1e-12


def merged_time_warnings(
    cohort: Cohort, event_times: Floats, tolerance: float
) -> list[CodingWarning]:
    """A warning if `tolerance` tied times that clearly differ, leaving the sorted `event_times`."""
    count = len(event_times)
    clear = _CLEAR_SHARE * (event_times[3 * count // 4] - event_times[count // 4])
    if tolerance <= clear and tolerance < 1:
        return []
    times = np.unique(cohort.duration if cohort.entry is None else [cohort.duration, cohort.entry])
    gaps, whole = np.diff(times), times % 1 == 0
    differ = (gaps > clear) | (whole[:-1] & whole[1:])
    merged = np.flatnonzero(differ & (gaps <= tolerance) & (gaps > _ROUNDING * np.abs(times[1:])))
    if not len(merged):
        return []
    first, second = times[merged[0] : merged[0] + 2]
    distinct = len(np.unique(cohort.duration[cohort.event]))
    text = (
        f"timefix tied times that clearly differ, such as {first:.15g} and {second:.15g}, leaving "
        f"{count:,} of {distinct:,} distinct event times; count time from the start of follow-up "
        "in a natural unit, correct any extreme time, or set timefix=False."
    )
    return [CodingWarning(text)]
