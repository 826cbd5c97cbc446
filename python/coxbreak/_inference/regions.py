"""Confidence regions for a changepoint."""

import math
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from coxbreak._files.numbers import as_times
from coxbreak._model.clock import Clock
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


@dataclass(frozen=True)
class RegionRule:
    """What decides a changepoint's likelihood region, at any level.

    `p_value` is that of no change against this one, if it is the only one.
    """

    design_effect: float
    p_value: float | None

    def depth(self, conf_level: float) -> float:
        """How far below its maximum the log-likelihood may lie (Siegmund, 1988)."""
        return -math.log1p(-math.sqrt(conf_level)) * self.design_effect

    def members(self, clock: Clock, profile: Profile, conf_level: float) -> ConfidenceRegion:
        """The region that the admissible times make alone."""
        runs = profile.runs(self.depth(conf_level))
        return region_of(clock, profile, runs, conf_level, "likelihood")

    def region(self, clock: Clock, profile: Profile, conf_level: float) -> ConfidenceRegion:
        """A change outside the admissible times looks like no change at all. So unless the test
        rules that out, those times belong to the region, whatever the profile is at its ends.
        """
        region = self.members(clock, profile, conf_level)
        if self.p_value is None or self.p_value < 1 - conf_level:
            return region
        first, beyond = clock.times_of((profile.candidates.start, profile.candidates.stop))
        before = () if region.open_left or first == 0 else ((0.0, first),)
        after = () if region.open_right else ((beyond, math.inf),)
        intervals = (*before, *region.intervals, *after)
        return replace(region, intervals=intervals, open_left=intervals[0][0] == 0, open_right=True)


def region_of(
    clock: Clock, profile: Profile, runs: list[int], conf_level: float, method: str
) -> ConfidenceRegion:
    """The region whose members are the cuts from each even entry of `runs` up to the next."""
    before, after = profile.layout.neighbours(profile.cut)
    edges = list(map(clock.time_of, runs))
    if open_left := runs[0] == profile.candidates.start:
        edges[0] = clock.time_of(before) if before else 0.0
    if open_right := runs[-1] == profile.candidates.stop:
        edges[-1] = clock.time_of(after) if after < clock.end else math.inf
    intervals = tuple(zip(edges[::2], edges[1::2], strict=True))
    return ConfidenceRegion(intervals, conf_level, method, open_left, open_right)
