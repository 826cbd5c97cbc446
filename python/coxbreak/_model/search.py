"""The search for the cuts of one block that maximise the partial likelihood."""

import math
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property, reduce

from coxbreak._core import Runner
from coxbreak._errors import DataError
from coxbreak._model.basis import Basis
from coxbreak._model.coarse import proposals
from coxbreak._model.coordinate import CoordinateSearch
from coxbreak._model.estimates import Estimate, Peak
from coxbreak._model.layout import Layout
from coxbreak._model.least_squares import LeastSquares
from coxbreak._model.model import Model
from coxbreak._model.plain import with_effect
from coxbreak._model.process import standardized_steps
from coxbreak._model.segments import least_squares_events, with_one_more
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

    A number counts the given cuts too. Other blocks start from the cuts and parameters that they
    have in `around`. In a `peak` they keep those cuts. In a fit their estimated cuts move to suit,
    since a test that left them where the larger model put them would hold that against the smaller
    one.
    """

    def __init__(
        self, ascent: CoordinateSearch, around: Peak, block: int, known: Iterable[Estimate] = ()
    ) -> None:
        self.ascent, self.block = ascent, block
        self.sample, self.runner, self.rule = ascent.sample, ascent.runner, ascent.rules[block]
        self._around = ascent.finite_start(around)
        self.fits = {len(fit.layout.blocks[block].cuts): fit for fit in known}
        if (uncut := around.layout.with_cuts(block, self.rule.given_cuts)) == ascent.plain.layout:
            self.fits[0] = ascent.plain
        self._uncut = uncut
        self._peaks: dict[int, Peak] = {}

    def on(self, sample: Model, runner: Runner) -> "Search":
        """The same search of another sample."""
        ascent = self.ascent.on(sample, runner, self._uncut)
        return Search(ascent, ascent.start(self._uncut.on(ascent.sample.clock)), self.block)

    @property
    def basis(self) -> Basis:
        return self._uncut.blocks[self.block].basis

    @cached_property
    def null(self) -> Estimate:
        """A rough fit in which the block does not change; or has no effect, if it lacks one
        anywhere.
        """
        if (layout := self._uncut.flattened(self.block)) == self._uncut:
            return self.best(0)
        if layout == self.ascent.plain.layout:
            return self.ascent.plain
        return self.ascent.refit(self._with_others_moved(self._from(layout)), rough=True)

    def best(self, count: int) -> Estimate:
        """A rough fit for no cuts, and otherwise a full one."""
        if count not in self.fits:
            peak = self._with_others_moved(self.peak(count), self.block)
            self.fits[count] = self.ascent.refit(peak, rough=not count)
        return self.fits[count]

    def peak(self, count: int) -> Peak:
        """The best cuts, and parameters that are at least near to theirs."""
        self.rule.require_room(count)
        if count == len(self.rule.given):
            return self._start(self.rule.given_cuts)
        if count == len(self.rule.given) + 1:
            starts = map(self._start, with_one_more(self.rule, self.rule.given_cuts))
            peaks = (
                self.ascent.profile(at, *at.layout.estimated(self.block)).peak() for at in starts
            )
            return reduce(self.ascent.better, peaks)
        if count not in self._peaks:
            self._peaks[count] = self._several(count)
        return self._peaks[count]

    def by_least_squares(self, count: int) -> Estimate:
        self.rule.require_room(count)
        return self.at(self._least_squares.cuts(self.runner, count, self.rule.min_events))

    def at(self, cuts: Cuts) -> Estimate:
        return self.ascent.refit(self._with_others_moved(self._start(cuts)))

    def _with_others_moved(self, at: Peak, *following: int) -> Peak:
        """The estimated cuts of the `following` blocks move with them."""
        moving = () if self.sample.earlier_release else self.ascent.estimated
        if not (others := at.layout.estimated(*(b for b in moving if b != self.block))):
            return at
        return self.ascent.ascend(at, [*others, *at.layout.estimated(*following)])

    def _start(self, cuts: Cuts) -> Peak:
        return self._from(self._uncut.with_cuts(self.block, cuts))

    def _from(self, layout: Layout) -> Peak:
        """The block's columns start from the plain fit, and the others from where they were."""
        plain, around = self.ascent.start(layout), self._around
        if not layout.flattened(self.block).varies:
            return plain
        blocks = range(len(layout.blocks))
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
        ascent, best = self.ascent, self.peak(count - 1)._replace(log_likelihood=-math.inf)
        refits: dict[Layout, Peak] = {}
        for _ in range(_MOST_ROUNDS):
            around, (best, doubt) = best, self._from_grid(best, count, refits)
            if best.layout == around.layout or doubt < _LITTLE_DOUBT:
                break
        near = ascent.finite_start(best)
        for places in sorted(self._least_squares_starts(count)):
            layout = best.layout.with_cuts(self.block, places)
            start = layout.carried(near.theta, near.layout)
            if rival := self.sample.refit_above(self.runner, layout, start, best.log_likelihood):
                best = ascent.better(best, self._ascended(rival.as_start()))
        if best.log_likelihood == -math.inf:  # no point of a grid left room for the others
            best = self._ascended(self._start(self.rule.earliest_cuts(count)))
        if count == 2 and self.basis.stepwise and ascent.exhaustive and not self.rule.given:
            return ascent.exhaust(best, *best.layout.estimated(self.block))
        return best

    def _ascended(self, start: Peak) -> Peak:
        return self.ascent.ascend(start, start.layout.estimated(self.block))

    def _from_grid(self, best: Peak, count: int, refits: dict[Layout, Peak]) -> tuple[Peak, float]:
        """The best of `best` and the ascents from the grid's proposals around it, and the doubt.

        A refit shows how far a proposal's approximate value was off. The spread of those errors
        decides how many more are refitted, and how many of the refits are followed up.
        """
        ascent, errors, starts, top = self.ascent, list[float](), [], best.log_likelihood
        doubt = least_doubt = _DOUBT / math.sqrt(self.rule.clock.n_events)
        for proposal in proposals(ascent, best, self.block, count, math.inf, peaks=True):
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
                best = ascent.better(best, self._ascended(start))
        refits[best.layout] = best
        return best, doubt

    def _least_squares_starts(self, count: int) -> set[Cuts]:
        """The least-squares cuts under this search's `min_segment`, and under their own default.

        The score process is of all varying columns together, so it serves only shared steps, and
        only where the model has one.
        """
        if len(self._uncut.varying) > 1 or self._uncut.varies:
            return set()
        default, starts = least_squares_events(self.sample.n_events), set()
        for min_events in {self.rule.min_events, max(self.rule.min_events, default)}:
            with suppress(DataError):
                starts.add(self._least_squares.cuts(self.runner, count, min_events))
        return set(filter(self.rule.admits, starts))
