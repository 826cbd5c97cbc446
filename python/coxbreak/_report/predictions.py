"""Predictions as labelled tables, each with the warnings that its caller raises."""

from collections.abc import Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from coxbreak._data.counterfactuals import counterfactuals
from coxbreak._data.options import read_origins
from coxbreak._errors import (
    CodingWarning,
    CoxbreakWarning,
    DataError,
    InestimableCoefficientWarning,
    InfiniteCoefficientWarning,
)
from coxbreak._files.numbers import MOST_VALUES, as_times
from coxbreak._inference.analysis import Analysis
from coxbreak._inference.curve_intervals import CurveIntervals
from coxbreak._inference.fitted import FittedModel
from coxbreak._model import prediction
from coxbreak._model.baseline import Baseline
from coxbreak._model.course import Question
from coxbreak._model.standardized import log_hazards, mean_risks
from coxbreak._model.subjects import Subjects
from coxbreak._report import comparisons, extrapolation, meanings, tables
from coxbreak._terms.limits import MAX_CONTRAST_TIMES
from coxbreak._types import Codes, Floats

_MEASURES = ["survival_difference", "restricted_mean_difference"]
_INTERVAL_COLUMNS = 5
_MOST_INTERVALS = MOST_VALUES // _INTERVAL_COLUMNS
# Their laws under all of a cut's places take about 25 MB an array.
_INTERVALS_AT_ONCE = 250_000
# So many subjects give the effect of moving a cut to about 1% of that effect.
_SUBSAMPLE_ROWS = 10_000

Table = TypeVar("Table", pd.DataFrame, "pd.Series[float]")
Warnings = list[CoxbreakWarning]


def _hazard_warnings(analysis: Analysis) -> Warnings:
    estimate = analysis.estimate
    if estimate.aliased.any():
        text = (
            "A coefficient of this fit could not be estimated, so within its segment predictions "
            "are arbitrary for subjects unlike those at risk there."
        )
        return [InestimableCoefficientWarning(text)]
    text = (
        "A coefficient of this fit is infinite, so its curve can run off to either side where a "
        "group has nobody at risk. Predictions there are arbitrary."
    )
    curved = estimate.infinite.any() and not estimate.layout.stepwise
    return [InfiniteCoefficientWarning(text)] if curved else []


def _curve_warnings(fit: FittedModel, strata: Codes, first: Any, last: Any) -> Warnings:
    """For survival from `first` to `last`, apart from whether follow-up lasts so long."""
    caveat = meanings.meaning(fit.sample.schema).caveat
    return [
        *_hazard_warnings(fit.analysis),
        *([] if caveat is None else [CodingWarning(caveat)]),
        *extrapolation.before_entry(fit.sample, strata, first, last),
    ]


def _interval_warnings(fit: FittedModel, subjects: Subjects, last: float) -> Warnings:
    found = _curve_warnings(fit, subjects.strata, 0.0, last)
    if fit.analysis.estimate.infinite.any():
        text = (
            "A coefficient of this fit is infinite, so these intervals are rough for subjects "
            "whose hazard it makes 0 or infinite. Use longer segments, or merge rare levels."
        )
        found.append(InfiniteCoefficientWarning(text))
    found += extrapolation.far_exposures(fit.sample, subjects)
    found += extrapolation.past_the_end(fit.sample, subjects.strata, last)
    return found + extrapolation.past_exposure(fit.sample, subjects, last)


def _noted(table: Table, notes: Sequence[object]) -> Table:
    """With what belongs beside its figures under `attrs["notes"]`."""
    if notes:
        table.attrs["notes"] = list(map(str, notes))
    return table


