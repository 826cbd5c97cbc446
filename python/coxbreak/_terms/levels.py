"""The look-up of known levels in new data."""

from typing import Any

import numpy as np
import pandas as pd

from coxbreak._errors import DataError
from coxbreak._files.columns import Column, Positions, observed, parse_numbers
from coxbreak._wording import listed, plain


def recode(column: Column, levels: Any) -> Positions:
    """Each row's position in `levels`. A number matches its own spelling as text."""
    codes, found = observed(column)
    known = pd.Index(levels)
    if known.dtype.kind in "fiub":
        known = known.astype(int) if known.dtype == bool else known
        wanted = found * 1 if found.dtype.kind in "fiub" else parse_numbers(found)
    else:
        wanted = np.array([str(plain(level)) for level in found], dtype=object)
    positions: Positions = known.get_indexer(pd.Index(wanted))
    if (positions < 0).any():
        raise DataError(
            f"Column {column.name!r} has {listed(found[positions < 0], 3)} in "
            f"{column.rows.describe(positions[codes] < 0)}, which the fit has not seen; "
            f"use one of {listed(levels)}."
        )
    return positions[codes]
