"""The times at which a cut can lie."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from coxbreak._types import Codes, Cuts, Flags, Floats


@dataclass(frozen=True, eq=False)
class Clock:
    """The distinct event times, ascending. Cut c lies just after `times[c - 1]`.

    `events_before[c]` counts the events before cut c. Two times that differ by at most
    `tie_tolerance` are one; nothing else in the package decides that.
    """

    times: Floats
    events_before: Codes
    tie_tolerance: float

    # What messages call the events that it counts.
    counted: ClassVar[str] = "event"
    # Whether many events at one time hint at how times were recorded.
    heaps_mislead: ClassVar[bool] = True

    @property
    def end(self) -> int:
        """The cut after the last event."""
        return len(self.times)

    @property
    def n_events(self) -> int:
        return int(self.events_before[-1])

    @property
    def event_times(self) -> Floats:
        """Those of the `times` that have an event, which on the ordinary clock is all."""
        return self.times[np.diff(self.events_before) > 0]

    @cached_property
    def event_span(self) -> tuple[float, float]:
        """The times of the first event and of the last."""
        first, last = self.event_quantiles(np.array([0.0, 1.0])).tolist()
        return first, last

    def event_quantiles(self, shares: Floats) -> Floats:
        """Of the events' times, interpolated as R and NumPy do by default."""
        ranks = shares * (self.n_events - 1)
        early, late = (
            self.times[self.events_before.searchsorted(own.astype(np.uint32), "right") - 1]
            for own in (np.floor(ranks), np.ceil(ranks))
        )
        found: Floats = early + ranks % 1 * (late - early)
        return found

    @property
    def ranked(self) -> "Clock":
        """The same times, with the counts of events by which information grows along them."""
        return self

    def of_columns(self, columns: range) -> "Clock":
        """The same times, with the events that bear on these varying columns."""
        return self

    def events(self, start: int, stop: int) -> int:
        """The events between two cuts."""
        return int(self.events_before[stop]) - int(self.events_before[start])

    def steps(self, start: int, stop: int, shares: Floats) -> Floats:
        """The share of a segment's events that a cut passes at once, `shares` of the way in."""
        before, events = self.events_before[start : stop + 1], self.events(start, stop)
        wanted = (before[0] + shares * events).astype(before.dtype)
        after = before.searchsorted(wanted, "right").clip(max=stop - start)
        steps: Floats = (before[after] - before[after - 1]) / events
        return steps

    def events_per_unit(self, start: int, cut: int, stop: int) -> float:
        """The mean of the two sides of a `cut` in a segment, if cuts lie on a lattice."""
        return 0.0

    def whole_runs(self, runs: list[int], among: range) -> list[int]:
        """`runs` of cuts, with those others `among` the candidates that belong with them."""
        return runs

    def too_early(self, times: Floats) -> Flags:
        """Which `times` come before any effect can."""
        return np.zeros(len(times), dtype=bool)

    @property
    def lead(self) -> float:
        """How long before its time 0 a span must begin, to hold the events that count from then."""
        return 0.0

    def time_of(self, cut: int) -> float:
        """The last event time before `cut`."""
        return float(self.times[cut - 1])

    def times_of(self, cuts: Cuts) -> tuple[float, ...]:
        return tuple(map(self.time_of, cuts))

    def snapped(self, times: Floats) -> Floats:
        """`times`, each moved to the nearest event time if it is tied with that."""
        after = self.times.searchsorted(times).clip(max=len(self.times) - 1)
        later, earlier = self.times[after], self.times[(after - 1).clip(min=0)]
        nearest = np.where(np.abs(later - times) < np.abs(times - earlier), later, earlier)
        return np.where(np.abs(nearest - times) <= self.tie_tolerance, nearest, times)

    def passed(self, times: Floats) -> Any:
        """The number of event times at or before each of `times`."""
        return self.times.searchsorted(self.snapped(times), "right")

    def segments(self, changepoints: Floats, times: Floats) -> Any:
        """The number of `changepoints` before each of `times`."""
        return self.snapped(changepoints).searchsorted(self.snapped(times) - self.tie_tolerance)

    def just_after(self, times: Floats) -> Floats:
        """The earliest times that are safely too late to be tied with `times`."""
        return np.nextafter(times + 2 * self.tie_tolerance, np.inf)

    def quantiles(self, parts: int) -> Cuts:
        """Distinct cuts that divide the events into about so many equal parts."""
        cuts = self.events_before.searchsorted(np.arange(1, parts) * self.n_events / parts)
        return tuple(sorted({min(cut, self.end - 1) for cut in cuts.tolist()} - {0}))


def even_in_odds(parts: NDArray[Any], whole: int, count: int) -> NDArray[np.intp]:
    """The indices of `count` of the ascending `parts`, about even in the log-odds of their share of
    the `whole`. A statistic for a change decorrelates evenly on that scale. Indices may repeat.
    """
    odds = np.log(parts / (whole - parts))
    found: NDArray[np.intp] = odds.searchsorted(np.linspace(odds[0], odds[-1], count))
    return found