def hazard_ratios(
    fit: FittedModel, times: Any, of: Any = None, against: Any = None
) -> tuple[pd.DataFrame, Warnings]:
    grid = as_times(times, "times", _MOST_INTERVALS // fit.sample.n_varying)
    warnings = extrapolation.beyond_ratios(fit.sample, grid, stepwise=fit.layout.stepwise)
    if of is None and against is None:
        return tables.hazard_ratios(fit.analysis, grid), warnings
    table = comparisons.hazard_ratios(fit, grid, of, against)
    found = [warning for own in (of, against) for warning in extrapolation.unseen_values(fit, own)]
    return table, warnings + found


def cumulative_hazard(fit: FittedModel, times: Any) -> tuple[pd.DataFrame, Warnings]:
    """Nobody asked for the default times, so where they leave follow-up it is only noted."""
    grid, strata = _grid(fit.baseline, times), np.arange(fit.baseline.n_strata, dtype=np.uint32)
    with fit.working() as runner:
        values, last = prediction.cumulative_hazard(fit.baseline, runner, grid), grid.max(initial=0)
    names = fit.sample.schema.strata_labels or ("baseline cumulative hazard",)
    table = pd.DataFrame(values, index=pd.Index(grid, name="time"), columns=list(names))
    beyond = extrapolation.before_entry(fit.sample, strata, 0.0, last)
    beyond += extrapolation.past_the_end(fit.sample, strata, last)
    notes, beyond = (beyond, []) if times is None else ([], beyond)
    return _noted(table, notes), _hazard_warnings(fit.analysis) + beyond


def survival(
    fit: FittedModel, table: Any, times: Any, conditional_after: Any
) -> tuple[pd.DataFrame, Warnings]:
    """The default times outlast most strata, so that is only noted."""
    subjects = fit.sample.subjects(table)
    count = len(subjects.rows)
    after = read_origins(conditional_after, count)
    grid = _grid(fit.baseline, times)
    if times is None and after is not None and len(after) == 1:
        grid = np.append(0.0, grid[grid > after[0]] - after[0])
    with fit.working() as runner:
        curves = prediction.hazards(fit.baseline, runner, subjects, grid, after)
    np.exp(np.negative(curves, out=curves), out=curves)
    found = pd.DataFrame(curves, index=pd.Index(grid, name="time"), columns=_labels(table, count))
    first = 0.0 if after is None else after
    last = first + grid.max(initial=0)
    beyond = extrapolation.past_the_end(fit.sample, subjects.strata, last)
    beyond += extrapolation.past_exposure(fit.sample, subjects, last)
    notes, beyond = (beyond, []) if times is None else ([], beyond)
    found = _noted(found, [*meanings.caveats(fit.analysis), *notes])
    warnings = _curve_warnings(fit, subjects.strata, first, last)
    warnings += extrapolation.far_exposures(fit.sample, subjects) + beyond
    return found, warnings + extrapolation.unseen_values(fit, table)


def restricted_mean(
    fit: FittedModel, table: Any, horizon: float
) -> tuple["pd.Series[float]", Warnings]:
    subjects = fit.sample.subjects(table)
    with fit.working() as runner:
        means = prediction.restricted_mean(fit.baseline, runner, subjects, horizon)
    found = pd.Series(means, index=_labels(table, len(means)), name="restricted mean")
    warnings = _curve_warnings(fit, subjects.strata, 0.0, horizon)
    warnings += extrapolation.far_exposures(fit.sample, subjects)
    warnings += extrapolation.past_the_end(fit.sample, subjects.strata, horizon, "horizon")
    warnings += extrapolation.past_exposure(fit.sample, subjects, horizon)
    warnings += extrapolation.unseen_values(fit, table)
    return _noted(found, meanings.caveats(fit.analysis)), warnings


def survival_intervals(fit: FittedModel, table: Any, times: Any) -> tuple[pd.DataFrame, Warnings]:
    subjects, grid = fit.sample.subjects(table), interval_times(times)
    count = len(subjects.rows)
    prediction.check_size(len(grid), count, _INTERVAL_COLUMNS)
    size = max(_INTERVALS_AT_ONCE // len(grid), 1)
    with fit.working() as runner:
        intervals = CurveIntervals(fit.analysis, runner)
        batches = (subjects.take(slice(start, start + size)) for start in range(0, count, size))
        hazards = [intervals.hazards(partial(log_hazards, batch, grid)) for batch in batches]
    curves = np.exp(-np.maximum(np.concatenate(hazards, axis=2), 0.0))
    estimate, upper, lower = (values.T.ravel() for values in curves)
    labels = _labels(table, count).to_flat_index().repeat(len(grid))
    columns = {"survival": estimate, "lower": lower, "upper": upper}
    found = pd.DataFrame({"subject": labels, "time": np.tile(grid, count)} | columns)
    warnings = _interval_warnings(fit, subjects, grid.max())
    warnings += extrapolation.unseen_values(fit, table)
    return _noted(found, meanings.caveats(fit.analysis)), warnings


def contrast(
    fit: FittedModel, table: Any, column: Any, values: Any, times: Any
) -> tuple[pd.DataFrame, Warnings]:
    grid = interval_times(times, MAX_CONTRAST_TIMES)
    pair, warnings = counterfactuals(
        fit.sample.schema, table, column, values, fit.sample.counted_from
    )
    first, second = (fit.sample.subjects(own) for own in pair)
    # Survival is higher where the risk is lower.
    groups, signs, subsample = (
        [Question(own, grid) for own in (first, second)],
        np.array([[1, -1.0]]),
        None,
    )
    if (count := len(first.rows)) > 2 * _SUBSAMPLE_ROWS:
        # Seeded, so that answers repeat; not evenly spaced, as rows may come in a cycle.
        some = np.sort(np.random.default_rng(0).choice(count, _SUBSAMPLE_ROWS, replace=False))
        subsample = partial(mean_risks, [group.take(some) for group in groups], signs)
    with fit.working() as runner, np.errstate(over="ignore", invalid="ignore"):
        intervals = CurveIntervals(fit.analysis, runner)
        limits = intervals.differences(partial(mean_risks, groups, signs), subsample)
        squares = [np.abs(own.rows).max() ** 2 for own in (first, second)]
    if np.isnan(limits).any() or np.inf in squares:
        raise DataError(
            "The contrast overflows: some rows lie far outside the fitted data. Check the values."
        )
    units = np.column_stack([np.ones(len(grid)), grid])
    # Adding 0 turns −0 into 0.
    columns = {name: (own * units).ravel() + 0.0 for name, own in limits._asdict().items()}
    found = pd.DataFrame({"time": grid.repeat(2), "measure": _MEASURES * len(grid)} | columns)
    if assumed := meanings.assumption(fit.analysis):
        found["assumes"] = assumed
    found.attrs["n_rows"] = count
    each = [w for own in (first, second) for w in _interval_warnings(fit, own, grid.max())]
    each += [w for own in pair for w in extrapolation.unseen_values(fit, own)]
    warnings += {str(warning): warning for warning in each}.values()
    return _noted(found, meanings.caveats(fit.analysis)), warnings


def interval_times(times: Any, most: int = _MOST_INTERVALS) -> Floats:
    grid = np.empty(0) if times is None else as_times(times, "times", most)
    if not len(grid) or not ((grid >= 0) & (grid < np.inf)).all():
        raise DataError("times must hold at least one time, and each be finite and not negative.")
    return grid


def _grid(baseline: Baseline, times: Any) -> Floats:
    return (
        np.union1d(0.0, baseline.sample.event_clock.times)
        if times is None
        else as_times(times, "times")
    )


def _labels(table: Any, count: int) -> "pd.Index[Any]":
    return table.index if isinstance(table, pd.DataFrame) else pd.RangeIndex(count)
