"""Survival curves and restricted means of new subjects."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from coxbreak._core import Runner
from coxbreak._errors import DataError
from coxbreak._files.numbers import MOST_VALUES
from coxbreak._model.baseline import Baseline
from coxbreak._model.course import Course, Question
from coxbreak._model.subjects import Subjects
from coxbreak._terms.limits import MAX_CURVE_STEPS
from coxbreak._types import Floats

# Work arrays of 16 MB.
_CELLS_AT_ONCE = 2_000_000
# Subtracting a larger cumulative hazard would cost digits.
_CANCELLING = 100.0


def check_size(n_times: int, n_curves: int, cells_each: int = 1) -> None:
    if n_times * n_curves > (most := MOST_VALUES // cells_each):
        raise DataError(
            f"{n_curves:,} curves at {n_times:,} times exceed the limit of {most:,} "
            "values; pass fewer times."
        )


def cumulative_hazard(baseline: Baseline, runner: Runner, times: Floats) -> Floats:
    """At covariates of zero: a row for each time, a column for each stratum."""
    strata = np.arange(baseline.n_strata, dtype=np.uint32)
    zeros = baseline.sample.reference.take(0 * strata)._replace(strata=strata)
    return hazards(baseline, runner, zeros, times, None)


def hazards(
    baseline: Baseline, runner: Runner, subjects: Subjects, times: Floats, after: Floats | None
) -> Floats:
    """Λ(t), or Λ(after + t) − Λ(after): a row for each time, a column for each subject.

    Steps have a closed form.
    """
    check_size(len(times), count := len(subjects.rows))
    clock, found = baseline.sample.event_clock, np.empty((len(times), count))
    starts = None if after is None else np.broadcast_to(after, count)
    for stratum, members in _batches(subjects, len(times)):
        own = Question(subjects, times, starts, hazard=True).take(members)
        if not baseline.estimate.layout.stepwise:
            found[:, members] = _followed(baseline, runner, stratum, own)
        elif starts is None:
            found[:, members] = baseline.hazard(
                stratum, own.subjects, 0, clock.passed(times[:, None])
            )
        else:
            found[:, members] = _hazard_since(
                baseline, stratum, own.subjects, clock.passed(own.ends.T)
            )
    return found


def _followed(baseline: Baseline, runner: Runner, stratum: int, asked: Question) -> Floats:
    """A row for each time, with each subject's last measure."""
    if not len(asked.times):
        return np.empty((0, len(asked.subjects.rows)))
    earliest = -np.inf if asked.starts is None else 0.0
    distinct, places = np.unique(asked.times.clip(min=earliest), return_inverse=True)
    asked = asked._replace(times=distinct)
    values = Course.of([baseline], stratum, runner, [asked]).answer(asked).values
    return values.reshape(len(asked.subjects.rows), len(distinct), -1)[:, places, -1].T


def _hazard_since(baseline: Baseline, stratum: int, subjects: Subjects, passed: Any) -> Floats:
    """The hazard gathered between the first row of `passed` and each later one."""
    totals = baseline.hazard(stratum, subjects, 0, passed)
    hazard: Floats = np.maximum(totals[1:] - totals[0], 0.0)
    for k in np.flatnonzero(totals[0] > _CANCELLING)[:, None]:
        hazard[:, k] = baseline.hazard(
            stratum, subjects.take(k), passed[0, k].item(), passed[1:, k]
        )
    return hazard


def restricted_mean(
    baseline: Baseline, runner: Runner, subjects: Subjects, horizon: float
) -> Floats:
    """The area under each subject's survival curve from 0 to `horizon`."""
    clock, count = baseline.sample.event_clock, len(subjects.rows)
    means, steps_each = np.empty(count), int(clock.times.searchsorted(horizon))
    if len(means) * steps_each > MAX_CURVE_STEPS:
        raise DataError(
            f"The means of {len(means):,} subjects over {steps_each:,} event times exceed the "
            f"limit of {MAX_CURVE_STEPS:,} steps; pass fewer subjects."
        )
    if not baseline.estimate.layout.stepwise:
        for stratum, members in subjects.by_stratum():
            asked = Question(subjects.take(members), np.array([horizon]))
            # An event that is tied with the horizon may lie just after it.
            means[members] = horizon * (
                1 - _followed(baseline, runner, stratum, asked)[0].clip(0, 1)
            )
        return means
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
