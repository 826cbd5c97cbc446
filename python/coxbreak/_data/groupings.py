"""Columns by which a figure can group the rows."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from coxbreak._files.columns import Column, observed
from coxbreak._files.numbers import as_floats
from coxbreak._terms.design import Design
from coxbreak._wording import plain


class Grouping(NamedTuple):
    """Each row's number, or its position in `levels`."""

    values: Any
    levels: tuple[Any, ...] | None = None

    @classmethod
    def of(cls, column: Column) -> Self:
        if column.values.dtype == bool:
            return cls(column.values.view(np.uint8), (False, True))
        if column.kind in ("number", "timedelta", "numeral"):
            return cls(as_floats(column))
        return cls.of_levels(*observed(column))

    @classmethod
    def of_levels(cls, codes: Any, levels: Any) -> Self:
        return cls(codes.astype(np.min_scalar_type(len(levels))), tuple(map(plain, levels)))


def hidden_columns(design: Design, columns: Mapping[str, Column]) -> dict[str, Grouping]:
    """Those of the table that cannot be read back from the model columns: they enter only through
    transforms or products, or they are booleans.
    """
    alone = {own.pieces[0][0] for own in design.varying + design.constant if not own.pieces[1:]}
    shown = {factor.columns[0] for factor in alone if factor.code is None}
    return {
        name: Grouping.of(columns[name])
        for coding in design.codings
        for name in coding.factor.columns
        if name not in shown or columns[name].values.dtype == bool
    }
