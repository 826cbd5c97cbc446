"""Survival curves and restricted means of new subjects."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from coxbreak._errors import DataError
from coxbreak._files.numbers import MOST_VALUES
from coxbreak._model.baseline import Baseline
from coxbreak._model.layout import Layout
from coxbreak._model.model import Model
from coxbreak._model.subjects import Subjects
from coxbreak._terms.limits import MAX_CURVE_STEPS
from coxbreak._types import Floats

# Work arrays of 16 MB.
_CELLS_AT_ONCE = 2_000_000
# Subtracting a larger cumulative hazard would cost digits.
_CANCELLING = 100.0
# With ten parameters, so many take about 1 GB.
_MOST_SCHEDULED = 4_000_000


def check_size(n_times: int, n_curves: int, cells_each: int = 1) -> None:
    if n_times * n_curves > (most := MOST_VALUES // cells_each):
        raise DataError(
            f"{n_curves:,} curves at {n_times:,} times exceed the limit of {most:,} "
            "values; pass fewer times."
        )


def check_schedules(sample: Model, layout: Layout, subjects: Subjects) -> None:
    """A mean curve keeps some numbers for each event time of each further schedule."""
    count = np.unique(sample.schedule(layout, subjects).bounds, axis=1).shape[1]
    if (count - 1) * sample.event_clock.end > _MOST_SCHEDULED:
        raise DataError(
            "The rows have too many different times of exposure. With these data a contrast can "
            f"follow {_MOST_SCHEDULED // sample.event_clock.end + 1:,}; round those times, or pass "
            "fewer rows."
        )


def cumulative_hazard(baseline: Baseline, times: Floats) -> Floats:
    """At covariates of zero: a row for each time, a column for each stratum."""
    check_size(len(times), baseline.n_strata)
    zero, passed = baseline.sample.reference, baseline.sample.event_clock.passed(times[:, None])
    return np.hstack([baseline.hazard(s, zero, 0, passed) for s in range(baseline.n_strata)])


def survival(baseline: Baseline, subjects: Subjects, times: Floats, after: Floats | None) -> Floats:
    """S(t), or S(after + t) / S(after): a row for each time, a column for each subject."""
    check_size(len(times), len(subjects.rows))
    clock, count = baseline.sample.event_clock, len(subjects.rows)
    curves = np.empty((len(times), count))
    origins = np.broadcast_to(0.0 if after is None else after, count)
    for stratum, members in _batches(subjects, len(times)):
        own = subjects.take(members)
        if after is None:
            hazard = baseline.hazard(stratum, own, 0, clock.passed(times[:, None]))
        else:
            passed = clock.passed(np.append(0.0, times)[:, None] + origins[members])
            hazard = _hazard_since(baseline, stratum, own, passed)
        curves[:, members] = np.exp(-hazard)
    return curves


def _hazard_since(baseline: Baseline, stratum: int, subjects: Subjects, passed: Any) -> Floats:
    """The hazard gathered between the first row of `passed` and each later one."""
    totals = baseline.hazard(stratum, subjects, 0, passed)
    hazard: Floats = np.maximum(totals[1:] - totals[0], 0.0)
    for k in np.flatnonzero(totals[0] > _CANCELLING)[:, None]:
        hazard[:, k] = baseline.hazard(
            stratum, subjects.take(k), passed[0, k].item(), passed[1:, k]
        )
    return hazard


def restricted_mean(baseline: Baseline, subjects: Subjects, horizon: float) -> Floats:
    """The area under each subject's survival curve from 0 to `horizon`."""
    clock, count = baseline.sample.event_clock, len(subjects.rows)
    means, steps_each = np.empty(count), int(clock.times.searchsorted(horizon))
    if len(means) * steps_each > MAX_CURVE_STEPS:
        raise DataError(
            f"The means of {len(means):,} subjects over {steps_each:,} event times exceed the "
            f"limit of {MAX_CURVE_STEPS:,} steps; pass fewer subjects."
        )
    for stratum, members in _batches(subjects, clock.end):
        steps = baseline.event_times(stratum)
        steps = steps[clock.times[steps] < horizon]
        widths = np.diff(clock.times[steps], prepend=0.0, append=horizon)
        hazard = baseline.hazard(
            stratum, subjects.take(members), 0, np.append(0, steps + 1)[:, None]
        )
        means[members] = widths @ np.exp(-hazard)
    return means


def _batches(subjects: Subjects, n_times: int) -> Iterator[tuple[int, Any]]:
    """Subjects of one stratum, few enough for their curves to be worked on together."""
    size = max(_CELLS_AT_ONCE // max(n_times, 1), 1)
    for stratum, members in subjects.by_stratum():
        for start in range(0, len(members), size):
            yield stratum, members[start : start + size]
