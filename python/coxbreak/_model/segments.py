"""Which cuts are admissible, and what to say when none is."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from coxbreak._errors import TooFewEventsError
from coxbreak._model.clock import Clock
from coxbreak._model.layout import CutId, Layout
from coxbreak._types import Codes, Cuts
from coxbreak._wording import ROUNDINGS, counted, rounded

# The usual trimming of a sup-likelihood-ratio test, and strucchange's default for least squares.
_LIKELIHOOD_SHARE, _LEAST_SQUARES_SHARE = 0.05, 0.15
# With fewer events, a binary term's coefficient is infinite too often.
_FEWEST_EVENTS = 5
# The limit law holds with so many, however large the cohort; more would hide an early change.
_ENOUGH_EVENTS = 50
# With this many for each column after the first, the 5% test kept its level in simulations.
_EVENTS_PER_COLUMN = 15
# But the segments may claim at most this share of the events, so that something is left to search.
_LARGEST_CLAIM = 0.75


def least_events(n_events: int, min_segment: float) -> int:
    """`min_segment` as a number of events."""
    if min_segment >= 1:
        return int(min_segment)
    # Rounded first, since 0.29 × 100 falls just short of 29.
    return max(int(round(min_segment * n_events, 9)), 1)


def least_squares_events(n_events: int) -> int:
    return least_events(n_events, _LEAST_SQUARES_SHARE)


def default_events(clock: Clock, columns: int, count: int) -> int:
    """The likelihood's default `min_segment`, for `count` cuts that so many `columns` share."""
    usual = min(
        max(least_events(clock.n_events, _LIKELIHOOD_SHARE), _FEWEST_EVENTS), _ENOUGH_EVENTS
    )
    claim = int(_LARGEST_CLAIM * clock.n_events / (max(count, 1) + 1))
    events = min(_EVENTS_PER_COLUMN * (columns - 1), claim)
    # Tied events can leave less room than their number suggests.
    while events > usual and len(SegmentRule(clock, events).earliest_cuts(count)) < count:
        events -= 1
    return max(events, usual)


