"""Predictions as labelled tables."""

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
    ExtrapolationWarning,
    InestimableCoefficientWarning,
    InfiniteCoefficientWarning,
)
from coxbreak._files.numbers import as_times
from coxbreak._inference.analysis import Analysis
from coxbreak._inference.curve_intervals import CurveIntervals
from coxbreak._inference.fitted import FittedModel
from coxbreak._model import prediction
from coxbreak._model.log_hazards import log_hazards
from coxbreak._model.standardized import differences, sketched
from coxbreak._report import meanings
from coxbreak._types import Floats

_MEASURES = ["survival_difference", "restricted_mean_difference"]
_INTERVAL_COLUMNS = 5
# Their laws under all of a cut's places take about 25 MB an array.
_INTERVALS_AT_ONCE = 250_000
# So many subjects give the effect of moving a cut to about 1% of that effect.
_SKETCH_ROWS = 10_000

Table = TypeVar("Table", pd.DataFrame, "pd.Series[float]")


def hazard_warnings(analysis: Analysis) -> list[CoxbreakWarning]:
    found: list[CoxbreakWarning] = []
    if analysis.estimate.aliased.any():
        text = (
            "A coefficient of this fit could not be estimated, so within its segment predictions "
            "are arbitrary for subjects unlike those at risk there."
        )
        found.append(InestimableCoefficientWarning(text))
    return found


def warnings(analysis: Analysis, horizon: float = 0.0) -> list[CoxbreakWarning]:
    """For survival, and for its mean up to a `horizon`."""
    caveat = meanings.meaning(analysis.sample.schema).caveat
    misread = [] if caveat is None else [CodingWarning(caveat)]
    return [*hazard_warnings(analysis), *misread, *_past_the_end(analysis, "horizon", horizon)]


def noted(analysis: Analysis, table: Table) -> Table:
    """With what belongs beside its figures under `attrs["notes"]`."""
    if notes := meanings.caveats(analysis):
        table.attrs["notes"] = notes
    return table


def interval_warnings(analysis: Analysis, last: float) -> list[CoxbreakWarning]:
    """For intervals at times up to `last`."""
    found = warnings(analysis)
    if analysis.estimate.infinite.any():
        text = (
            "A coefficient of this fit is infinite, so these intervals are rough for subjects "
            "whose hazard it makes 0 or infinite. Use longer segments, or merge rare levels."
        )
        found.append(InfiniteCoefficientWarning(text))
    return found + _past_the_end(analysis, "time", last)


def _past_the_end(analysis: Analysis, noun: str, time: float) -> list[CoxbreakWarning]:
    end = analysis.sample.follow_up.end
    text = (
        f"The {noun} {time:g} lies past the end of follow-up at {end:g}, from where survival is "
        f"taken to stay flat. Choose an earlier {noun}."
    )
    return [ExtrapolationWarning(text)] if time > end else []


def cumulative_hazard(baseline: prediction.Hazards, times: Any) -> pd.DataFrame:
    grid = _grid(baseline, times)
    values = prediction.cumulative_hazard(baseline, grid)
    names = baseline.sample.schema.strata_labels or ("baseline cumulative hazard",)
    return pd.DataFrame(values, index=pd.Index(grid, name="time"), columns=list(names))


def survival(
    baseline: prediction.Hazards, table: Any, times: Any, conditional_after: Any
) -> pd.DataFrame:
    subjects = prediction.Subjects.of(baseline.sample, table)
    count = len(subjects.rows)
    after = read_origins(conditional_after, count)
    grid = _grid(baseline, times)
    if times is None and after is not None and len(after) == 1:
        grid = np.append(0.0, grid[grid > after[0]] - after[0])
    curves = prediction.survival(baseline, subjects, grid, after)
    return pd.DataFrame(curves, index=pd.Index(grid, name="time"), columns=_labels(table, count))


def restricted_mean(baseline: prediction.Hazards, table: Any, horizon: float) -> "pd.Series[float]":
    subjects = prediction.Subjects.of(baseline.sample, table)
    means = prediction.restricted_mean(baseline, subjects, horizon)
    return pd.Series(means, index=_labels(table, len(means)), name="restricted mean")


def survival_intervals(fit: FittedModel, table: Any, times: Any) -> pd.DataFrame:
    _require_ordinary_clock(fit, "predict_survival_interval")
    subjects, grid = prediction.Subjects.of(fit.sample, table), interval_times(times)
    count, passed = len(subjects.rows), fit.sample.clock.passed(grid)
    prediction.check_size(len(grid), count, _INTERVAL_COLUMNS)
    size = max(_INTERVALS_AT_ONCE // len(grid), 1)
    with fit.working() as runner:
        intervals = CurveIntervals(fit.analysis, runner)
        batches = (subjects.take(slice(start, start + size)) for start in range(0, count, size))
        hazards = [intervals.hazards(partial(log_hazards, batch, passed)) for batch in batches]
    curves = np.exp(-np.maximum(np.concatenate(hazards, axis=2), 0.0))
    estimate, upper, lower = (values.T.ravel() for values in curves)
    labels = _labels(table, count).to_flat_index().repeat(len(grid))
    columns = {"survival": estimate, "lower": lower, "upper": upper}
    return pd.DataFrame({"subject": labels, "time": np.tile(grid, count)} | columns)


def contrast(fit: FittedModel, table: Any, column: Any, values: Any, times: Any) -> pd.DataFrame:
    _require_ordinary_clock(fit, "contrast")
    grid, tables = interval_times(times), counterfactuals(fit.sample.schema, table, column, values)
    first, second = (prediction.Subjects.of(fit.sample, own) for own in tables)
    sketch = None
    if (count := len(first.rows)) > 2 * _SKETCH_ROWS:
        # Seeded, so that answers repeat; not evenly spaced, as rows may come in a cycle.
        some = np.sort(np.random.default_rng(0).choice(count, _SKETCH_ROWS, replace=False))
        sketch = partial(sketched, (first.take(some), second.take(some)), grid)
    with fit.working() as runner, np.errstate(over="ignore", invalid="ignore"):
        intervals = CurveIntervals(fit.analysis, runner)
        limits = intervals.differences(partial(differences, (first, second), grid), sketch)
    if np.isnan(limits).any():
        raise DataError(
            "The contrast overflows: some rows lie far outside the fitted data. Check the values."
        )
    units = np.column_stack([np.ones(len(grid)), grid])
    # Adding 0 turns −0 into 0.
    columns = {name: (own * units).ravel() + 0.0 for name, own in limits._asdict().items()}
    found = pd.DataFrame({"time": grid.repeat(2), "measure": _MEASURES * len(grid)} | columns)
    side = fit.analysis.options.no_effect
    return found.assign(assumes=f'no_effect="{side}"') if side else found


def _require_ordinary_clock(fit: FittedModel, method: str) -> None:
    if fit.periods:
        raise DataError(
            f"{method} is not offered for time since exposure; predict_survival_function and "
            "predict_restricted_mean give the estimates for any time of exposure."
        )


def interval_times(times: Any) -> Floats:
    grid = np.empty(0) if times is None else as_times(times, "times")
    if not len(grid) or not ((grid >= 0) & (grid < np.inf)).all():
        raise DataError("times must hold at least one time, and each be finite and not negative.")
    return grid


def _grid(baseline: prediction.Hazards, times: Any) -> Floats:
    return (
        np.union1d(0.0, baseline.sample.event_clock.times)
        if times is None
        else as_times(times, "times")
    )


def _labels(table: Any, count: int) -> "pd.Index[Any]":
    return table.index if isinstance(table, pd.DataFrame) else pd.RangeIndex(count)
