"""A fit as tables, in the terms' own units."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coxbreak._data.plans import varying_terms
from coxbreak._inference.analysis import Analysis
from coxbreak._inference.fitted import FittedModel
from coxbreak._inference.mixtures import Interval
from coxbreak._model.layout import Slot
from coxbreak._model.segments import segment_ends
from coxbreak._types import Floats

# The logarithm of the largest double.
_OVERFLOWS = 709


class Row(NamedTuple):
    """One term in one segment. `coef` is ±inf where infinite, and NaN where inestimable."""

    slot: Slot
    term: str
    start: float
    stop: float
    events: int
    coef: float
    error: float
    lower: float
    upper: float
    p: float

    @property
    def ratios(self) -> tuple[float, float, float]:
        """The hazard ratio and its interval."""
        return _ratio(self.coef), _ratio(self.lower), _ratio(self.upper)


def rows(analysis: Analysis) -> list[Row]:
    """With the intervals that allow for estimated changepoints."""
    pairs = zip(analysis.estimate.layout.slots, analysis.intervals, strict=True)
    return [_row(analysis, slot, interval) for slot, interval in pairs]


def wald_rows(analysis: Analysis) -> list[Row]:
    level, slots = analysis.options.conf_level, analysis.estimate.layout.slots
    return [_row(analysis, slot, analysis.uncertainty.wald(slot, level)) for slot in slots]


def _row(analysis: Analysis, slot: Slot, interval: Interval) -> Row:
    sample, estimate = analysis.sample, analysis.estimate
    coef, variance = (
        (0.0, 0.0) if slot.parameter is None else analysis.uncertainty.fitted(slot.parameter)
    )
    if slot.parameter is not None and slot.parameter in estimate.flawed:
        variance = math.inf if estimate.infinite[slot.parameter] else math.nan
        coef = math.copysign(variance, coef)
    scale = sample.spreads.scale.item(slot.column)
    start, stop = segment_ends(_changepoints(analysis, slot), slot.segment)
    bounds = estimate.layout.bounds(slot.block)
    events = sample.clock.events(bounds[slot.segment], bounds[slot.segment + 1])
    return Row(
        slot=slot,
        term=(*sample.schema.varying, *sample.schema.constant)[slot.column],
        start=start,
        stop=stop,
        events=events if slot.column < sample.n_varying else sample.n_events,
        coef=coef / scale,
        error=math.sqrt(variance) / scale,
        lower=interval.lower / scale,
        upper=interval.upper / scale,
        p=interval.p,
    )


def _changepoints(analysis: Analysis, slot: Slot) -> tuple[float, ...]:
    return (*analysis.changepoints, ())[slot.block]


def summary(found: list[Row], conf_level: float) -> pd.DataFrame:
    """In lifelines' columns."""
    numbers = np.array(
        [
            (r.start, r.stop, r.coef, r.ratios[0], r.error, r.lower, r.upper, *r.ratios[1:], r.p)
            for r in found
        ]
    )
    terms = _labels(tuple([row.term for row in found])).array.copy()
    columns = [terms, *numbers.T[:2], np.array([row.events for row in found]), *numbers.T[2:]]
    table = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(len(found)), copy=False)
    ends = [
        f"{of} {end} {100 * conf_level:g}%"
        for of in ("coef", "exp(coef)")
        for end in ("lower", "upper")
    ]
    names = ("term", "start", "stop", "events", "coef", "exp(coef)", "se(coef)", *ends, "p")
    table.columns = _labels(names).copy(deep=True)
    return table


@lru_cache(maxsize=64)
def _labels(labels: tuple[str, ...]) -> "pd.Index[str]":
    """Kept, because making an index of text costs a twentieth of a small analysis."""
    return pd.Index(labels)


def changepoints(fit: FittedModel) -> pd.DataFrame:
    """A given changepoint has no region. A shared one has the names of all varying terms."""
    shared, found = " + ".join(varying_terms(fit.sample.schema)), []
    for cut in fit.layout.cut_ids:
        region, term = fit.regions.get(cut), fit.analysis.plans[cut.block].term or shared
        ends = (math.nan, math.nan) if region is None else (region.lower, region.upper)
        sides = (False, False) if region is None else (region.open_left, region.open_right)
        found.append((term, fit.time_of(cut), *ends, *sides))
    kinds = {"time": float, "lower": float, "upper": float, "open_left": bool, "open_right": bool}
    return pd.DataFrame(found, columns=["term", *kinds]).astype(kinds)


