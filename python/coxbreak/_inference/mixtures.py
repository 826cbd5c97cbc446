"""Mixtures of normal laws, one for each place that a changepoint may have."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from coxbreak._core import mixture_interval
from coxbreak._types import Codes, Flags, Floats

# A law with this many times the final fit's variance would swamp a mean of variances, so there it
# counts as unbounded.
_WIDE = 1e3


Side = Literal["lower", "upper"]


class Interval(NamedTuple):
    lower: float
    upper: float
    p: float

    def hull(self, other: "Interval") -> "Interval":
        """The interval that holds both. If they lie on opposite sides of 0, it always holds 0."""
        apart = self.upper < 0 < other.lower or other.upper < 0 < self.lower
        p = 1.0 if apart else max(self.p, other.p)
        return Interval(min(self.lower, other.lower), max(self.upper, other.upper), p)


@dataclass(frozen=True, eq=False, kw_only=True)
class Mixture:
    """The fits as one changepoint moves: a column of `means` and `variances` for each of `cuts`.

    `open_left` and `open_right` are those of its 95% region, and `caution` is that of its rule.
    """

    cuts: Codes
    weights: Floats
    means: Floats
    variances: Floats
    open_left: bool
    open_right: bool
    caution: int = 1


class Normal(NamedTuple):
    mean: float
    variance: float


class Normals(NamedTuple):
    """Weighted normal laws. Half of one with an infinite variance lies beyond any value."""

    weights: Floats
    means: Floats
    variances: Floats

    @classmethod
    def of(cls, law: Normal) -> Self:
        return cls(np.ones(1), np.array([law.mean]), np.array([law.variance]))

    def share_below_zero(self) -> float:
        tails = [math.erfc(z) / 2 for z in (self.means / np.sqrt(2 * self.variances)).tolist()]
        return float(self.weights @ tails / self.weights.sum())

    def where(self, chosen: Flags) -> Self:
        return type(self)(self.weights[chosen], self.means[chosen], self.variances[chosen])

    def interval(self, conf_level: float) -> Interval:
        return Interval(**mixture_interval(*self, (1 - conf_level) / 2))


class Tails(NamedTuple):
    """The laws that give an interval its lower end, and those that give it its upper."""

    lower: Normals
    upper: Normals

    def on(self, side: Side) -> Normals:
        return self.lower if side == "lower" else self.upper

    def between(self, lower: Interval, upper: Interval) -> Interval:
        """One interval from those of the two sides. Its p-value is that of the side facing 0."""
        positive = self.lower.share_below_zero() < 1 - self.upper.share_below_zero()
        return Interval(lower.lower, upper.upper, lower.p if positive else upper.p)


class _Moments(NamedTuple):
    """A mixture's `weight`, that of its `bounded` laws, and by how much their mean and variance
    exceed the final fit's.
    """

    weight: float
    bounded: float
    shift: float
    spread: float


def joined(parts: Sequence[Normals]) -> Normals:
    return Normals(*np.hstack(parts))


def combined(parts: Sequence[Normals], mean: float, variance: float) -> Normals:
    """The law of an estimate when each cut moves independently of the others.

    `parts` has its laws as each cut moves alone, and `mean` and `variance` are those at the fitted
    cuts. The cut that matters most keeps its whole mixture. Each other adds its shift and spread.
    """
    if len(parts) == 1:
        return parts[0]
    if math.isinf(variance):
        weight = math.prod(float(part.weights.sum()) for part in parts)
        return Normals(np.array([weight]), np.zeros(1), np.array([math.inf]))
    moments = [_moments(part, mean, variance) for part in parts]
    main = max(range(len(parts)), key=lambda k: moments[k].shift ** 2 + moments[k].spread)
    (weights, means, variances), unbounded = parts[main], 0.0
    for other in moments[:main] + moments[main + 1 :]:
        unbounded = unbounded * other.weight + weights.sum() * (other.weight - other.bounded)
        weights, means = weights * other.bounded, means + other.shift
        # A spread may be negative, but is not let to more than halve an error.
        variances = np.maximum(variances + other.spread, variances / 4)
    return Normals(np.append(weights, unbounded), np.append(means, 0), np.append(variances, np.inf))


def _moments(part: Normals, mean: float, variance: float) -> _Moments:
    weights, means, variances = part.where(part.variances < _WIDE * variance)
    weight, bounded = float(part.weights.sum()), float(weights.sum())
    if not bounded:
        return _Moments(weight, bounded, shift=0.0, spread=0.0)
    centre = float(weights @ means) / bounded
    spread = float(weights @ ((means - centre) ** 2 + variances)) / bounded
    return _Moments(weight, bounded, shift=centre - mean, spread=spread - variance)
