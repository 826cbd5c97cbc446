"""A fit as tables, in the terms' own units."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coxbreak._inference.analysis import Analysis
from coxbreak._inference.fitted import FittedModel
from coxbreak._inference.mixtures import Interval
from coxbreak._model.layout import Slot
from coxbreak._model.segments import segment_ends, segment_name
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
    assert slot.parameter is not None
    coef, variance = analysis.uncertainty.fitted(slot.parameter)
    if slot.parameter in estimate.flawed:
        variance = math.inf if estimate.infinite[slot.parameter] else math.nan
        coef = math.copysign(variance, coef)
    scale = sample.spreads.scale.item(slot.column)
    start, stop = segment_ends(_changepoints(analysis, slot), slot.segment)
    bounds = estimate.layout.bounds(slot.block)
    return Row(
        slot=slot,
        term=(*sample.schema.varying, *sample.schema.constant)[slot.column],
        start=start,
        stop=stop,
        events=sample.clock.events(bounds[slot.segment], bounds[slot.segment + 1]),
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
    level = f"{100 * conf_level:g}%"
    ratio, lower, upper = np.array([row.ratios for row in found]).T
    fields = dict(zip(Row._fields, zip(*found, strict=True), strict=True))
    columns = {
        **{name: np.array(fields[name]) for name in ("term", "start", "stop", "events", "coef")},
        "exp(coef)": ratio,
        "se(coef)": np.array(fields["error"]),
        f"coef lower {level}": np.array(fields["lower"]),
        f"coef upper {level}": np.array(fields["upper"]),
        f"exp(coef) lower {level}": lower,
        f"exp(coef) upper {level}": upper,
        "p": np.array(fields["p"]),
    }
    return pd.DataFrame(columns, copy=False)


def covariance(analysis: Analysis) -> pd.DataFrame:
    """An infinite coefficient has an infinite variance, and covariances of NaN."""
    estimate, layout = analysis.estimate, analysis.estimate.layout
    scales = layout.from_columns(analysis.sample.spreads.scale)
    matrix = analysis.uncertainty.covariance / scales / scales[:, None]
    matrix[list(estimate.flawed)] = matrix[:, list(estimate.flawed)] = np.nan
    matrix[estimate.infinite, estimate.infinite] = np.inf
    names = []
    for row in rows(analysis):
        times = _changepoints(analysis, row.slot)
        names.append(f"{row.term} {segment_name(times, row.slot.segment)}" if times else row.term)
    order: Any = [slot.parameter for slot in layout.slots]
    return pd.DataFrame(matrix[np.ix_(order, order)], index=names, columns=names)


def selection(analysis: Analysis) -> pd.DataFrame | None:
    if analysis.evidence is None:
        return None
    table = pd.DataFrame(analysis.evidence)
    return table.assign(chosen=table["n_changepoints"] == len(analysis.estimate.layout.cuts))


def settings(fit: FittedModel) -> dict[str, Any]:
    """The options as they were applied."""
    schema, options = fit.sample.schema, fit.analysis.options
    return {
        **fit.roles,
        "varying": list(schema.varying),
        "constant": list(schema.constant),
        "strata": list(schema.strata_cols),
        "n_changepoints": options.n_changepoints,
        "max_changepoints": options.max_changepoints,
        "estimated": options.changepoints is None,
        "method": options.method,
        "min_segment": fit.analysis.rule.min_events,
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
