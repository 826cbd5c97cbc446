"""The baseline hazard, and cumulative hazards of subjects under step coefficients."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from coxbreak._core import Runner
from coxbreak._model.estimates import Estimate
from coxbreak._model.sample import Rows, Sample
from coxbreak._types import Codes, Floats

# Survival has long been 0 at such a cumulative hazard, and a sum of them is still finite.
LARGEST_EXPONENT = 600.0
# The square of so small a share is still a normal number.
_LEAST_LOG_SHARE = -300.0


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
        return (self._coefficients @ standardized.T).T

    def jumps_of(self, stratum: int) -> slice:
        return slice(int(self.starts[stratum]), int(self.starts[stratum + 1]))

    def event_times(self, stratum: int) -> Codes:
        return self.times[self.jumps_of(stratum)]

    def pieces(self, stratum: int) -> list[slice]:
        """Which of a stratum's jumps lie in each piece of time."""
        edges = self._edges[stratum].tolist()
        return [slice(start - edges[0], stop - edges[0]) for start, stop in pairwise(edges)]

    def scaled_jumps(self, stratum: int) -> tuple[Floats, Floats]:
        """A stratum's jumps as shares of the largest in their piece, and the log of each such."""
        logs, pieces = self.log_jumps[self.jumps_of(stratum)], self.pieces(stratum)
        log_scales = np.array([logs[piece].max(initial=-np.inf) for piece in pieces])
        shares = logs - log_scales.repeat([piece.stop - piece.start for piece in pieces])
        return np.exp(np.maximum(shares, _LEAST_LOG_SHARE)), log_scales

    def at_risk(self, table: Rows) -> tuple[Any, Any]:
        """The first jump at which each of the rows is at risk, and the one after its last."""
        times = self.sample.clock.times
        entries = 0 if table.entry is None else times.searchsorted(table.entry, "right")
        exits = times.searchsorted(table.duration, "right")
        return self._first_jumps(table.strata, entries), self._first_jumps(table.strata, exits)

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
            total += np.exp(np.minimum(exponent, LARGEST_EXPONENT))
        return total

    @cached_property
    def _coefficients(self) -> Floats:
        return self.estimate.layout.coefficients(self.estimate.theta)

    @cached_property
    def _edges(self) -> Any:
        """For each stratum, the first jump of each piece, and the one after its last jump."""
        strata = np.arange(self.n_strata)[:, None]
        return self._first_jumps(strata, np.array(self.estimate.layout.piece_bounds))

    def _first_jumps(self, strata: Any, passed: Any) -> Any:
        """The first jump of each of `strata` once so many event times have `passed`."""
        count, sizes = self.sample.clock.end, self.starts[1:] - self.starts[:-1]
        keys = (np.arange(self.n_strata) * count).repeat(sizes) + self.times
        return keys.searchsorted(strata.astype(np.int64) * count + passed)
