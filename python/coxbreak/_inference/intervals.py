"""Intervals and p-values of coefficients: Wald's, and those averaged over the changepoints."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np

from coxbreak._core import mixture_interval
from coxbreak._inference.regions import likelihood_region
from coxbreak._model.profile import Profile
from coxbreak._model.refit import Estimate
from coxbreak._types import Codes, Floats

# A fit whose variance is this many times the final fit's has an infinite coefficient.
_UNBOUNDED = 1e6
# One this much wider would swamp a mean of variances, so there it counts as unbounded too.
_WIDE = 1e3

Interval = tuple[float, float, float]
Components = tuple[Floats, Floats, Floats]
UNBOUNDED: Interval = (-math.inf, math.inf, math.nan)


@dataclass(frozen=True, eq=False)
class Mixture:
    """The fits as one changepoint moves: a column of `means` and `variances` for each of `cuts`.

    `open_ends` says whether the 95% region is open on the left, and on the right.
    """

    cuts: Codes
    weights: Floats
    means: Floats
    variances: Floats
    open_ends: tuple[bool, bool]

    @classmethod
    def of(cls, profile: Profile, dispersion: float, inflation: Floats | None) -> Self:
        """Weights are exp(ℓ / `dispersion`). `inflation` turns the variances into robust ones."""
        region = likelihood_region(profile, 0.95, dispersion)
        tolerance = 1e-5 if len(profile.over) * profile.sample.n <= 50_000 else 0.05
        profile.scan.settle(profile.runner, tolerance=tolerance, dispersion=dispersion)
        cuts, weights, means, variances = profile.scan.mixture(dispersion)
        variances = variances.reshape(-1, len(cuts))
        if inflation is not None:
            variances *= inflation[:, None]
        return cls(
            cuts,
            weights,
            means.reshape(-1, len(cuts)),
            variances,
            (region.open_left, region.open_right),
        )

    def components(self, parameter: int, chosen: slice = slice(None)) -> Components:
        return (
            self.weights[chosen],
            self.means[parameter, chosen],
            self.variances[parameter, chosen],
        )


def wald_interval(coefficient: float, variance: float, conf_level: float) -> Interval:
    """The interval's ends, and the p-value."""
    error = math.sqrt(variance)
    half_width = NormalDist().inv_cdf((1 + conf_level) / 2) * error
    p = math.erfc(abs(coefficient) / error / math.sqrt(2))
    return coefficient - half_width, coefficient + half_width, p


