"""Survival curves and restricted means of new subjects."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from coxbreak._errors import DataError
from coxbreak._files.numbers import MOST_VALUES
from coxbreak._model.model import Model
from coxbreak._terms.limits import MAX_CURVE_STEPS
from coxbreak._types import Codes, Floats

# Work arrays of 16 MB.
_CELLS_AT_ONCE = 2_000_000
# Subtracting a larger cumulative hazard would cost digits.
_CANCELLING = 100.0


class Hazards(Protocol):
    """A baseline hazard, and what subjects make of it. `Baseline` explains each member."""

    @property
    def sample(self) -> Model: ...
    @property
    def n_strata(self) -> int: ...

    def predictors(self, standardized: Floats) -> Floats: ...
    def event_times(self, stratum: int) -> Codes: ...
    def hazard(self, stratum: int, predictors: Floats, start: int, passed: Any) -> Floats: ...


class Subjects(NamedTuple):
    """New subjects' standardized columns, and their strata."""

    rows: Floats
    strata: Codes

    @classmethod
    def of(cls, sample: Model, table: Any) -> Self:
        rows, strata = sample.encode(table)
        strata = np.zeros(len(rows), np.uint32) if strata is None else strata
        return cls(sample.spreads.standardized(rows, out=rows), strata)

    def take(self, chosen: Any) -> Self:
        return type(self)(self.rows[chosen], self.strata[chosen])


def check_size(n_times: int, n_curves: int, cells_each: int = 1) -> None:
    if n_times * n_curves > (most := MOST_VALUES // cells_each):
        raise DataError(
            f"{n_curves:,} curves at {n_times:,} times exceed the limit of {most:,} "
            "values; pass fewer times."
        )


def cumulative_hazard(baseline: Hazards, times: Floats) -> Floats:
    """At covariates of zero: a row for each time, a column for each stratum."""
    check_size(len(times), baseline.n_strata)
    zero = baseline.predictors(baseline.sample.spreads.standardized(baseline.sample.reference))
    passed = baseline.sample.event_clock.passed(times[:, None])
    return np.hstack([baseline.hazard(s, zero, 0, passed) for s in range(baseline.n_strata)])


def survival(baseline: Hazards, subjects: Subjects, times: Floats, after: Floats | None) -> Floats:
    """S(t), or S(after + t) / S(after): a row for each time, a column for each subject."""
    check_size(len(times), len(subjects.rows))
    clock, predictors = baseline.sample.event_clock, baseline.predictors(subjects.rows)
    curves = np.empty((len(times), len(predictors)))
    origins = np.broadcast_to(0.0 if after is None else after, len(predictors))
    for stratum, members in _batches(subjects, len(times)):
        own = predictors[members]
        if after is None:
            hazard = baseline.hazard(stratum, own, 0, clock.passed(times[:, None]))
        else:
            passed = clock.passed(np.append(0.0, times)[:, None] + origins[members])
            hazard = _hazard_since(baseline, stratum, own, passed)
        curves[:, members] = np.exp(-hazard)
    return curves


def _hazard_since(baseline: Hazards, stratum: int, predictors: Floats, passed: Any) -> Floats:
    """The hazard gathered between the first row of `passed` and each later one."""
    totals = baseline.hazard(stratum, predictors, 0, passed)
    hazard: Floats = np.maximum(totals[1:] - totals[0], 0.0)
    for k in np.flatnonzero(totals[0] > _CANCELLING)[:, None]:
        hazard[:, k] = baseline.hazard(stratum, predictors[k], passed[0, k].item(), passed[1:, k])
    return hazard


def restricted_mean(baseline: Hazards, subjects: Subjects, horizon: float) -> Floats:
    """The area under each subject's survival curve from 0 to `horizon`."""
    clock, predictors = baseline.sample.event_clock, baseline.predictors(subjects.rows)
    means, steps_each = np.empty(len(predictors)), int(clock.times.searchsorted(horizon))
    if len(means) * steps_each > MAX_CURVE_STEPS:
        raise DataError(
            f"The means of {len(means):,} subjects over {steps_each:,} event times exceed the "
            f"limit of {MAX_CURVE_STEPS:,} steps; pass fewer subjects."
        )
    for stratum, members in _batches(subjects, clock.end):
        steps = baseline.event_times(stratum)
        steps = steps[clock.times[steps] < horizon]
        widths = np.diff(clock.times[steps], prepend=0.0, append=horizon)
        hazard = baseline.hazard(stratum, predictors[members], 0, np.append(0, steps + 1)[:, None])
        means[members] = widths @ np.exp(-hazard)
    return means


def by_stratum(subjects: Subjects) -> Iterator[tuple[int, Any]]:
    """Each stratum that has subjects, with their ascending positions."""
    strata = subjects.strata
    if len(strata) and (strata == strata[0]).all():
        yield int(strata[0]), np.arange(len(strata))
        return
    order = np.argsort(strata, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(strata[order])) + 1):
        yield int(strata[members[0]]), members


def _batches(subjects: Subjects, n_times: int) -> Iterator[tuple[int, Any]]:
    """Subjects of one stratum, few enough for their curves to be worked on together."""
    size = max(_CELLS_AT_ONCE // max(n_times, 1), 1)
    for stratum, members in by_stratum(subjects):
        for start in range(0, len(members), size):
            yield stratum, members[start : start + size]
