"""Observed and fitted survival by group."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from coxbreak._model.baseline import Baseline
from coxbreak._model.linearized import Estimates, Linearized
from coxbreak._model.sample import Rows
from coxbreak._types import Flags, Floats

# More curves than this cannot be told apart, nor more points seen.
_MOST_GROUPS = 6
_MOST_POINTS = 1000
# A sandwich costs a pass over the rows. Its ratio to the model's variance is taken at so many
# times, and then between any two at which it differs by more than this. A band is then within 2.5%.
_FIRST_SANDWICHES, _RATIO_TOLERANCE = 32, 0.05
# A hazard within exp(this) has a finite square.
_LARGEST_EXPONENT = 300.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Group:
    """Some of a sample's rows, and their Kaplan–Meier curve at about a thousand times at most.

    `passed` counts the event times up to each of those, and `at_risk` is the group's weight at each
    event time, or ∞ if that is 0.
    """

    label: str
    time: Floats
    kaplan_meier: Floats
    passed: Any
    at_risk: Floats
    members: Flags

    def log_hazard(self, linearized: Linearized) -> Estimates:
        """The fitted curve takes, at each time, the mean fitted hazard of the rows at risk.

        That is what Kaplan–Meier estimates, whatever the censoring, entry times and strata. Its
        variance takes it as given who is at risk.
        """
        baseline = linearized.baseline
        # Each jump belongs to the first point of the curve that has passed it.
        points, count = self.passed.searchsorted(baseline.times, "right"), len(self.passed)
        fit, runner = baseline.estimate, linearized.runner
        logs, means = baseline.sample.likelihood.risk_among(
            runner, fit.layout, fit.theta, self.members
        )
        slopes = np.exp((baseline.log_jumps + logs).clip(max=_LARGEST_EXPONENT))
        slopes /= self.at_risk[baseline.times]
        means -= linearized.means
        gradients = np.array([_until(points, slopes * own, count) for own in means.T]).T
        gradients = gradients.reshape(count, len(fit.theta))
        hazard = _until(points, slopes, count)
        variances = _until(points, slopes**2 * linearized.variances, count)
        variances += linearized.coefficient_variance(gradients)
        begun, robust = np.flatnonzero(variances > 0), np.zeros(count)
        if linearized.robust and len(begun):

            def ratios(places: list[int]) -> Floats:
                own = np.where(points[:, None] <= begun[places], slopes[:, None], 0.0)
                influences = linearized.influences(own, gradients[begun[places]])
                found: Floats = (influences**2).sum(axis=0) / variances[begun[places]]
                return found

            robust[begun] = variances[begun] * _interpolated(ratios, len(begun), linearized.batch)
        squares = np.where(hazard**2 > 0, hazard**2, np.inf)
        logs = np.log(hazard, out=np.full(count, -np.inf), where=squares < np.inf)
        return Estimates(logs, variances / squares, robust / squares if linearized.robust else None)


def groups(baseline: Baseline, table: Rows) -> list[Group]:
    """A few groups of the varying terms, among the sample's rows."""
    sample = baseline.sample
    times, m, event = sample.clock.times, sample.clock.end, table.event
    exits = times.searchsorted(table.duration, "right")
    entries = 0 * exits if table.entry is None else times.searchsorted(table.entry, "right")
    weights = np.ones(len(exits)) if table.weights is None else table.weights
    spreads = sample.spreads
    varying = [
        table.columns[j][:] * spreads.scale[j] + spreads.centre[j] for j in range(sample.n_varying)
    ]
    # An entry far below 0 would only stretch the flat part before the first event.
    start = np.clip(sample.follow_up.start, min(0.0, times[0] - np.ptp(times)), times[0])
    found = []
    for label, rows in _patterns(sample.schema.varying, varying):
        weight, ends = weights[rows], exits[rows]
        occupied = _totals(entries[rows], ends, np.ones(len(ends)), m) > 0
        at_risk = np.where(occupied, _totals(entries[rows], ends, weight, m), np.inf)
        observed = np.bincount(ends, weight * event[rows], m + 1)[1:]
        kept = np.unique(np.linspace(0, ends.max(), _MOST_POINTS).astype(int))
        kaplan_meier = np.cumprod(np.append(1.0, np.maximum(1 - observed / at_risk, 0)))
        group = Group(
            label=label,
            time=np.append(start, times)[kept],
            kaplan_meier=kaplan_meier[kept],
            passed=kept,
            at_risk=at_risk,
            members=rows,
        )
        found.append(group)
    return found


def log_hazards(found: list[Group], causes: Sequence[Linearized]) -> Estimates:
    """Those of all the groups, end to end."""
    values, variances, robust = zip(*(group.log_hazard(causes[0]) for group in found), strict=True)
    return Estimates(
        np.hstack(values), np.hstack(variances), np.hstack(robust) if causes[0].robust else None
    )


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


def _until(points: Any, values: Floats, count: int) -> Floats:
    """For each of `count` points, the sum of the values that belong to it or to an earlier one."""
    sums: Floats = np.bincount(points, values, count)[:count].cumsum(dtype=np.float64)
    return sums


def _patterns(names: tuple[str, ...], varying: list[Floats]) -> Iterator[tuple[str, Flags]]:
    """The patterns of the varying terms if they are few; else thirds of the first term."""
    left = np.ones(len(varying[0]), dtype=bool)
    patterns: list[tuple[tuple[float, ...], Flags]] = []
    while left.any() and len(patterns) < _MOST_GROUPS:
        values = tuple(float(column[left.argmax()]) for column in varying)
        rows = np.logical_and.reduce([c == v for c, v in zip(varying, values, strict=True)])
        patterns.append((values, rows))
        left &= ~rows
    if not left.any():
        spreads = [float(np.ptp(column)) for column in varying]
        for values, rows in sorted(patterns, key=lambda pattern: pattern[0][::-1]):
            shown = [0.0 if abs(v) < 1e-12 * s else v for v, s in zip(values, spreads, strict=True)]
            yield _pattern_label(names, shown), rows
        return
    first = varying[0]
    thirds = np.unique(np.quantile(first, [1 / 3, 2 / 3], method="lower"))
    for low, high in pairwise([-np.inf, *thirds, np.inf]):
        if (rows := (low < first) & (first <= high)).any():
            yield f"{names[0]} {first[rows].min():z.4g} to {first[rows].max():z.4g}", rows


def _pattern_label(names: tuple[str, ...], values: list[float]) -> str:
    pairs = list(zip(names, values, strict=True))
    if all("[T." in name for name in names):
        return ", ".join(name for name, value in pairs if value) or "reference level"
    return ", ".join(f"{name} = {value:.4g}" for name, value in pairs)
