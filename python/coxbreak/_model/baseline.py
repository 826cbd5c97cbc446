"""The baseline hazard, and cumulative hazards of subjects under step coefficients."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from coxbreak._core import Runner
from coxbreak._model.estimates import Estimate
from coxbreak._model.sample import Sample
from coxbreak._types import Codes, Floats

# Survival has long been 0 at such a cumulative hazard, and a sum of them is still finite.
_LARGEST_EXPONENT = 600.0


@dataclass(frozen=True, eq=False)
class Baseline:
    """The jumps of the hazard at the centred covariates, by stratum and then by time."""

    sample: Sample
    estimate: Estimate
    starts: Codes
    times: Codes
    log_jumps: Floats

    @classmethod
    def of(cls, sample: Sample, runner: Runner, estimate: Estimate) -> Self:
        jumps = sample.risk_sets.baseline(runner, estimate.layout, estimate.theta)
        return cls(sample, estimate, **jumps)

    @property
    def n_strata(self) -> int:
        return len(self.starts) - 1

    def predictors(self, standardized: Floats) -> Floats:
        """The linear predictor of each row of standardized columns, in each piece of time."""
        return standardized @ self.estimate.layout.coefficients(self.estimate.theta).T

    def event_times(self, stratum: int) -> Codes:
        return self.times[self.starts[stratum] : self.starts[stratum + 1]]

    def hazard(self, stratum: int, predictors: Floats, start: int, passed: Any) -> Floats:
        """The hazard that subjects of `stratum` gather from event time `start` up to each of
        `passed`, which has one column for all subjects or one for each.

        Each piece is summed on the log scale, where huge risks and tiny jumps can meet.
        """
        times = self.event_times(stratum)
        log_jumps = self.log_jumps[self.starts[stratum] :]
        edges = times.searchsorted(np.maximum(self.estimate.layout.piece_bounds, start))
        reached = times.searchsorted(passed)
        total = np.zeros((len(reached), len(predictors)))
        for (first, end), predictor in zip(pairwise(edges), predictors.T, strict=True):
            sums = np.logaddexp.accumulate(np.append(-np.inf, log_jumps[first:end]))
            exponent = sums[np.clip(reached, first, end) - first] + predictor
            total += np.exp(np.minimum(exponent, _LARGEST_EXPONENT))
        return total
