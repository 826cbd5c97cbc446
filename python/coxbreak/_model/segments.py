"""Which cuts are admissible, and what to say when none is."""

from bisect import bisect_left, bisect_right
from itertools import pairwise

import numpy as np

from coxbreak._errors import DataError
from coxbreak._model.sample import Sample
from coxbreak._types import Cuts, Floats
from coxbreak._wording import counted


def least_events(sample: Sample, min_segment: float | None, method: str) -> int:
    """`min_segment` as a number of events."""
    if min_segment is None:
        if method == "least_squares":
            return least_events(sample, 0.15, method)
        return max(least_events(sample, 0.05, method), 5)
    if min_segment >= 1:
        return int(min_segment)
    return max(int(min_segment * sample.n_events + 1e-9), 1)


def candidates(sample: Sample, start: int, end: int, min_events: int) -> range:
    """The cuts that leave `min_events` on each side, between the bounds `start` and `end`."""
    before = sample.events_before.data
    first = bisect_left(before, before[start] + min_events)
    return range(first, max(bisect_right(before, before[end] - min_events), first))


def earliest_cuts(sample: Sample, min_events: int, most: int) -> Cuts:
    """As many admissible cuts as fit, up to `most`, each as early as it can be."""
    cuts = [0]
    while len(cuts) <= most and (
        room := candidates(sample, cuts[-1], len(sample.times), min_events)
    ):
        cuts.append(room[0])
    return tuple(cuts[1:])


def require_room(sample: Sample, min_events: int, count: int) -> None:
    room = len(earliest_cuts(sample, min_events, count))
    if room < count:
        raise DataError(
            f"Too few events for {counted(count, 'changepoint')}: {count + 1} segments need at "
            f"least {counted(min_events, 'event')} each, and the data have "
            f"{counted(sample.n_events, 'event')} at {counted(len(sample.times), 'distinct time')}"
            f". At most {counted(room, 'changepoint')} would fit; ask for fewer, or lower "
            "min_segment."
        )


def given_cuts(sample: Sample, changepoints: Floats) -> Cuts:
    """The cuts at the user's ascending `changepoints`."""
    cuts = tuple(sample.passed(changepoints).tolist())
    for segment, (start, end) in enumerate(pairwise(sample.bounds(cuts))):
        if start == end:
            raise DataError(
                f"The segment {segment_name(changepoints, segment)} has no events; they run from "
                f"{sample.times[0]:g} to {sample.times[-1]:g}. Move or drop a changepoint."
            )
    return cuts


def segment_name(changepoints: Floats, segment: int) -> str:
    edges = [0.0, *changepoints, np.inf]
    return f"({edges[segment]:g}, {edges[segment + 1]:g}]"
