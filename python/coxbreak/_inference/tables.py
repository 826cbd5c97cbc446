"""An analysis as tables, in the terms' own units."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from coxbreak._inference.analysis import Analysis
from coxbreak._inference.frames import summary_frame
from coxbreak._inference.intervals import Interval
from coxbreak._model.segments import segment_name
from coxbreak._types import Floats


def _parameter_order(analysis: Analysis) -> list[int]:
    """The parameters as tables list them: each varying term by segment, then the constants."""
    q, segments = analysis.sample.n_varying, len(analysis.changepoints) + 1
    varying = [segment * q + term for term in range(q) for segment in range(segments)]
    return [*varying, *range(segments * q, len(analysis.estimate.theta))]


class Figures(NamedTuple):
    """One coefficient: ±inf where it is infinite, NaN where it cannot be estimated."""

    coef: float
    error: float
    lower: float
    upper: float
    p: float

    def ratios(self) -> tuple[float, float, float]:
        """The hazard ratio and its interval."""
        return _ratio(self.coef), _ratio(self.lower), _ratio(self.upper)


def figures(analysis: Analysis, parameter: int, interval: Interval) -> Figures:
    """A parameter and an interval for it, in the term's own unit."""
    estimate, q = analysis.estimate, analysis.sample.n_varying
    repeated = len(estimate.cuts) * q
    scale = analysis.sample.scale.item(
        parameter % q if parameter < repeated else parameter - repeated
    )
    coef, variance = analysis.uncertainty.fitted(parameter)
    if parameter in estimate.flawed:
        variance = math.inf if estimate.infinite[parameter] else math.nan
        coef = math.copysign(variance, coef)
    lower, upper, p = interval
    return Figures(coef / scale, math.sqrt(variance) / scale, lower / scale, upper / scale, p)


def summary(analysis: Analysis, averaged: bool) -> pd.DataFrame:
    sample, uncertainty, level = analysis.sample, analysis.uncertainty, analysis.options.conf_level
    interval = uncertainty.averaged if averaged else uncertainty.wald
    edges = [0.0, *analysis.changepoints.tolist(), math.inf]
    before = [sample.events_before.item(cut) for cut in sample.bounds(analysis.estimate.cuts)]
    segments = [(*edges[k : k + 2], before[k + 1] - before[k]) for k in range(len(edges) - 1)]
    places = [(term, *segment) for term in sample.schema.varying for segment in segments]
    places += [(term, 0.0, math.inf, before[-1]) for term in sample.schema.constant]
    rows = []
    for parameter, (_, start, stop, _) in zip(_parameter_order(analysis), places, strict=True):
        found = figures(analysis, parameter, interval(parameter, level))
        ratio, *ends = found.ratios()
        rows.append((start, stop, found.coef, ratio, *found[1:4], *ends, found.p))
    terms, _, _, events = zip(*places, strict=True)
    return summary_frame(_column_names(level), terms, events, np.array(rows).T)


@cache
def _column_names(level: float) -> tuple[str, ...]:
    ends = [
        f"{of} {end} {100 * level:g}%" for of in ("coef", "exp(coef)") for end in ("lower", "upper")
    ]
    return ("term", "start", "stop", "events", "coef", "exp(coef)", "se(coef)", *ends, "p")


def covariance(analysis: Analysis) -> pd.DataFrame:
    """An infinite coefficient has an infinite variance, and covariances of NaN."""
    schema, changepoints = analysis.sample.schema, analysis.changepoints
    places = [f" {segment_name(changepoints, k)}" for k in range(len(changepoints) + 1)]
    names = [t + place for t in schema.varying for place in (places if len(places) > 1 else [""])]
    names += schema.constant
    estimate, scales = (
        analysis.estimate,
        analysis.sample.per_parameter(analysis.sample.scale, len(changepoints)),
    )
    matrix = analysis.uncertainty.covariance / scales / scales[:, None]
    matrix[list(estimate.flawed)] = matrix[:, list(estimate.flawed)] = np.nan
    matrix[estimate.infinite, estimate.infinite] = np.inf
    order = _parameter_order(analysis)
    return pd.DataFrame(matrix[np.ix_(order, order)], index=names, columns=names)


def selection(analysis: Analysis) -> pd.DataFrame | None:
    if analysis.evidence is None:
        return None
    table = pd.DataFrame(analysis.evidence)
    return table.assign(chosen=table["n_changepoints"] == len(analysis.changepoints))


def hazard_ratios(analysis: Analysis, times: Floats) -> pd.DataFrame:
    """Term by term, the hazard ratio at each of `times` and its pointwise band."""
    sample, q = analysis.sample, analysis.sample.n_varying
    snapped, mixtures = sample.snapped(times), analysis.uncertainty.mixtures
    segments = sample.snapped(analysis.changepoints).searchsorted(snapped - sample.tie_tolerance)
    earlier = sample.times.searchsorted(snapped)
    # Times with the same candidate cuts on either side of them share the work.
    places = segments + sum(mixture.cuts.searchsorted(earlier, "right") for mixture in mixtures)
    _, firsts, repeats = np.unique(places, return_index=True, return_inverse=True)
    ratios = np.empty((q, len(firsts), 3))
    for term, k in np.ndindex(ratios.shape[:2]):
        segment, before = int(segments[firsts[k]]), int(earlier[firsts[k]])
        parameter, level = segment * q + term, analysis.options.conf_level
        interval = analysis.uncertainty.at_time(parameter, before, level)
        ratios[term, k] = figures(analysis, parameter, interval).ratios()
    table = pd.DataFrame(
        {"time": np.tile(times, q), "term": np.repeat(sample.schema.varying, len(times))}
    )
    table[["hazard_ratio", "lower", "upper"]] = ratios[:, repeats].reshape(-1, 3)
    return table


def _ratio(logarithm: float) -> float:
    return math.inf if logarithm > 709 else math.exp(logarithm)
