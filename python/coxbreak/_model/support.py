"""How far follow-up reaches. Predictions beyond that are guesses."""

from typing import Any, NamedTuple, Self

import numpy as np

from coxbreak._types import Floats


class Followed(NamedTuple):
    """Each stratum's first entry and last exit, and the longest time since an exposure, if any.
    Where there are several curves, `reaches` has that of each.

    Unless `exact`, the `ends` are last events, which is all that release 0.2.0 stored.
    """

    starts: Floats
    ends: Floats
    since_exposure: float | None = None
    exact: bool = True
    reaches: tuple[float, ...] = ()

    @classmethod
    def of(cls, duration: Floats, entry: Floats | None, strata: Any) -> Self:
        ends = _by_stratum(np.maximum, duration, strata)
        starts = np.zeros_like(ends) if entry is None else _by_stratum(np.minimum, entry, strata)
        return cls(starts, ends)

    def reach(self, column: int) -> float:
        """The longest time for which a varying column's effect was followed."""
        if self.since_exposure is None:
            return float(self.ends.max())
        return self.reaches[column] if self.reaches else self.since_exposure


def _by_stratum(extreme: np.ufunc, values: Floats, strata: Any) -> Floats:
    if strata is None:
        return np.array([extreme.reduce(values)])
    found = np.empty(int(strata.max()) + 1)
    found[strata] = values
    extreme.at(found, strata, values)
    return found
