"""Columns that must hold numbers: times, weights and numeric covariates."""

import re
from collections.abc import Sized
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from coxbreak._errors import DataError
from coxbreak._files.classify import as_column
from coxbreak._files.columns import Column, Rows, observed, parse_numbers
from coxbreak._files.dates import looks_like_date
from coxbreak._types import Flags, Floats
from coxbreak._wording import in_formula, listed

# 1.6 GB of numbers; a larger request is taken for a mistake.
MOST_VALUES = 200_000_000

# Numbers dressed for reading: "1,5", "1 200", "$30", "12%", or with a typographic minus.
_DRESSED = r"[-+−]?[$€£]?\s?\d[\d.,'’\s\u00a0\u202f]*[%$€£]?"


def as_floats(column: Column) -> Floats:
    """Finite doubles as the core reads them; the column's own memory if it is already that."""
    values = column.values if column.levels is None else _parsed(column)
    values = native(values, np.float64)
    if not column.finite and not np.isfinite(values).all():
        raise DataError(
            f"Column {column.name!r} is infinite in {column.rows.describe(np.isinf(values))}; "
            "correct those values or set them to missing."
        )
    return values


def native(values: NDArray[Any], dtype: Any) -> NDArray[Any]:
    """Contiguous, aligned and in this machine's byte order. Copied only if it is not."""
    values = np.ascontiguousarray(values, dtype=dtype)
    return values if values.flags.aligned else values.copy()


def refuse_more_than(most: int, values: Any, name: str) -> None:
    """Before anything is made of `values`, which may be a range that no memory could hold."""
    if isinstance(values, range):
        count = max(-((values.start - values.stop) // values.step), 0)
    else:
        count = (
            len(values) if pd.api.types.is_list_like(values) and isinstance(values, Sized) else 1
        )
    if count > most:
        raise DataError(f"{name} has {count:,} values, and the limit is {most:,}; give fewer.")


def as_times(values: Any, name: str, most: int = MOST_VALUES) -> Floats:
    """Up to `most` times given as an argument, in one dimension. Timedeltas become days; inf is
    allowed.
    """
    if isinstance(values, np.ndarray) and values.ndim == 0:
        values = values.reshape(1)
    refuse_more_than(most, values, name)
    if isinstance(values, range):
        values = np.arange(values.start, values.stop, values.step)
    elif isinstance(values, list | tuple) and set(map(type, values)) <= {float, int, np.float64}:
        values = np.array(values)
    many = pd.api.types.is_list_like(values) or hasattr(values, "to_pandas")
    try:
        column = as_column(values if many else [values], name, Rows())
    except DataError as error:
        raise DataError(f"{name} must be one time or a flat list of times.") from error
    if column.levels is not None or column.values.dtype == bool:
        found = column.values if column.levels is None else column.levels
        found = np.datetime_as_string(found, "auto") if column.kind == "date" else found
        raise DataError(f"{name} must hold numbers or timedeltas, not {listed(found, 3)}.")
    if column.missing is not None:
        first = np.flatnonzero(column.missing)[0]
        raise DataError(f"{name} has a missing value at position {first}; remove it.")
    return np.array(column.values, dtype=np.float64)


def refuse_stray_cells(column: Column) -> None:
    """Refuse text that is mostly numbers, which must not become categories unasked."""
    if column.kind != "text":
        return
    codes, levels = observed(column)
    numeric = ~np.isnan(parse_numbers(levels))
    alike = numeric | _is_dressed(levels)
    if numeric.all() and column.levels is not None:
        cells = column.levels[np.isnan(parse_numbers(column.levels))]
        raise DataError(
            f"Column {column.name!r} should hold numbers but has {listed(cells, 3)} in rows that "
            "are otherwise incomplete; delete those rows or empty those cells."
        )
    if alike.sum() >= 2 and max(alike.mean(), alike[codes].mean()) >= 0.5:
        raise DataError(
            f"{_stray(column, ~numeric[codes])}, or write C({in_formula(column.name)}) "
            "if its values are categories."
        )


def refuse_dates(column: Column) -> None:
    if column.kind in ("date", "clock"):
        raise _dates_as_numbers(column)


def _dates_as_numbers(column: Column) -> DataError:
    return DataError(
        f"Column {column.name!r} holds dates or clock times. For a duration or an entry, give "
        "origin, the column or the date at which time is 0; for a term, subtract a date from it."
    )


def _is_dressed(cells: Any) -> Flags:
    return np.asarray(pd.Index(cells, dtype=object).str.fullmatch(_DRESSED), dtype=bool)


def _parsed(column: Column) -> Floats:
    refuse_dates(column)
    assert column.levels is not None
    values: Floats = parse_numbers(column.levels)[column.values]
    if np.isnan(values).all() and looks_like_date(column.levels[column.values[0]]):
        raise _dates_as_numbers(column)
    if np.isnan(values).any():
        raise DataError(_stray(column, np.isnan(values)) + ".")
    return values


def _stray(column: Column, bad: Any) -> str:
    assert column.levels is not None
    cells = column.levels[pd.unique(column.values[bad])]
    advice = "correct or empty those cells, or list them in read_table's na_values"
    dressed = _is_dressed(cells)
    if not dressed.all():
        cells = cells[~dressed]
        bad = pd.Index(column.levels).isin(cells)[column.values]
    elif any(re.search(r"[,'’\s]|\..*\.", cell) for cell in cells[:3]):
        advice = "read the file with read_table's decimal and thousands options"
    return (
        f"Column {column.name!r} should hold numbers but has {listed(cells, 3)} in "
        f"{column.rows.describe(bad)}; {advice}"
    )
