"""Confidence regions for a changepoint."""

import math
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from coxbreak._files.numbers import as_times
from coxbreak._inference.results import TestResult
from coxbreak._model.profile import Profile


@dataclass(frozen=True)
class ConfidenceRegion:
    """The times that the data do not rule out for a changepoint.

    `intervals` holds (start, stop) pairs, each meaning start ≤ t < stop: a member event time
    stands for the span up to the next event time. `open_left` and `open_right` say that the data
    do not bound the region on that side; it then runs on to the neighbouring changepoint, or to 0
    or infinity.
    """

    intervals: tuple[tuple[float, float], ...]
    conf_level: float
    method: str
    open_left: bool
    open_right: bool

    @property
    def lower(self) -> float:
        return self.intervals[0][0]

    @property
    def upper(self) -> float:
        return self.intervals[-1][1]

    def __contains__(self, time: float | timedelta | np.timedelta64) -> bool:
        if isinstance(time, timedelta | np.timedelta64):
            time = as_times(time, "time").item()
        return any(start <= time < stop for start, stop in self.intervals)


def region_depth(conf_level: float, dispersion: float) -> float:
    """How far below its maximum the log-likelihood may lie within the region."""
    return -math.log1p(-math.sqrt(conf_level)) * dispersion


def likelihood_region(
    profile: Profile, conf_level: float, dispersion: float, test: TestResult | None = None
) -> ConfidenceRegion:
    """`test` is that of no change against this one, if it is the only one.

    A change outside the admissible times looks like no change at all. So unless the test rules
    that out, those times belong to the region, whatever the profile is at its ends.
    """
    depth = region_depth(conf_level, dispersion)
    profile.scan.settle(profile.runner, depth=depth)
    region = region_of(profile, profile.scan.runs(depth), conf_level, "likelihood")
    if test is None or test.p_value < 1 - conf_level:
        return region
    times, over = profile.sample.times, profile.over
    first, beyond = times.item(over.start - 1), times.item(over.stop - 1)
    before = () if region.open_left or first == 0 else ((0.0, first),)
    after = () if region.open_right else ((beyond, math.inf),)
    intervals = (*before, *region.intervals, *after)
    return replace(region, intervals=intervals, open_left=intervals[0][0] == 0, open_right=True)


def region_of(
    profile: Profile, runs: list[int], conf_level: float, method: str
) -> ConfidenceRegion:
    """The region whose members are the cuts from each even entry of `runs` up to the next."""
    times, (before, after) = profile.sample.times, profile.neighbours
    edges = [times.item(cut - 1) for cut in runs]
    if open_left := runs[0] == profile.over.start:
        edges[0] = times.item(before - 1) if before else 0.0
    if open_right := runs[-1] == profile.over.stop:
        edges[-1] = times.item(after - 1) if after < len(times) else math.inf
    intervals = tuple(zip(edges[::2], edges[1::2], strict=True))
    return ConfidenceRegion(intervals, conf_level, method, open_left, open_right)
