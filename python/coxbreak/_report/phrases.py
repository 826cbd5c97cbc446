"""Numbers and regions as a reader sees them. All of it is ASCII."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN

from coxbreak._inference.regions import ConfidenceRegion
from coxbreak._model.clock import Clock
from coxbreak._model.segments import segment_name
from coxbreak._types import Floats
from coxbreak._wording import rounded

# A little below where exp overflows.
_LARGEST_LOG_RATIO = 700.0
# Finer than the gap that `timefix` leaves between distinct times.
_CUT_DIGITS = 9
# A sentence with more names than this is not read.
_MOST_NAMED = 4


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


def told_apart(values: Floats, step: int = 1) -> list[str]:
    """Three digits or the whole part in full, and more if it takes them to tell every `step`-th of
    the `values` apart.
    """
    for digits in range(3, 16):
        texts = [rounded(value + 0.0, digits, ROUND_HALF_EVEN) for value in values.tolist()]
        if len(set(texts[::step])) == len(texts[::step]):
            break
    return texts


def amount(value: float) -> str:
    """Four digits, or the whole part in full."""
    return f"{value:,.0f}" if 1000 <= value < 1e15 else number(value)


def cut(value: float) -> str:
    """A changepoint that, given back as a cut, splits the events in the same place.

    It is rounded up, because its own event belongs to the earlier segment.
    """
    return rounded(value, _CUT_DIGITS if value < 1e9 else 15, ROUND_CEILING)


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


def segment(clock: Clock, start: float, stop: float) -> str:
    return "at 0" if stop == 0 else segment_name(clock, (start, stop), 1)


def region(found: ConfidenceRegion) -> str:
    """Its outer ends."""
    text = " to ".join(_outer_ends(found, 6))
    return text + (", open-ended" if found.open_left or found.open_right else "")


def rough_region(found: ConfidenceRegion) -> str:
    """The same for a sentence: three digits, or as many as resolve a tenth of its width."""
    if found.upper == math.inf:
        return f"{_outer_ends(found, 3)[0]} onwards" if found.lower else "unbounded"
    digits = math.floor(math.log10(found.upper)) - math.floor(math.log10(found.upper - found.lower))
    ends = _outer_ends(found, min(max(digits + 2, 3), 12))
    return " to ".join(f"{int(end):,}" if end.isdecimal() else end for end in ends)


def _outer_ends(found: ConfidenceRegion, digits: int) -> tuple[str, str]:
    """Rounded outwards, so that they hold the region."""
    upper = "inf" if found.upper == math.inf else rounded(found.upper, digits, ROUND_CEILING)
    return rounded(found.lower, digits, ROUND_FLOOR), upper


def listed(names: Sequence[str], joint: str, most: int = _MOST_NAMED) -> str:
    """As in "a, b and c"."""
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most} more"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} {joint} {names[-1]}"
