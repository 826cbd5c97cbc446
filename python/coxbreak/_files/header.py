"""Where a table starts and ends among the rows of a text file or a sheet."""

import re
from collections.abc import Sequence
from itertools import takewhile

from coxbreak._errors import DataError
from coxbreak._files.cells import NUMBER
from coxbreak._files.columns import MISSING_MARKS
from coxbreak._wording import listed

# Enough to get past any title and to show the marks in use, and read in a few milliseconds.
SAMPLE_ROWS = 1000
# A row of totals may have a few blank rows under it.
TAIL_ROWS = 5

_SUMMARY = re.compile(r"(?:grand )?totals?:?|sum:?|mean:?|average:?", re.I)


def find_header(rows: Sequence[Sequence[str]], file: str, skip_rows: int | None) -> int:
    """The position of the row of names among the first rows, below any title or blank rows."""
    filled = [[cell.strip() for cell in row if cell.strip() not in MISSING_MARKS] for row in rows]
    if not any(filled[skip_rows:]):
        raise DataError(f"File {file!r} has no header or data; check that it was saved in full.")
    if skip_rows is not None:
        return next(at for at in range(skip_rows, len(rows)) if filled[at])
    for at in _comments(rows, filled):
        filled[at] = []
    widths = sorted(len(cells) for cells in filled if cells)
    typical = widths[len(widths) // 2]
    wide = [at for at, cells in enumerate(filled) if 2 * len(cells) > typical]
    worded = [at for at in wide if _is_worded(filled[at])]
    data = [at for at in wide if at not in worded and len(filled[at]) >= typical]
    above = [at for at in worded if not data or at < data[0]]
    if above:
        # A table written with its index has no name in the first cell.
        return max(above, key=lambda at: len(filled[at]) + (not rows[at][0].strip()))
    first = data[0]
    if not _names_columns(rows[first], rows[first + 1 : first + 3]):
        raise DataError(
            f"File {file!r} seems to have no header, since row {first + 1} holds "
            f"{listed(filled[first], 3)}; add a row of names, or set skip_rows={first} to use it."
        )
    return first


def _comments(rows: Sequence[Sequence[str]], filled: Sequence[Sequence[str]]) -> list[int]:
    """The leading rows that start with "#", however wide. The header may be the last such row."""
    used = [at for at, cells in enumerate(filled) if cells]
    marked = list(takewhile(lambda at: rows[at][0].lstrip().startswith("#"), used))
    if len(marked) < 2 or len(marked) == len(used):
        return []
    if _is_worded(filled[used[len(marked)]]):
        return marked
    return marked[:-1] if _is_worded(filled[marked[-1]]) else []


def _is_worded(cells: Sequence[str]) -> bool:
    return not any(map(NUMBER.fullmatch, cells))


def _names_columns(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether a row with numbers in it is a header: it counts from 0, or has words over numbers."""
    cells = [cell.strip() for cell in row]
    if [cell for cell in cells if cell] == list(map(str, range(len(cells) - cells.count("")))):
        return True
    return any(
        cell not in MISSING_MARKS and not NUMBER.fullmatch(cell) and NUMBER.fullmatch(under.strip())
        for other in below
        for cell, under in zip(cells, other, strict=False)
    )


def header_names(row: Sequence[str]) -> list[str]:
    return [cell.strip() or f"Unnamed: {at}" for at, cell in enumerate(row)]


def refuse_summary_row(first_cells: Sequence[str], file: str) -> None:
    """Refuse a last row of totals, given the first cells of the last few rows."""
    labels = [cell.strip() for cell in first_cells if cell.strip()]
    if labels and _SUMMARY.fullmatch(labels[-1]) and labels.count(labels[-1]) == 1:
        raise DataError(
            f"The last row of {file!r} starts with {labels[-1]!r}, so it is a summary and not a "
            "subject; delete it."
        )
