"""The search for the changepoints that maximise the partial likelihood."""

import math
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property

import numpy as np

from coxbreak._core import Runner
from coxbreak._errors import DataError
from coxbreak._model.coarse import QUICK, THOROUGH, proposals
from coxbreak._model.estimates import Estimate, Peak
from coxbreak._model.layout import CutId, Layout
from coxbreak._model.least_squares import LeastSquares
from coxbreak._model.plain import with_effect
from coxbreak._model.process import standardized_steps
from coxbreak._model.profile import Profile
from coxbreak._model.sample import Sample
from coxbreak._model.segments import SegmentRule, least_events
from coxbreak._types import Cuts, Floats

# Two changepoints are searched exhaustively up to this many distinct event times and table cells,
# where that takes about a tenth of a second.
EXHAUSTIVE_TIMES, EXHAUSTIVE_CELLS = 150, 20_000
# Up to this many cells a sweep takes under a millisecond, so many starts can be tried.
_THOROUGH_CELLS = 200_000
# Small data have many local peaks; a fifth round of proposals found no better one.
_THOROUGH_ROUNDS = 4
# A short scan looks this share of the times to each side: three of the grid's spacings.
_SHORT_SCAN_SHARE = 1 / 64
# Short scans pay once they cover more candidates than this.
_LEAST_REACH = 256
# A standardized coefficient beyond this may be on its way to infinity, and is no start for a fit.
_TAME = 8.0


