"""Moves cuts uphill on the partial likelihood, one profile at a time."""

import math
from collections.abc import Sequence
from copy import copy

import numpy as np

from coxbreak._core import Runner
from coxbreak._model.estimates import Estimate, Peak
from coxbreak._model.layout import CutId, Layout
from coxbreak._model.model import Model, Shares, shares_of
from coxbreak._model.profile import Profile
from coxbreak._model.segments import SegmentRule
from coxbreak._types import Cuts, Floats

# Two changepoints are searched exhaustively up to this many distinct event times and table cells,
# where that takes about a tenth of a second.
EXHAUSTIVE_TIMES, EXHAUSTIVE_CELLS = 150, 20_000
# Up to this many cells a sweep takes under a millisecond, so many starts can be tried.
_THOROUGH_CELLS = 200_000
# From here on further starts only choose among peaks of noise, which decide no test.
_MANY_EVENTS = 1000
# A short scan looks this share of the times to each side: three of the coarse grid's spacings.
_SHORT_SCAN_SHARE = 1 / 64
# Short scans pay once they cover more candidates than this.
_LEAST_REACH = 256
# A standardized coefficient beyond this may be on its way to infinity, and is no start for a fit.
_TAME = 8.0
# The best cut of a long stretch without change seldom has a χ² of more than this for each column.
_CLEAR_CHANGE = 25.0


