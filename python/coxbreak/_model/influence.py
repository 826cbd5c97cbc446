"""Each cluster's influence on the baseline hazard and on the coefficients.

An influence is the derivative in a factor on the cluster's weights, and the sum of their squares is
the sandwich variance, or infinitesimal jackknife (Lin and Wei, 1989; Lin, 2000). Without clusters,
each row is one.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from coxbreak._core import Runner
from coxbreak._model.baseline import LARGEST_EXPONENT
from coxbreak._model.linearized import Linearized
from coxbreak._model.sample import Rows, rows_in
from coxbreak._model.split import Split
from coxbreak._types import Floats


class StratumRows(NamedTuple):
    """One stratum's rows. Each is at risk for the jumps from its `first` up to its `end`.

    `clusters` are those that have rows here, and `homes` each row's position among them. `risks`
    are weighted, by piece and row, and `jumps` have the inverse scale. `shares` are each row's part
    in the weight of the events at its last jump, and `expected` its weighted hazard there if it has
    such a part.
    """

    clusters: Any
    homes: Any
    first: Any
    end: Any
    risks: Floats
    jumps: Floats
    shares: Floats
    expected: Floats
    variances: Floats
    event_variances: Floats
    pieces: list[slice]

    def influence(self, slopes: Floats) -> Floats:
        """That of the `clusters` on one quantity, at known coefficients, from its `slopes` in the
        log jumps.
        """
        last = np.maximum(self.end - 1, 0)
        spared = (self.variances - self.event_variances)[last]
        rows = slopes[last] * (self.shares + self.expected * spared)
        for own, risks in zip(self.pieces, self.risks, strict=True):
            if slopes[own].any():
                sums = np.append(
                    0.0, np.cumsum(slopes[own] * self.jumps[own] * self.variances[own])
                )
                ends = (at.clip(own.start, own.stop) - own.start for at in (self.first, self.end))
                before, through = (sums[at] for at in ends)
                rows -= risks * (through - before)
        return np.bincount(self.homes, rows).astype(np.float64, copy=False)


@dataclass(frozen=True, eq=False)
class Influence:
    """`on_parameters` has a row for each cluster. `strata` has those with events."""

    on_parameters: Floats
    covariance: Floats
    strata: dict[int, StratumRows]

    @classmethod
    def of(cls, linearized: Linearized, runner: Runner, split: Split) -> Self:
        estimate = linearized.baseline.estimate
        scores = split.risk_sets.score_residuals(runner, split.layout, estimate.theta)
        on_parameters, strata = (
            scores @ estimate.covariance,
            _strata(linearized, rows_in(split.risk_sets)),
        )
        return cls(on_parameters, on_parameters.T @ on_parameters, strata)

    def variance(self, slopes: dict[int, Floats], gradient: Floats) -> float:
        """That of one quantity, from its `slopes` in each stratum's log jumps."""
        total = self.on_parameters @ gradient
        for stratum in sorted(slopes.keys() & self.strata.keys()):
            total[self.strata[stratum].clusters] += self.strata[stratum].influence(slopes[stratum])
        return float(total @ total)


def _strata(linearized: Linearized, table: Rows) -> dict[int, StratumRows]:
    baseline = linearized.baseline
    weights = np.ones(len(table.event)) if table.weights is None else table.weights
    clusters = np.arange(len(weights)) if table.clusters is None else table.clusters
    predictors = baseline.predictors(np.array(table.columns).T).T
    at_risk = baseline.at_risk(table)
    edges = table.strata.searchsorted(np.arange(baseline.n_strata + 1))
    found = {}
    for stratum in np.flatnonzero(np.diff(baseline.starts)).tolist():
        rows, own = slice(edges[stratum], edges[stratum + 1]), baseline.jumps_of(stratum)
        first, end = (jumps[rows] - own.start for jumps in at_risk)
        jumps, log_scales = baseline.scaled_jumps(stratum)
        exponents = np.minimum(predictors[:, rows] + log_scales[:, None], LARGEST_EXPONENT)
        risks, pieces = weights[rows] * np.exp(exponents), baseline.pieces(stratum)
        events = np.flatnonzero(table.event[rows])
        at, weight = end[events] - 1, weights[rows][events]
        piece = np.searchsorted([piece.stop for piece in pieces], at, "right")
        shares, expected = np.zeros((2, len(end)))
        shares[events] = weight / np.bincount(at, weight)[at]
        expected[events] = risks[piece, events] * jumps[at]
        present, homes = np.unique(clusters[rows], return_inverse=True)
        found[stratum] = StratumRows(
            clusters=present,
            homes=homes,
            first=first,
            end=end,
            risks=risks,
            jumps=jumps,
            shares=shares,
            expected=expected,
            variances=linearized.variances[own],
            event_variances=linearized.event_variances[own],
            pieces=pieces,
        )
    return found
