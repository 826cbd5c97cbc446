"""Intervals and p-values of coefficients: Wald's, and those averaged over the changepoints."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from coxbreak._inference.mixtures import Interval, Mixture, Normals, combined, joined
from coxbreak._model.estimates import Estimate
from coxbreak._model.layout import CutId, Slot
from coxbreak._types import Floats

# A fit whose variance is this many times the final fit's has an infinite coefficient: Newton's
# method leaves those above 10¹⁰, and no finite one comes near.
_UNBOUNDED = 1e6

NO_INTERVAL = Interval(-math.inf, math.inf, math.nan)


class Fitted(NamedTuple):
    coefficient: float
    variance: float


def wald_interval(coefficient: float, variance: float, conf_level: float) -> Interval:
    error = math.sqrt(variance)
    half_width = NormalDist().inv_cdf((1 + conf_level) / 2) * error
    p = math.erfc(abs(coefficient) / error / math.sqrt(2))
    return Interval(coefficient - half_width, coefficient + half_width, p)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What intervals are made from. A cut without one of the `mixtures` counts as known."""

    estimate: Estimate
    covariance: Floats
    mixtures: Mapping[CutId, Mixture]

    def fitted(self, parameter: int) -> Fitted:
        variance = max(self.covariance.item(parameter, parameter), 0.0)
        return Fitted(self.estimate.theta.item(parameter), variance)

    def wald(self, slot: Slot, conf_level: float) -> Interval:
        if slot.parameter is None or slot.parameter in self.estimate.flawed:
            return NO_INTERVAL
        return wald_interval(*self.fitted(slot.parameter), conf_level)

    def averaged(self, slot: Slot, conf_level: float) -> Interval:
        if not self.mixtures or slot.parameter is None or slot.parameter in self.estimate.flawed:
            return self.wald(slot, conf_level)
        parts = [self._normals(cut, slot.parameter) for cut in self.mixtures]
        interval = combined(parts, *self.fitted(slot.parameter)).interval(conf_level)
        return self._widened(interval, slot, conf_level)

    def at_time(self, slot: Slot, earlier: int, conf_level: float) -> Interval:
        """The interval of a coefficient at a time in its segment, with `earlier` event times
        before it. The neighbouring cuts may lie on its other side, and then another applies.
        """
        if not self.mixtures or slot.parameter is None or slot.parameter in self.estimate.flawed:
            return self.wald(slot, conf_level)
        parts, others = {cut: self._normals(cut, slot.parameter) for cut in self.mixtures}, []
        for cut, side in self._ends(slot):
            crossed = (self.mixtures[cut].cuts > earlier) == (side < 0)
            neighbour = self.estimate.layout.slot(slot.column, slot.segment + side)
            assert neighbour.parameter is not None
            others.append(self._normals(cut, neighbour.parameter).where(crossed))
            parts[cut] = parts[cut].where(~crossed)
        own = combined(list(parts.values()), *self.fitted(slot.parameter))
        return self._widened(joined([*others, own]).interval(conf_level), slot, conf_level, earlier)

    def _ends(self, slot: Slot) -> list[tuple[CutId, int]]:
        """The estimated cuts that bound a slot's segment: with −1 at its start, +1 at its stop."""
        ends = ((CutId(slot.block, slot.segment - 1), -1), (CutId(slot.block, slot.segment), 1))
        return [(cut, side) for cut, side in ends if cut in self.mixtures]

    def _normals(self, cut: CutId, parameter: int) -> Normals:
        """A parameter's fits as `cut` moves, with infinite variances where it is infinite."""
        mixture = self.mixtures[cut]
        variances = mixture.variances[parameter]
        flawed = parameter in self.estimate.flawed
        usual = variances.min(initial=1.0) if flawed else self.fitted(parameter).variance
        variances = np.where((variances > 0) & (variances < _UNBOUNDED * usual), variances, np.inf)
        return Normals(mixture.weights, mixture.means[parameter], variances)

    def _widened(
        self, interval: Interval, slot: Slot, conf_level: float, earlier: int | None = None
    ) -> Interval:
        """Where an open region lets a segment shrink to its shortest, take in that fit's interval.

        The many cuts far from the edge outweigh the few near it, so without this a change near
        the edge is averaged away. The level √`conf_level` leaves room for the region to miss.
        With `earlier`, it applies only to a time within that shortest segment.
        """
        assert slot.parameter is not None
        for cut, side in self._ends(slot):
            mixture = self.mixtures[cut]
            if not (mixture.open_left if side > 0 else mixture.open_right):
                continue
            normals = self._normals(cut, slot.parameter)
            if len(finite := np.flatnonzero(np.isfinite(normals.variances))):
                edge = finite[0 if side > 0 else -1]
                if earlier is None or (earlier < mixture.cuts[edge]) == (side > 0):
                    mean, variance = normals.means.item(edge), normals.variances.item(edge)
                    wide = wald_interval(mean, variance, math.sqrt(conf_level))
                    interval = interval.hull(wide._replace(p=wide.p * (2 - wide.p)))
        return interval