class Search:
    """The best fit for each number of changepoints, found on demand and kept."""

    def __init__(
        self, sample: Sample, runner: Runner, rule: SegmentRule, known: Iterable[Estimate]
    ) -> None:
        """`known` holds at least the plain fit."""
        self.sample, self.runner, self.rule = sample, runner, rule
        self.fits = {len(estimate.layout.cuts): estimate for estimate in known}
        self._plain = self.fits[0]
        self._profiles: dict[tuple[int, CutId], Profile] = {}

    def best(self, count: int) -> Estimate:
        if count not in self.fits:
            self.rule.require_room(count)
            peak = self._single() if count == 1 else self._several(count)
            self.fits[count] = self.sample.refit(self.runner, peak.layout, peak.theta)
        return self.fits[count]

    def by_least_squares(self, count: int) -> Estimate:
        self.rule.require_room(count)
        cuts = self._least_squares.cuts(self.runner, count, self.rule.min_events)
        return self.at(self.sample.layout(cuts))

    def at(self, layout: Layout) -> Estimate:
        return self.sample.refit(self.runner, layout, self._start(layout))

    def profile(self, layout: Layout, theta: Floats, cut: CutId) -> Profile:
        """The profile over all admissible times; the last one is reused if it still holds."""
        key = (len(layout.cuts), cut)
        kept = self._profiles.get(key)
        if kept is None or kept.layout.moved(cut, layout.place(cut)) != layout:
            candidates = self.rule.candidates(layout, cut)
            kept = self.sample.profile(self.runner, layout, theta, cut, candidates)
            self._profiles[key] = kept
        return kept

    def _start(self, layout: Layout) -> Floats:
        return layout.from_columns(self._plain.restart)

    def _tamed(self, peak: Peak) -> Floats:
        return peak.theta if np.abs(peak.theta).max() < _TAME else self._start(peak.layout)

    @cached_property
    def _least_squares(self) -> LeastSquares:
        coefficients = with_effect(self.sample, self._plain.theta, 0.0)
        steps = standardized_steps(self.sample, self.runner, coefficients)
        return LeastSquares(self.sample.clock, steps)

    def _peak(self, layout: Layout, theta: Floats, cut: CutId) -> Peak:
        peak = self.profile(layout, theta, cut).peak()
        assert peak is not None
        return peak

    def _single(self) -> Peak:
        over = self.rule.anywhere()
        layout = self.sample.layout((over[len(over) // 2],))
        return self._peak(layout, self._start(layout), CutId(0, 0))

    def _several(self, count: int) -> Peak:
        sample, cells = self.sample, self.sample.n * self.sample.width
        best = self._from_grid(count, thorough=cells <= _THOROUGH_CELLS)
        start = self._tamed(best)
        for cuts in self._least_squares_starts(count) - {best.layout.cuts}:
            layout = sample.layout(cuts)
            if rival := sample.refit_above(self.runner, layout, start, best.log_likelihood):
                best = self._better(best, self._ascend(layout, rival.restart))
        if count == 2 and sample.clock.end <= EXHAUSTIVE_TIMES and cells <= EXHAUSTIVE_CELLS:
            best = self._exhaust(best)
        return best

    def _from_grid(self, count: int, thorough: bool) -> Peak:
        """Climb from the coarse programme's proposals, and repeat it around the best result."""
        best = Peak(self._plain.layout, self._plain.restart, -math.inf)
        tried: set[Layout] = set()
        for _ in range(_THOROUGH_ROUNDS if thorough else 1):
            around, effort = best, THOROUGH if thorough else QUICK
            for proposal in proposals(
                self.sample, self.runner, self.rule, around, block=0, count=count, effort=effort
            ):
                if proposal.layout not in tried:
                    near = self._approach(proposal)
                    best = self._better(best, self._ascend(near.layout, near.theta))
                    tried |= {proposal.layout, best.layout}
            if best is around:
                break
        return best

    def _least_squares_starts(self, count: int) -> set[Cuts]:
        """The least-squares cuts under this search's `min_segment`, and under their own default."""
        default = least_events(self.sample.n_events, None, "least_squares")
        starts = set()
        for min_events in {self.rule.min_events, max(self.rule.min_events, default)}:
            with suppress(DataError):
                starts.add(self._least_squares.cuts(self.runner, count, min_events))
        return starts

    def _approach(self, at: Peak) -> Peak:
        """On large data, nudge each cut by one cheap anchor at a time, until they stay put."""
        reach, unmoved = int(self.sample.clock.end * _SHORT_SCAN_SHARE), 0
        cuts = at.layout.cut_ids
        for cut in 3 * cuts if reach > _LEAST_REACH else ():
            over, place = self.rule.candidates(at.layout, cut), at.layout.place(cut)
            near = range(max(over.start, place - reach), min(over.stop, place + reach))
            guess = self.sample.profile(self.runner, at.layout, at.theta, cut, near).guess()
            if guess is None:
                fit = self.sample.refit(self.runner, at.layout, at.theta, rough=True)
                at = at._replace(theta=fit.restart)
                continue
            unmoved, at = unmoved + 1 if guess.layout == at.layout else 1, guess
            if unmoved >= len(cuts):
                break
        return at

    def _ascend(self, layout: Layout, theta: Floats) -> Peak:
        """Move each cut in turn to the peak of its profile, until none moves."""
        at, cuts, turn, unmoved = Peak(layout, theta, -math.inf), layout.cut_ids, 0, 0
        while unmoved < len(cuts):
            peak = self._peak(at.layout, self._tamed(at), cuts[turn % len(cuts)])
            moved = peak.layout != at.layout and self._better(at, peak) is peak
            unmoved, turn = 1 if moved else unmoved + 1, turn + 1
            if moved or peak.layout == at.layout:
                at = peak
        return at

    def _exhaust(self, best: Peak) -> Peak:
        """Scan the second cut for every position of the first."""
        sample, second = self.sample, CutId(0, 1)
        for first in self.rule.anywhere():
            if over := self.rule.between(first, sample.clock.end):
                layout = sample.layout((first, over[len(over) // 2]))
                profile = sample.profile(self.runner, layout, self._start(layout), second, over)
                floor = best.log_likelihood - 2 * sample.resolution(best.log_likelihood)
                if peak := profile.peak(floor):
                    best = self._better(best, peak)
        return best

    def _better(self, held: Peak, rival: Peak) -> Peak:
        """The higher peak; of two that are tied, the earlier."""
        lead = rival.log_likelihood - held.log_likelihood
        if abs(lead) <= self.sample.resolution(rival.log_likelihood):
            return rival if rival.layout.cuts < held.layout.cuts else held
        return rival if lead > 0 else held
