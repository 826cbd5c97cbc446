"""Whether times were recorded in whole units, such as days, whatever unit they are now given in."""

from fractions import Fraction

import numpy as np
import pandas as pd

from coxbreak._types import Floats

# With more units than this, rounding could put a time on the wrong one.
_MOST_UNITS = 1_000_000
# A unit of so many tie tolerances leaves an arbitrary time one chance in 32 to lie on the lattice.
_LEAST_TOLERANCES = 16


def lattice_unit(event_times: Floats, exposures: Floats, tolerance: float) -> float | None:
    """The longest unit of which every difference between these times is a multiple, if any is.

    The `event_times` ascend. Each time may miss the lattice by a quarter of the tie `tolerance`,
    so that differences which should be equal are tied.
    """
    # Untied event times show at once that there is none, and are far fewer than the rows.
    if len(event_times) > 1 and not _common_unit(event_times - event_times[0], tolerance):
        return None
    times = np.append(event_times, pd.unique(exposures))
    offsets = times - times.min()
    return _common_unit(offsets, tolerance) if offsets.any() else None


def _common_unit(offsets: Floats, tolerance: float) -> float | None:
    """Divides the longest offset into ever more units, until none lies between two of them."""
    longest, units = float(offsets.max()), 1
    most = int(min(_MOST_UNITS, longest / max(_LEAST_TOLERANCES * tolerance, 1e-300)))
    while units <= most:
        unit = longest / units
        misses = np.abs(offsets - unit * np.rint(offsets / unit))
        if misses.max() <= tolerance / 4:
            return unit
        share = Fraction(float(offsets[misses.argmax()]) / longest) * units
        if (parts := share.limit_denominator(most // units).denominator) == 1:
            break
        units *= parts
    return None
