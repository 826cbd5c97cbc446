"""Numbers and regions as a reader sees them. All of it is ASCII."""

import math
from decimal import ROUND_CEILING, Context, Decimal

from coxbreak._inference.regions import ConfidenceRegion

# A little below where exp overflows.
_LARGEST_LOG_RATIO = 700.0
# Finer than the gap that `timefix` leaves between distinct times.
_CUT_DIGITS = Context(prec=9, rounding=ROUND_CEILING)


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def number(value: float, digits: int = 4) -> str:
    return "-" if math.isnan(value) else f"{value:z.{digits}g}"


def time(value: float) -> str:
    """Six digits, or the whole part in full."""
    return f"{value:.0f}" if 1e5 <= value < 1e15 else number(value, 6)


def rough_time(value: float) -> str:
    """Three digits, or the whole part in full."""
    return f"{value:,.0f}" if 100 <= value < 1e15 else number(value, 3)


def amount(value: float) -> str:
    """Four digits, or the whole part in full."""
    return f"{value:,.0f}" if 1000 <= value < 1e15 else number(value)


def cut(value: float) -> str:
    """A changepoint that, given back as a cut, splits the events in the same place.

    It is rounded up, because its own event belongs to the earlier segment.
    """
    rounded = Decimal(f"{value:.15g}")
    if value < 1e9:
        rounded = _CUT_DIGITS.plus(rounded)
    return f"{float(rounded):.15g}"


def p_value(value: float) -> str:
    return "<1e-16" if value < 1e-16 else number(value, 3 if value >= 1e-3 else 2)


def p_clause(value: float) -> str:
    text = p_value(value)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def ratios(coef: float, lower: float, upper: float) -> tuple[str, str]:
    """A hazard ratio and its interval, from their logarithms, with digits to tell them apart."""
    if math.isnan(coef):
        return "not estimable", "-"
    if math.isinf(coef):
        interval = f"{_ratio(lower, 3)} to {_ratio(upper, 3)}"
        return "infinite" if coef > 0 else "zero", "unbounded" if lower == -upper else interval
    width = upper - lower
    digits = min(max(2 - math.floor(math.log10(width)), 3), 12) if 0 < width < math.inf else 3
    return _ratio(coef, digits), f"{_ratio(lower, digits)} to {_ratio(upper, digits)}"


def _ratio(logarithm: float, digits: int) -> str:
    if not math.isfinite(logarithm):
        return number(math.exp(logarithm))
    if abs(logarithm) > _LARGEST_LOG_RATIO:
        return f"exp({number(logarithm)})"
    return f"{math.exp(logarithm):#.{digits}g}".rstrip(".")


def segment(start: float, stop: float) -> str:
    if stop == 0:
        return "at 0"
    if stop < math.inf:
        return f"({time(start)}, {time(stop)}]"
    return f"({time(start)}, inf)"


def region(found: ConfidenceRegion) -> str:
    """Its outer ends."""
    text = f"{time(found.lower)} to {time(found.upper)}"
    return text + (", open-ended" if found.open_left or found.open_right else "")
