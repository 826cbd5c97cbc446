"""The search for the cuts of one block that maximise the partial likelihood."""

import math
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property

from coxbreak._errors import DataError
from coxbreak._model.climber import Climber
from coxbreak._model.coarse import proposals
from coxbreak._model.estimates import Estimate, Peak
from coxbreak._model.layout import CutId, Layout
from coxbreak._model.least_squares import LeastSquares
from coxbreak._model.plain import with_effect
from coxbreak._model.process import standardized_steps
from coxbreak._model.sample import Sample, ordinary
from coxbreak._model.segments import least_squares_events
from coxbreak._types import Cuts

# Small data have many local peaks, so proposals are made again around the best, at most so often.
_THOROUGH_ROUNDS = 4


class Search:
    """The best fit for each number of cuts in `block`, found on demand and kept.

    Other blocks start from the cuts and parameters that they have in `around`. In a `peak` they
    keep those cuts. In a fit their estimated cuts move to suit, since a test that left them where
    the larger model put them would hold that against the smaller one.
    """

    def __init__(
        self, climber: Climber, around: Peak, block: int, known: Iterable[Estimate] = ()
    ) -> None:
        self.climber, self.block = climber, block
        self.sample, self.runner, self.rule = climber.sample, climber.runner, climber.rules[block]
        self._around = climber.tamed(around)
        self.fits = {len(fit.layout.blocks[block].cuts): fit for fit in known}
        if (uncut := around.layout.with_cuts(block, ())) == climber.plain.layout:
            self.fits[0] = climber.plain
        self._uncut = uncut

    def on(self, climber: Climber) -> "Search":
        """The same search of another sample."""
        return Search(climber, climber.start(self._uncut), self.block)

    def best(self, count: int) -> Estimate:
        """A rough fit for no cuts, and otherwise a full one."""
        if count not in self.fits:
            peak = self._with_others_moved(self.peak(count), own_cuts=count)
            self.fits[count] = self.climber.refit(peak, rough=not count)
        return self.fits[count]

    def confirm(self, count: int) -> bool:
        """Whether each cut of the best fit is at its profile's peak; if not, they move there."""
        best, cuts = self.best(count), [CutId(self.block, k) for k in range(count)]
        peak = self.climber.confirmed(best.as_start(), cuts)
        if peak.layout != best.layout:
            self.fits[count] = self.climber.refit(peak)
        return peak.layout == best.layout

    def peak(self, count: int) -> Peak:
        """The best cuts, and parameters that are at least near to theirs."""
        self.rule.require_room(count)
        if count == 0:
            return self._start(())
        if count > 1:
            return self._several(count)
        return self.climber.peak(self._midway(), CutId(self.block, 0))

    def sketch(self, count: int) -> Peak:
        """Cuts that are going to move again. For one cut on large data, one anchor is enough."""
        self.rule.require_room(count)
        if count != 1 or self.climber.thorough:
            return self.peak(count)
        start = self._midway()
        guess = self.climber.profile(start.layout, start.theta, CutId(self.block, 0)).guess()
        return (
            guess if guess and self.climber.is_clear(guess, CutId(self.block, 0)) else self.peak(1)
        )

    def by_least_squares(self, count: int) -> Estimate:
        self.rule.require_room(count)
        return self.at(self._least_squares.cuts(self.runner, count, self.rule.min_events))

    def at(self, cuts: Cuts) -> Estimate:
        return self.climber.refit(self._with_others_moved(self._start(cuts), own_cuts=0))

    def _with_others_moved(self, at: Peak, *, own_cuts: int) -> Peak:
        """The first `own_cuts` of this block follow them."""
        moving = set() if self.sample.earlier_release else {*self.climber.estimated} - {self.block}
        if not (others := [cut for cut in at.layout.cut_ids if cut.block in moving]):
            return at
        return self.climber.ascend(at, [*others, *(CutId(self.block, k) for k in range(own_cuts))])

    def _midway(self) -> Peak:
        over = self.rule.anywhere()
        return self._start((over[len(over) // 2],))

    def _start(self, cuts: Cuts) -> Peak:
        """The block's columns start from the plain fit, and the others from where they were."""
        plain, around = self.climber.start(self._uncut.with_cuts(self.block, cuts)), self._around
        if not self._uncut.cuts:
            return plain
        layout, blocks = plain.layout, range(len(around.layout.blocks))
        betas = [around.layout.betas(around.theta, block) for block in blocks]
        betas[self.block] = layout.betas(plain.theta, self.block)
        return plain._replace(theta=layout.from_betas(betas))

    @cached_property
    def _least_squares(self) -> LeastSquares:
        sample = ordinary(self.sample, "Least squares on the score process")
        coefficients = with_effect(sample, self.climber.plain.theta, 0.0)
        steps = standardized_steps(sample, self.runner, coefficients)
        return LeastSquares(self.sample.clock, steps)

    def _several(self, count: int) -> Peak:
        climber, cuts = self.climber, [CutId(self.block, k) for k in range(count)]
        best = self._from_grid(cuts)
        near = climber.tamed(best)
        for places in self._least_squares_starts(count) - {best.layout.blocks[self.block].cuts}:
            layout = best.layout.with_cuts(self.block, places)
            start = layout.carried(near.theta, near.layout)
            if rival := self.sample.refit_above(self.runner, layout, start, best.log_likelihood):
                best = climber.better(best, climber.ascend(rival.as_start(), cuts))
        return climber.exhaust(best, *cuts) if count == 2 and climber.exhaustive else best

    def _from_grid(self, cuts: list[CutId]) -> Peak:
        """Climb from the coarse programme's proposals, and repeat it around the best result."""
        climber, best = self.climber, self._start(())._replace(log_likelihood=-math.inf)
        if not climber.thorough:
            return self._from_fewer(self.best(len(cuts) - 1), cuts)
        tried: set[Layout] = set()
        for _ in range(_THOROUGH_ROUNDS):
            around = best
            for proposal in proposals(climber, around, self.block, len(cuts)):
                if proposal.layout not in tried:
                    best = climber.better(
                        best, climber.ascend(climber.approach(proposal, cuts), cuts)
                    )
                    tried |= {proposal.layout, best.layout}
            if best is around:
                break
        return best

    def _from_fewer(self, fewer: Estimate, cuts: list[CutId]) -> Peak:
        """On large data, climb from proposals made around the best fit with one cut fewer.

        Its cuts are on the grid exactly. Otherwise two neighbouring points of the grid would share
        a clear change between them, and a long climb would have to part them again.
        """
        climber, around = self.climber, self.climber.tamed(fewer.as_start())
        best, known = (
            around._replace(log_likelihood=-math.inf),
            fewer.layout.blocks[self.block].cuts,
        )
        for proposal in proposals(climber, around, self.block, len(cuts)):
            # The new cuts go first, since the old ones need no second scan unless those move.
            places = proposal.layout.blocks[self.block].cuts
            order = sorted(cuts, key=lambda cut: places[cut.position] in known)
            # Cuts that only fit noise do not move a clear one.
            clear = [cut for cut in order if climber.is_clear(proposal, cut)]
            if len(clear) < len(cuts) and all(places[cut.position] in known for cut in clear):
                order = [cut for cut in order if cut not in clear]
            best = climber.better(best, climber.ascend(proposal, order))
        return best

    def _least_squares_starts(self, count: int) -> set[Cuts]:
        """The least-squares cuts under this search's `min_segment`, and under their own default.

        The score process is of all varying columns together, so it serves only shared cuts on the
        ordinary clock.
        """
        if len(self._uncut.varying) > 1 or not isinstance(self.sample, Sample):
            return set()
        default, starts = least_squares_events(self.sample.n_events), set()
        for min_events in {self.rule.min_events, max(self.rule.min_events, default)}:
            with suppress(DataError):
                starts.add(self._least_squares.cuts(self.runner, count, min_events))
        return set(filter(self.rule.admits, starts))
