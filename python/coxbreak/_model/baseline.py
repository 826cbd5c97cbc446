"""The baseline hazard, and cumulative hazards of subjects under step coefficients."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from coxbreak._core import Runner
from coxbreak._model.estimates import Estimate
from coxbreak._model.model import Model
from coxbreak._model.sample import Rows
from coxbreak._model.subjects import Schedule, Subjects
from coxbreak._types import Codes, Floats

# Survival has long been 0 at such a cumulative hazard, and a sum of them is still finite.
LARGEST_EXPONENT = 600.0
# The square of so small a share is still a normal number.
_LEAST_LOG_SHARE = -300.0


@dataclass(frozen=True, eq=False)
class Baseline:
    """The jumps of the hazard at the centred covariates, by stratum and then by time.

    Its pieces of time are those of the `schedule`, which is at first that of the model's `Split`.
    """

    sample: Model
    estimate: Estimate
    schedule: Schedule
    starts: Codes
    times: Codes
    log_jumps: Floats

    @classmethod
    def of(cls, sample: Model, runner: Runner, estimate: Estimate) -> Self:
        risk_sets, layout = sample.split(runner, estimate.layout)
        jumps = risk_sets.baseline(runner, layout, estimate.theta, linearized=False)["jumps"]
        return cls(sample, estimate, Schedule.of(layout), **jumps)

    @property
    def n_strata(self) -> int:
        return len(self.starts) - 1

    def predictors(self, standardized: Floats) -> Floats:
        """The linear predictor of each row of standardized columns, in each piece of time."""
        return (self.schedule.maps @ self.estimate.theta @ standardized.T).T

    def jumps_of(self, stratum: int) -> slice:
        return slice(int(self.starts[stratum]), int(self.starts[stratum + 1]))

    def event_times(self, stratum: int) -> Codes:
        return self.times[self.jumps_of(stratum)]

    def pieces(self, stratum: int) -> list[slice]:
        """Which of a stratum's jumps lie in each piece of time."""
        edges = self.event_times(stratum).searchsorted(self.schedule.bounds[:, 0]).tolist()
        return [slice(*ends) for ends in pairwise(edges)]

    def scaled_jumps(self, stratum: int) -> tuple[Floats, Floats]:
        """A stratum's jumps as shares of the largest in their piece, and the log of each such."""
        logs, pieces = self.log_jumps[self.jumps_of(stratum)], self.pieces(stratum)
        log_scales = np.array([logs[piece].max(initial=-np.inf) for piece in pieces])
        shares = logs - log_scales.repeat([piece.stop - piece.start for piece in pieces])
        return np.exp(np.maximum(shares, _LEAST_LOG_SHARE)), log_scales

    def at_risk(self, table: Rows) -> tuple[Any, Any]:
        """The first jump at which each of the rows is at risk, and the one after its last."""
        times = self.sample.event_clock.times
        entries = 0 if table.entry is None else times.searchsorted(table.entry, "right")
        exits = times.searchsorted(table.duration, "right")
        return self._first_jumps(table.strata, entries), self._first_jumps(table.strata, exits)

    def hazard(self, stratum: int, subjects: Subjects, start: int, passed: Any) -> Floats:
        """The hazard that `subjects` of `stratum` gather from event time `start` up to each of
        `passed`, which has one column for all subjects or one for each.

        Each piece is summed on the log scale, where huge risks and tiny jumps can meet.
        """
        times, log_jumps = self.event_times(stratum), self.log_jumps[self.jumps_of(stratum)]
        bounds, maps = self.sample.schedule(self.estimate.layout, subjects)
        edges, reached = times.searchsorted(np.maximum(bounds, start)), times.searchsorted(passed)
        total = np.zeros((len(reached), len(subjects.rows)))
        for (first, end), coefficients in zip(
            pairwise(edges), maps @ self.estimate.theta, strict=True
        ):
            sums = _log_sums(log_jumps, first, reached.clip(first, end))
            total += np.exp(np.minimum(sums + subjects.rows @ coefficients, LARGEST_EXPONENT))
        return total

    def _first_jumps(self, strata: Any, passed: Any) -> Any:
        """The first jump of each of `strata` once so many event times have `passed`."""
        count, sizes = self.sample.event_clock.end, self.starts[1:] - self.starts[:-1]
        keys = (np.arange(self.n_strata) * count).repeat(sizes) + self.times
        return keys.searchsorted(strata.astype(np.int64) * count + passed)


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
