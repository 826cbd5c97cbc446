"""A table as CSV that is safe to open in a spreadsheet."""

from typing import Any

import pandas as pd

_EVALUATED = ("=", "+", "-", "@")


def to_csv(table: pd.DataFrame) -> str:
    texts = table.select_dtypes(exclude=["number", "bool"])
    inert = table.assign(**{name: texts[name].map(_inert) for name in texts.columns})
    # With this line ending a cell that holds either character is quoted, and cannot start a row.
    return inert.to_csv(index=False, lineterminator="\r\n")


def _inert(cell: Any) -> Any:
    """A leading apostrophe makes a spreadsheet take the cell as text."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_EVALUATED) else cell
