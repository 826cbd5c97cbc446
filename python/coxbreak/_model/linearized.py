"""The delta method for quantities that depend on the baseline hazard and on the coefficients."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from coxbreak._core import Runner
from coxbreak._model.baseline import Baseline
from coxbreak._model.estimates import Estimate
from coxbreak._model.model import Model
from coxbreak._types import Floats

# Work arrays of 64 MB.
_CELLS_AT_ONCE = 8_000_000


class Estimates(NamedTuple):
    """Some quantities with the model's variances, and with the sandwich's if it was asked for."""

    values: Floats
    variances: Floats
    robust: Floats | None = None

    def on_log_scale(self, *, of_risks: bool) -> "Estimates":
        logs, sizes = log_scale(self.values, of_risks=of_risks)
        robust = None if self.robust is None else self.robust / sizes / sizes
        return Estimates(logs, self.variances / sizes / sizes, robust)


def log_scale(values: Floats, *, of_risks: bool) -> tuple[Floats, Floats]:
    """The logs of cumulative hazards, or of −log(1 − risk), and the values' slopes in those.

    A value of 0 has the log −∞, and an infinite slope, so that it gets no variance.
    """
    hazards = sizes = values
    if of_risks:
        risks = values.clip(0, 1 - 1e-16)
        hazards = -np.log1p(-risks)
        sizes = hazards * (1 - risks)
    logs = np.log(hazards, out=np.full(hazards.shape, -np.inf), where=hazards > 0)
    return logs, np.where(hazards > 0, sizes, np.inf)


@dataclass(frozen=True, eq=False)
class Linearized:
    """A baseline, and for each of its jumps what the core's `JumpMoments` describes.

    At known coefficients the jumps are uncorrelated with each other and with the score. So a
    quantity has the variance Σ (its slope in a log jump)² × that one's variance + gᵀVg, where g is
    its gradient in the parameters as the jumps follow them (Tsiatis, 1981). If the sandwich is
    asked for too, it is `robust`.
    """

    baseline: Baseline
    variances: Floats
    means: Floats
    runner: Runner
    robust: bool

    @classmethod
    def of(cls, sample: Model, runner: Runner, estimate: Estimate, *, robust: bool = False) -> Self:
        found = sample.likelihood.baseline(runner, estimate.layout, estimate.theta, linearized=True)
        baseline = Baseline(sample, estimate, **found["jumps"])
        return cls(baseline, found["variances"], found["means"], runner, robust)

    def coefficient_variance(self, gradients: Floats) -> Floats:
        """gᵀVg, for `gradients` along the last axis."""
        products = gradients @ self.baseline.estimate.covariance
        found: Floats = np.einsum("...p,...p->...", products, gradients)
        return np.maximum(found, 0.0)

    @property
    def batch(self) -> int:
        """So many quantities' influences are worked out at once."""
        return max(_CELLS_AT_ONCE // self.baseline.sample.n, 1)

    def influences(self, slopes: Floats, gradients: Floats) -> Floats:
        """Each cluster's, on quantities with these `slopes` in the log jumps and these `gradients`.

        The sum of their squares is the sandwich variance. The result and the `slopes` have a column
        for each quantity, and the `gradients` a row.
        """
        likelihood, fit = self.baseline.sample.likelihood, self.baseline.estimate
        found = likelihood.influence(self.runner, fit.layout, fit.theta, slopes)
        found += self._on_parameters @ gradients.T
        return found

    @cached_property
    def _on_parameters(self) -> Floats:
        likelihood, fit = self.baseline.sample.likelihood, self.baseline.estimate
        return likelihood.score_residuals(self.runner, fit.layout, fit.theta) @ fit.covariance
