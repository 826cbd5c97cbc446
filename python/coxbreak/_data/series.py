"""The arguments of `breakpoints`, checked."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from coxbreak._errors import DataError
from coxbreak._files.numbers import MOST_VALUES, refuse_more_than
from coxbreak._types import Floats


def read_series(y: ArrayLike) -> Floats:
    refuse_more_than(MOST_VALUES, y, "y")
    values = _floats(y)
    if values.ndim not in (1, 2):
        raise DataError(
            f"y has {values.ndim} dimensions; give a series, or a table with a row per point."
        )
    if values.size == 0:
        raise DataError("y is empty; give at least one point.")
    return np.require(values.reshape(len(values), -1), requirements=["C", "ALIGNED"])


def _floats(y: ArrayLike) -> Floats:
    if isinstance(y, np.ma.MaskedArray) and np.ma.is_masked(y):
        raise DataError("y has masked values; drop or fill those points.")
    try:
        values = np.asarray(y)
        if values.dtype.kind in "biufO":
            return values.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(
            f"y cannot be read as numbers ({error}); give rows of equal length with no text or "
            "missing values."
        ) from error
    raise DataError(f"y holds {values.dtype} values; convert them to real numbers.")


def read_break_count(n_breaks: object, n: int) -> int:
    count = _number(n_breaks)
    if not (count >= 0 and count.is_integer()):
        raise DataError(f"n_breaks is {n_breaks!r}; give a whole number, 0 or more.")
    if count >= n:
        raise DataError(f"{n} points cannot take {n_breaks} break(s); ask for fewer breaks.")
    return int(count)


def read_segment_size(min_size: object, n: int) -> int:
    size = _number(min_size)
    if not (0 < size < 1 or (size >= 1 and size.is_integer())):
        raise DataError(
            f"min_size is {min_size!r}; give a whole number of points, or a share between 0 and 1."
        )
    points = math.floor(size * n if size < 1 else size)
    if not 1 <= points <= n:
        raise DataError(
            f"min_size is {min_size!r}, which is {points} of the {n} points; give a size from 1 "
            f"to {n}."
        )
    return points


def _number(value: object) -> float:
    """`value` as a float, or NaN if it is not a number that a float can hold."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.nan
