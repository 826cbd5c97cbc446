"""The search for the cuts of one block that maximise the partial likelihood."""

import math
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property

from coxbreak._errors import DataError
from coxbreak._model.coarse import proposals
from coxbreak._model.coordinate import CoordinateSearch
from coxbreak._model.estimates import Estimate, Peak
from coxbreak._model.layout import CutId, Layout
from coxbreak._model.least_squares import LeastSquares
from coxbreak._model.plain import with_effect
from coxbreak._model.process import standardized_steps
from coxbreak._model.segments import least_squares_events
from coxbreak._types import Cuts

# These were set on 500 simulated studies of 60 to 6,000 rows with two or three cuts, where
# refitting and following up every proposal found a higher maximum in one.
# The approximation holds the other coefficients fixed, and is doubted by at least this over the
# root of the events, however well its first refits agree.
_DOUBT = 30.0
# A proposal is at a peak already, so an ascent gains no more than this share of the doubt.
_ASCENT_SHARE = 0.25
# With more doubt than this the grid is laid again around the best, at most so often.
_LITTLE_DOUBT, _MOST_ROUNDS = 0.5, 4


class Search:
    """The best fit for each number of cuts in `block`, found on demand and kept.

    Other blocks start from the cuts and parameters that they have in `around`. In a `peak` they
    keep those cuts. In a fit their estimated cuts move to suit, since a test that left them where
    the larger model put them would hold that against the smaller one.
    """

    def __init__(
        self, ascent: CoordinateSearch, around: Peak, block: int, known: Iterable[Estimate] = ()
    ) -> None:
        self.ascent, self.block = ascent, block
        self.sample, self.runner, self.rule = ascent.sample, ascent.runner, ascent.rules[block]
        self._around = ascent.finite_start(around)
        self.fits = {len(fit.layout.blocks[block].cuts): fit for fit in known}
        if (uncut := around.layout.with_cuts(block, ())) == ascent.plain.layout:
            self.fits[0] = ascent.plain
        self._uncut = uncut
        self._peaks: dict[int, Peak] = {}

    def on(self, ascent: CoordinateSearch) -> "Search":
        """The same search of another sample."""
        return Search(ascent, ascent.start(self._uncut.on(ascent.sample.clock)), self.block)

    def best(self, count: int) -> Estimate:
        """A rough fit for no cuts, and otherwise a full one."""
        if count not in self.fits:
            peak = self._with_others_moved(self.peak(count), own_cuts=count)
            self.fits[count] = self.ascent.refit(peak, rough=not count)
        return self.fits[count]

    def peak(self, count: int) -> Peak:
        """The best cuts, and parameters that are at least near to theirs."""
        self.rule.require_room(count)
        if count == 0:
            return self._start(())
        if count == 1:
            return self.ascent.profile(self._midway(), CutId(self.block, 0)).peak()
        if count not in self._peaks:
            self._peaks[count] = self._several(count)
        return self._peaks[count]

    def by_least_squares(self, count: int) -> Estimate:
        self.rule.require_room(count)
        return self.at(self._least_squares.cuts(self.runner, count, self.rule.min_events))

    def at(self, cuts: Cuts) -> Estimate:
        return self.ascent.refit(self._with_others_moved(self._start(cuts), own_cuts=0))

    def _with_others_moved(self, at: Peak, *, own_cuts: int) -> Peak:
        """The first `own_cuts` of this block follow them."""
        moving = set() if self.sample.earlier_release else {*self.ascent.estimated} - {self.block}
        if not (others := [cut for cut in at.layout.cut_ids if cut.block in moving]):
            return at
        return self.ascent.ascend(at, [*others, *(CutId(self.block, k) for k in range(own_cuts))])

    def _midway(self) -> Peak:
        over = self.rule.anywhere()
        return self._start((over[len(over) // 2],))

    def _start(self, cuts: Cuts) -> Peak:
        """The block's columns start from the plain fit, and the others from where they were."""
        plain, around = self.ascent.start(self._uncut.with_cuts(self.block, cuts)), self._around
        if not self._uncut.cuts:
            return plain
        layout, blocks = plain.layout, range(len(around.layout.blocks))
        betas = [around.layout.betas(around.theta, block) for block in blocks]
        betas[self.block] = layout.betas(plain.theta, self.block)
        return plain._replace(theta=layout.from_betas(betas))

    @cached_property
    def _least_squares(self) -> LeastSquares:
        coefficients = with_effect(self.sample, self.ascent.plain.theta, 0.0)
        steps = standardized_steps(self.sample, self.runner, coefficients)
        return LeastSquares(self.sample.clock, steps)

    def _several(self, count: int) -> Peak:
        """The grid is laid around the peak of one cut fewer, and then around each better result."""
        ascent, cuts = self.ascent, [CutId(self.block, k) for k in range(count)]
        best = self.peak(count - 1)._replace(log_likelihood=-math.inf)
        refits: dict[Layout, Peak] = {}
        for _ in range(_MOST_ROUNDS):
            around, (best, doubt) = best, self._from_grid(best, cuts, refits)
            if best.layout == around.layout or doubt < _LITTLE_DOUBT:
                break
        near = ascent.finite_start(best)
        for places in sorted(self._least_squares_starts(count)):
            layout = best.layout.with_cuts(self.block, places)
            start = layout.carried(near.theta, near.layout)
            if rival := self.sample.refit_above(self.runner, layout, start, best.log_likelihood):
                best = ascent.better(best, ascent.ascend(rival.as_start(), cuts))
        return ascent.exhaust(best, *cuts) if count == 2 and ascent.exhaustive else best

    def _from_grid(
        self, best: Peak, cuts: list[CutId], refits: dict[Layout, Peak]
    ) -> tuple[Peak, float]:
        """The best of `best` and the ascents from the grid's proposals around it, and the doubt.

        A refit shows how far a proposal's approximate value was off. The spread of those errors
        decides how many more are refitted, and how many of the refits are followed up.
        """
        ascent, errors, starts, top = self.ascent, list[float](), [], best.log_likelihood
        doubt = least_doubt = _DOUBT / math.sqrt(self.sample.clock.n_events)
        for proposal in proposals(ascent, best, self.block, len(cuts), math.inf, peaks=True):
            if len(errors) > 1 and proposal.log_likelihood + max(errors) + doubt < top:
                break
            if proposal.layout not in refits:
                refits[proposal.layout] = ascent.refit(
                    ascent.finite_start(proposal), rough=True
                ).as_start()
                starts.append(refits[proposal.layout])
            top = max(top, height := refits[proposal.layout].log_likelihood)
            errors.append(height - proposal.log_likelihood)
            doubt = least_doubt + max(errors) - min(errors)
        for start in sorted(starts, key=lambda start: -start.log_likelihood):
            if start.log_likelihood + _ASCENT_SHARE * doubt > best.log_likelihood:
                best = ascent.better(best, ascent.ascend(start, cuts))
        refits[best.layout] = best
        return best, doubt

    def _least_squares_starts(self, count: int) -> set[Cuts]:
        """The least-squares cuts under this search's `min_segment`, and under their own default.

        The score process is of all varying columns together, so it serves only shared cuts, and
        only where the model has one.
        """
        if len(self._uncut.varying) > 1:
            return set()
        default, starts = least_squares_events(self.sample.n_events), set()
        for min_events in {self.rule.min_events, max(self.rule.min_events, default)}:
            with suppress(DataError):
                starts.add(self._least_squares.cuts(self.runner, count, min_events))
        return set(filter(self.rule.admits, starts))
