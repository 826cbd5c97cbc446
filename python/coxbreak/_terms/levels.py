"""The look-up of known levels in new data."""

from typing import Any

import numpy as np

from coxbreak._errors import DataError
from coxbreak._files.columns import MIDNIGHT, Column, Positions, cell_text, exact_number, observed
from coxbreak._wording import listed


def recode(column: Column, levels: Any) -> Positions:
    """Each row's position in `levels`. A number matches its own spelling as text."""
    codes, found = observed(column)
    numeric = not any(isinstance(level, str) for level in levels)
    key = exact_number if numeric else _date_text if column.kind == "date" else cell_text
    known = {key(level): position for position, level in enumerate(levels)}
    positions = np.array([known.get(key(level), -1) for level in found], dtype=np.intp)
    if (positions < 0).any():
        raise DataError(
            f"Column {column.name!r} has {listed(found[positions < 0], 3)} in "
            f"{column.rows.describe(positions[codes] < 0)}, which the fit has not seen; "
            f"use one of {listed(levels)}."
        )
    return positions[codes]


def _date_text(level: Any) -> str:
    return cell_text(level).removesuffix(MIDNIGHT)
