"""The profile log-likelihood of one cut, from the core's scan."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coxbreak._core import Runner, Scan
from coxbreak._errors import TooFewEventsError
from coxbreak._model.estimates import Peak
from coxbreak._model.layout import CutId, Layout
from coxbreak._model.model import Model
from coxbreak._types import Codes, Floats

# Up to this many candidates × rows, making every weight exact takes about a millisecond.
_EXACT_WEIGHTS = 50_000
# The error allowed in a log weight then, and otherwise. The looser one moves each tail of an
# interval by at most 0.3 percentage points.
_TIGHT, _LOOSE = 1e-5, 0.05
# Thousands of candidates can lie near a region's cut-off, and on more rows than this only the scan
# of steps on the ordinary clock settles them cheaply. This error would move a 95% level by 0.25
# points.
_EXACT_ROWS, _EDGE_ERROR = 10_000, 0.1
# The bound for a bend is over ten times its true error.
_BEND_EDGE_ERROR = 0.5


class Accuracy(NamedTuple):
    """The error allowed in a log-likelihood: `absolute`, plus `share` of its drop from the peak."""

    absolute: float
    share: float


class CandidateFits(NamedTuple):
    """Fits at some `cuts`, each weighted by the likelihood of the candidates that it stands for.

    `means` and `variances` have a row for each parameter and a column for each cut.
    """

    cuts: Codes
    weights: Floats
    means: Floats
    variances: Floats


class Coefficients(NamedTuple):
    """For one moving column: its β on each side of each candidate, and a bound on their error."""

    before: Floats
    after: Floats
    error: Floats


class _Goal(NamedTuple):
    """What the core must settle; its `Goal` explains each field."""

    floor: float = -math.inf
    depth: float | None = None
    edge_error: float = 0.0
    tolerance: float | None = None
    design_effect: float = 1.0
    everywhere: Accuracy | None = None


class Profile:
    """The log-likelihood as one `cut` of a layout moves over `candidates`, with every parameter
    refitted at each. It does only as much work as each question needs, and keeps what it learns.

    `start` has the layout, and a guess at its parameters.
    """

    def __init__(
        self,
        sample: Model,
        runner: Runner,
        start: Peak,
        cut: CutId,
        candidates: range,
        *,
        keep_coefficients: bool = False,
    ) -> None:
        if not candidates:
            raise TooFewEventsError(
                "No time is admissible for this changepoint: the segments beside it hold too few "
                "events. Lower min_segment."
            )
        self.layout: Layout = start.layout
        self.cut, self.candidates, self._runner = cut, candidates, runner
        self._tolerance = _TIGHT if len(candidates) * sample.n <= _EXACT_WEIGHTS else _LOOSE
        self._scan = Scan(
            runner,
            sample.likelihood,
            start.layout,
            start.theta,
            cut=cut,
            candidates=candidates,
            keep_coefficients=keep_coefficients,
        )
        self._clock, self._edge_error = start.layout.blocks[cut.block].clock, 0.0
        if sample.n > _EXACT_ROWS and (sample.has_rough_scans or not start.layout.stepwise):
            steps = start.layout.blocks[cut.block].basis.stepwise
            self._edge_error = _EDGE_ERROR if steps else _BEND_EDGE_ERROR
        self._runs: dict[float, list[int]] = {}

    @property
    def converged(self) -> bool:
        """Whether every refit so far has."""
        return self._scan.converged

    def peak(self) -> Peak:
        """The exact maximum, the earliest among equals."""
        found = self.peak_above(-math.inf)
        assert found is not None
        return found

    def peak_above(self, floor: float) -> Peak | None:
        self._scan.settle(self._runner, _Goal(floor=floor))
        if (found := self._scan.best()) is None or found["log_likelihood"] <= floor:
            return None
        layout = self.layout.moved(self.cut, found["cut"])
        return Peak(layout, found["theta"], found["log_likelihood"])

    def runs(self, depth: float) -> list[int]:
        """Where each run of candidates within `depth` of the maximum starts, and where it stops."""
        if depth not in self._runs:
            self._scan.settle(self._runner, _Goal(depth=depth, edge_error=self._edge_error))
            self._runs[depth] = self._clock.whole_runs(self._scan.runs(depth), self.candidates)
        return self._runs[depth]

    def log_likelihoods(self, accuracy: Accuracy, depth: float) -> Floats:
        """The value at each candidate, also on the right side of `depth` below the maximum."""
        goal = _Goal(depth=depth, edge_error=self._edge_error, everywhere=accuracy)
        self._scan.settle(self._runner, goal)
        return self._scan.values()

    def within(self, depth: float) -> NDArray[np.intp]:
        """The candidates that so far seem to lie within `depth` of the highest."""
        values = self._scan.values()
        return self.candidates.start + np.flatnonzero(values >= values.max() - depth)

    def fits(self, design_effect: float) -> CandidateFits:
        """The fits, weighted by exp(log-likelihood / `design_effect`)."""
        goal = _Goal(tolerance=self._tolerance, design_effect=design_effect)
        self._scan.settle(self._runner, goal)
        return CandidateFits(**self._scan.mixture(design_effect))

    def coefficients(self) -> Coefficients:
        """As far as they are known; the profile must have been asked to keep them."""
        return Coefficients(*self._scan.coefficients().T)

    def sharpen(self, cuts: NDArray[np.intp]) -> None:
        """Add one anchor amid these candidates."""
        self._scan.sharpen(self._runner, cuts.astype(np.uint32))
