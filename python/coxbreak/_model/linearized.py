"""The delta method for quantities that depend on the baseline hazard and on the coefficients."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from coxbreak._core import Runner
from coxbreak._model.baseline import Baseline
from coxbreak._model.estimates import Estimate
from coxbreak._model.layout import Layout
from coxbreak._model.sample import Sample
from coxbreak._types import Floats, frozen


class Estimates(NamedTuple):
    """Some quantities with the model's variances, and with the sandwich's if it was asked for."""

    values: Floats
    variances: Floats
    robust: Floats | None = None


@dataclass(frozen=True, eq=False)
class Linearized:
    """A baseline, and for each of its jumps what the core's `JumpMoments` describes.

    At known coefficients the jumps are uncorrelated with each other and with the score. So a
    quantity has the variance Σ (its slope in a log jump)² × that one's variance + gᵀVg, where g is
    its gradient in the parameters as the jumps follow them (Tsiatis, 1981).
    """

    baseline: Baseline
    variances: Floats
    event_variances: Floats
    means: Floats

    @classmethod
    def of(cls, sample: Sample, runner: Runner, estimate: Estimate) -> Self:
        found = sample.risk_sets.linearized_baseline(runner, estimate.layout, estimate.theta)
        baseline = Baseline(sample, estimate, **found["jumps"])
        return cls(baseline, found["variances"], found["event_variances"], found["means"])

    def merged(self, edges: Any) -> Self:
        """With one jump, at its last event time, for each stretch between the ascending cuts
        `edges` and the fit's own. Each subject's hazard up to such a cut stays as it is.
        """
        baseline, starts = self.baseline, self.baseline.starts
        edges = np.union1d(edges, baseline.estimate.layout.piece_bounds)
        new = np.diff(edges.searchsorted(baseline.times, "right"), prepend=-1) != 0
        new[starts[starts < len(new)]] = True
        firsts, runs = np.flatnonzero(new), new.cumsum() - 1
        largest = np.maximum.reduceat(baseline.log_jumps, firsts)
        shares = np.exp(baseline.log_jumps - largest[runs])
        totals = np.add.reduceat(shares, firsts)
        shares /= totals[runs]
        jumps = replace(
            baseline,
            starts=firsts.searchsorted(starts).astype(np.uint32),
            times=np.maximum.reduceat(baseline.times, firsts),
            log_jumps=largest + np.log(totals),
        )
        return type(self)(
            baseline=jumps,
            variances=np.add.reduceat(shares**2 * self.variances, firsts),
            event_variances=np.add.reduceat(shares**2 * self.event_variances, firsts),
            means=np.add.reduceat(shares[:, None] * self.means, firsts),
        )

    @cached_property
    def maps(self) -> list[Floats]:
        """For each piece of time, the matrix from the parameters to the columns' coefficients."""
        layout = self.baseline.estimate.layout
        rank = layout.piece_bounds.index
        blocks = [replace(block, cuts=tuple(map(rank, block.cuts))) for block in layout.blocks]
        return _maps(Layout(tuple(blocks), rank(layout.end)))

    def coefficient_variance(self, gradients: Floats) -> Floats:
        """gᵀVg, for `gradients` along the last axis."""
        products = gradients @ self.baseline.estimate.covariance
        found: Floats = np.einsum("...p,...p->...", products, gradients)
        return np.maximum(found, 0.0)

    def through_jumps(self, stratum: int, slopes: Floats) -> Floats:
        """The part of quantities' gradients that comes from the jumps following the parameters.

        `slopes` has a row for each quantity, and a column for each log jump of `stratum`.
        """
        means = self.means[self.baseline.jumps_of(stratum)]
        pieces = zip(self.baseline.pieces(stratum), self.maps, strict=True)
        found: Floats = -np.sum([slopes[:, own] @ means[own] @ to for own, to in pieces], axis=0)
        return found


@lru_cache(maxsize=16)
def _maps(layout: Layout) -> list[Floats]:
    """They depend only on the order of the cuts, so the fits of a mixture share them."""
    return [frozen(layout.in_piece(piece)) for piece in range(layout.end)]
