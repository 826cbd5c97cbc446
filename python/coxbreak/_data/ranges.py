"""The values that the table's numeric columns had in a fit."""

from collections.abc import Mapping
from typing import NamedTuple, Self

from coxbreak._files.columns import Column
from coxbreak._files.numbers import as_floats
from coxbreak._terms.design import Design
from coxbreak._types import Floats


class Range(NamedTuple):
    """A column that is `two_valued` has nothing between its extremes."""

    low: float
    high: float
    two_valued: bool

    @classmethod
    def of(cls, values: Floats) -> Self:
        low, high = float(values.min()), float(values.max())
        return cls(low, high, not ((low < values) & (values < high)).any())


def plain_columns(design: Design) -> dict[str, int]:
    """The table's columns that are model columns as they stand, with their positions."""
    found = {}
    for at, column in enumerate(design.varying + design.constant):
        (factor, piece), *others = column.pieces
        if not others and factor.code is None and piece == "":
            found[factor.columns[0]] = at
    return found


def hidden_ranges(design: Design, columns: Mapping[str, Column]) -> dict[str, Range]:
    """Those of the numbers that enter only through transforms or products. A fit holds the plain
    columns themselves, and spares itself a pass over them until it predicts.
    """
    used = (c.factor for c in design.codings if c.factor.code is not None or c.levels is None)
    names, plain = dict.fromkeys(name for f in used for name in f.columns), plain_columns(design)
    return {
        name: Range.of(as_floats(columns[name]))
        for name in names
        if name not in plain and columns[name].kind in ("number", "timedelta", "numeral")
    }
