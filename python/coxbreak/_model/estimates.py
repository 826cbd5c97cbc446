"""What a maximisation gives."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coxbreak._model.layout import Layout
from coxbreak._types import Flags, Floats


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
    def restart(self) -> Floats:
        """A start for nearby fits. Newton's method finds no way back from an infinite one."""
        return np.zeros_like(self.theta) if self.flawed else self.theta

    def as_start(self) -> Peak:
        return Peak(self.layout, self.restart, self.log_likelihood)
