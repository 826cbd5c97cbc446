"""New subjects, and when their coefficients change."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from coxbreak._model.layout import Layout
from coxbreak._types import Codes, Floats


class Subjects(NamedTuple):
    """Their standardized columns, their strata, and the time from which the clock of the cuts
    counts for each, which is infinite if it never starts.
    """

    rows: Floats
    strata: Codes
    origins: Floats

    @classmethod
    def of(cls, rows: Floats, strata: Codes | None, origins: Floats | float = 0.0) -> Self:
        strata = np.zeros(len(rows), np.uint32) if strata is None else strata
        return cls(rows, strata, np.broadcast_to(origins, len(rows)))

    def take(self, chosen: Any) -> Self:
        return type(self)(self.rows[chosen], self.strata[chosen], self.origins[chosen])

    def by_stratum(self) -> Iterator[tuple[int, Any]]:
        """Each stratum that has subjects, with their ascending positions."""
        strata = self.strata
        if len(strata) and (strata == strata[0]).all():
            yield int(strata[0]), np.arange(len(strata))
            return
        order = np.argsort(strata, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(strata[order])) + 1):
            yield int(strata[members[0]]), members


class Schedule(NamedTuple):
    """Piece k holds the event times from `bounds[k]` up to `bounds[k + 1]`, and `maps[k]` takes the
    parameters to the columns' coefficients there.

    `bounds` has one column for all subjects, or one for each.
    """

    bounds: Any
    maps: Floats

    @classmethod
    def of(cls, layout: Layout) -> Self:
        """For a `layout` on the clock of the baseline hazard."""
        return cls(np.array(layout.piece_bounds)[:, None], layout.maps)

    def distinct(self) -> Iterator[tuple[Self, Any]]:
        """Schedules of one column, each with an index of the subjects that follow it."""
        if (self.bounds == self.bounds[:, :1]).all():
            yield self._replace(bounds=self.bounds[:, :1]), slice(None)
            return
        order = np.lexsort(self.bounds)
        starts = np.flatnonzero(np.diff(self.bounds[:, order]).any(axis=0)) + 1
        for members in np.split(order, starts):
            yield self._replace(bounds=self.bounds[:, members[:1]]), members
