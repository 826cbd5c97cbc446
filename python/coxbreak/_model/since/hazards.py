"""Cumulative hazards of subjects who are exposed at given times."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from coxbreak._core import Runner
from coxbreak._model.estimates import Estimate
from coxbreak._model.since.sample import SinceSample
from coxbreak._types import Codes, Floats

# Survival has long been 0 at such a cumulative hazard, and a sum of them is still finite.
_LARGEST_EXPONENT = 600.0


@dataclass(frozen=True, eq=False)
class SinceHazards:
    """The jumps of the unexposed hazard at the centred covariates, by stratum and then by time."""

    sample: SinceSample
    estimate: Estimate
    starts: Codes
    times: Codes
    log_jumps: Floats

    @classmethod
    def of(cls, sample: SinceSample, runner: Runner, estimate: Estimate) -> Self:
        split = sample.split(runner, estimate.layout)
        jumps = split.risk_sets.baseline(runner, split.layout, estimate.theta)
        return cls(sample, estimate, jumps["starts"], jumps["times"], jumps["log_jumps"])

    @property
    def n_strata(self) -> int:
        return len(self.starts) - 1

    def predictors(self, standardized: Floats) -> Floats:
        """Each subject's time of exposure, and the linear predictor of its constant terms."""
        (constants,) = self.estimate.layout.betas(self.estimate.theta, 1)
        return np.column_stack([standardized[:, 0], standardized[:, 1:] @ constants])

    def event_times(self, stratum: int) -> Codes:
        return self.times[self.starts[stratum] : self.starts[stratum + 1]]

    def hazard(self, stratum: int, predictors: Floats, start: int, passed: Any) -> Floats:
        """The hazard that subjects of `stratum` gather from event time `start` up to each of
        `passed`, which has one column for all subjects or one for each.
        """
        layout, own, (exposure, predictor) = (
            self.estimate.layout,
            self.event_times(stratum),
            predictors.T,
        )
        total = np.zeros((len(passed), len(predictors)))
        if not len(own):
            return total
        log_jumps = self.log_jumps[self.starts[stratum] : self.starts[stratum + 1]]
        first, reached = own.searchsorted(start), own.searchsorted(passed)
        times, limits = self.sample.ordinary.times[own], self.sample.clock.limits
        edges: list[Any] = [_passed(times, exposure, limits[cut]) for cut in layout.bounds(0)[:-1]]
        betas = np.append(0.0, layout.betas(self.estimate.theta, 0))
        jumps = np.exp(log_jumps - log_jumps.max())
        for beta, (lower, upper) in zip(betas, pairwise((0, *edges, len(own))), strict=True):
            ends = np.broadcast_arrays(np.maximum(lower, first), np.minimum(upper, reached), total)
            with np.errstate(divide="ignore"):
                exponent = (
                    np.log(_range_sums(jumps, *ends[:2])) + log_jumps.max() + beta + predictor
                )
            total += np.exp(np.minimum(exponent, _LARGEST_EXPONENT))
        return total


def _passed(times: Floats, exposure: Floats, limit: float) -> Any:
    """For each exposure, the number of `times` at which time − exposure is at most `limit`."""
    count = times.searchsorted(exposure + limit, "right")
    # The sum may round to the other side of a time than the difference, which is what counts.
    count -= (count > 0) & (times[count - 1] - exposure > limit)
    count += (count < len(times)) & (times[count.clip(max=len(times) - 1)] - exposure <= limit)
    return count


def _range_sums(values: Floats, starts: Any, stops: Any) -> Floats:
    """The sum of `values` from each of `starts` up to its stop.

    It climbs a binary tree of sums. A difference of running sums would lose the tiny jumps that
    go with an infinite coefficient.
    """
    sums = np.zeros(starts.shape)
    while (remaining := starts < stops).any():
        values = np.append(values, [0.0] * (2 - len(values) % 2))
        sums += np.where(remaining & (starts % 2 == 1), values[np.where(remaining, starts, 0)], 0.0)
        sums += np.where(
            remaining & (stops % 2 == 1), values[np.where(remaining, stops - 1, 0)], 0.0
        )
        values, starts, stops = values[::2] + values[1::2], (starts + 1) // 2, stops // 2
    return sums
