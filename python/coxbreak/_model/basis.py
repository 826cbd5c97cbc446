"""How a block's parameters make up its coefficients: a sum of functions of its clock."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from coxbreak._types import Floats

Table = tuple[tuple[float, ...], ...]


class Basis(ABC):
    """Each column of a block has one parameter for each function."""

    @abstractmethod
    def values(self, segments: int) -> Table:
        """A row for each of so many segments, with each function's value there, within ±1."""

    def nearest(self, betas: Floats) -> Floats:
        """The parameters that come nearest to `betas`, which have a row for each segment."""
        found: Floats = np.linalg.lstsq(np.array(self.values(len(betas))), betas, rcond=None)[0]
        return found

    @property
    def reference(self) -> str | None:
        """Where the hazard ratio is taken to be 1, if anywhere: "before" the cuts or "after"."""
        return None

    @property
    def outer_effects(self) -> tuple[bool, bool]:
        """Whether the first segment has an effect, and whether the last has."""
        return self.reference != "before", self.reference != "after"

    def with_effect(self, segments: int) -> range:
        first, last = self.outer_effects
        return range(not first, segments - (not last))


@dataclass(frozen=True)
class Steps(Basis):
    """A function for each segment that has an effect, which is 1 there and 0 elsewhere."""

    no_effect: str | None = None

    @property
    def reference(self) -> str | None:
        return self.no_effect

    def values(self, segments: int) -> Table:
        return _indicators(segments, self.with_effect(segments))

    def nearest(self, betas: Floats) -> Floats:
        return betas[list(self.with_effect(len(betas)))]


@dataclass(frozen=True)
class Tabulated(Basis):
    """Functions that are given by their `table` of values, for one number of segments."""

    table: Table

    def values(self, segments: int) -> Table:
        return self.table


# The second clock asks for steps on each data set's own grid, and those are large.
@lru_cache(maxsize=16)
def _indicators(segments: int, steps: range) -> Table:
    return tuple(tuple(float(segment == step) for step in steps) for segment in range(segments))
