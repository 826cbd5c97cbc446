"""How a block's parameters make up its coefficients: a sum of functions of its clock.

The core's `basis` module has the functions themselves. This side knows what a basis reports.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from coxbreak._model.clock import Clock
from coxbreak._types import Floats

Table = tuple[tuple[float, ...], ...]
Times = tuple[float, ...]


class Form(NamedTuple):
    """What the core needs to make a basis."""

    kind: str
    no_effect: str | None
    numbers: Times = ()


@dataclass(frozen=True)
class Basis(ABC):
    """Each column of a block has one parameter for each function.

    `no_effect` is where the hazard ratio is taken to be 1, if anywhere: "before" the cuts, "after"
    them, or at the "start".
    """

    no_effect: str | None = None

    # Whether the coefficients change only at the cuts, and whether it can have any.
    stepwise: ClassVar[bool] = False
    has_cuts: ClassVar[bool] = True
    # What messages call a cut, and the basis without any.
    noun: ClassVar[str] = "changepoint"
    name: ClassVar[str] = "no changepoint"

    @abstractmethod
    def form(self, clock: Clock) -> Form: ...

    @abstractmethod
    def count(self, cuts: int) -> int:
        """The number of functions, with so many `cuts`."""

    def knots(self, clock: Clock, cuts: Times) -> Times:
        """The times at which a curve is reported, if its cuts lie at these."""
        return ()

    @property
    def outer_effects(self) -> tuple[bool, bool]:
        """Whether the first segment has an effect, and whether the last has."""
        return self.no_effect != "before", self.no_effect != "after"

    def with_effect(self, segments: int) -> range:
        first, last = self.outer_effects
        return range(not first, segments - (not last))


@dataclass(frozen=True)
class Steps(Basis):
    """A function for each segment that has an effect, which is 1 there and 0 elsewhere."""

    stepwise: ClassVar[bool] = True

    def form(self, clock: Clock) -> Form:
        return Form("steps", self.no_effect)

    def count(self, cuts: int) -> int:
        return len(self.with_effect(cuts + 1))

    def values(self, segments: int) -> Table:
        """A row for each of so many segments, with each function's value there."""
        return _indicators(segments, self.with_effect(segments))

    def nearest(self, betas: Floats) -> Floats:
        """The parameters that come nearest to `betas`, which have a row for each segment."""
        return betas[list(self.with_effect(len(betas)))]


@dataclass(frozen=True)
class Staircase(Steps):
    """Functions with any `table` of values by segment. Release 0.2.0 drew its smooth curves so."""

    table: Table = ()

    def form(self, clock: Clock) -> Form:
        return Form("staircase", None, tuple(value for row in self.table for value in row))

    def count(self, cuts: int) -> int:
        return len(self.table[0])

    def values(self, segments: int) -> Table:
        return self.table

    def nearest(self, betas: Floats) -> Floats:
        found: Floats = np.linalg.lstsq(np.array(self.table), betas, rcond=None)[0]
        return found


# The second clock asks for steps on each data set's own grid, and those are large.
@lru_cache(maxsize=16)
def _indicators(segments: int, steps: range) -> Table:
    return tuple(tuple(float(segment == step) for step in steps) for segment in range(segments))
