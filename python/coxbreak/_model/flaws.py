"""What can go wrong with a fit at given cuts, in words."""

from typing import Protocol

from coxbreak._data.schema import Schema
from coxbreak._errors import (
    ConvergenceWarning,
    CoxbreakWarning,
    DataError,
    InestimableCoefficientWarning,
    InfiniteCoefficientWarning,
)
from coxbreak._model.clock import Clock
from coxbreak._model.estimates import Estimate
from coxbreak._model.layout import Layout
from coxbreak._model.segments import segment_name
from coxbreak._types import Changepoints, Flags

# A message with more names than this is not read.
_MOST_NAMED = 8


class Named(Protocol):
    """What gives a model's terms and segments their names."""

    @property
    def schema(self) -> Schema: ...
    @property
    def clock(self) -> Clock: ...


def refuse_aliased(sample: Named, estimate: Estimate, changepoints: Changepoints = ()) -> None:
    if estimate.flawed and estimate.aliased.any():
        advice = "Drop a term, or move a changepoint." if estimate.layout.cuts else "Drop a term."
        if not (estimate.layout.cuts or estimate.layout.stepwise):
            advice = "Drop a term, or use fewer knots: each needs events near it."
        raise DataError(f"{_aliasing(sample, estimate, changepoints)} {advice}")


def fit_warnings(
    sample: Named, estimate: Estimate, changepoints: Changepoints = ()
) -> list[CoxbreakWarning]:
    found: list[CoxbreakWarning] = []
    if estimate.flawed and estimate.aliased.any():
        advice = "Such a coefficient is shown as NaN. Raise min_segment, or merge rare levels."
        text = f"{_aliasing(sample, estimate, changepoints)} {advice}"
        if sample.schema.exposures and len(sample.schema.varying) > 1:
            names = _named(sample, estimate.layout, estimate.aliased, changepoints)
            text = (
                f"There is no estimate for {names}: nobody on that curve was at risk of an event "
                "so long after the exposure, as when all had the next one by then. It is shown as "
                "NaN."
            )
        found.append(InestimableCoefficientWarning(text))
    if estimate.flawed and estimate.infinite.any():
        names = _named(sample, estimate.layout, estimate.infinite, changepoints)
        fewer = "longer segments" if estimate.layout.stepwise else "fewer knots or bends,"
        text = (
            f"The coefficient is infinite for {names}: the likelihood keeps rising with it, as "
            "when one group has no events there. Its interval and p come from the likelihood "
            f"ratio, which bounds it on one side. For a finite estimate, use {fewer} or "
            "merge rare levels."
        )
        if len(estimate.always_infinite) > 1:
            text += " If a factor's reference level has no events, choose another."
        found.append(InfiniteCoefficientWarning(text))
    if not estimate.converged:
        text = (
            "The fit did not converge, so its figures may be wrong. Look for extreme values "
            "and nearly collinear terms."
        )
        found.append(ConvergenceWarning(text))
    return found


def _aliasing(sample: Named, estimate: Estimate, changepoints: Changepoints) -> str:
    return (
        f"The effect of {_named(sample, estimate.layout, estimate.aliased, changepoints)} cannot "
        "be estimated: among the rows at risk, the terms are constant or collinear."
    )


def _named(sample: Named, layout: Layout, chosen: Flags, changepoints: Changepoints) -> str:
    """The chosen parameters, each with its segment or its knot."""
    terms, names = (*sample.schema.varying, *sample.schema.constant), []
    for slot in layout.slots:
        if slot.parameter is not None and chosen[slot.parameter]:
            names.append(repr(terms[slot.column]))
            if knots := layout.blocks[slot.block].knots:
                names[-1] += f" at time {knots[slot.segment]:g}"
            elif layout.blocks[slot.block].cuts:
                own = segment_name(sample.clock, changepoints[slot.block], slot.segment)
                names[-1] += f" in segment {own}"
    rest = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {rest} more" if rest > 0 else "")
