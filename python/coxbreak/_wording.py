"""Pieces of one-line messages."""

import difflib
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import Any

import numpy as np

# Characters of one value, so that a message with a few of them can still be read.
_LONGEST = 60
ROUNDINGS = (ROUND_HALF_EVEN, ROUND_CEILING, ROUND_FLOOR)


def plain(value: Any) -> Any:
    """`value` as a Python scalar, with whole floats as integers."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value


def shown(value: Any) -> str:
    """A cell or an argument, short and on one line."""
    text = " ".join(repr(plain(value)).splitlines())
    return text if len(text) <= _LONGEST else text[:_LONGEST] + "..."


def listed(values: Any, most: int = 8) -> str:
    """The first few of a sequence of values."""
    return ", ".join(map(shown, values[:most])) + (", ..." if len(values) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def rounded(value: float, digits: int, rounding: str) -> str:
    """A finite `value` to so many digits, or its whole part in full, by one of `ROUNDINGS`."""
    # The last digits of a double are the error of whatever arithmetic made it.
    exact = Decimal(f"{value:.15g}")
    digits = max(digits, exact.adjusted() + 1) if value < 1e15 else digits
    return f"{float(Context(prec=digits, rounding=rounding).plus(exact)):.15g}"


def reason(error: BaseException) -> str:
    """The first line of another library's error."""
    lines = str(error).strip().splitlines()
    return lines[0].rstrip(".")[:200] if lines else type(error).__name__


def nearest(name: str, names: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The most similar of `names`, ignoring case and padding, if any is close."""
    folded = {other.strip().casefold(): other for other in names}
    close = difflib.get_close_matches(name.strip().casefold(), folded, n=1, cutoff=cutoff)
    return folded[close[0]] if close else None


def no_such_column(name: str, names: Sequence[str]) -> str:
    close = nearest(name, names)
    if close is not None:
        return f"There is no column {name!r}; did you mean {close!r}?"
    return f"There is no column {name!r}; the columns are {listed(names, 12) or 'none'}."


def in_formula(name: str) -> str:
    """A column's name as it is written inside a formula."""
    return name if name.isidentifier() else f"`{' '.join(name.splitlines())}`"