def _hull(first: Interval, second: Interval) -> Interval:
    """The interval that holds both. If they lie on opposite sides of 0, it always holds 0."""
    lower, upper, p = min(first[0], second[0]), max(first[1], second[1]), max(first[2], second[2])
    apart = first[1] < 0 < second[0] or second[1] < 0 < first[0]
    return lower, upper, 1.0 if apart else p


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What intervals are made from. Without `mixtures` the cuts count as known."""

    estimate: Estimate
    covariance: Floats
    mixtures: tuple[Mixture, ...]
    n_varying: int

    def wald(self, parameter: int, conf_level: float) -> Interval:
        if parameter in self.estimate.flawed:
            return UNBOUNDED
        return wald_interval(*self.fitted(parameter), conf_level)

    def averaged(self, parameter: int, conf_level: float) -> Interval:
        if not self.mixtures or parameter in self.estimate.flawed:
            return self.wald(parameter, conf_level)
        parts = [mixture.components(parameter) for mixture in self.mixtures]
        law = parts[0] if len(parts) == 1 else self._combined(parameter, parts)
        limit = _UNBOUNDED * self.fitted(parameter)[1]
        interval = mixture_interval(*law, limit, (1 - conf_level) / 2)
        return self._widened(interval, parameter, conf_level)

    def at_time(self, parameter: int, earlier: int, conf_level: float) -> Interval:
        """The interval of a coefficient at a time in its segment, with `earlier` event times
        before it. The neighbouring cuts may lie on its other side, and then another applies.
        """
        if not self.mixtures or parameter in self.estimate.flawed:
            return self.wald(parameter, conf_level)
        parts = [mixture.components(parameter) for mixture in self.mixtures]
        q, pieces = self.n_varying, []
        segment = parameter // q
        if segment > 0:
            mixture = self.mixtures[segment - 1]
            split = int(mixture.cuts.searchsorted(earlier, "right"))
            parts[segment - 1] = mixture.components(parameter, slice(split))
            pieces.append(
                self._bounded(parameter - q, mixture.components(parameter - q, slice(split, None)))
            )
        if segment < len(self.mixtures):
            mixture = self.mixtures[segment]
            split = int(mixture.cuts.searchsorted(earlier, "right"))
            parts[segment] = mixture.components(parameter, slice(split, None))
            pieces.append(
                self._bounded(parameter + q, mixture.components(parameter + q, slice(split)))
            )
        weights, means, variances = np.hstack([*pieces, self._combined(parameter, parts)])
        interval = mixture_interval(weights, means, variances, math.inf, (1 - conf_level) / 2)
        return self._widened(interval, parameter, conf_level, earlier)

    def _widened(
        self, interval: Interval, parameter: int, conf_level: float, earlier: int | None = None
    ) -> Interval:
        """Where an open region lets a segment shrink to its shortest, take in that fit's interval.

        The many cuts far from the edge outweigh the few near it, so without this a change near
        the edge is averaged away. The level √`conf_level` leaves room for the region to miss.
        With `earlier`, it applies only to a time within that shortest segment.
        """
        segment = parameter // self.n_varying
        for index, side in ((segment, 0), (segment - 1, -1)):
            if 0 <= index < len(self.mixtures) and self.mixtures[index].open_ends[side]:
                mixture = self.mixtures[index]
                _, means, variances = mixture.components(parameter)
                usable = (variances > 0) & (variances < _UNBOUNDED * self.fitted(parameter)[1])
                edge = np.flatnonzero(usable)[side] if usable.any() else None
                if edge is not None and (
                    earlier is None or (earlier >= mixture.cuts[edge]) == bool(side)
                ):
                    lower, upper, p = wald_interval(
                        means.item(edge), variances.item(edge), math.sqrt(conf_level)
                    )
                    interval = _hull(interval, (lower, upper, p * (2 - p)))
        return interval

    def fitted(self, parameter: int) -> tuple[float, float]:
        variance = max(self.covariance.item(parameter, parameter), 0.0)
        return self.estimate.theta.item(parameter), variance

    def _bounded(self, parameter: int, part: Components, limit: float = _UNBOUNDED) -> Components:
        """`part`, with infinite variances where the coefficient is infinite."""
        weights, means, variances = part
        flawed = parameter in self.estimate.flawed
        usual = variances.min(initial=1.0) if flawed else self.fitted(parameter)[1]
        return weights, means, np.where(variances < limit * usual, variances, np.inf)

    def _combined(self, parameter: int, parts: Sequence[Components]) -> Components:
        """The law of a coefficient when each cut moves independently of the others.

        The cut that matters most keeps its whole mixture. Each other adds its shift and spread.
        """
        fitted, variance = self.fitted(parameter)
        moments = [
            _moments(self._bounded(parameter, part, _WIDE), fitted, variance) for part in parts
        ]
        main = max(range(len(parts)), key=lambda k: moments[k][2] ** 2 + moments[k][3])
        weights, means, variances = self._bounded(parameter, parts[main])
        unbounded = 0.0
        for mass, bounded, shift, spread in moments[:main] + moments[main + 1 :]:
            unbounded = unbounded * mass + weights.sum() * (mass - bounded)
            weights, means = weights * bounded, means + shift
            variances = np.maximum(variances + spread, variances / 4)
        return np.append(weights, unbounded), np.append(means, 0), np.append(variances, np.inf)


def _moments(part: Components, fitted: float, variance: float) -> tuple[float, float, float, float]:
    """A mixture's weight, that of its bounded components, and their excess mean and variance."""
    bounded = np.isfinite(part[2])
    weights, means, variances = (values[bounded] for values in part)
    mass = float(weights.sum())
    if not mass:
        return float(part[0].sum()), 0.0, 0.0, 0.0
    mean = float(weights @ means) / mass
    spread = float(weights @ ((means - mean) ** 2 + variances)) / mass
    return float(part[0].sum()), mass, mean - fitted, spread - variance
