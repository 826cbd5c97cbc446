"""Strata and clusters as dense codes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from coxbreak._errors import DataError
from coxbreak._files.columns import Column, Positions, observed
from coxbreak._terms.indicators import ColumnValues
from coxbreak._terms.levels import recode
from coxbreak._types import Codes
from coxbreak._wording import listed, plain

# Nearly every column varies within a stratum among so many rows, which spares a pass over all.
_FIRST_ROWS = 1000


@dataclass(frozen=True, eq=False)
class Strata:
    """Each column's sorted `levels`, and for each stratum a row of positions in them."""

    columns: tuple[str, ...]
    levels: tuple[NDArray[Any], ...]
    members: Codes

    def labels(self) -> tuple[str, ...]:
        parts = [
            np.array([f"{name}={plain(level)}" for level in levels.tolist()], dtype=object)[member]
            for name, levels, member in zip(self.columns, self.levels, self.members.T, strict=True)
        ]
        return tuple(map(", ".join, zip(*parts, strict=True)))

    def locate(self, columns: Sequence[Column]) -> Codes:
        """The stratum of each new row."""
        codes = [recode(*pair) for pair in zip(columns, self.levels, strict=True)]
        known = pd.MultiIndex.from_arrays(list(self.members.T.astype(np.intp)))
        found = known.get_indexer(pd.MultiIndex.from_arrays(codes))
        if (found < 0).any():
            raise DataError(
                f"The fit has no stratum for the combination of {listed(self.columns)} in "
                f"{columns[0].rows.describe(found < 0)}; use a combination that it has seen."
            )
        return found.astype(np.uint32)


def read_strata(columns: Sequence[Column]) -> tuple[Codes, Strata]:
    parts, levels = zip(*map(_sorted_codes, columns), strict=True)
    codes = parts[0]
    for part, part_levels in zip(parts[1:], levels[1:], strict=True):
        codes = pd.factorize(codes * len(part_levels) + part, sort=True)[0]
    members = np.empty((codes.max() + 1, len(parts)), dtype=np.uint32)
    for index, part in enumerate(parts):
        members[codes, index] = part
    return codes.astype(np.uint32), Strata(tuple(c.name for c in columns), levels, members)


def refuse_constant_within(
    strata: Strata, codes: Codes, names: Sequence[str], columns: Sequence[ColumnValues]
) -> None:
    """Refuse a model column that has one value in each stratum, which its baseline absorbs."""
    some_row = np.empty(len(strata.members), dtype=np.intp)
    some_row[codes] = np.arange(len(codes))
    for name, values in zip(names, columns, strict=True):
        if all(
            (values[rows] == values[some_row[codes[rows]]]).all()
            for rows in (slice(_FIRST_ROWS), slice(None))
        ):
            raise DataError(
                f"Term {name!r} is constant within the strata of {listed(strata.columns)}, so its "
                "effect cannot be estimated; remove the term, or use coarser strata."
            )


def read_clusters(column: Column) -> Codes:
    codes, levels = _sorted_codes(column)
    if len(levels) < 2:
        raise DataError(
            f"Column {column.name!r} puts all rows in one cluster, which leaves no robust "
            "variance; choose a column that tells the independent units apart."
        )
    return codes.astype(np.uint32)


def _sorted_codes(column: Column) -> tuple[Positions, NDArray[Any]]:
    codes, levels = observed(column)
    if column.kind != "category":
        return codes, levels
    ranks, levels = pd.factorize(levels, sort=True)
    return ranks[codes], levels
