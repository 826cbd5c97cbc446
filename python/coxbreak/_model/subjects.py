"""New subjects, and when their coefficients change."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from coxbreak._types import Codes, Floats


class Subjects(NamedTuple):
    """Their standardized columns, their strata, and a row with each one's times of exposure. Those
    are infinite for never, and the ordinary clock has none.
    """

    rows: Floats
    strata: Codes
    origins: Floats

    @classmethod
    def of(cls, rows: Floats, strata: Codes | None, origins: Floats | None = None) -> Self:
        strata = np.zeros(len(rows), np.uint32) if strata is None else strata
        return cls(rows, strata, np.empty((len(rows), 0)) if origins is None else origins)

    def unexposed(self) -> Self:
        return self._replace(origins=np.full_like(self.origins, np.inf))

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


class Exposures(NamedTuple):
    """The core's `curves::Exposures` explains each field. `times` have a row for each subject."""

    times: Floats
    columns: Codes
    curves: int = 0
    onset: float = 0.0


class Schedule(NamedTuple):
    """Piece k holds the event times from `bounds[k]` up to `bounds[k + 1]`, and has
    `coefficients[k]`.

    `bounds` has one column for all subjects, or one for each.
    """

    bounds: Any
    coefficients: Floats
