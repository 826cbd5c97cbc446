"""Intervals from the profile likelihood, where a coefficient is infinite or nearly so.

An infinite estimate has no normal law, yet the data bound it on one side. The signed root r(b) of
the likelihood ratio against the value b is near to standard normal even then. So each such fit
stands in a mixture as two normal laws, one for each end of the interval. Each has the fit's own
profile limit on that side, and the one that faces 0 also has its likelihood-ratio p-value.

With no events in one group, that limit is too narrow: it allows for 1.92 expected events, where the
rule of three allows for 3. Among estimated cuts, which favour such segments, the mid-p tail
exp(−r²/2)/2 takes the place of the normal one (Lancaster, 1961).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from coxbreak._core import Runner
from coxbreak._inference.mixtures import Normal, Normals, Tails
from coxbreak._model.estimates import Estimate, Peak
from coxbreak._model.layout import CutId, Layout
from coxbreak._model.model import Model
from coxbreak._types import Codes, Flags, Floats

# An error this large, for a typical difference in the column, means about five events in the
# smaller group. With fewer, Wald's law is too wide on the side of 0 (Hauck and Donner, 1977).
_SPARSE_ERROR = 0.45
# Finite fits like that are profiled too once the infinite ones have this share of the weight.
_PLAUSIBLE = 0.01
# About so many cuts are profiled, each for its neighbours too. A limit takes some twenty sweeps,
# so beyond a million cells there are fewer.
_MOST_CUTS, _MOST_CUTS_IF_LARGE, _LARGE_CELLS = 24, 4, 1_000_000
# On small data neighbours differ greatly, and some bound nothing. So fits of one kind are each
# profiled if that takes at most so many cuts and cuts × cells, and their weight can move an end.
_MOST_SINGLE, _MOST_SINGLE_CELLS, _LEAST_SINGLE_WEIGHT = 100, 50_000, 0.001
# The error allowed in log |r| at a limit: for a fit on its own, and for one of many.
_EXACT, _ROUGH = 1e-7, 0.02
# A limit further out than a hazard ratio of e⁶⁰, for a typical difference, counts as none.
_FURTHEST = 60.0
# Enough to walk that far, and then to halve a stride down to the finest tolerance.
_MOST_STEPS = 100
# Two values of r closer than this say too little about its slope.
_APART = 0.05

_NO_LIMIT = Normal(0.0, math.inf)


@dataclass(frozen=True, eq=False, kw_only=True)
class Profiler:
    """Profiles one `parameter`. Its likelihood ratios are divided by `design_effect`.

    `refits` keeps the fits at other cuts, which the profilers of other parameters need too.
    """

    sample: Model
    runner: Runner
    estimate: Estimate
    parameter: int
    design_effect: float
    conf_level: float
    refits: dict[Layout, Estimate]

    @property
    def typical(self) -> float:
        column = self.estimate.layout.column_of(self.parameter)
        return self.sample.spreads.typical.item(column)

    def at_estimate(self) -> Tails:
        lower, upper = self._laws(_SignedRoot(self._at_estimate, mid_p=False), _EXACT)
        return Tails(Normals.of(lower), Normals.of(upper))

    def over(self, cut: CutId, places: Codes, starts: Floats, normals: Normals) -> Tails:
        """`normals`, which are the fits as `cut` moves over `places`, with the bad ones replaced.

        `starts` has each fit's parameters in a column. A cut at which the parameter cannot be
        estimated says nothing about it, and loses its weight.
        """
        infinite = np.isinf(normals.variances)
        sparse = ~infinite & (normals.variances * self.typical**2 > _SPARSE_ERROR**2)
        kinds = [infinite & (normals.means > 0), infinite & (normals.means <= 0)]
        kinds += [sparse] if normals.weights[infinite].sum() >= _PLAUSIBLE else []
        weights = normals.weights.copy()
        sides = [Normals(weights, normals.means.copy(), normals.variances.copy()) for _ in range(2)]

        def refit(at: int) -> Estimate:
            layout = self.estimate.layout.moved(cut, int(places[at]))
            if layout not in self.refits:
                fit = self.sample.refit(self.runner, layout, starts[:, at], rough=True)
                self.refits[layout] = fit
            return self.refits[layout]

        groups = list(self._groups(normals.weights, kinds))
        steady = None
        if self.parameter in self.estimate.always_infinite and len(groups) > 2:
            middles = [middle for _, middle in groups]
            steady = self._steady_laws([refit(min(middles)), refit(max(middles))])
        for members, middle in groups:
            if laws := steady or self._rough_laws(refit(middle)):
                for side, law in zip(sides, laws, strict=True):
                    side.means[members], side.variances[members] = law
            else:
                weights[members] = 0.0
        if not weights.any():
            return Tails(normals, normals)
        weights /= weights.sum()
        return Tails(*sides)

    @cached_property
    def _at_estimate(self) -> "_Ratio":
        return _Ratio(self, self.estimate)

    def _rough_laws(self, fit: Estimate) -> tuple[Normal, Normal] | None:
        """None if the parameter cannot be estimated in this fit."""
        if fit.aliased[self.parameter]:
            return None
        root = _SignedRoot(_Ratio(self, fit), mid_p=fit.infinite[self.parameter])
        laws = self._laws(root, _ROUGH)
        # No limit on either side means that only rows without risk tell its values apart.
        return None if laws == (_NO_LIMIT, _NO_LIMIT) else laws

    def _steady_laws(self, outermost: list[Estimate]) -> tuple[Normal, Normal] | None:
        """The laws at the estimate, if their limit is also that of the `outermost` fits.

        A cut reaches a constant column only through the varying ones, and seldom moves its limit.
        """
        root = _SignedRoot(self._at_estimate, mid_p=True)
        laws = self._laws(root, _ROUGH / 2)
        limits = [
            law.mean + side * self._z * math.sqrt(law.variance)
            for side, law in zip((-1, 1), laws, strict=True)
            if law != _NO_LIMIT
        ]
        others = (_SignedRoot(_Ratio(self, fit), mid_p=True) for fit in outermost)
        found = (abs(other(limit)) / self._z for other in others for limit in limits)
        return laws if all(abs(share - 1) <= _ROUGH for share in found) else None

    def _groups(self, weights: Floats, kinds: list[Flags]) -> Iterator[tuple[Any, int]]:
        """Neighbouring fits of one kind and about equal weight, each with its middle one."""
        cells = self.sample.n * self.sample.width
        most = _MOST_CUTS_IF_LARGE if cells > _LARGE_CELLS else _MOST_CUTS
        for members in map(np.flatnonzero, kinds):
            total, few = weights[members].sum(), min(_MOST_SINGLE, _MOST_SINGLE_CELLS / cells)
            if total >= _LEAST_SINGLE_WEIGHT and len(members) <= few:
                yield from ((member, member) for member in members.tolist())
            elif total:
                count = math.ceil(total * most) + 1
                shares = (np.cumsum(weights[members]) - weights[members] / 2) / total
                groups = (shares * count).astype(int)
                for group in np.split(members, np.flatnonzero(np.diff(groups)) + 1):
                    running = np.cumsum(weights[group])
                    yield group, int(group[running.searchsorted(running[-1] / 2)])

    def _laws(self, root: "_SignedRoot", tolerance: float) -> tuple[Normal, Normal]:
        """The laws that stand for a fit at the lower end, and at the upper."""
        return root.law(-1, self._z, tolerance), root.law(1, self._z, tolerance)

    @property
    def _z(self) -> float:
        return NormalDist().inv_cdf((1 + self.conf_level) / 2)


class _Ratio:
    """The likelihood ratio of one `fit` against a value of the profiler's parameter."""

    def __init__(self, profiler: Profiler, fit: Estimate) -> None:
        self.profiler, self.fit = profiler, fit
        self._held: dict[float, Peak] = {}

    def __call__(self, value: float) -> float:
        if value not in self._held:
            held = self._refit(self._near(value), value) if self.fit.always_infinite else None
            if held is None or not held.converged:
                flawed = self.fit.infinite | self.fit.aliased
                held = self._refit(np.where(flawed, 0.0, self.fit.theta), value)
            self._held[value] = Peak(held.layout, held.theta, held.log_likelihood)
        drop = self.fit.log_likelihood - self._held[value].log_likelihood
        return 2 * max(drop, 0.0) / self.profiler.design_effect

    def _near(self, value: float) -> Floats:
        """The nearest known maximum, moved along the ridge of the likelihood. Coefficients that ran
        off together come back together, and others stay at infinity, some forty steps away.
        """
        at, covariance = self.profiler.parameter, self.fit.covariance
        known = [self.fit.theta, *(held.theta for held in self._held.values())]
        nearest = min(known, key=lambda theta: abs(theta[at] - value))
        moved: Floats = nearest + (value - nearest[at]) * covariance[at] / covariance[at, at]
        return moved

    def _refit(self, start: Floats, value: float) -> Estimate:
        profiler, at = self.profiler, self.profiler.parameter
        start[at] = value
        return profiler.sample.refit(profiler.runner, self.fit.layout, start, rough=True, held=at)