class Climber:
    """It keeps the last profile of each cut, so that regions need not scan again.

    There is one of the `rules` for each block of varying columns. The cuts of the `estimated`
    blocks may move.
    """

    def __init__(
        self,
        sample: Model,
        runner: Runner,
        rules: Sequence[SegmentRule],
        plain: Estimate,
        estimated: Sequence[int],
    ) -> None:
        self.sample, self.runner, self.rules, self.plain = sample, runner, rules, plain
        self.estimated = estimated
        self.thorough = sample.n * sample.width <= _THOROUGH_CELLS
        self._profiles: dict[tuple[int, CutId], Profile] = {}
        self._shares: dict[tuple[Estimate, int, Cuts], Shares] = {}

    def on(self, sample: Model, runner: Runner) -> "Climber":
        """One for another sample with the same event times."""
        plain = sample.refit(runner, self.plain.layout, self.plain.cautious_restart, rough=True)
        return Climber(sample, runner, self.rules, plain, self.estimated)

    def hasty(self) -> "Climber":
        """One that tries fewer starts, if there are so many events that few are needed."""
        other = copy(self)
        other.thorough &= self.sample.n_events < _MANY_EVENTS
        return other

    @property
    def exhaustive(self) -> bool:
        cells = self.sample.n * self.sample.width
        return self.sample.clock.end <= EXHAUSTIVE_TIMES and cells <= EXHAUSTIVE_CELLS

    def start(self, layout: Layout) -> Peak:
        """`layout` with the plain fit's coefficients throughout."""
        return Peak(layout, layout.from_columns(self.plain.restart), -math.inf)

    def tamed(self, peak: Peak) -> Peak:
        """`peak`, unless its parameters are too wild to start from, and need not be."""
        wild = np.flatnonzero(~(np.abs(peak.theta) < _TAME)).tolist()
        columns = map(peak.layout.column_of, wild)
        return peak if self.plain.lasting.issuperset(columns) else self.start(peak.layout)

    def refit(self, peak: Peak, *, rough: bool = False) -> Estimate:
        return self.sample.refit(self.runner, peak.layout, peak.theta, rough=rough)

    def profile(self, layout: Layout, theta: Floats, cut: CutId) -> Profile:
        """The profile over all admissible times; the last one is reused if it still holds."""
        key = (len(layout.blocks[cut.block].cuts), cut)
        kept = self._profiles.get(key)
        if kept is None or kept.layout.moved(cut, layout.place(cut)) != layout:
            candidates = self.rules[cut.block].candidates(layout, cut)
            start = theta if self.thorough else self._pooled(layout, theta, cut)
            kept = self.sample.profile(self.runner, layout, start, cut, candidates)
            self._profiles[key] = kept
        return kept

    def information_shares(self, fit: Estimate, block: int, edges: Cuts) -> Shares:
        """The sample's. They are kept, since one fit is the null of several tests."""
        key = (fit, block, edges)
        if key not in self._shares:
            self._shares[key] = self._scanned_shares(*key) or self.sample.information_shares(
                self.runner, *key
            )
        return self._shares[key]

    def _scanned_shares(self, fit: Estimate, block: int, edges: Cuts) -> Shares | None:
        """The scan for a first cut starts from the plain fit, and so has made that sweep."""
        scan = self._profiles.get((1, CutId(block, 0))) if fit is self.plain else None
        if scan is None or edges[1:3] != (scan.candidates[0], scan.candidates[-1]):
            return None
        parts = scan.information_at(scan.layout.from_columns(fit.theta))
        return None if parts is None else shares_of(parts)

    def is_clear(self, at: Peak, cut: CutId) -> bool:
        """Whether the change at `cut` is far beyond what noise gives."""
        before, after = at.layout.betas(at.theta, cut.block)[cut.position :][:2]
        early, late = self._events_beside(at.layout, cut)
        # An event has about one unit of information on a standardized column.
        return bool(np.mean((before - after) ** 2) * early * late / (early + late) >= _CLEAR_CHANGE)

    def _events_beside(self, layout: Layout, cut: CutId) -> tuple[int, int]:
        (start, stop), place = layout.neighbours(cut), layout.place(cut)
        return self.sample.clock.events(start, place), self.sample.clock.events(place, stop)

    def _pooled(self, layout: Layout, theta: Floats, cut: CutId) -> Floats:
        """`theta` with one β on both sides of `cut`, unless they clearly differ.

        A change that is only noise is fitted by a short segment with a wild β. An anchor there
        would be far from nearly every candidate, and take two sweeps where this one takes one.
        """
        before, after = (layout.parameters(cut.block, cut.position + side) for side in (0, 1))
        if not (before and after) or self.is_clear(Peak(layout, theta, -math.inf), cut):
            return theta
        change, (early, late) = theta[before] - theta[after], self._events_beside(layout, cut)
        pooled = theta.copy()
        pooled[before] = pooled[after] = theta[after] + change * early / (early + late)
        return pooled

    def peak(self, at: Peak, cut: CutId) -> Peak:
        """The best place for one cut."""
        peak = self.profile(at.layout, self.tamed(at).theta, cut).peak()
        assert peak is not None
        return peak

    def approach(self, at: Peak, cuts: Sequence[CutId]) -> Peak:
        """Among many times, nudge each cut by one cheap anchor at a time, until they stay put."""
        reach, unmoved = int(self.sample.clock.end * _SHORT_SCAN_SHARE), 0
        for cut in 3 * list(cuts) if reach > _LEAST_REACH else ():
            over, place = self.rules[cut.block].candidates(at.layout, cut), at.layout.place(cut)
            near = range(max(over.start, place - reach), min(over.stop, place + reach))
            guess = self.sample.profile(self.runner, at.layout, at.theta, cut, near).guess()
            if guess is None:
                at = at._replace(theta=self.refit(at, rough=True).restart)
                continue
            unmoved, at = unmoved + 1 if guess.layout == at.layout else 1, guess
            if unmoved >= len(cuts):
                break
        return at

    def ascend(self, start: Peak, cuts: Sequence[CutId]) -> Peak:
        """Move each of `cuts` in turn to the peak of its profile, until none moves."""
        at, turn, unmoved = start._replace(log_likelihood=-math.inf), 0, 0
        while unmoved < len(cuts):
            peak = self.peak(at, cuts[turn % len(cuts)])
            moved = peak.layout != at.layout and self.better(at, peak) is peak
            unmoved, turn = 1 if moved else unmoved + 1, turn + 1
            if moved or peak.layout == at.layout:
                at = peak
        return at

    def confirmed(self, found: Peak, cuts: Sequence[CutId]) -> Peak:
        """What a search has `found`, with each of its `cuts` at the peak of its profile.

        On large data, a search for several cuts does not scan a clear one again.
        """
        return found if len(cuts) < 2 or self.thorough else self.ascend(found, cuts)

    def exhaust(self, best: Peak, first: CutId, second: CutId) -> Peak:
        """Scan the second of two estimated cuts for every place of the first."""
        sample, shape = self.sample, best.layout
        for place in self.rules[first.block].anywhere():
            after = place if first.block == second.block else 0
            if over := self.rules[second.block].between(after, sample.clock.end):
                layout = shape.moved(first, place).moved(second, over[len(over) // 2])
                profile = sample.profile(
                    self.runner, layout, self.start(layout).theta, second, over
                )
                floor = best.log_likelihood - 2 * sample.resolution(best.log_likelihood)
                if peak := profile.peak(floor):
                    best = self.better(best, peak)
        return best

    def better(self, held: Peak, rival: Peak) -> Peak:
        """The higher peak; of two that are tied, the earlier."""
        lead = rival.log_likelihood - held.log_likelihood
        if abs(lead) <= self.sample.resolution(rival.log_likelihood):
            return rival if rival.layout.cuts < held.layout.cuts else held
        return rival if lead > 0 else held
