"""Predictions as labelled tables."""

from typing import Any

import numpy as np
import pandas as pd

from coxbreak._data.options import read_origins
from coxbreak._errors import (
    CoxbreakWarning,
    ExtrapolationWarning,
    InestimableCoefficientWarning,
)
from coxbreak._files.numbers import as_times
from coxbreak._inference.analysis import Analysis
from coxbreak._model import prediction
from coxbreak._model.baseline import Baseline
from coxbreak._types import Floats


def warnings(analysis: Analysis, horizon: float = 0.0) -> list[CoxbreakWarning]:
    found: list[CoxbreakWarning] = []
    if analysis.estimate.aliased.any():
        text = (
            "A coefficient of this fit could not be estimated, so within its segment predictions "
            "are arbitrary for subjects unlike those at risk there."
        )
        found.append(InestimableCoefficientWarning(text))
    if horizon > (end := analysis.sample.follow_up.end):
        text = (
            f"The horizon {horizon:g} lies past the end of follow-up at {end:g}, from where "
            "survival is taken to stay flat. Choose an earlier horizon."
        )
        found.append(ExtrapolationWarning(text))
    return found


def cumulative_hazard(baseline: Baseline, times: Any) -> pd.DataFrame:
    grid = _grid(baseline, times)
    values = prediction.cumulative_hazard(baseline, grid)
    names = baseline.sample.schema.strata_labels or ("baseline cumulative hazard",)
    return pd.DataFrame(values, index=pd.Index(grid, name="time"), columns=list(names))


def survival(baseline: Baseline, table: Any, times: Any, conditional_after: Any) -> pd.DataFrame:
    subjects = prediction.Subjects.of(baseline.sample, table)
    count = len(subjects.rows)
    after = read_origins(conditional_after, count)
    grid = _grid(baseline, times)
    if times is None and after is not None and len(after) == 1:
        grid = np.append(0.0, grid[grid > after[0]] - after[0])
    curves = prediction.survival(baseline, subjects, grid, after)
    return pd.DataFrame(curves, index=pd.Index(grid, name="time"), columns=_labels(table, count))


def restricted_mean(baseline: Baseline, table: Any, horizon: float) -> "pd.Series[float]":
    subjects = prediction.Subjects.of(baseline.sample, table)
    means = prediction.restricted_mean(baseline, subjects, horizon)
    return pd.Series(means, index=_labels(table, len(means)), name="restricted mean")


def _grid(baseline: Baseline, times: Any) -> Floats:
    return (
        np.union1d(0.0, baseline.sample.clock.times) if times is None else as_times(times, "times")
    )


def _labels(table: Any, count: int) -> "pd.Index[Any]":
    return table.index if isinstance(table, pd.DataFrame) else pd.RangeIndex(count)
