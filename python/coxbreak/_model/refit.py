"""Partial-likelihood fits at given cuts, and what can go wrong with them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coxbreak._core import Runner
from coxbreak._errors import (
    ConvergenceWarning,
    CoxbreakWarning,
    DataError,
    InestimableCoefficientWarning,
    InfiniteCoefficientWarning,
)
from coxbreak._model.sample import Sample
from coxbreak._model.segments import segment_name
from coxbreak._types import Cuts, Flags, Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """The maximum at `cuts`. `theta` is finite even where `infinite` or `aliased` is set."""

    cuts: Cuts
    theta: Floats
    log_likelihood: float
    covariance: Floats
    infinite: Flags
    aliased: Flags
    converged: bool

    @cached_property
    def flawed(self) -> frozenset[int]:
        """The parameters that are infinite or aliased."""
        pairs = zip(self.infinite.tolist(), self.aliased.tolist(), strict=True)
        return frozenset(k for k, flags in enumerate(pairs) if any(flags))

    @property
    def restart(self) -> Floats:
        """A start for nearby fits. Newton's method finds no way back from an infinite one."""
        return np.zeros_like(self.theta) if self.flawed else self.theta


def refit_above(
    sample: Sample, runner: Runner, cuts: Cuts, start: Floats, floor: float, rough: bool = False
) -> Estimate | None:
    """The fit at `cuts`, or None as soon as it is clear that it cannot reach `floor`.

    A `rough` fit may skip the last sweep, which would only sharpen the covariance.
    """
    found = sample.risk_sets.refit(runner, cuts, start, floor, rough)
    if found is None:
        return None
    theta, log_likelihood, covariance, *flags, converged = found
    square = covariance.reshape(len(theta), -1)
    return Estimate(cuts, theta, log_likelihood, square, flags[0], flags[1], converged)


def refit(
    sample: Sample, runner: Runner, cuts: Cuts, start: Floats, rough: bool = False
) -> Estimate:
    estimate = refit_above(sample, runner, cuts, start, -np.inf, rough)
    assert estimate is not None
    return estimate


def proportional_fit(
    sample: Sample, runner: Runner, start: Floats | None = None, rough: bool = False
) -> Estimate:
    """The plain Cox model, from which every search starts."""
    estimate = refit(sample, runner, (), np.zeros(sample.width) if start is None else start, rough)
    refuse_aliased(sample, estimate, np.empty(0))
    return estimate


def null_parameters(constants: Sample | None, runner: Runner) -> Floats:
    """For one varying term: no effect of it, and the α of a sample of the constant terms alone."""
    return np.append(0.0, [] if constants is None else proportional_fit(constants, runner).theta)


def sandwich(sample: Sample, runner: Runner, cuts: Cuts, theta: Floats) -> tuple[Floats, Floats]:
    """The model's covariance at `theta`, and the cluster-robust one."""
    bread, meat = (
        m.reshape(len(theta), -1) for m in sample.risk_sets.sandwich(runner, cuts, theta)
    )
    return bread, bread @ meat @ bread


def refuse_aliased(sample: Sample, estimate: Estimate, changepoints: Floats) -> None:
    if estimate.flawed and estimate.aliased.any():
        advice = "Drop a term, or move a changepoint." if estimate.cuts else "Drop a term."
        raise DataError(f"{_aliasing(sample, estimate, changepoints)} {advice}")


def fit_doubts(sample: Sample, estimate: Estimate, changepoints: Floats) -> list[CoxbreakWarning]:
    doubts: list[CoxbreakWarning] = []
    if estimate.flawed and estimate.aliased.any():
        advice = "Such a coefficient is shown as NaN. Raise min_segment, or merge rare levels."
        text = f"{_aliasing(sample, estimate, changepoints)} {advice}"
        doubts.append(InestimableCoefficientWarning(text))
    if estimate.flawed and estimate.infinite.any():
        text = (
            f"The coefficient is infinite for {_named(sample, estimate.infinite, changepoints)}: "
            "the likelihood keeps rising with it, as when all of one group's events come before "
            "the other's. Use longer segments, or merge rare levels."
        )
        doubts.append(InfiniteCoefficientWarning(text))
    if not estimate.converged:
        text = (
            "The fit did not converge, so its figures may be wrong. Look for extreme values "
            "and nearly collinear terms."
        )
        doubts.append(ConvergenceWarning(text))
    return doubts


def _aliasing(sample: Sample, estimate: Estimate, changepoints: Floats) -> str:
    return (
        f"The effect of {_named(sample, estimate.aliased, changepoints)} cannot be estimated: "
        "among the rows at risk, the terms are constant or collinear."
    )


def _named(sample: Sample, chosen: Flags, changepoints: Floats) -> str:
    """The chosen parameters, each with its segment."""
    places = [f" in segment {segment_name(changepoints, k)}" for k in range(len(changepoints) + 1)]
    places = places if len(changepoints) else [""]
    names = [f"{term!r}{place}" for place in places for term in sample.schema.varying]
    names += map(repr, sample.schema.constant)
    found = [name for name, flag in zip(names, chosen, strict=True) if flag]
    return ", ".join(found[:8]) + (f" and {len(found) - 8} more" if len(found) > 8 else "")
