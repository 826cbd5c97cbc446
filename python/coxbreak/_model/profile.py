"""All that searches, regions, intervals and tests know of a profile log-likelihood."""

from typing import NamedTuple, Protocol

from coxbreak._model.estimates import Peak
from coxbreak._model.layout import CutId, Layout
from coxbreak._types import Codes, Floats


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


class Profile(Protocol):
    """The log-likelihood as one `cut` of a `layout` moves over `candidates`, with every parameter
    refitted at each. It does only as much work as each question needs, and keeps what it learns.
    """

    @property
    def layout(self) -> Layout: ...
    @property
    def cut(self) -> CutId: ...
    @property
    def candidates(self) -> range: ...

    @property
    def converged(self) -> bool:
        """Whether every refit so far has."""

    def information_at(self, theta: Floats) -> Floats | None:
        """The moving columns' information before, among and after the candidates, if the profile
        happens to have it for these parameters.
        """

    def guess(self) -> Peak | None:
        """What looks best without further work, if anything is known well enough."""

    def peak(self, floor: float = ...) -> Peak | None:
        """The exact maximum, the earliest among equals, if it lies above `floor`."""

    def runs(self, depth: float) -> list[int]:
        """Where each run of candidates within `depth` of the maximum starts, and where it stops."""

    def log_likelihoods(self, accuracy: Accuracy, depth: float) -> Floats:
        """The value at each candidate, also on the right side of `depth` below the maximum."""

    def fits(self, design_effect: float) -> CandidateFits:
        """The fits, weighted by exp(log-likelihood / `design_effect`)."""