@dataclass(frozen=True, eq=False)
class SegmentRule:
    """Every segment holds `min_events`, and every inner one lasts `min_duration`.

    That does not hold between the `given` times. `bends` come after the first event time, where one
    would change nothing. If the first segment is `pinned`, a given one needs no event.
    """

    clock: Clock
    min_events: int
    min_duration: float = 0.0
    given: tuple[float, ...] = ()
    bends: bool = False
    pinned: bool = False

    @cached_property
    def given_cuts(self) -> Cuts:
        return self.cuts_at(self.given) if self.given else ()

    def cuts_at(self, changepoints: Sequence[float]) -> Cuts:
        """The cuts at the user's ascending `changepoints`."""
        clock = self.clock
        cuts = tuple(clock.passed(np.array(changepoints, dtype=np.float64)).tolist())
        for segment, (start, stop) in enumerate(pairwise((0, *cuts, clock.end))):
            if not (clock.events(start, stop) or (self.pinned and segment == 0 < stop)):
                first, last = clock.event_span
                name = segment_name(clock, changepoints, segment)
                raise TooFewEventsError(
                    f"The segment {name} has no {clock.counted}s; they run from {first:g} to "
                    f"{last:g}, and number {clock.n_events:,}. Move or drop a changepoint."
                )
        return cuts

    @cached_property
    def _first(self) -> int:
        return 1 + int(self.clock.passed(np.array(self.clock.event_span))[0]) if self.bends else 0

    def between(self, start: int, stop: int) -> range:
        """The cuts that split the segment between two bounds into admissible ones."""
        clock, before = self.clock, self.clock.events_before.data
        last = bisect_right(before, before[stop] - self.min_events)
        if self.min_duration and stop < clock.end:
            latest = clock.time_of(stop) - self.min_duration + clock.tie_tolerance
            last = min(last, 1 + int(clock.times.searchsorted(latest, "right")))
        first = self.earliest_after(start)
        return range(first, max(last, first))

    def earliest_after(self, start: int) -> int:
        clock, before = self.clock, self.clock.events_before.data
        first = max(bisect_left(before, before[start] + self.min_events), self._first)
        if self.min_duration and start:
            earliest = clock.time_of(start) + self.min_duration - clock.tie_tolerance
            first = max(first, 1 + int(clock.times.searchsorted(earliest)))
        return first

    @cached_property
    def successors(self) -> Codes:
        """`earliest_after` each of 0 and all cuts."""
        clock, before = self.clock, self.clock.events_before
        first = before.searchsorted(before[:-1] + np.uint32(self.min_events))
        if self.min_duration:
            earliest = clock.times[:-1] + self.min_duration - clock.tie_tolerance
            first[1:] = np.maximum(first[1:], 1 + clock.times.searchsorted(earliest))
        return np.maximum(first, self._first).astype(np.uint32)

    def admits(self, cuts: Cuts) -> bool:
        return all(
            cut in self.between(start, self.clock.end) for start, cut in pairwise((0, *cuts))
        )

    def anywhere(self) -> range:
        return self.between(0, self.clock.end)

    def candidates(self, layout: Layout, cut: CutId) -> range:
        """Where `cut` may move while the others stay."""
        return self.between(*layout.neighbours(cut))

    def earliest_cuts(self, most: int) -> Cuts:
        """The given cuts, and as many more as fit, up to `most` in all, each at its earliest."""
        cuts = list(self.given_cuts)
        for start, stop in pairwise((0, *self.given_cuts, self.clock.end)):
            while len(cuts) < most and (room := self.between(start, stop)):
                cuts.append(start := room[0])
        return tuple(sorted(cuts))

    def require_room(self, count: int) -> None:
        room, clock = len(self.earliest_cuts(count)), self.clock
        duration = f", inner ones must last {self.min_duration:g}," if self.min_duration else ","
        if room < count:
            raise TooFewEventsError(
                f"Too few {clock.counted}s for {counted(count, 'changepoint')}: {count + 1} "
                f"segments need at least {counted(self.min_events, clock.counted)} each{duration} "
                f"and the data have {counted(clock.n_events, clock.counted)} at "
                f"{counted(len(clock.event_times), 'distinct time')}. At most "
                f"{counted(room, 'changepoint')} would fit; ask for fewer, or lower "
                f"min_segment{' or min_duration' if self.min_duration else ''}."
            )


def with_one_more(rule: SegmentRule, cuts: Cuts) -> list[Cuts]:
    """For each segment between `cuts` that has room: those, and one in its middle."""
    rooms = (rule.between(*ends) for ends in pairwise((0, *cuts, rule.clock.end)))
    return [tuple(sorted((*cuts, over[len(over) // 2]))) for over in rooms if over]


def segment_ends(changepoints: Sequence[float], segment: int) -> tuple[float, float]:
    edges = [0.0, *changepoints, math.inf]
    return edges[segment], edges[segment + 1]


def segment_name(clock: Clock, changepoints: Sequence[float], segment: int) -> str:
    start, stop = (printed_bound(clock, end) for end in segment_ends(changepoints, segment))
    return f"({start}, {stop}{')' if stop == 'inf' else ']'}"


def printed_bound(clock: Clock, time: float) -> str:
    """`time` to six digits, or as many more as it takes to leave every event on its own side."""

    def events_up_to(bound: float) -> int:
        return clock.events(0, int(clock.passed(np.array([bound]))[0]))

    if not 0 < time < math.inf:
        return f"{time:g}"
    texts = (rounded(time, digits, way) for digits in range(6, 16) for way in ROUNDINGS)
    return next((t for t in texts if events_up_to(float(t)) == events_up_to(time)), repr(time))
