"""Intervals and p-values of coefficients: Wald's, and those averaged over the changepoints."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist

import numpy as np

from coxbreak._inference.envelope import Envelope
from coxbreak._inference.mixtures import (
    Interval,
    Mixture,
    Normal,
    Normals,
    Side,
    Tails,
    combined,
    joined,
)
from coxbreak._inference.multiplicity import stricter
from coxbreak._model.estimates import Estimate
from coxbreak._model.layout import CutId, Slot
from coxbreak._types import Flags, Floats

# A fit whose variance is this many times the final fit's has an infinite coefficient, which
# Newton's method leaves with a huge one.
_UNBOUNDED = 1e6
# But an outlier may pin a finite final fit that much more tightly than its rivals. Those are finite
# if their variance for a typical difference is below the first figure, and they lie more than the
# second, in standard errors, from 0. An infinite one stops far short of that.
_VAGUE, _STALLED = 1.0, 0.01

NO_INTERVAL = Interval(-math.inf, math.inf, math.nan)
_NO_EFFECT = Interval(0.0, 0.0, math.nan)
# In a band, a segment without effect is a normal law too narrow to tell from 0.
_ZERO = Normal(0.0, 1e-24)


def wald_interval(coefficient: float, variance: float, conf_level: float) -> Interval:
    error = math.sqrt(variance)
    half_width = NormalDist().inv_cdf((1 + conf_level) / 2) * error
    p = math.erfc(abs(coefficient) / error / math.sqrt(2))
    return Interval(coefficient - half_width, coefficient + half_width, p)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What intervals are made from. A cut without one of the `mixtures` counts as known.

    `tails` replace a parameter's normal laws where it is infinite: under a cut as that moves, and
    under None at the fitted cuts. `typical` is that of the columns' `Spreads`.
    """

    estimate: Estimate
    covariance: Floats
    mixtures: Mapping[CutId, Mixture]
    typical: Floats
    tails: Mapping[tuple[int, CutId | None], Tails] = field(default_factory=dict)

    def fitted(self, parameter: int) -> Normal:
        variance = max(self.covariance.item(parameter, parameter), 0.0)
        return Normal(self.estimate.theta.item(parameter), variance)

    def wald(self, slot: Slot, conf_level: float) -> Interval:
        """With the cuts taken as known. An infinite coefficient has its profile likelihood's."""
        if slot.derived:
            envelope = Envelope(self.estimate, self.covariance, ())
            band = envelope.band(lambda layout: layout.of_slot(slot)[None], conf_level)
            return Interval(*(own.item() for own in band[2:]))
        if slot.parameter is None:
            return _NO_EFFECT
        if own := self.tails.get((slot.parameter, None)):
            return own.between(*(law.interval(conf_level) for law in own))
        if slot.parameter in self.estimate.flawed:
            return NO_INTERVAL
        return wald_interval(*self.fitted(slot.parameter), conf_level)

    def averaged(self, slot: Slot, conf_level: float) -> Interval:
        def law(parameter: int | None, side: Side) -> Normals:
            parts = [self.normals(cut, parameter, side) for cut in self.mixtures]
            return combined(parts, *self._at_fit(parameter, side))

        return _NO_EFFECT if slot.parameter is None else self._interval(slot, law, conf_level)

    def at_time(self, slot: Slot, earlier: int, conf_level: float) -> Interval:
        """The interval of a coefficient at a time in its segment, with `earlier` event times
        before it. The neighbouring cuts may lie on its other side, and then another applies.
        """

        def law(parameter: int | None, side: Side) -> Normals:
            parts, others = {cut: self.normals(cut, parameter, side) for cut in self.mixtures}, []
            for cut, step in self._ends(slot):
                crossed = (self.mixtures[cut].cuts > earlier) == (step < 0)
                neighbour = self.estimate.layout.slot(slot.column, slot.segment + step)
                others.append(self.normals(cut, neighbour.parameter, side).where(crossed))
                parts[cut] = parts[cut].where(~crossed)
            return joined([*others, combined(list(parts.values()), *self._at_fit(parameter, side))])

        found = self._interval(slot, law, conf_level, earlier)
        lower, upper = (0.0 if abs(end) < 1e-9 else end for end in found[:2])
        return Interval(lower, upper, found.p)

    def normals(self, cut: CutId, parameter: int | None, side: Side = "lower") -> Normals:
        """A parameter's laws as `cut` moves, with infinite variances where there is no limit."""
        mixture = self.mixtures[cut]
        if parameter is None:
            return Normals(mixture.weights, *np.outer(_ZERO, np.ones(len(mixture.cuts))))
        if tails := self.tails.get((parameter, cut)):
            return tails.on(side)
        unbounded = self.unbounded(cut)[parameter]
        variances = np.where(unbounded, np.inf, mixture.variances[parameter])
        return Normals(mixture.weights, mixture.means[parameter], variances)

    def unbounded(self, cut: CutId) -> Flags:
        """For each parameter and each fit of a cut's mixture, whether it is infinite or aliased."""
        return self._unbounded[cut]

    @cached_property
    def _unbounded(self) -> dict[CutId, Flags]:
        found, flawed = {}, list(self.estimate.flawed)
        vague = _VAGUE / self.typical[list(self.estimate.layout.columns)] ** 2
        vague[flawed] = 0.0
        for cut, mixture in self.mixtures.items():
            usual, variances = self.covariance.diagonal().copy(), mixture.variances
            if flawed:
                usual[flawed] = variances[flawed].min(axis=1, initial=1.0)
            definite = variances < np.minimum(vague[:, None], (mixture.means / _STALLED) ** 2)
            found[cut] = ~((variances > 0) & (definite | (variances < _UNBOUNDED * usual[:, None])))
            found[cut][list(self.estimate.always_infinite)] = True
        return found

    def _at_fit(self, parameter: int | None, side: Side) -> Normal:
        if parameter is None:
            return _ZERO
        if (parameter, None) not in self.tails:
            return self.fitted(parameter)
        cut, mixture = next(iter(self.mixtures.items()))
        at = int(np.abs(mixture.cuts.astype(int) - self.estimate.layout.place(cut)).argmin())
        normals = self.normals(cut, parameter, side)
        return Normal(normals.means.item(at), normals.variances.item(at))

    def _interval(
        self,
        slot: Slot,
        law: Callable[[int | None, Side], Normals],
        conf_level: float,
        earlier: int | None = None,
    ) -> Interval:
        parameter = slot.parameter
        if not self.mixtures:
            return self.wald(slot, conf_level)
        if parameter in self.estimate.flawed and (parameter, None) not in self.tails:
            return NO_INTERVAL

        own = (mixture.caution for cut, mixture in self.mixtures.items() if cut.block == slot.block)
        caution = max(own, default=1)

        def end(normals: Normals, side: Side) -> Interval:
            found = normals.interval(stricter(conf_level, caution))
            found = found._replace(p=min(caution * found.p, 1.0))
            return self._widened(found, slot, side, conf_level, earlier)

        if not self.tails:
            return end(law(parameter, "lower"), "lower")
        tails = Tails(law(parameter, "lower"), law(parameter, "upper"))
        found = tails.between(end(tails.lower, "lower"), end(tails.upper, "upper"))
        if parameter is None or not self.estimate.infinite[parameter]:
            return found
        rising = self.estimate.theta[parameter] > 0
        return found._replace(upper=math.inf) if rising else found._replace(lower=-math.inf)

    def _ends(self, slot: Slot) -> list[tuple[CutId, int]]:
        """The estimated cuts that bound a slot's segment: with −1 at its start, +1 at its stop."""
        ends = ((CutId(slot.block, slot.segment - 1), -1), (CutId(slot.block, slot.segment), 1))
        return [(cut, step) for cut, step in ends if cut in self.mixtures]

    def _widened(
        self, interval: Interval, slot: Slot, side: Side, conf_level: float, earlier: int | None
    ) -> Interval:
        """Where an open region lets a segment shrink to its shortest, take in that fit's interval.

        The many cuts far from the edge outweigh the few near it, so without this a change near
        the edge is averaged away. The level √`conf_level` leaves room for the region to miss.
        With `earlier`, it applies only to a time within that shortest segment.
        """
        for cut, step in self._ends(slot):
            mixture = self.mixtures[cut]
            if not (mixture.open_left if step > 0 else mixture.open_right):
                continue
            normals = self.normals(cut, slot.parameter, side)
            if len(
                usable := np.flatnonzero(np.isfinite(normals.variances) & (normals.weights > 0))
            ):
                edge = usable[0 if step > 0 else -1]
                if earlier is None or (earlier < mixture.cuts[edge]) == (step > 0):
                    mean, variance = normals.means.item(edge), normals.variances.item(edge)
                    wide = wald_interval(mean, variance, math.sqrt(conf_level))
                    interval = interval.hull(wide._replace(p=wide.p * (2 - wide.p)))
        return interval
