"""The search for the changepoints that maximise the partial likelihood."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from coxbreak._core import Runner
from coxbreak._errors import DataError
from coxbreak._model.coarse import proposals
from coxbreak._model.least_squares import LeastSquares
from coxbreak._model.process import standardized_steps, without_effect
from coxbreak._model.profile import Profile, admissible
from coxbreak._model.refit import Estimate, refit, refit_above
from coxbreak._model.sample import Sample
from coxbreak._model.segments import candidates, least_events, require_room
from coxbreak._types import Cuts, Floats

# Two changepoints are searched exhaustively up to this many distinct event times and table cells.
EXHAUSTIVE_TIMES = 150
EXHAUSTIVE_CELLS = 20_000
# Up to this many cells, starts are cheap enough to try many.
_THOROUGH_CELLS = 200_000
# Short scans pay once they cover more candidates than this.
_LEAST_REACH = 256
# A standardized coefficient beyond this may be on its way to infinity, and is no start for a fit.
_TAME = 8.0

Peak = tuple[Cuts, float, Floats]


class Search:
    """The best fit for each number of changepoints, found on demand and kept."""

    def __init__(
        self, sample: Sample, runner: Runner, min_events: int, known: dict[int, Estimate]
    ) -> None:
        """`known` has at least the plain fit, under 0."""
        self.sample, self.runner, self.min_events = sample, runner, min_events
        self.fits = dict(known)
        self._profiles: dict[tuple[int, int], Profile] = {}

    def best(self, count: int) -> Estimate:
        if count not in self.fits:
            require_room(self.sample, self.min_events, count)
            cuts, _, theta = self._single() if count == 1 else self._several(count)
            self.fits[count] = refit(self.sample, self.runner, cuts, theta)
        return self.fits[count]

    def by_least_squares(self, count: int) -> Estimate:
        require_room(self.sample, self.min_events, count)
        return self.at(self._least_squares.cuts(self.runner, count, self.min_events))

    def at(self, cuts: Cuts) -> Estimate:
        return refit(self.sample, self.runner, cuts, self._start(len(cuts)))

    def profile(self, cuts: Cuts, theta: Floats, index: int) -> Profile:
        """The scan of one cut over all admissible times; the last is reused if it still holds."""
        kept = self._profiles.get((len(cuts), index))
        if kept is None or kept.cuts_with(cuts[index]) != cuts:
            over = admissible(self.sample, cuts, index, self.min_events)
            kept = Profile(self.sample, self.runner, (cuts, theta), index, over)
            self._profiles[len(cuts), index] = kept
        return kept

    def _start(self, count: int) -> Floats:
        return self.sample.per_parameter(self.fits[0].restart, count)

    @cached_property
    def _least_squares(self) -> LeastSquares:
        theta = without_effect(self.sample, self.fits[0].theta)
        return LeastSquares(self.sample, standardized_steps(self.sample, self.runner, theta))

    def _single(self) -> Peak:
        over = candidates(self.sample, 0, len(self.sample.times), self.min_events)
        return self.profile((over[len(over) // 2],), self._start(1), 0).peak()

    def _several(self, count: int) -> Peak:
        cells = self.sample.n * self.sample.width
        best = self._from_grid(count, thorough=cells <= _THOROUGH_CELLS)
        start = best[2] if np.abs(best[2]).max() < _TAME else self._start(count)
        for cuts in self._least_squares_starts(count) - {best[0]}:
            if rival := refit_above(self.sample, self.runner, cuts, start, best[1], rough=True):
                best = _better(best, self._ascend(cuts, rival.restart))
        if count == 2 and len(self.sample.times) <= EXHAUSTIVE_TIMES and cells <= EXHAUSTIVE_CELLS:
            best = self._exhaust(best)
        return best

    def _from_grid(self, count: int, thorough: bool) -> Peak:
        """Climb from the coarse programme's proposals, and repeat it around the best result."""
        best: Peak = ((), -np.inf, self._start(0))
        tried: set[Cuts] = set()
        for _ in range(4 if thorough else 1):
            before, around = best, (best[0], best[2])
            found = proposals(self.sample, self.runner, self.min_events, count, around, thorough)
            for cuts, theta in found:
                if cuts not in tried:
                    best = _better(best, self._ascend(*self._approach(cuts, theta)))
                    tried |= {cuts, best[0]}
            if best is before:
                break
        return best

    def _least_squares_starts(self, count: int) -> set[Cuts]:
        """The least-squares cuts under this search's `min_segment`, and under their own default."""
        default = least_events(self.sample, None, "least_squares")
        starts = set()
        for min_events in {self.min_events, max(self.min_events, default)}:
            with suppress(DataError):
                starts.add(self._least_squares.cuts(self.runner, count, min_events))
        return starts

    def _approach(self, cuts: Cuts, theta: Floats) -> tuple[Cuts, Floats]:
        """On large data, nudge each cut by one cheap anchor at a time, until they stay put."""
        reach, unmoved = len(self.sample.times) // 64, 0
        for step in range(3 * len(cuts) if reach > _LEAST_REACH else 0):
            index = step % len(cuts)
            over = admissible(self.sample, cuts, index, self.min_events)
            near = range(max(over.start, cuts[index] - reach), min(over.stop, cuts[index] + reach))
            guess = Profile(self.sample, self.runner, (cuts, theta), index, near).guess()
            if guess is None:
                theta = refit(self.sample, self.runner, cuts, theta, rough=True).restart
                continue
            unmoved = unmoved + 1 if guess[0] == cuts else 1
            cuts, theta = guess
            if unmoved >= len(cuts):
                break
        return cuts, theta

    def _ascend(self, cuts: Cuts, theta: Floats) -> Peak:
        """Move each cut in turn to the peak of its profile, until none moves."""
        value, index, unmoved = -np.inf, 0, 0
        while unmoved < len(cuts):
            tame = np.abs(theta).max() < _TAME
            peak = self.profile(cuts, theta if tame else self._start(len(cuts)), index).peak()
            moved = peak[0] != cuts and _better((cuts, value, theta), peak) is peak
            unmoved = 1 if moved else unmoved + 1
            if moved or peak[0] == cuts:
                cuts, value, theta = peak
            index = (index + 1) % len(cuts)
        return cuts, value, theta

    def _exhaust(self, best: Peak) -> Peak:
        """Scan the second cut for every position of the first."""
        sample, end = self.sample, len(self.sample.times)
        for first in candidates(sample, 0, end, self.min_events):
            if over := candidates(sample, first, end, self.min_events):
                start = ((first, over[len(over) // 2]), self._start(2))
                profile = Profile(sample, self.runner, start, 1, over)
                if peak := profile.peak_above(best[1] - 2 * _slack(best[1])):
                    best = _better(best, peak)
        return best


def _slack(log_likelihood: float) -> float:
    return 1e-11 * min(abs(log_likelihood), 100.0) + 4e-15 * abs(log_likelihood)


def _better(held: Peak, rival: Peak) -> Peak:
    """The higher peak; of two that are equal within rounding, the earlier."""
    lead = rival[1] - held[1]
    if abs(lead) <= _slack(rival[1]):
        return rival if rival[0] < held[0] else held
    return rival if lead > 0 else held
