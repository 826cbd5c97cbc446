"""The summary's DataFrame, built quickly: pandas' constructor costs a third of a small analysis."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from coxbreak._types import Floats

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # before pandas 3
    create_dataframe_from_blocks = None


@lru_cache(maxsize=64)
def _index(labels: tuple[str, ...]) -> "pd.Index[str]":
    return pd.Index(labels, dtype="str")


def summary_frame(
    names: tuple[str, ...], terms: tuple[str, ...], events: tuple[int, ...], numbers: Floats
) -> pd.DataFrame:
    """The columns `names`: `terms`, two rows of `numbers`, `events`, and its other rows."""
    rows = pd.RangeIndex(len(terms))
    if create_dataframe_from_blocks is None or _index(terms).dtype == object:
        arrays = [np.array(terms, dtype=object), *numbers[:2], np.array(events), *numbers[2:]]
        direct: Any = getattr(pd.DataFrame, "_from_arrays", None)
        if direct is None:
            return pd.DataFrame(dict(zip(names, arrays, strict=True)))
        table: pd.DataFrame = direct(
            arrays, _index(names)[np.arange(len(names))], rows, verify_integrity=False
        )
        return table
    blocks = [
        (_index(terms).array.copy(), np.array([0])),
        (np.array([events]), np.array([3])),
        (numbers, np.array([1, 2, *range(4, len(names))])),
    ]
    table = create_dataframe_from_blocks(blocks, rows, _index(names).view())
    return table
