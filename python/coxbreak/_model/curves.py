"""Observed and fitted curves of groups of a sample's rows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from coxbreak._model.linearized import Estimates, Linearized
from coxbreak._model.rows import Rows
from coxbreak._types import Flags, Floats

# More points than this cannot be seen.
_MOST_POINTS = 1000
# A sandwich costs a pass over the rows. Its ratio to the model's variance is taken at so many
# times, and then between any two at which it differs by more than this. A band is then within 2.5%.
_FIRST_SANDWICHES, _RATIO_TOLERANCE = 32, 0.05
# A hazard within exp(this) has a finite square.
_LARGEST_EXPONENT = 300.0


class Part(NamedTuple):
    """A group in one cause's sample: its `members`, that cause's event `times`, and at each of
    those its weight `at_risk`, or ∞ for none, and the share of that which has the event.
    """

    members: Flags
    times: Floats
    at_risk: Floats
    failing: Floats

    @classmethod
    def of(cls, rows: Rows, times: Floats, members: Flags) -> Self:
        exits, count = times.searchsorted(rows.duration[members], "right"), len(times)
        entries = (
            0 * exits if rows.entry is None else times.searchsorted(rows.entry[members], "right")
        )
        ones = np.ones(len(exits))
        weights = ones if rows.weights is None else rows.weights[members]
        occupied = _totals(entries, exits, ones, count) > 0
        at_risk = np.where(occupied, _totals(entries, exits, weights, count), np.inf)
        events = np.bincount(exits, weights * rows.event[members], count + 1)[1:]
        return cls(members, times, at_risk, events / at_risk)


class _Jumps(NamedTuple):
    """A group's `hazards` at one cause's jumps, the `places` of those among all event times, and
    the gradients of their logs.
    """

    hazards: Floats
    places: Any
    gradients: Floats


@dataclass(frozen=True, eq=False)
class _Slopes:
    """Those of a curve in one cause's log jumps. Each jump belongs to one of the curve's `points`.
    From there on, a point's slope in it is the jump's `direct` − its hazard × the point's `risk`.
    """

    cause: Linearized
    jumps: _Jumps
    points: Any
    direct: Floats
    risk: Floats

    def variances(self) -> Floats:
        hazards, known = self.jumps.hazards, self.cause.variances
        found = self._until(known, self.direct**2) + self.cause.coefficient_variance(self.gradients)
        if self.risk.any():
            found -= 2 * self.risk * self._until(known, self.direct * hazards)
            found += self.risk**2 * self._until(known, hazards**2)
        return found.clip(min=0)

    @cached_property
    def gradients(self) -> Floats:
        found = self._until(self.jumps.gradients, self.direct)
        if self.risk.any():
            found -= self.risk[:, None] * self._until(self.jumps.gradients, self.jumps.hazards)
        return found

    def influences(self, points: Any) -> Floats:
        slopes = self.direct[:, None] - np.outer(self.jumps.hazards, self.risk[points])
        slopes *= self.points[:, None] <= points
        return self.cause.influences(slopes, self.gradients[points])

    def _until(self, values: Floats, weights: Floats) -> Floats:
        """For each point, Σ weight × values over its own jumps and all earlier ones."""
        from scipy.sparse import csc_array

        entries = (weights, self.points, np.arange(len(weights) + 1))
        sums = np.asarray(csc_array(entries, (len(self.risk) + 1, len(weights))) @ values)
        found: Floats = sums[:-1].cumsum(axis=0)
        return found


@dataclass(frozen=True, eq=False)
class Group:
    """Its curves have at most two thousand points. `passed` counts the event `times`, of any
    cause, up to each. `observed` is the risk by Aalen and Johansen (1978), which with one cause is
    one less Kaplan–Meier.
    """

    parts: Sequence[Part]
    times: Floats
    passed: Any
    observed: Floats

    @classmethod
    def of(cls, parts: Sequence[Part]) -> Self:
        times = reduce(np.union1d, [part.times for part in parts])
        failing, last = np.zeros((len(parts), len(times))), 0
        for own, part in zip(failing, parts, strict=True):
            own[places := times.searchsorted(part.times)] = part.failing
            last = max(last, places[part.at_risk < np.inf].max(initial=-1) + 1)
        alive = np.cumprod(np.append(1.0, np.maximum(1 - failing.sum(axis=0), 0)))
        # Points are spread over the events, and over time, where events are few.
        evenly = times.searchsorted(np.linspace(times[0], times[last - 1], _MOST_POINTS), "right")
        passed = np.union1d(np.linspace(0, last, _MOST_POINTS).astype(int), evenly.clip(max=last))
        return cls(parts, times, passed, np.append(0.0, np.cumsum(alive[:-1] * failing[0]))[passed])

    def log_hazard(self, causes: Sequence[Linearized]) -> Estimates:
        """On the scale of `standardized.log_hazards`. At each time the fitted curve takes the mean
        fitted hazards of the rows at risk.

        That is what Kaplan–Meier estimates, whatever the censoring, entry times and strata. Its
        variance takes it as given who is at risk.
        """
        jumps = list(map(self._jumps, causes, self.parts))
        hazards = [np.bincount(own.places, own.hazards, len(self.times)) for own in jumps]
        curve, direct = hazards[0].cumsum(dtype=np.float64), [np.ones(len(self.times))]
        if competing := len(causes) > 1:
            curve, direct = _incidence(*hazards)
        values, slopes = np.append(0.0, curve)[self.passed], []
        for cause, own, factors in zip(causes, jumps, direct, strict=True):
            points = self.passed.searchsorted(own.places, "right")
            slopes.append(
                _Slopes(cause, own, points, own.hazards * factors[own.places], values * competing)
            )
        variances = np.sum([own.variances() for own in slopes], axis=0)
        begun, robust = np.flatnonzero(variances > 0), np.zeros(len(values))

        def ratios(places: list[int]) -> Floats:
            influences = sum(own.influences(begun[places]) for own in slopes)
            found: Floats = np.square(influences).sum(axis=0) / variances[begun[places]]
            return found

        if causes[0].robust and len(begun):
            robust[begun] = variances[begun] * _interpolated(ratios, len(begun), causes[0].batch)
        found = Estimates(values, variances, robust if causes[0].robust else None)
        return found.on_log_scale(of_risks=competing)

    def _jumps(self, cause: Linearized, part: Part) -> _Jumps:
        baseline, fit = cause.baseline, cause.baseline.estimate
        logs, means = baseline.sample.likelihood.risk_among(
            cause.runner, fit.layout, fit.theta, part.members
        )
        hazards = np.exp((baseline.log_jumps + logs).clip(max=_LARGEST_EXPONENT))
        places = self.times.searchsorted(part.times)[baseline.times]
        return _Jumps(hazards / part.at_risk[baseline.times], places, means - cause.means)


def log_hazards(found: list[Group], causes: Sequence[Linearized]) -> Estimates:
    """Those of all the groups, end to end."""
    values, variances, robust = zip(*(group.log_hazard(causes) for group in found), strict=True)
    return Estimates(
        np.hstack(values), np.hstack(variances), np.hstack(robust) if causes[0].robust else None
    )


def _incidence(own: Any, other: Any) -> tuple[Floats, list[Floats]]:
    """The risk F after each time, from two causes' hazards there. A later F(t) has a slope in each
    cause's hazard of that one's second result less F(t).
    """
    total = own + other
    alive = np.exp(-np.append(0.0, total[:-1]).cumsum())
    # The share φ(h) = (1 − exp(−h)) / h and its derivative are 1 and −1/2 where nothing happens.
    some = total.clip(min=1e-7)
    share = -np.expm1(-some) / some
    risks, shift = np.cumsum(alive * share * own), alive * own * (np.exp(-some) - share) / some
    return risks, [risks + shift + alive * share, risks + shift]


def _interpolated(ratios: Callable[[list[int]], Floats], count: int, batch: int) -> Floats:
    """The ratio at each place below `count`. `ratios` gives up to a `batch` of them."""
    known: dict[int, float] = {}
    due = sorted(set(np.linspace(0, count - 1, _FIRST_SANDWICHES).astype(int).tolist()))
    while due:
        for some in (due[start : start + batch] for start in range(0, len(due), batch)):
            known |= zip(some, ratios(some).tolist(), strict=True)
        places = sorted(known)
        due = [
            (a + b) // 2
            for a, b in pairwise(places)
            if b > a + 1 and not math.isclose(known[a], known[b], rel_tol=_RATIO_TOLERANCE)
        ]
    return np.interp(np.arange(count), places, [known[at] for at in places])


def _totals(starts: Any, ends: Any, weights: Floats, length: int) -> Floats:
    """For each place below `length`, the weight of the ranges that hold it."""
    change = np.bincount(ends, weights, length + 1) - np.bincount(starts, weights, length + 1)
    return np.maximum(_from_end(change[1:]), 0.0)


def _from_end(values: Any) -> Floats:
    return np.cumsum(values[::-1], axis=0, dtype=np.float64)[::-1]
