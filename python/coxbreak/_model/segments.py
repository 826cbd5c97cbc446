"""Which cuts are admissible, and what to say when none is."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from coxbreak._errors import DataError
from coxbreak._model.clock import Clock
from coxbreak._model.layout import CutId, Layout
from coxbreak._types import Cuts
from coxbreak._wording import counted

# The usual trimming of a sup-likelihood-ratio test, and strucchange's default for least squares.
_LIKELIHOOD_SHARE, _LEAST_SQUARES_SHARE = 0.05, 0.15
# With fewer events, a binary term's coefficient is infinite too often.
_FEWEST_EVENTS = 5


def least_events(n_events: int, min_segment: float | None, method: str) -> int:
    """`min_segment` as a number of events."""
    if min_segment is None:
        if method == "least_squares":
            return least_events(n_events, _LEAST_SQUARES_SHARE, method)
        return max(least_events(n_events, _LIKELIHOOD_SHARE, method), _FEWEST_EVENTS)
    if min_segment >= 1:
        return int(min_segment)
    # Rounded first, since 0.29 × 100 falls just short of 29.
    return max(int(round(min_segment * n_events, 9)), 1)


@dataclass(frozen=True, eq=False)
class SegmentRule:
    """Every segment holds `min_events`."""

    clock: Clock
    min_events: int

    def between(self, start: int, stop: int) -> range:
        """The cuts that split the segment between two bounds into admissible ones."""
        before = self.clock.events_before.data
        last = bisect_right(before, before[stop] - self.min_events)
        first = self.earliest_after(start)
        return range(first, max(last, first))

    def earliest_after(self, start: int) -> int:
        before = self.clock.events_before.data
        return bisect_left(before, before[start] + self.min_events)

    def anywhere(self) -> range:
        return self.between(0, self.clock.end)

    def candidates(self, layout: Layout, cut: CutId) -> range:
        """Where `cut` may move while the others stay."""
        return self.between(*layout.neighbours(cut))

    def earliest_cuts(self, most: int) -> Cuts:
        """As many admissible cuts as fit, up to `most`, each as early as it can be."""
        cuts = [0]
        while len(cuts) <= most and (room := self.between(cuts[-1], self.clock.end)):
            cuts.append(room[0])
        return tuple(cuts[1:])

    def require_room(self, count: int) -> None:
        room, clock = len(self.earliest_cuts(count)), self.clock
        if room < count:
            raise DataError(
                f"Too few events for {counted(count, 'changepoint')}: {count + 1} segments need at "
                f"least {counted(self.min_events, 'event')} each, and the data have "
                f"{counted(clock.n_events, 'event')} at {counted(clock.end, 'distinct time')}. At "
                f"most {counted(room, 'changepoint')} would fit; ask for fewer, or lower "
                "min_segment."
            )


def given_cuts(clock: Clock, changepoints: Sequence[float]) -> Cuts:
    """The cuts at the user's ascending `changepoints`."""
    cuts = tuple(clock.passed(np.array(changepoints, dtype=np.float64)).tolist())
    for segment, (start, stop) in enumerate(pairwise((0, *cuts, clock.end))):
        if start == stop:
            raise DataError(
                f"The segment {segment_name(changepoints, segment)} has no events; they run from "
                f"{clock.times[0]:g} to {clock.times[-1]:g}. Move or drop a changepoint."
            )
    return cuts


def segment_ends(changepoints: Sequence[float], segment: int) -> tuple[float, float]:
    edges = [0.0, *changepoints, math.inf]
    return edges[segment], edges[segment + 1]


def segment_name(changepoints: Sequence[float], segment: int) -> str:
    start, stop = segment_ends(changepoints, segment)
    return f"({start:g}, {stop:g}]"
