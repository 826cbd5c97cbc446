"""The signed root of the likelihood ratio of one fit against each value of one parameter."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from coxbreak._core import Runner
from coxbreak._inference.mixtures import Normal
from coxbreak._model.estimates import Estimate, Peak
from coxbreak._model.model import Model
from coxbreak._types import Floats

# A limit further out than a hazard ratio of e⁶⁰, for a typical difference, counts as none.
_FURTHEST = 60.0
# Enough to walk that far, and then to halve a stride down to the finest tolerance.
_MOST_STEPS = 100
# Two values of r closer than this say too little about its slope.
_APART = 0.05

NO_LIMIT = Normal(0.0, math.inf)


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    """One `parameter` of a `sample`. Its likelihood ratios are divided by `design_effect`."""

    sample: Model
    runner: Runner
    parameter: int
    design_effect: float


class Ratio:
    """The likelihood ratio of one `fit` against a value of the target's parameter."""

    def __init__(self, target: Target, fit: Estimate) -> None:
        self.target, self.fit = target, fit
        self._held: dict[float, Peak] = {}

    def __call__(self, value: float) -> float:
        if value not in self._held:
            held = self._refit(self._near(value), value) if self.fit.always_infinite else None
            if held is None or not held.converged:
                flawed = self.fit.infinite | self.fit.aliased
                held = self._refit(np.where(flawed, 0.0, self.fit.theta), value)
            self._held[value] = Peak(held.layout, held.theta, held.log_likelihood)
        drop = self.fit.log_likelihood - self._held[value].log_likelihood
        return 2 * max(drop, 0.0) / self.target.design_effect

    def _near(self, value: float) -> Floats:
        """The nearest known maximum, moved along the ridge of the likelihood. Coefficients that ran
        off together come back together, and others stay at infinity, some forty steps away.
        """
        at, covariance = self.target.parameter, self.fit.covariance
        known = [self.fit.theta, *(held.theta for held in self._held.values())]
        nearest = min(known, key=lambda theta: abs(theta[at] - value))
        moved: Floats = nearest + (value - nearest[at]) * covariance[at] / covariance[at, at]
        return moved

    def _refit(self, start: Floats, value: float) -> Estimate:
        target, at = self.target, self.target.parameter
        start[at] = value
        return target.sample.refit(target.runner, self.fit.layout, start, rough=True, held=at)


class SignedRoot:
    """r(b) for one fit. It rises with b, and is 0 at the estimate."""

    def __init__(self, ratio: Ratio, *, mid_p: bool) -> None:
        self._ratio, self._mid_p = ratio, mid_p
        target, fit = ratio.target, ratio.fit
        self._unit = 1 / target.sample.spreads.typical.item(fit.layout.column_of(target.parameter))
        at = target.parameter
        self._centre = fit.theta.item(at)
        self._error = math.sqrt(max(fit.covariance.item(at, at), 0.0) * target.design_effect)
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
            return NO_LIMIT
        if side * self._centre < 0 and abs(self(0.0) - self(limit)) > _APART:
            other = 0.0
        else:
            other = limit - side * min(self._unit, abs(limit - self._centre) / 2)
        if self(limit) == self(other):
            return NO_LIMIT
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
