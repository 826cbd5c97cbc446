"""How far the data reach, in time and in each column. Predictions beyond that are guesses."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from coxbreak._types import Floats


class Followed(NamedTuple):
    """Each stratum's first entry and last exit, and the longest time since an exposure, if any."""

    starts: Floats
    ends: Floats
    since_exposure: float | None = None

    @classmethod
    def of(cls, duration: Floats, entry: Floats | None, strata: Any, exposure: Any = None) -> Self:
        ends = _by_stratum(np.maximum, duration, strata)
        starts = np.zeros_like(ends) if entry is None else _by_stratum(np.minimum, entry, strata)
        return cls(starts, ends, None if exposure is None else float((duration - exposure).max()))


def _by_stratum(extreme: np.ufunc, values: Floats, strata: Any) -> Floats:
    if strata is None:
        return np.array([extreme.reduce(values)])
    found = np.empty(int(strata.max()) + 1)
    found[strata] = values
    extreme.at(found, strata, values)
    return found


class Range(NamedTuple):
    """The extremes of a standardized column. If it is `two_valued`, it has nothing between them."""

    low: float
    high: float
    two_valued: bool


def ranges(columns: Sequence[Any]) -> dict[int, Range]:
    """By position. A factor's indicators have none, since an unseen level is refused anyway."""
    found = {}
    for at, values in enumerate(columns):
        if isinstance(values, np.ndarray):
            low, high = float(values.min()), float(values.max())
            found[at] = Range(low, high, not ((low < values) & (values < high)).any())
    return found