def covariance(analysis: Analysis) -> pd.DataFrame:
    """An infinite coefficient has an infinite variance, and covariances of NaN."""
    estimate, layout = analysis.estimate, analysis.estimate.layout
    scales = layout.from_columns(analysis.sample.spreads.scale)
    matrix = analysis.uncertainty.covariance / scales / scales[:, None]
    matrix[list(estimate.flawed)] = matrix[:, list(estimate.flawed)] = np.nan
    matrix[estimate.infinite, estimate.infinite] = np.inf
    names = []
    for row in rows(analysis):
        cut = _changepoints(analysis, row.slot)
        names.append(f"{row.term} ({row.start:g}, {row.stop:g}]" if cut else row.term)
    # A segment without effect takes the added last row and column, which are zeros.
    order = [-1 if slot.parameter is None else slot.parameter for slot in layout.slots]
    return pd.DataFrame(np.pad(matrix, (0, 1))[np.ix_(order, order)], index=names, columns=names)


def selection(analysis: Analysis) -> pd.DataFrame | None:
    found = []
    for block, evidence in sorted(analysis.evidence.items()):
        term, count = analysis.plans[block].term, len(analysis.changepoints[block])
        own = {} if term is None else {"term": term}
        found += [own | row._asdict() | {"chosen": row.n_changepoints == count} for row in evidence]
    return pd.DataFrame(found) if found else None


def constant_check(fit: FittedModel) -> pd.DataFrame:
    found = [(term, test.statistic, test.p_value) for term, test in fit.claim.constants.items()]
    kinds = {"statistic": float, "p_value": float}
    return pd.DataFrame(found, columns=["term", *kinds]).astype(kinds)


def settings(fit: FittedModel) -> dict[str, Any]:
    """The options as they were applied."""
    schema, options = fit.sample.schema, fit.analysis.options
    counts = {plan.term: plan.number for plan in fit.analysis.plans}
    pairs = zip(fit.analysis.plans, fit.analysis.rules, strict=True)
    least = {plan.term: rule.min_events for plan, rule in pairs}
    return {
        **fit.roles,
        "varying": list(schema.varying),
        "constant": list(schema.constant),
        "strata": list(schema.strata_cols),
        "n_changepoints": counts if fit.own_cuts else counts[None],
        "max_changepoints": options.max_changepoints,
        "estimated": any(plan.given is None for plan in fit.analysis.plans),
        "method": options.method,
        "min_segment": least if fit.own_cuts else least[None],
        "min_duration": options.min_duration,
        "no_effect": options.no_effect,
        "ties": "efron" if fit.sample.efron else "breslow",
        "robust": fit.sample.robust,
        "timefix": fit.sample.timefix,
        "conf_level": options.conf_level,
    }


def hazard_ratios(analysis: Analysis, times: Floats) -> pd.DataFrame:
    """Term by term, the hazard ratio at each of `times` and its pointwise band."""
    terms = analysis.sample.schema.varying
    table = pd.DataFrame({"time": np.tile(times, len(terms)), "term": np.repeat(terms, len(times))})
    bands = [band(analysis, column, times) for column in range(len(terms))]
    table[["hazard_ratio", "lower", "upper"]] = np.vstack(bands)
    early = analysis.sample.clock.too_early(table["time"].to_numpy())
    table.loc[early, ["hazard_ratio", "lower", "upper"]] = 1.0
    return table


def band(analysis: Analysis, column: int, times: Floats) -> Floats:
    """For each of `times`, a varying column's hazard ratio and the two ends of its band."""
    clock, layout, uncertainty = (
        analysis.sample.clock,
        analysis.estimate.layout,
        analysis.uncertainty,
    )
    block = layout.slot(column, 0).block
    segments = clock.segments(np.array(analysis.changepoints[block]), times)
    earlier = clock.times.searchsorted(clock.snapped(times))
    # Times with the same candidate cuts on either side of them share the work.
    own = [mixture for cut, mixture in uncertainty.mixtures.items() if cut.block == block]
    places = segments + sum(mixture.cuts.searchsorted(earlier, "right") for mixture in own)
    _, firsts, repeats = np.unique(places, return_index=True, return_inverse=True)
    ratios = np.empty((len(firsts), 3))
    for k, first in enumerate(firsts):
        slot = layout.slot(column, int(segments[first]))
        interval = uncertainty.at_time(slot, int(earlier[first]), analysis.options.conf_level)
        ratios[k] = _row(analysis, slot, interval).ratios
    return ratios[repeats]


def _ratio(logarithm: float) -> float:
    return math.inf if logarithm > _OVERFLOWS else math.exp(logarithm)
