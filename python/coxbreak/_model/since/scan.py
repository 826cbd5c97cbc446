"""The profile of one cut on the second clock.

One sweep takes a Newton step at any number of candidates, each with its own βs but all with the
constant terms of an *anchor*, and bounds the error of each. Candidates take further steps, or are
refitted, until the bounds answer the question asked.

A sweep's time grows as candidates × event times. So on large untied data only a grid of them is
worked out, which is refined wherever the estimates between its knots leave the question open.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from coxbreak._core import ExposedSets, Runner
from coxbreak._model.estimates import Estimate, Peak
from coxbreak._model.layout import CutId, Layout
from coxbreak._model.profile import Accuracy, CandidateFits
from coxbreak._model.scan import weight_tolerance
from coxbreak._model.since.clock import SecondClock
from coxbreak._model.since.knots import Estimates, Knots, estimates
from coxbreak._types import Codes, Flags, Floats

# The first grid. It also finds starts for the βs of all other candidates. Where a sweep of it
# takes longer than `_SWEEP_OF_ALL`, half as many do: refining is then cheaper.
_FIRST_KNOTS = 24
# A sweep costs as much as five knots do. So this few stretches are cut in four, which saves one.
_FEW_STRETCHES = 2
# Untied candidates are all worked out if one sweep of them takes at most so many nanoseconds.
_SWEEP_OF_ALL = 5e7
# Beyond `_UNLIMITED_ROWS`, regions and weights refine the grid only until a sweep of it takes so
# many, or it has `_ENOUGH_KNOTS`. The search for the maximum has no such limit.
_SWEEP_OF_GRID, _ENOUGH_KNOTS, _UNLIMITED_ROWS = 2e9, 256, 10_000
# Plain Newton steps converge within this many if they converge at all, and one changes β by at most
# this.
_STEPS, _LONGEST_STEP = 6, 2.0
# A candidate's variances are those at the start of its step, so are wrong by up to this share.
_SHORT_STRIDE = 0.03
# A refit takes about so many nanoseconds a row. Its anchor serves as many candidates as a sweep
# of that time does, if those are enough to pay for the sweep.
_REFIT_COST, _FEWEST_SERVED = 150, 16
# Added to the constant terms' information, so that no step moves one that is infinite already.
_RIDGE = 1e-6
# Below this drop, in units of the design effect, a candidate has no weight worth refining.
_WEIGHTLESS = 16.0
# A β beyond this may be on its way to infinity, and is no start for a fit.
_TAME = 8.0


class Fitter(Protocol):
    """What the scan asks of its sample."""

    @property
    def sets(self) -> ExposedSets: ...
    @property
    def clock(self) -> SecondClock: ...
    @property
    def n(self) -> int: ...

    def resolution(self, log_likelihood: float) -> float: ...
    def refit(
        self, runner: Runner, layout: Layout, start: Floats, *, rough: bool = ...
    ) -> Estimate: ...
    def parameter_information(self, runner: Runner, layout: Layout, theta: Floats) -> Floats: ...


class _Goal(NamedTuple):
    """The maximum, if above `floor`; and whichever of the rest are given, as `Profile` has them."""

    floor: float = -math.inf
    depth: float | None = None
    everywhere: Accuracy | None = None
    design_effect: float | None = None


class _Starts(NamedTuple):
    """The core's `Anchor` explains each field."""

    layout: Layout
    cut: CutId
    places: Codes
    starts: Floats
    curvature: Floats


