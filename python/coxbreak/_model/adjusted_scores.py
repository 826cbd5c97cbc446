"""The columns' scores up to each of some cuts, adjusted for all the parameters of a fit.

Let I(γ) be the columns' information up to γ, C(γ) their score's covariance with that of the
parameters, and V the parameters' covariance. For γ ≤ δ the adjusted scores have the covariance
I(γ) − C(γ) V C(δ)ᵀ.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from coxbreak._core import Runner
from coxbreak._model.estimates import Estimate
from coxbreak._model.model import Model, symmetric
from coxbreak._types import Cuts, Floats

# Half the grid is even in events, and half in their log-odds, to see changes near an end. The
# tests' laws allow for the grid, so more points would only add a little power.
_POINTS = 64
# Each point holds a matrix of all columns, so wide models get fewer. These cells take 32 MB.
_MOST_CELLS, _FEWEST_POINTS = 4_000_000, 8
# The grid stops this many events from each end, which is the least default `min_segment`.
_OUTERMOST_EVENTS = 5
# A direction with less than this share of the largest variance has only rounding error.
_NO_VARIANCE = 1e-10


@dataclass(frozen=True, eq=False, kw_only=True)
class AdjustedScores:
    """A row for each of `cuts`. `crosses` holds C and `slopes` CV."""

    cuts: Cuts
    scores: Floats
    information: Floats
    crosses: Floats
    slopes: Floats

    @classmethod
    def of(
        cls,
        sample: Model,
        runner: Runner,
        fit: Estimate,
        also: Iterable[int],
        *,
        backwards: bool = False,
    ) -> Self:
        """On a grid over the clock of the baseline hazard, and at the cuts `also`.

        Those that run `backwards` are the scores after each cut, and start with the last.
        """
        clock, layout = sample.event_clock, fit.layout
        own = [cut for block in layout.blocks if block.clock is clock for cut in block.cuts]
        cuts = tuple(sorted(c for c in {*_grid(sample), *own, *also} if 0 < c < clock.end))
        bins = sample.likelihood.binned(runner, layout, fit.theta, (0, *cuts, clock.end))
        order = -1 if backwards else 1
        scores, information, crosses = (
            own[::order][:-1].cumsum(axis=0)
            for own in (bins["scores"], bins["information"], bins["crosses"])
        )
        slopes = crosses @ pseudo_inverse(symmetric(bins["whole"]))
        return cls(
            cuts=cuts[::order],
            scores=scores - slopes @ bins["score"],
            information=information,
            crosses=crosses,
            slopes=slopes,
        )

    def variances(self, columns: Any) -> Floats:
        """Of each of the model's `columns`, at every cut."""
        rows = np.arange(len(self.cuts))
        variances: Floats = self._covariances(columns, rows, rows).diagonal(0, 1, 2)
        return variances

    def statistics(self, columns: Any, rows: Any) -> Floats:
        """The score statistic UᵀΣ⁻¹U for a change in `columns`, at the cuts of these `rows`."""
        scores = self.scores[np.ix_(rows, columns)]
        roots, _ = self._roots(columns, rows)
        found: Floats = ((roots @ scores[..., None]) ** 2).sum(axis=(1, 2))
        return found

    def distances(self, columns: Any, rows: Any) -> Floats:
        """Between neighbouring `rows`, in the time in which a correlation falls as exp(−time)."""
        roots, ranks = self._roots(columns, rows)
        between = roots[:-1] @ self._covariances(columns, rows[:-1], rows[1:]) @ roots[1:]
        # A direction that has no variance at either cut cannot make the statistic move.
        shared = np.minimum(ranks[:-1], ranks[1:])
        correlations = np.where(shared > 0, between.trace(0, 1, 2) / shared.clip(min=1), 1.0)
        # Within these, a distance is neither infinite nor 0.
        distances: Floats = -np.log(correlations.clip(1e-3, 1 - 1e-9))
        return distances

    def _covariances(self, columns: Any, early: Any, late: Any) -> Floats:
        own = np.asarray(columns)
        slopes, crosses = self.slopes[np.ix_(early, own)], self.crosses[np.ix_(late, own)]
        found: Floats = self.information[np.ix_(early, own, own)]
        found -= slopes @ crosses.swapaxes(1, 2)
        return found

    def _roots(self, columns: Any, rows: Any) -> tuple[Floats, NDArray[np.intp]]:
        """The symmetric Σ^(−1/2) at each, without the directions of no variance, and its rank."""
        sizes, directions = np.linalg.eigh(self._covariances(columns, rows, rows))
        kept = sizes > _NO_VARIANCE * sizes.max(initial=1e-290)
        scales = kept / np.sqrt(np.where(kept, sizes, 1.0))
        return (directions * scales[:, None, :]) @ directions.swapaxes(1, 2), kept.sum(axis=1)


def _grid(sample: Model) -> list[int]:
    clock, points = sample.event_clock, min(_POINTS, _MOST_CELLS // sample.width**2)
    half = max(points, _FEWEST_POINTS) // 2
    outermost = math.log(max(clock.n_events / _OUTERMOST_EVENTS - 1, 1))
    shares = 1 / (1 + np.exp(np.linspace(-outermost, outermost, half)))
    graded: list[int] = clock.events_before.searchsorted(shares * clock.n_events).tolist()
    return [*graded, *clock.quantiles(half)]


def pseudo_inverse(information: Floats) -> Floats:
    """A pseudo-inverse that does not depend on the parameters' units."""
    sizes = information.diagonal()
    # The inverse of less information than this could overflow, so it counts as none.
    units = np.sqrt(np.where(sizes > 1e-200, sizes, np.inf))
    scales = np.outer(units, units)
    inverse: Floats = np.linalg.pinv(information / scales, _NO_VARIANCE, hermitian=True) / scales
    return inverse