class _SignedRoot:
    """r(b) for one fit. It rises with b, and is 0 at the estimate."""

    def __init__(self, ratio: _Ratio, *, mid_p: bool) -> None:
        self._ratio, self._mid_p = ratio, mid_p
        profiler, fit = ratio.profiler, ratio.fit
        self._unit = 1 / profiler.typical
        at = profiler.parameter
        self._centre = fit.theta.item(at)
        self._error = math.sqrt(max(fit.covariance.item(at, at), 0.0) * profiler.design_effect)
        if fit.infinite[at]:
            self._centre = math.copysign(math.inf, self._centre)

    def __call__(self, value: float) -> float:
        size = math.sqrt(self._ratio(value))
        if self._mid_p and (tail := math.exp(-(size**2) / 2) / 2):
            size = -NormalDist().inv_cdf(tail)
        return math.copysign(size, value - self._centre)

    def law(self, side: int, z: float, tolerance: float) -> Normal:
        """The normal law whose own r is a chord of this one, through the limit on that `side`."""
        limit = None if side * self._centre == math.inf else self._limit(side, z, tolerance)
        if limit is None:
            return _NO_LIMIT
        if side * self._centre < 0 and abs(self(0.0) - self(limit)) > _APART:
            other = 0.0
        else:
            other = limit - side * min(self._unit, abs(limit - self._centre) / 2)
        if self(limit) == self(other):
            return _NO_LIMIT
        error = (limit - other) / (self(limit) - self(other))
        return Normal(limit - error * self(limit), error**2)

    def _limit(self, side: int, z: float, tolerance: float) -> float | None:
        """Where |r| = z, by the secant method on log |r|, which is nearly straight even where the
        estimate is infinite. `x` runs outwards, and the root stays between `inner` and `outer`.
        """

        def excess(x: float) -> float:
            return math.log(max(abs(self(side * x)), 1e-12) / z)

        inner, outer, stride = side * self._centre, math.inf, 2 * self._unit
        finest = 1e-3 * tolerance * self._unit
        if math.isfinite(inner):
            distance = min(max(z * self._error, finest), 2 * stride)
            x, slope = inner + distance, 1 / distance
        else:
            x, slope = 0.0, 0.5 / self._unit
        origin, found = x, excess(x)
        for _ in range(_MOST_STEPS):
            inner, outer = (x, outer) if found < 0 else (inner, x)
            if abs(found) <= tolerance or outer - inner <= finest:
                break
            step = min(max(-found / slope, -stride), stride)
            if not inner < x + step < outer:
                step = ((inner if found > 0 else outer) - x) / 2
            x, before = x + step, found
            if abs(x - origin) > _FURTHEST * self._unit:
                return None
            found = excess(x)
            slope = max((found - before) / step, slope / 8)
        return side * x
