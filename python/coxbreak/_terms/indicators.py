"""A factor's indicator columns, kept as one array of codes however many they are."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from coxbreak._types import Floats


@dataclass(frozen=True, eq=False)
class Indicators:
    """`count` neighbouring model columns. Code k marks the k-th of them, and code 0 none."""

    codes: NDArray[np.uint16]
    count: int


@dataclass(frozen=True, eq=False)
class Indicator:
    """One such column: `height` where the code is `level`. Indexing it gives ordinary numbers."""

    factor: Indicators
    level: int
    height: float = 1.0

    def __getitem__(self, rows: Any) -> Floats:
        values: Floats = (self.factor.codes[rows] == self.level) * self.height
        return values

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:], dtype)


# One model column's value in each row.
ColumnValues = Floats | Indicator


def packed(columns: Iterable[ColumnValues]) -> list[Floats | Indicators]:
    """As the core takes them, and as they are stored: each factor once."""
    return [
        column.factor if isinstance(column, Indicator) else column
        for column in columns
        if not isinstance(column, Indicator) or column.level == 1
    ]


def unpacked(
    terms: Iterable[Floats | Indicators], heights: Floats | None = None
) -> list[ColumnValues]:
    """The reverse. `heights` has an entry for every model column."""
    columns: list[ColumnValues] = []
    for term in terms:
        if not isinstance(term, Indicators):
            columns.append(term)
            continue
        for level in range(1, term.count + 1):
            height = 1.0 if heights is None else float(heights[len(columns)])
            columns.append(Indicator(term, level, height))
    return columns


def rows_of(columns: Sequence[ColumnValues], rows: Any) -> list[ColumnValues]:
    """Some `rows` of each column, with the factors still coded."""
    factors = {
        term: replace(term, codes=term.codes[rows])
        for term in packed(columns)
        if isinstance(term, Indicators)
    }
    return [
        replace(column, factor=factors[column.factor])
        if isinstance(column, Indicator)
        else column[rows]
        for column in columns
    ]
