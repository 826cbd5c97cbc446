"""The profile log-likelihood of one changepoint, with any others held fixed."""

import numpy as np

from coxbreak._core import Runner, Scan
from coxbreak._errors import DataError
from coxbreak._model.sample import Sample
from coxbreak._model.segments import candidates
from coxbreak._types import Cuts, Floats


def admissible(sample: Sample, cuts: Cuts, index: int, min_events: int) -> range:
    bounds = sample.bounds(cuts)
    return candidates(sample, bounds[index], bounds[index + 2], min_events)


class Profile:
    """A scan of `cuts[index]` over the candidates `over`. It grows more exact when asked to."""

    def __init__(
        self,
        sample: Sample,
        runner: Runner,
        start: tuple[Cuts, Floats],
        index: int,
        over: range,
        keep_coefficients: bool = False,
    ) -> None:
        if not over:
            raise DataError(
                "No time is admissible for this changepoint: the segments beside it hold too few "
                "events. Lower min_segment."
            )
        self.sample, self.runner, self.index, self.over = sample, runner, index, over
        self._cuts, theta = start
        limits = (over.start, over.stop)
        self.scan = Scan(
            runner, sample.risk_sets, self._cuts, index, theta, limits, keep_coefficients
        )

    @property
    def times(self) -> Floats:
        return self.sample.times[self.over.start - 1 : self.over.stop - 1]

    @property
    def neighbours(self) -> Cuts:
        """The bounds on either side of the cut."""
        return self.sample.bounds(self._cuts)[self.index : self.index + 3 : 2]

    def cuts_with(self, cut: int) -> Cuts:
        return (*self._cuts[: self.index], cut, *self._cuts[self.index + 1 :])

    def guess(self) -> tuple[Cuts, Floats] | None:
        """The cuts and parameters that look best so far, if any estimate has a bound."""
        guess = self.scan.guess()
        return (self.cuts_with(guess[0]), guess[1]) if guess else None

    def peak_above(self, floor: float) -> tuple[Cuts, float, Floats] | None:
        """The exact maximum, as cuts, log-likelihood and parameters, if it lies above `floor`."""
        self.scan.settle(self.runner, floor=floor)
        best = self.scan.best()
        return (self.cuts_with(best[0]), *best[1:]) if best and best[1] > floor else None

    def peak(self) -> tuple[Cuts, float, Floats]:
        peak = self.peak_above(-np.inf)
        assert peak is not None
        return peak

    def values(self, least_error: float, share_of_drop: float, depth: float) -> Floats:
        """The profile to a given accuracy, and on the right side of `depth` below its peak."""
        self.scan.settle(self.runner, depth=depth, everywhere=(least_error, share_of_drop))
        return self.scan.values()
