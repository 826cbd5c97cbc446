"""What a maximisation gives."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from coxbreak._core import Likelihood, Runner
from coxbreak._model.layout import Layout
from coxbreak._types import Flags, Floats

# In a fit with an infinite or aliased coefficient, a log hazard or a probability with a larger
# variance rests on that coefficient: it has the information of a thousandth of an event.
UNBOUNDED = 1e3
# A standardized coefficient below this has not been dragged along by an infinite one.
_ORDINARY = 4.0


class Peak(NamedTuple):
    """Cuts and parameters that a search has reached."""

    layout: Layout
    theta: Floats
    log_likelihood: float


class Covariances(NamedTuple):
    """The inverse information, and the cluster-robust sandwich."""

    model: Floats
    robust: Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """The maximum for a `layout`. `theta` is finite even where `infinite` or `aliased` is set."""

    layout: Layout
    theta: Floats
    log_likelihood: float
    covariance: Floats
    infinite: Flags
    aliased: Flags
    converged: bool

    @cached_property
    def flawed(self) -> frozenset[int]:
        """The parameters that are infinite or aliased."""
        return frozenset((self.infinite | self.aliased).nonzero()[0].tolist())

    @property
    def freedom(self) -> int:
        """The parameters that the data bear on. Several may be aliased for one that they lack."""
        columns, lacking = np.array(self.layout.columns), 0
        for column in set(columns[self.aliased].tolist()):
            own = np.flatnonzero(self.aliased & (columns == column))
            variances = np.nan_to_num(self.covariance[np.ix_(own, own)]).clip(-1e15, 1e15)
            lacking += int(np.sum(np.linalg.eigvalsh(variances) > UNBOUNDED))
        return self.layout.dimension - lacking

    @cached_property
    def always_infinite(self) -> frozenset[int]:
        """The `flawed`, if all are infinite and of constant columns, as of a level without events.
        They are then infinite wherever the cuts lie.
        """
        constant = self.layout.constant_parameters
        lasts = all(i in constant and self.infinite[i] for i in self.flawed)
        return self.flawed if lasts else frozenset()

    @property
    def restart(self) -> Floats:
        """A start for nearby fits of the same rows. Newton's method finds no way back from an
        infinite one, so that must not need to come back.
        """
        if self.always_infinite or not self.flawed:
            return self.theta
        rest = np.where(self.infinite | self.aliased, 0.0, self.theta)
        return rest if abs(rest).max() < _ORDINARY else self.cautious_restart

    @property
    def cautious_restart(self) -> Floats:
        """A start for fits of other rows too."""
        return np.zeros_like(self.theta) if self.flawed else self.theta

    def as_start(self) -> Peak:
        return Peak(self.layout, self.restart, self.log_likelihood)


def maximize(
    likelihood: Likelihood, runner: Runner, layout: Layout, start: Floats, **options: Any
) -> Estimate | None:
    """Newton's method, with the core's `options`."""
    found = likelihood.refit(runner, layout, start, **options)
    return None if found is None else Estimate(layout, **found)
