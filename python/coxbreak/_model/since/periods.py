"""The events and person-time of unexposed time, and of each curve's periods."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from coxbreak._data.cohort import Cohort
from coxbreak._data.histories import Histories
from coxbreak._data.since import ExposedCohort
from coxbreak._model.clock import Clock
from coxbreak._model.layout import Layout
from coxbreak._model.since.lattice import lattice_unit
from coxbreak._types import Changepoints, Floats


class Period(NamedTuple):
    """Unweighted. Unexposed time has no `start`, no `stop` and no `term`."""

    start: float | None
    stop: float | None
    events: int
    person_time: float
    term: str | None = None


class _Spans(NamedTuple):
    """For the rows with one exposure: their curves, and when they enter and leave those, in time
    since that exposure.
    """

    curves: Any
    starts: Floats
    stops: Floats


def _spans(cohort: Cohort, histories: Histories, onset: float = 0.0) -> Iterator[_Spans]:
    """An exposure begins, and ends the one before it, at its time plus the `onset`."""
    for k, (times, curves) in enumerate(zip(*histories, strict=True)):
        rows = np.flatnonzero(np.isfinite(times))
        own, stops = times[rows], cohort.duration[rows]
        if k + 1 < len(histories.times):
            np.minimum(stops, histories.times[k + 1, rows] + onset, out=stops)
        entry = 0.0 if cohort.entry is None else cohort.entry[rows]
        yield _Spans(curves[rows], entry - own, stops - own)


def reaches(cohort: Cohort, histories: Histories) -> tuple[float, ...]:
    """For each curve, the longest time since its exposure at which anyone was followed on it."""
    longest = np.zeros(len(cohort.schema.varying))
    for curves, starts, stops in _spans(cohort, histories):
        np.maximum.at(longest, curves, np.where(starts < stops, stops, 0.0))
    return tuple(longest.tolist())


def periods(
    data: ExposedCohort,
    clocks: tuple[Clock, Clock],
    layout: Layout,
    changepoints: Changepoints,
    same_time: str,
) -> tuple[Period, ...]:
    """They end at the changepoints, or at a spline's inner knots. The `clocks` are the ordinary one
    and the second.

    Where the time of exposure counts as exposed and times lie on a lattice, so does its unit.
    """
    cohort, times, onset, (ordinary, second) = data.cohort, data.histories.times, 0.0, clocks
    if same_time == "exposed":
        onset -= (
            lattice_unit(ordinary.times, times[np.isfinite(times)], ordinary.tie_tolerance) or 0.0
        )
    spans, found = list(_spans(cohort, data.histories, onset)), []
    beyond: dict[float, Floats] = {}
    for block, own in zip(layout.varying, changepoints, strict=True):
        cuts = own or block.knots[1:-1]
        for edge in {onset, *cuts} - beyond.keys():
            beyond[edge] = _time_beyond(spans, edge, len(cohort.schema.varying))
        for column in block.columns:
            clock = second.of_columns(range(column, column + 1))
            left = [*(float(beyond[edge][column]) for edge in (onset, *cuts)), 0.0]
            found += [
                Period(
                    start,
                    stop,
                    clock.events(*bounds),
                    longer - shorter,
                    cohort.schema.varying[column],
                )
                for (start, stop), bounds, (longer, shorter) in zip(
                    pairwise((0.0, *cuts, math.inf)),
                    pairwise((0, *clock.passed(np.array(cuts)), clock.end)),
                    pairwise(left),
                    strict=True,
                )
            ]
    total = float(cohort.duration.sum() - (0.0 if cohort.entry is None else cohort.entry.sum()))
    events, time = ordinary.n_events - sum(own.events for own in found), total - beyond[onset].sum()
    return Period(None, None, events, max(float(time), 0.0)), *found


def _time_beyond(spans: list[_Spans], edge: float, count: int) -> Floats:
    """Each curve's person-time after so long since the exposure."""
    each = [
        np.bincount(curves, (stops - np.maximum(starts, edge)).clip(min=0), count)
        for curves, starts, stops in spans
    ]
    found: Floats = np.sum(each, axis=0)
    return found
