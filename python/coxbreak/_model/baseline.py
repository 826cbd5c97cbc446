"""The baseline hazard, and cumulative hazards of subjects under step coefficients."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from coxbreak._core import Runner
from coxbreak._model.estimates import Estimate
from coxbreak._model.model import Model
from coxbreak._model.subjects import Subjects
from coxbreak._types import Codes, Floats

# Survival has long been 0 at such a cumulative hazard, and a sum of them is still finite.
LARGEST_EXPONENT = 600.0


@dataclass(frozen=True, eq=False)
class Baseline:
    """The jumps of the hazard at the centred covariates, by stratum and then by time."""

    sample: Model
    estimate: Estimate
    starts: Codes
    times: Codes
    log_jumps: Floats

    @classmethod
    def of(cls, sample: Model, runner: Runner, estimate: Estimate) -> Self:
        found = sample.likelihood.baseline(
            runner, estimate.layout, estimate.theta, linearized=False
        )
        return cls(sample, estimate, **found["jumps"])

    @property
    def n_strata(self) -> int:
        return len(self.starts) - 1

    def jumps_of(self, stratum: int) -> slice:
        return slice(int(self.starts[stratum]), int(self.starts[stratum + 1]))

    def event_times(self, stratum: int) -> Codes:
        return self.times[self.jumps_of(stratum)]

    def hazard(self, stratum: int, subjects: Subjects, start: int, passed: Any) -> Floats:
        """The hazard that `subjects` of `stratum` gather from event time `start` up to each of
        `passed`, which has one column for all subjects or one for each.

        The fit must be stepwise. Each piece is summed on the log scale, where huge risks and tiny
        jumps can meet.
        """
        times, log_jumps = self.event_times(stratum), self.log_jumps[self.jumps_of(stratum)]
        bounds, by_piece = self.sample.schedule(self.estimate, subjects)
        edges, reached = times.searchsorted(np.maximum(bounds, start)), times.searchsorted(passed)
        total = np.zeros((len(reached), len(subjects.rows)))
        for (first, end), coefficients in zip(pairwise(edges), by_piece, strict=True):
            sums = _log_sums(log_jumps, first, reached.clip(first, end))
            total += np.exp(np.minimum(sums + subjects.rows @ coefficients, LARGEST_EXPONENT))
        return total


def _log_sums(logs: Floats, starts: Any, stops: Any) -> Any:
    """The log of the sum of exp(`logs`) from each of `starts` up to each of its column of `stops`.

    A difference of running sums would lose the tiny jumps that go with an infinite coefficient. So
    several starts take their sums from a binary tree.
    """
    if ((first := starts[0]) == starts).all():
        return np.logaddexp.accumulate(np.append(-np.inf, logs[first : stops.max(initial=0)]))[
            stops - first
        ]
    values, sums = np.exp(logs - logs.max()), np.zeros(stops.shape)
    while (remaining := starts < stops).any():
        values = np.append(values, [0.0] * (2 - len(values) % 2))
        for odd, at in ((starts % 2 == 1, starts), (stops % 2 == 1, stops - 1)):
            sums += np.where(remaining & odd, values[np.where(remaining, at, 0)], 0.0)
        values, starts, stops = values[::2] + values[1::2], (starts + 1) // 2, stops // 2
    return np.log(sums, out=np.full_like(sums, -np.inf), where=sums > 0) + logs.max()
