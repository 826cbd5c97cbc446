"""The events and person-time of unexposed time, and of each period after exposure."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from coxbreak._data.since import ExposedCohort
from coxbreak._model.layout import Layout
from coxbreak._model.since.lattice import lattice_unit
from coxbreak._model.since.sample import SinceSample


class Period(NamedTuple):
    """Unweighted. Unexposed time has no `start` and no `stop`."""

    start: float | None
    stop: float | None
    events: int
    person_time: float


def periods(
    data: ExposedCohort, sample: SinceSample, layout: Layout, changepoints: tuple[float, ...]
) -> tuple[Period, ...]:
    """They end at the changepoints, or at a spline's inner knots.

    Where the time of exposure counts as exposed and times lie on a lattice, so does its unit.
    """
    changepoints = changepoints or layout.blocks[0].knots[1:-1]
    cohort, clock, exposed = data.cohort, sample.clock, np.isfinite(data.exposure)
    exposure, stops = data.exposure[exposed], cohort.duration[exposed]
    starts = np.zeros_like(stops) if cohort.entry is None else cohort.entry[exposed]
    onset = 0.0
    if sample.same_time == "exposed":
        onset -= lattice_unit(sample.ordinary.times, exposure, clock.tie_tolerance) or 0.0
    beyond = [
        float((stops - np.maximum(starts, exposure + edge)).clip(min=0).sum())
        for edge in (onset, *changepoints)
    ]
    total = float(cohort.duration.sum() - (0.0 if cohort.entry is None else cohort.entry.sum()))
    unexposed = Period(None, None, sample.n_events - clock.n_events, max(total - beyond[0], 0.0))
    return unexposed, *(
        Period(start, stop, clock.events(*bounds), longer - shorter)
        for (start, stop), bounds, (longer, shorter) in zip(
            pairwise((0.0, *changepoints, math.inf)),
            pairwise((0, *clock.passed(np.array(changepoints)), clock.end)),
            pairwise((*beyond, 0.0)),
            strict=True,
        )
    )
