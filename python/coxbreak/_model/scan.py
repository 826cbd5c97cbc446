"""The core's anchored scan, as a `Profile`."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coxbreak._core import RiskSets, Runner, Scan
from coxbreak._model.estimates import Peak
from coxbreak._model.layout import CutId, Layout
from coxbreak._model.profile import Accuracy, CandidateFits
from coxbreak._types import Floats

# Up to this many candidates × rows, making every weight exact takes about a millisecond.
_EXACT_WEIGHTS = 50_000
# The error allowed in a log weight then, and otherwise. The looser one moves each tail of an
# interval by at most 0.3 percentage points.
_TIGHT, _LOOSE = 1e-5, 0.05


def weight_tolerance(candidates: int, rows: int) -> float:
    return _TIGHT if candidates * rows <= _EXACT_WEIGHTS else _LOOSE


class _Goal(NamedTuple):
    """What the core must settle; its `Goal` explains each field."""

    floor: float = -math.inf
    depth: float | None = None
    tolerance: float | None = None
    design_effect: float = 1.0
    everywhere: Accuracy | None = None


class Coefficients(NamedTuple):
    """For one moving column: its β on each side of each candidate, and a bound on their error."""

    before: Floats
    after: Floats
    error: Floats


class AnchoredScan:
    def __init__(
        self,
        risk_sets: RiskSets,
        runner: Runner,
        layout: Layout,
        theta: Floats,
        *,
        cut: CutId,
        candidates: range,
        rows: int,
        keep_coefficients: bool,
    ) -> None:
        self.layout, self.cut, self.candidates = layout, cut, candidates
        self._runner, self._start = runner, theta
        self._tolerance = weight_tolerance(len(candidates), rows)
        self._scan = Scan(
            runner,
            risk_sets,
            layout,
            theta,
            cut=cut,
            candidates=candidates,
            keep_coefficients=keep_coefficients,
        )
        self._runs: dict[float, list[int]] = {}

    @property
    def converged(self) -> bool:
        return self._scan.converged

    def information_at(self, theta: Floats) -> Floats | None:
        return self._scan.information() if theta.tolist() == self._start.tolist() else None

    def guess(self) -> Peak | None:
        found = self._scan.guess()
        return self._peak(**found) if found else None

    def peak(self, floor: float = -math.inf) -> Peak | None:
        self._scan.settle(self._runner, _Goal(floor=floor))
        found = self._scan.best()
        return self._peak(**found) if found and found["log_likelihood"] > floor else None

    def runs(self, depth: float) -> list[int]:
        if depth not in self._runs:
            self._scan.settle(self._runner, _Goal(depth=depth))
            self._runs[depth] = self._scan.runs(depth)
        return self._runs[depth]

    def log_likelihoods(self, accuracy: Accuracy, depth: float) -> Floats:
        self._scan.settle(self._runner, _Goal(depth=depth, everywhere=accuracy))
        return self._scan.values()

    def fits(self, design_effect: float) -> CandidateFits:
        goal = _Goal(tolerance=self._tolerance, design_effect=design_effect)
        self._scan.settle(self._runner, goal)
        return CandidateFits(**self._scan.mixture(design_effect))

    def coefficients(self) -> Coefficients:
        """As far as they are known; the scan must have been asked to keep them."""
        return Coefficients(*self._scan.coefficients().T)

    def sharpen(self, cuts: NDArray[np.intp]) -> None:
        """Add one anchor amid these candidates."""
        self._scan.sharpen(self._runner, cuts.astype(np.uint32))

    def _peak(self, cut: int, log_likelihood: float, theta: Floats) -> Peak:
        return Peak(self.layout.moved(self.cut, cut), theta, log_likelihood)
