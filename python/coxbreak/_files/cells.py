"""The cells of a text file or a sheet become a typed column.

A column's type follows from all of its cells, by the rules here. Faster parsers may stand in for
them only where they give the same result.
"""

import re
from collections.abc import Collection, Iterable
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from coxbreak._errors import DataError
from coxbreak._files.columns import INEXACT_INTEGER, MISSING_MARKS, as_text, parse_numbers
from coxbreak._files.options import ReadOptions, Request
from coxbreak._types import Flags, Floats

NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?")
INTEGER = re.compile(r"[-+]?\d+")

# "1.234" and "1,234" can be read in two ways; "1.23", "0.123" and "1234.567" in only one.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_FRACTION = re.compile(r"[-+−]?(?:\d*|\d{1,3}(?:[.,\s]\d{3})+)([.,])\d+(?:[eE][-+]?\d+)?")
_WORD = re.compile(r"[^\W\d]")

# As C libraries print it. It is missing among numbers, but "Nan" among words is a name.
_NOT_A_NUMBER = re.compile(r"[-+]?nan(?:\(\w*\))?", re.IGNORECASE)


class Notation(NamedTuple):
    """How a file writes numbers, from the user's `options` and the decimal `marks` seen in it.

    Files with `semicolons` mostly come from countries where a point groups thousands.
    """

    options: ReadOptions
    marks: frozenset[str]
    semicolons: bool = False

    @property
    def given(self) -> bool:
        return bool(self.options.decimal or self.options.thousands)

    @property
    def settled(self) -> bool:
        return self.given or bool(self.marks)

    @property
    def decimal(self) -> str:
        commas = self.marks == {","} and self.options.thousands != ","
        return self.options.decimal or ("," if commas or self.options.thousands == "." else ".")

    def trusts_points(self, cells: Iterable[str]) -> bool:
        """Whether a point among a column's `cells` is known for what it is."""
        if self.given or self.marks == {"."}:
            return True
        return len(self.marks) > 1 and "." in _marks_in(cells)


class Cells(NamedTuple):
    """A column's distinct cells, without those that mean missing, and each row's code or -1.

    `stored` are the cells as the file has them, of which a sheet may have typed some already.
    """

    name: str
    codes: NDArray[np.intp]
    text: "pd.Index[Any]"
    stored: NDArray[Any]
    as_labels: bool

    @property
    def is_text(self) -> Flags:
        return np.array([isinstance(cell, str) for cell in self.stored], dtype=bool)

    def without(self, dropped: Flags) -> "Cells":
        codes = np.append(np.where(dropped, -1, np.cumsum(~dropped) - 1), -1)[self.codes]
        return self._replace(codes=codes, text=self.text[~dropped], stored=self.stored[~dropped])


def distinct_cells(column: "pd.Series[Any]", name: str, request: Request) -> Cells:
    codes, found = pd.factorize(column)
    text = pd.Index(as_text(found), dtype=object).str.strip()
    cells = Cells(name, codes, text, found.to_numpy(dtype=object), request.as_labels)
    return cells.without(text.isin([*MISSING_MARKS, *request.marks]))


def decimal_marks(columns: Iterable[Collection[str]]) -> frozenset[str]:
    """The decimal marks that columns of trimmed text prove to be in use.

    Where they disagree, only columns without words count: codes such as 250.1 and V30 do not.
    """
    marked = [(cells, marks) for cells in columns if (marks := _marks_in(cells))]
    found = frozenset[str]().union(*(marks for _, marks in marked))
    numeric = [
        marks for cells, marks in marked if not any(map(_WORD.match, {*cells} - {*MISSING_MARKS}))
    ]
    return frozenset[str]().union(*numeric) if len(found) > 1 and numeric else found


def _marks_in(cells: Iterable[str]) -> frozenset[str]:
    found = (_FRACTION.fullmatch(cell) for cell in cells if not _GROUPED.fullmatch(cell))
    # A mark that comes twice, as in "1.234.567", groups thousands.
    return frozenset(match[1] for match in found if match and match[0].count(match[1]) == 1)


def settle(notation: Notation, columns: Iterable[Cells]) -> Notation:
    """Look for the decimal mark in whole columns, if the first rows did not show it."""
    if notation.settled:
        return notation
    numeric = [cells for cells in columns if _may_be_numbers(cells)]
    return notation._replace(marks=decimal_marks(cells.text[cells.is_text] for cells in numeric))


def typed(cells: Cells, notation: Notation) -> "pd.Series[Any]":
    """Numbers, booleans, dates or timedeltas if all the cells are; else trimmed text."""
    if _may_be_numbers(cells) and (numbers := _as_numbers(cells, notation)) is not None:
        return numbers
    if all(cell.lower() in ("true", "false") for cell in cells.text):
        return _spread(np.asarray(cells.text.str.lower() == "true"), cells.codes)
    if any(all(isinstance(cell, kind) for cell in cells.stored) for kind in (date, timedelta)):
        return _spread(cells.stored, cells.codes).infer_objects()
    return _spread(cells.text.to_numpy(dtype=object), cells.codes)


