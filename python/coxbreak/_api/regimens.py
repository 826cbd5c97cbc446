"""Simulated histories of several doses, or of several products."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from coxbreak._errors import DataError
from coxbreak._files.numbers import as_times
from coxbreak._types import Floats
from coxbreak._wording import shown

# The shares that are due for the first dose, and after any dose for the next.
_FIRST_UPTAKE, _LATER_UPTAKE = 0.5, 0.8
# Stands for never where times are subtracted.
_NEVER = 1e200


class Drawn(NamedTuple):
    """A row for each subject: its times of the doses, its product, and its log hazards between the
    `cuts`.
    """

    doses: Floats
    products: Any
    predictors: Floats
    cuts: Floats


@dataclass(frozen=True, eq=False)
class Regimen:
    """`windows` has the first dose's range of times, and each later one's range of gaps. `betas`
    run by product, dose and segment.
    """

    names: list[str]
    products: list[Any] | None
    windows: Floats
    betas: Floats
    changepoints: Floats

    @staticmethod
    def is_asked(beta: Any, exposure: Any) -> bool:
        return exposure is not None and (_has_several(exposure) or isinstance(beta, Mapping))

    @classmethod
    def of(cls, beta: Any, changepoints: Floats, exposure: Any) -> Self:
        several = _has_several(exposure)
        pairs = [as_times(own, "exposure") for own in (exposure if several else [exposure])]
        usable = [len(own) == 2 and 0 <= own[0] <= own[1] < np.inf for own in pairs]
        if not all(usable) or any(own[0] == 0 for own in pairs[1:]):
            raise DataError(
                "exposure must be the first and last time of the first dose, and then the shortest "
                f"and longest gap, above 0, before each later one; not {shown(exposure)}."
            )
        each, shape = (
            beta if isinstance(beta, Mapping) else {None: beta},
            (len(pairs), len(changepoints) + 1),
        )
        try:
            betas = np.array(
                [np.broadcast_to(np.asarray(own, float), shape) for own in each.values()]
            )
        except (TypeError, ValueError):
            betas = np.empty(0)
        if not (betas.size and np.isfinite(betas).all()):
            raise DataError(
                f"beta needs {shape[0]} rows, one a dose, of {shape[1]} finite values, one a "
                f"segment; or a dict of those by product. It is {shown(beta)}."
            )
        names = [f"dose{k + 1}" for k in range(len(pairs))] if several else ["exposure"]
        return cls(
            names, list(each) if each is beta else None, np.array(pairs), betas, changepoints
        )

    def draw(self, n: int, rng: np.random.Generator) -> Drawn:
        count, products = len(self.windows), rng.integers(len(self.betas), size=n)
        due = rng.random((n, count)) < np.append(_FIRST_UPTAKE, [_LATER_UPTAKE] * (count - 1))
        gaps = rng.uniform(self.windows[:, 0], self.windows[:, 1], (n, count))
        doses = np.where(due, gaps, _NEVER).cumsum(axis=1)
        doses = doses.clip(max=_NEVER)
        cuts = doses[:, :, None] + np.append(0.0, self.changepoints)
        cuts[:, :-1] = np.minimum(cuts[:, :-1], doses[:, 1:, None])
        predictors = np.column_stack([np.zeros(n), self.betas[products].reshape(n, -1)])
        return Drawn(doses, products, predictors, cuts.reshape(n, -1))

    def columns(self, doses: Floats, products: Any, time: Floats) -> dict[str, Any]:
        """What was not given before the end of follow-up is missing."""
        given = doses < time[:, None]
        found: dict[str, Any] = dict(
            zip(self.names, np.where(given, doses, np.nan).T.copy(), strict=True)
        )
        if self.products is not None:
            codes: Any = np.where(given[:, 0], products, -1)
            found["product"] = pd.Categorical.from_codes(codes, pd.Index(self.products))
        return found


def _has_several(exposure: Any) -> bool:
    return isinstance(exposure, list | tuple) and any(map(pd.api.types.is_list_like, exposure))
