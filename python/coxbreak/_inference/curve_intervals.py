"""Intervals of cumulative hazards and of contrasts, averaged over the changepoints."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coxbreak._core import Runner
from coxbreak._inference.analysis import Analysis
from coxbreak._inference.curve_laws import Laws, combined
from coxbreak._inference.representatives import representatives
from coxbreak._model.baseline import LARGEST_EXPONENT
from coxbreak._model.estimates import UNBOUNDED, Estimate
from coxbreak._model.layout import CutId
from coxbreak._model.linearized import Estimates, Linearized
from coxbreak._types import Flags, Floats

Quantities = Callable[[Sequence[Linearized]], Estimates]

# Newton's method leaves a hazard that is running off to 0 or ∞ at about exp(±20).
_RUN_OFF = 10.0
# A subsample is used only if it gives the fit's variances to within this share. What moving a cut
# does is then right to about half of it.
_SUBSAMPLE_TOLERANCE = 0.1


class Limits(NamedTuple):
    estimate: Floats
    lower: Floats
    upper: Floats


class _Refit(NamedTuple):
    estimate: Estimate
    weight: float


class _Averaged(NamedTuple):
    """`one_sided` quantities have run off with an infinite coefficient, at every cut."""

    limits: Limits
    one_sided: Flags


@dataclass(frozen=True, eq=False)
class CurveIntervals:
    """Each estimated cut is moved to its representatives, or if `exact` to all its places."""

    analysis: Analysis
    runner: Runner
    exact: bool = False

    def hazards(self, log_hazards: Quantities) -> Limits:
        """Of cumulative hazards, from normal laws for their logs. One of 0 has the limits 0."""
        (values, *ends), one_sided = self._averaged(log_hazards)
        lower, upper = (np.where(values == -np.inf, -np.inf, end) for end in ends)
        limits = Limits(*map(_exp, (values, lower, upper)))
        others = [_exp(self._at(fit, log_hazards).values) for fit in self._limiting_fits]
        return _widened(limits, others, one_sided)

    def differences(self, differences: Quantities, subsample: Quantities | None = None) -> Limits:
        """Of quantities that are at most 1 in size. A `subsample` of them, which costs less, serves
        to measure how they change as a cut moves.
        """
        limits, one_sided = self._averaged(differences, subsample)
        others = [self._at(fit, differences).values for fit in self._limiting_fits]
        estimate, lower, upper = _widened(limits, others, one_sided)
        return Limits(estimate, lower.clip(-1, 1), upper.clip(-1, 1))

    def _averaged(self, quantities: Quantities, subsample: Quantities | None = None) -> _Averaged:
        analysis = self.analysis
        at_fit = quantities([self._linearized])
        values, model = at_fit.values.ravel(), at_fit.variances.ravel()
        variances = model if at_fit.robust is None else at_fit.robust.ravel()
        fitted = _laws([_Refit(analysis.estimate, 1.0)], [at_fit])
        parts, base = [], at_fit
        if subsample is not None and self._refits:
            base = self._at(analysis.estimate, subsample)
            if not np.allclose(base.variances, at_fit.variances, rtol=_SUBSAMPLE_TOLERANCE, atol=0):
                base, subsample = at_fit, None
        for cut, refits in self._refits.items():
            found = [self._at(refit.estimate, subsample or quantities) for refit in refits]
            # As for coefficients, the sandwich's ratio to the model's variance is that at the fit.
            ratios = np.full(len(values), analysis.located[cut].rule.design_effect)
            known = fitted.bounded & (base.variances.ravel() > 0)
            np.divide(variances, base.variances.ravel(), out=ratios, where=known)
            laws, shift = (
                _laws(refits, found),
                0.0 if base is at_fit else values - base.values.ravel(),
            )
            parts.append(laws._replace(means=laws.means + shift, variances=laws.variances * ratios))
        fitted = fitted._replace(variances=variances[None] * fitted.bounded)
        laws, level = combined(parts, fitted), analysis.options.conf_level
        ends = np.array(laws.limits(level))
        if parts:
            # At the true changepoint a curve has a corner, which every other cut rounds off. So
            # there averaging is biased, and the interval is widened to hold the fit's own.
            own = np.where(fitted.bounded, fitted.limits(level), ends)
            ends = np.array([np.minimum(ends[0], own[0]), np.maximum(ends[1], own[1])])
        one_sided = ~laws.bounded & (fitted.below * fitted.above == 0)
        shape = at_fit.values.shape
        return _Averaged(Limits(at_fit.values, *ends.reshape(2, *shape)), one_sided.reshape(shape))

    def _at(self, estimate: Estimate, quantities: Quantities) -> Estimates:
        if estimate is self.analysis.estimate:
            return quantities([replace(self._linearized, robust=False)])
        return quantities([Linearized.of(self.analysis.sample, self.runner, estimate)])

    @cached_property
    def _linearized(self) -> Linearized:
        sample = self.analysis.sample
        return Linearized.of(sample, self.runner, self.analysis.estimate, robust=sample.robust)

    @cached_property
    def _refits(self) -> dict[CutId, list[_Refit]]:
        """For each cut whose place matters, the fits at its representatives."""
        uncertainty = self.analysis.uncertainty
        return {
            cut: [_Refit(self._refit(cut, position), weight) for position, weight in chosen]
            for cut in uncertainty.mixtures
            if (chosen := representatives(uncertainty, cut, exact=self.exact))
        }

    def _refit(self, cut: CutId, position: int) -> Estimate:
        estimate, mixture = self.analysis.estimate, self.analysis.uncertainty.mixtures[cut]
        layout = estimate.layout.moved(cut, int(mixture.cuts[position]))
        if layout == estimate.layout:
            return estimate
        # Newton's method finds no way back from a coefficient that has run off.
        sound = mixture.variances[:, position].max() < UNBOUNDED
        start = mixture.means[:, position] if sound else np.zeros(layout.dimension)
        return self.analysis.sample.refit(self.runner, layout, start, rough=True)

    @cached_property
    def _limiting_fits(self) -> list[Estimate]:
        """For each infinite coefficient, the fit with it at the finite end of its interval.

        There are none if any of them has no such end.
        """
        analysis, fits = self.analysis, []
        estimate = analysis.estimate
        for slot in estimate.layout.slots if estimate.flawed else ():
            if slot.parameter is not None and estimate.infinite[slot.parameter]:
                interval = analysis.uncertainty.wald(slot, analysis.options.conf_level)
                start = np.zeros_like(estimate.theta)
                start[slot.parameter] = min(interval.lower, interval.upper, key=abs)
                if not np.isfinite(start).all():
                    return []
                fit = analysis.sample.refit(
                    self.runner, estimate.layout, start, held=slot.parameter
                )
                fits.append(fit)
        return fits


def _laws(refits: list[_Refit], found: list[Estimates]) -> Laws:
    """The model's laws. One that rests on an infinite coefficient says that the quantity may be as
    far out as it has run, and leaves the other end to the rest.
    """
    weights = np.array([[refit.weight] for refit in refits])
    flawed = np.array([[bool(refit.estimate.flawed)] for refit in refits])
    aliased = np.array([[refit.estimate.aliased.any()] for refit in refits])
    means = np.array([own.values.ravel() for own in found])
    variances = np.array([own.variances.ravel() for own in found])
    unbounded = flawed & ~(variances < UNBOUNDED)
    to_below = np.where(aliased | (np.abs(means) < _RUN_OFF), 0.5, means < 0)
    kept = weights * ~unbounded
    total = kept.sum(axis=0)
    return Laws(
        weights=kept / np.where(total > 0, total, 1.0),
        means=np.where(unbounded | np.isinf(means), 0.0, means),
        variances=np.where(unbounded, 0.0, variances),
        below=(weights * unbounded * to_below).sum(axis=0),
        above=(weights * unbounded * (1 - to_below)).sum(axis=0),
    )


def _widened(limits: Limits, others: list[Floats], one_sided: Flags) -> Limits:
    """The delta method gives an infinite coefficient no error where other events bound the curve.

    So the farthest of the `others`, the values in the limiting fits, adds its distance to each
    side's in squares (Zou and Donner, 2008).
    """
    if not others:
        return limits
    estimate, small = limits.estimate, limits.estimate < 1
    below = np.where(one_sided & ~small, 0.0, estimate - limits.lower).clip(min=0)
    above = np.where(one_sided & small, 0.0, limits.upper - estimate).clip(min=0)
    lower = estimate - np.hypot(below, (estimate - np.min(others, axis=0)).clip(min=0))
    upper = estimate + np.hypot(above, (np.max(others, axis=0) - estimate).clip(min=0))
    return Limits(estimate, lower, upper)


def _exp(logs: Floats) -> Floats:
    return np.exp(np.minimum(logs, LARGEST_EXPONENT))
