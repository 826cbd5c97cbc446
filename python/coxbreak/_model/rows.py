"""Rows on their way to the core, and back."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import numpy as np

from coxbreak._core import ExposedSets, RiskSets, Runner
from coxbreak._data.cohort import Cohort
from coxbreak._terms.indicators import ColumnValues, Indicators, packed, unpacked
from coxbreak._types import Codes, Flags, Floats


class Spreads(NamedTuple):
    """For each column: it was standardized as (x − `centre`) / `scale`. After that `typical` is its
    usual distance from 0, `range` its whole spread, and `reach` that without its thin tails.
    """

    centre: Floats
    scale: Floats
    typical: Floats
    range: Floats
    reach: Floats

    def standardized(self, rows: Floats, out: Floats | None = None) -> Floats:
        return np.divide(np.subtract(rows, self.centre, out=out), self.scale, out=out)


class Rows(NamedTuple):
    """A sample as columns again, in the sweep's order and standardized.

    Times are moved back to event times, which changes no risk set; earlier ones are negative.
    """

    duration: Floats
    event: Flags
    columns: list[ColumnValues]
    entry: Floats | None
    strata: Codes
    weights: Floats | None
    clusters: Codes | None

    @classmethod
    def of(cls, arrays: Mapping[str, Any], spreads: Spreads) -> Self:
        """From the core's export, in which a factor is a dict of its codes and their count."""
        terms = [Indicators(**c) if isinstance(c, dict) else c for c in arrays["columns"]]
        fields: dict[str, Any] = {**arrays, "columns": unpacked(terms, 1 / spreads.scale)}
        return cls(**fields)

    def risk_sets(self, runner: Runner, varying: int, efron: bool, spreads: Spreads) -> RiskSets:
        """These rows are standardized and their times tied already, so neither is done again."""
        return RiskSets(
            runner, for_core(self), varying=varying, efron=efron, timefix=False, spreads=spreads
        )


def rows_in(sets: RiskSets | ExposedSets) -> Rows:
    return Rows.of(sets.export(), Spreads(**sets.spreads()))


def for_core(rows: Cohort | Rows) -> object:
    arrays = {name: getattr(rows, name) for name in Rows._fields}
    return SimpleNamespace(**arrays | {"columns": packed(rows.columns)})