def with_gaps(values: NDArray[Any], missing: Flags) -> "pd.Series[Any]":
    """Integers of which some are `missing`: as floats like pandas, unless that would round them."""
    if not missing.any():
        return pd.Series(values, copy=False)
    if max(int(values.max()), -int(values.min())) < INEXACT_INTEGER:
        return pd.Series(np.where(missing, np.nan, values))
    return pd.Series(pd.arrays.IntegerArray(values, missing))


def _spread(values: NDArray[Any], codes: NDArray[np.intp]) -> "pd.Series[Any]":
    """Each row's value, given the distinct ones."""
    if values.dtype.kind in "iu":
        return with_gaps(values[codes], codes < 0)
    if values.dtype == bool and (codes < 0).any():
        return pd.Series(pd.arrays.BooleanArray(values[codes], codes < 0))
    return pd.Series(pd.Series(values).array.take(codes, allow_fill=True), copy=False)


def _may_be_numbers(cells: Cells) -> bool:
    """A quick look at the first cell, which spares most text a full parse."""
    return all(re.match(r"[-+−]?(?:[.,]?\d|inf|nan)", cell, re.I) for cell in cells.text[:1])


def _as_numbers(cells: Cells, notation: Notation) -> "pd.Series[Any] | None":
    _refuse_ambiguous_points(cells, notation)
    text = cells.text.to_numpy(dtype=object)
    digits = np.where(cells.is_text, _plain_digits(cells.text, notation), text)
    numbers = parse_numbers(digits)
    failed = np.isnan(numbers)
    if not all(map(_NOT_A_NUMBER.fullmatch, text[failed])):
        if not np.isnan(parse_numbers(text)).any():
            raise _ambiguous_point(cells.name, text[failed][0])
        return None
    cells, digits, numbers = cells.without(failed), digits[~failed], numbers[~failed]
    if len(digits) and all(map(INTEGER.fullmatch, digits)):
        integers = _integers(digits, numbers)
        return None if integers is None else _spread(integers, cells.codes)
    if cells.as_labels and has_fractions(numbers) and len(set(numbers)) < len(set(digits)):
        return None  # codes such as 250.1 and 250.10
    return _spread(numbers, cells.codes)


def has_fractions(numbers: Floats) -> bool:
    return bool((np.floor(numbers) < numbers).any())


def _integers(digits: NDArray[Any], numbers: Floats) -> NDArray[Any] | None:
    """None if they need more than 64 bits, as only identifiers do."""
    if np.abs(numbers).max() < INEXACT_INTEGER:
        return numbers.astype(np.int64)
    if np.abs(numbers).max() <= 2**64:
        exact = [int(cell) for cell in digits]
        for dtype in (np.int64, np.uint64):
            if np.iinfo(dtype).min <= min(exact) and max(exact) <= np.iinfo(dtype).max:
                return np.array(exact, dtype=dtype)
    return None


def _plain_digits(text: "pd.Index[Any]", notation: Notation) -> NDArray[Any]:
    """The cells as Python writes numbers. What is no number in this notation stays none."""
    text = text.str.replace("−", "-")
    if thousands := notation.options.thousands:
        gap = r"\s" if thousands == " " else re.escape(thousands)
        # Groups of three digits, or of two before the last as in India; so never a date.
        grouped = re.compile(rf"^[-+]?\d{{1,3}}(?:{gap}\d{{2,3}})*{gap}\d{{3}}(?!\d)")
        text = text.str.replace(grouped, lambda found: re.sub(gap, "", found[0]), regex=True)
        text = text.str.replace(thousands, "?")
    if notation.decimal != ".":
        text = text.str.replace(".", "?").str.replace(notation.decimal, ".")
    return text.to_numpy(dtype=object)


def _refuse_ambiguous_points(cells: Cells, notation: Notation) -> None:
    """Refuse "1.799" among numbers, where nothing shows that the point is a decimal mark."""
    if notation.trusts_points(cells.text):
        return
    dotted = [
        cell for cell in cells.text[cells.is_text] if "." in cell and _GROUPED.fullmatch(cell)
    ]
    if not dotted or not all(map(NUMBER.fullmatch, cells.text)):
        return
    if notation.semicolons or any(cell.isdigit() and len(cell) > 1 for cell in cells.text):
        raise _ambiguous_point(cells.name, dotted[0])


def _ambiguous_point(name: str, cell: str) -> DataError:
    return DataError(
        f"Column {name!r} has {cell!r}, whose point may mark decimals or thousands in this file; "
        'read it with decimal=".", or with decimal="," and thousands=".".'
    )