class TableScan:
    def __init__(
        self,
        sample: Fitter,
        runner: Runner,
        layout: Layout,
        theta: Floats,
        *,
        cut: CutId,
        candidates: range,
    ) -> None:
        self.layout, self.cut, self.candidates, self.converged = layout, cut, candidates, True
        self._sample, self._runner = sample, runner
        self._tolerance = weight_tolerance(len(candidates), sample.n)
        self._constant = np.array(layout.columns) > 0
        before, after = (layout.in_segment(cut.block, cut.position + side)[0] for side in (0, 1))
        self._change = before - after
        self._move_anchor(layout, theta)
        cost, count = sample.sets.band_cost, len(candidates)
        self._most_knots = max(int(_SWEEP_OF_GRID / cost), _ENOUGH_KNOTS)
        if sample.n <= _UNLIMITED_ROWS:
            self._most_knots = count
        every = np.arange(candidates.start, candidates.stop)
        first = every if count <= 2 * _FIRST_KNOTS else self._first_knots()
        self._knots = Knots.unknown(first, theta, _STEPS)
        self._step(np.arange(len(first)))
        if len(first) < count and (sample.clock.spacing == "units" or count * cost < _SWEEP_OF_ALL):
            if (due := np.flatnonzero(self._knots.errors > self._tolerance)).size:
                self._step(due)
            self._step(self._add(np.setdiff1d(every, first)))

    def information_at(self, theta: Floats) -> Floats | None:
        return None

    def guess(self) -> Peak | None:
        knots = self._knots
        if not np.isfinite(knots.errors).any():
            return None
        return self._peak(int(np.where(np.isfinite(knots.errors), knots.values, -np.inf).argmax()))

    def peak(self, floor: float = -math.inf) -> Peak | None:
        self._settle(_Goal(floor=floor))
        values = np.where(self._knots.errors == 0, self._knots.values, -np.inf)
        if not (best := values.max()) > floor:
            return None
        return self._peak(int((values >= best - self._sample.resolution(best)).argmax()))

    def runs(self, depth: float) -> list[int]:
        values = self._settle(_Goal(depth=depth)).values
        members = values >= self._best() - depth
        if self._sample.clock.spacing == "instants":
            # The two ends of a gap between events stand for all of it, so either brings it in.
            events = self._sample.clock.events_before[self.candidates.start : self.candidates.stop]
            members = np.isin(events, events[members])
        edges = np.flatnonzero(np.diff(members, prepend=False, append=False))
        runs: list[int] = (self.candidates.start + edges).tolist()
        return runs

    def log_likelihoods(self, accuracy: Accuracy, depth: float) -> Floats:
        return self._settle(_Goal(depth=depth, everywhere=accuracy)).values.copy()

    def fits(self, design_effect: float) -> CandidateFits:
        """A candidate that is no knot gives its weight to the knots on either side."""
        values, knots = self._settle(_Goal(design_effect=design_effect)).values, self._knots
        drops = (self._best() - values) / design_effect
        heavy = np.flatnonzero(drops < _WEIGHTLESS)
        rank = np.interp(self.candidates.start + heavy, knots.places, np.arange(len(knots.places)))
        weights = np.zeros(len(knots.places) + 1)
        np.add.at(weights, rank.astype(np.intp), np.exp(-drops[heavy]) * (1 - rank % 1))
        np.add.at(weights, rank.astype(np.intp) + 1, np.exp(-drops[heavy]) * (rank % 1))
        kept = np.flatnonzero(weights)
        return CandidateFits(
            cuts=knots.places[kept],
            weights=weights[kept] / weights.sum(),
            means=knots.thetas[kept].T.copy(),
            variances=knots.variances[kept].T.copy(),
        )

    # What to do next

    def _settle(self, goal: _Goal) -> Estimates:
        while True:
            found, knots = estimates(self._knots, self._sample.clock), self._knots
            rivals, undecided = self._open(found, goal)
            if len(knots.places) >= self._most_knots:
                undecided &= found.interpolation <= found.errors / 2
            places = self.candidates.start + np.flatnonzero(rivals | undecided)
            if not len(places):
                return found
            # A candidate is open because of the knots around it, or else for want of knots.
            at = places - self.candidates.start
            coarse = found.interpolation[at] > found.errors[at] / 2
            around = np.union1d(
                knots.places.searchsorted(places[~coarse], "right") - 1,
                knots.places.searchsorted(places[~coarse]),
            )
            around = around[knots.errors[around] > 0]
            due = knots.places[around[knots.steps_left[around] > 0]]
            if coarse.any():
                self._add(finer := self._finer(places[coarse], found.values[at[coarse]]))
                due = np.union1d(due, finer)
            if len(due):
                self._step(self._knots.places.searchsorted(due))
            elif rivals.any():
                known = np.where(np.isfinite(knots.errors), knots.values, -np.inf)
                self._refit(int(around[known[around].argmax()]), around)
            else:
                self._refit(int(around[len(around) // 2]), around)

    def _open(self, found: Estimates, goal: _Goal) -> tuple[Flags, Flags]:
        """The candidates that may hold the maximum, and those that the rest of `goal` rejects."""
        values, errors = found.values, found.errors
        best = float((self._knots.values - self._knots.errors).max())
        least = max(best, goal.floor)
        slack = self._sample.resolution(least) if math.isfinite(least) else 0.0
        rivals = (errors > 0) & (values + errors >= least - slack)
        undecided, drops = np.zeros_like(rivals), best - values
        if rivals.any():
            return rivals, undecided
        if goal.depth is not None:
            undecided |= np.abs(drops - goal.depth) < errors
        if goal.everywhere is not None:
            undecided |= errors > goal.everywhere.absolute + goal.everywhere.share * drops
        if goal.design_effect is not None:
            least_drops = np.maximum(drops - errors, 0) / goal.design_effect
            # It grows more slowly than the weight falls.
            slacks = 1 + (least_drops / 3) ** 3
            vague = errors > self._tolerance * goal.design_effect * slacks
            own = self._knots.places - self.candidates.start
            vague[own] |= (errors[own] > 0) & (self._knots.strides > _SHORT_STRIDE * slacks[own])
            undecided |= vague & (least_drops < _WEIGHTLESS)
        return rivals, undecided

    def _first_knots(self) -> Any:
        """Evenly spread over the events, and closer at the ends, where the βs change faster."""
        first, last = self.candidates[0], self.candidates[-1]
        before = self._sample.clock.events_before
        dear = self._sample.sets.band_cost * _FIRST_KNOTS > _SWEEP_OF_ALL
        shares = (1 - np.cos(np.linspace(0, np.pi, _FIRST_KNOTS // (1 + dear)))) / 2
        places = before.searchsorted(before[first] + shares * (before[last] - before[first]))
        return np.unique(np.clip([first, *places, self.layout.place(self.cut), last], first, last))

    def _finer(self, places: Any, values: Floats) -> Any:
        """For each stretch between knots that holds open `places`: the highest, and its middle or
        its quarters.
        """
        knots = self._knots.places.astype(np.intp)
        right = knots.searchsorted(places)
        order = np.lexsort((-values, right))
        stretches, firsts = np.unique(right[order], return_index=True)
        parts = 4 if len(stretches) <= _FEW_STRETCHES else 2
        starts, lengths = knots[stretches - 1], np.diff(knots)[stretches - 1]
        inner = starts[:, None] + lengths[:, None] * np.arange(1, parts) // parts
        return np.setdiff1d(np.union1d(places[order][firsts], inner), knots)

    # The work

    def _add(self, places: Any) -> Any:
        """Makes knots of `places`, and returns their rows."""
        tame = np.abs(self._knots.thetas[:, ~self._constant]).max(axis=1) < _TAME
        starts = self._knots.starts_at(places, tame & np.isfinite(self._knots.errors), self._anchor)
        self._knots = self._knots.joined(Knots.unknown(places, starts, _STEPS))
        return self._knots.places.searchsorted(places)

    def _step(self, rows: Any) -> None:
        knots, sample = self._knots, self._sample
        starts = np.where(self._constant, self._anchor, knots.thetas[rows])
        setup = _Starts(self.layout, self.cut, knots.places[rows], starts, self._curvature)
        found = sample.sets.steps(self._runner, sample.clock.limits, setup)
        sound = np.isfinite(found["log_likelihoods"] + found["thetas"].sum(axis=1))
        steps = np.where(sound[:, None], found["thetas"] - starts, 0.0)
        longest = np.abs(steps).max(axis=1, keepdims=True)
        knots.thetas[rows] = starts + steps * _LONGEST_STEP / np.maximum(longest, _LONGEST_STEP)
        knots.changes[rows] = knots.thetas[rows] @ self._change
        knots.variances[rows] = np.where(self._drained, self._variances, found["variances"])
        knots.values[rows] = values = np.where(sound, found["log_likelihoods"], 0.0)
        errors = np.where(sound, found["errors"], np.inf)
        knots.errors[rows] = np.where(errors < sample.resolution(values.min()) / 4, 0.0, errors)
        knots.strides[rows] = strides = np.abs(steps[:, ~self._constant]).max(axis=1)
        helps = sound & ((errors > 2 * found["lasting_errors"]) | (strides > _SHORT_STRIDE))
        knots.steps_left[rows] = np.where(helps, np.maximum(knots.steps_left[rows], 1) - 1, 0)

    def _refit(self, row: int, others: Any) -> None:
        """Makes one knot exact, and the anchor of the nearest of `others` if that pays."""
        knots, sample = self._knots, self._sample
        layout = self.layout.moved(self.cut, int(knots.places[row]))
        start = knots.thetas[row] if np.isfinite(knots.errors[row]) else self._anchor
        fit = sample.refit(self._runner, layout, start, rough=True)
        self.converged &= fit.converged
        knots.thetas[row], knots.variances[row] = fit.theta, np.diag(fit.covariance)
        knots.values[row], knots.errors[row] = fit.log_likelihood, 0.0
        knots.changes[row] = np.clip(fit.theta @ self._change, -_TAME, _TAME)
        if not self._constant.any() or np.abs(fit.theta[~self._constant]).max() >= _TAME:
            return
        served = min(_REFIT_COST * sample.n // sample.sets.band_cost, len(others) - 1)
        if (fit.infinite & ~self._drained).any():
            served = len(others)
        elif served < _FEWEST_SERVED and sample.n <= _UNLIMITED_ROWS:
            return
        self._move_anchor(layout, fit.theta, fit)
        nearest = others[np.argsort(np.abs(others - row), kind="stable")[1 : served + 1]]
        knots.steps_left[nearest] = _STEPS

    def _move_anchor(self, layout: Layout, theta: Floats, fit: Estimate | None = None) -> None:
        """A constant term that is infinite while the βs are not is so at every candidate."""
        constant, self._anchor = self._constant, theta
        self._drained = np.zeros_like(constant) if fit is None else fit.infinite & constant
        self._variances = np.zeros_like(theta) if fit is None else np.diag(fit.covariance)
        if fit is not None and not fit.flawed:
            block = fit.covariance[np.ix_(constant, constant)]
            self._curvature: Floats = np.linalg.inv(block).astype(np.float64)
        elif constant.any():
            whole = self._sample.parameter_information(self._runner, layout, theta)
            own, cross = whole[np.ix_(constant, constant)], whole[np.ix_(~constant, constant)]
            inverse = np.linalg.pinv(whole[np.ix_(~constant, ~constant)], hermitian=True)
            ridge = _RIDGE * self._sample.clock.weights_before[-1] / self._sample.clock.n_events
            self._curvature = own - cross.T @ inverse @ cross + ridge * np.eye(len(own))
        else:
            self._curvature = np.zeros((0, 0))

    def _best(self) -> float:
        return float(self._knots.values[self._knots.errors == 0].max())

    def _peak(self, row: int) -> Peak:
        knots = self._knots
        layout = self.layout.moved(self.cut, int(knots.places[row]))
        return Peak(layout, knots.thetas[row].copy(), float(knots.values[row]))
