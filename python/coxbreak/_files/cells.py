"""What delimited text and spreadsheets share: finding the header, and tidying text cells."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coxbreak._errors import DataError
from coxbreak._files.columns import MISSING_MARKS, as_text, parse_numbers
from coxbreak._wording import listed

NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?")

# Whole numbers this long can be identifiers that doubles would merge.
LONG_INTEGER = re.compile(r"\d{16,}")

_SUMMARY = re.compile(r"(?:grand )?totals?:?|sum:?|mean:?|average:?", re.I)


class ReadOptions(NamedTuple):
    """The options of `read_table`; None means that the file decides."""

    sep: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    skip_rows: int | None = None
    sheet: str | int | None = None
    value_labels: bool = True


def find_header(rows: Sequence[Sequence[str]], file: str, skip_rows: int | None) -> int:
    """The position of the row of names among the first rows, below any title or blank rows."""
    filled = [[cell.strip() for cell in row if cell.strip() not in MISSING_MARKS] for row in rows]
    if not any(filled[skip_rows:]):
        raise DataError(f"File {file!r} has no header or data; check that it was saved in full.")
    if skip_rows is not None:
        return next(at for at in range(skip_rows, len(rows)) if filled[at])
    widths = sorted(len(cells) for cells in filled if cells)
    typical = widths[len(widths) // 2]
    wide = [at for at, cells in enumerate(filled) if 2 * len(cells) > typical]
    worded = [at for at in wide if not any(map(NUMBER.fullmatch, filled[at]))]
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


def tidy(cells: "pd.Series[Any]", name: str, decimal: str, thousands: str | None) -> Any:
    """Trim text and blank its missing marks; make it numbers or booleans if all of it is."""
    if cells.dtype.kind != "O":
        return cells
    codes, found = pd.factorize(cells)
    text = pd.Index(as_text(found), dtype=object).str.strip()
    present = ~text.isin(MISSING_MARKS)
    codes = np.where(
        np.append(present, False)[codes], np.append(present.cumsum(), 0)[codes] - 1, -1
    )
    typed = np.array([not isinstance(cell, str) for cell in found[present]], dtype=bool)
    values = _typed(text[present], typed, name, decimal, thousands)
    if values.dtype == bool and (codes < 0).any():
        return pd.Series(pd.array(values, dtype="boolean").take(codes, allow_fill=True))
    return pd.Series(pd.api.extensions.take(values, codes, allow_fill=True))


def _typed(
    text: "pd.Index[Any]", typed: Any, name: str, decimal: str, thousands: str | None
) -> Any:
    """The values of distinct cells. Those marked `typed` were numbers already, not text."""
    cells = text.to_numpy(dtype=object)
    if not len(cells):
        return np.empty(0)
    if len(cells) <= 6 and text.str.lower().isin(["true", "false"]).all():
        return np.asarray(text.str.lower() == "true")
    if not any(sign.isdigit() for sign in cells[0]) and cells[0].lower().lstrip("+-") != "inf":
        return cells
    digits = text.str.replace("−", "-")
    if thousands:
        digits = digits.str.replace(
            r"\s" if thousands == " " else re.escape(thousands), "", regex=True
        )
    if decimal != ".":
        digits = digits.str.replace(".", "?").str.replace(decimal, ".")
    numbers = parse_numbers(np.where(typed, cells, digits.to_numpy(dtype=object)))
    if np.isnan(numbers).any():
        if not np.isnan(parse_numbers(cells)).any():
            raise ambiguous_point(name, cells[np.isnan(numbers)][0])
        return cells
    if np.abs(numbers).max() < 2**53:
        return numbers.astype(np.int64) if (numbers % 1 == 0).all() else numbers
    return cells if text.str.fullmatch(r"\d+").all() else numbers


def ambiguous_point(name: str, cell: str) -> DataError:
    return DataError(
        f"Column {name!r} has {cell!r}, whose point may mark decimals or thousands in this file; "
        'read it with decimal=".", or with decimal="," and thousands=".".'
    )
