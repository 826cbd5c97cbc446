"""The delta method for quantities that depend on the baseline hazard and on the coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from coxbreak._core import Runner
from coxbreak._model.baseline import Baseline
from coxbreak._model.estimates import Estimate
from coxbreak._model.model import Model
from coxbreak._model.split import Split
from coxbreak._model.subjects import Schedule, Subjects
from coxbreak._types import Floats


class Estimates(NamedTuple):
    """Some quantities with the model's variances, and with the sandwich's if it was asked for."""

    values: Floats
    variances: Floats
    robust: Floats | None = None


@dataclass(frozen=True, eq=False)
class Linearized:
    """A baseline, and for each of its jumps what the core's `JumpMoments` describes, but with
    `means` for each parameter.

    At known coefficients the jumps are uncorrelated with each other and with the score. So a
    quantity has the variance Σ (its slope in a log jump)² × that one's variance + gᵀVg, where g is
    its gradient in the parameters as the jumps follow them (Tsiatis, 1981).
    """

    baseline: Baseline
    variances: Floats
    event_variances: Floats
    means: Floats

    @classmethod
    def of(
        cls, sample: Model, runner: Runner, estimate: Estimate, split: Split | None = None
    ) -> Self:
        risk_sets, layout = split or sample.split(runner, estimate.layout)
        found = risk_sets.baseline(runner, layout, estimate.theta, linearized=True)
        baseline = Baseline(sample, estimate, Schedule.of(layout), **found["jumps"])
        means = np.empty((len(baseline.times), layout.dimension))
        for (start, stop), to in zip(pairwise(layout.piece_bounds), layout.maps, strict=True):
            own = (start <= baseline.times) & (baseline.times < stop)
            means[own] = found["means"][own] @ to
        return cls(baseline, found["variances"], found["event_variances"], means)

    def followed_by(self, subjects: Subjects) -> Iterator[tuple[int, Self, Any]]:
        """For the `subjects` of each stratum and schedule: the stratum, this with that schedule's
        pieces, and their positions.
        """
        sample, layout = self.baseline.sample, self.baseline.estimate.layout
        bounds, maps = sample.schedule(layout, subjects)
        for stratum, members in subjects.by_stratum():
            own = Schedule(bounds if bounds.shape[1] == 1 else bounds[:, members], maps)
            for schedule, some in own.distinct():
                baseline = replace(self.baseline, schedule=schedule)
                yield stratum, replace(self, baseline=baseline), members[some]

    def coefficient_variance(self, gradients: Floats) -> Floats:
        """gᵀVg, for `gradients` along the last axis."""
        products = gradients @ self.baseline.estimate.covariance
        found: Floats = np.einsum("...p,...p->...", products, gradients)
        return np.maximum(found, 0.0)
