"""The times since exposure at which a cut can lie.

People at risk cross a cut between events, so the likelihood changes there too. At fixed
coefficients it only rises, or only falls, from one exposed event to the next. So it is highest at
an event's own time since exposure, or at the instant before the next.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from coxbreak._model.clock import Clock
from coxbreak._model.since.lattice import lattice_unit
from coxbreak._types import Codes, Flags, Floats

# The units of a lattice are tried one by one up to so many: forty years of days. Beyond that they
# are finer than any effect is measured, and are treated as untied.
_MOST_UNITS = 15_000
# The instant before an event lies this many tie tolerances earlier, so that no rule ties the two,
# and as many times the share to which a changepoint is printed.
_INSTANT, _PRINTED = 4, 1e-8
# A share of a time that is more than its rounding error.
_ROUNDING = 1e-12

Spacing = Literal["units", "event_times", "instants"]


class ExposedEvents(NamedTuple):
    """Each exposed event's time `since` the latest exposure, its weight and its curve."""

    since: Floats
    weights: Floats
    curves: Any


@dataclass(frozen=True, eq=False)
class SecondClock(Clock):
    """`times` are the candidates, which need not have an event, and only exposed events count.

    Someone is exposed once their time since exposure exceeds `onset`. The `spacing` of the
    candidates is every unit of a lattice; or every event time, if all exposures are at one time; or
    each event's value and the instant before it. `weights_before` is `events_before` with weights.
    `ranks_before` is that too, but with one time of exposure it counts every event, as `fit` does.
    Where there are several curves, `by_curve` has each one's `events_before`.
    """

    onset: float
    spacing: Spacing
    weights_before: Floats
    ranks_before: Codes
    by_curve: Codes | None = None

    counted: ClassVar[str] = "exposed event"
    # A few days with many events are what an exposure is expected to cause.
    heaps_mislead: ClassVar[bool] = False

    @classmethod
    def of(
        cls,
        events: ExposedEvents,
        ordinary: Clock,
        exposures: Floats,
        *,
        curves: int,
        onset: float,
        given: Sequence[float],
    ) -> Self:
        """There must be an exposed event. `exposures` are the finite times of exposure."""
        tolerance = ordinary.tie_tolerance
        order = np.argsort(events.since)
        since, weights, followed = (values[order] for values in events)
        times, spacing = _candidates(since, ordinary, exposures, onset)
        times = _with_given(times, np.array(given, dtype=np.float64), tolerance)
        before = np.append(0, since.searchsorted(times + tolerance, "right"))
        before[-1] = len(since)
        weights_before = np.append(0.0, weights.cumsum())[before]
        ranks = before
        if spacing == "event_times":
            limits = np.append(onset, times + tolerance)
            ranks = ordinary.events_before[
                (ordinary.times - exposures[0]).searchsorted(limits, "right")
            ]
        return cls(
            times=times,
            events_before=before.astype(np.uint32),
            tie_tolerance=tolerance,
            onset=onset,
            spacing=spacing,
            weights_before=weights_before,
            ranks_before=(ranks - ranks[0]).astype(np.uint32),
            by_curve=_counted(followed, curves, before) if curves > 1 else None,
        )

    def of_columns(self, columns: range) -> "SecondClock":
        """Blocks are compared by their clocks, so each is made once."""
        if self.by_curve is None or len(columns) == len(self.by_curve):
            return self
        if columns not in self._parts:
            before = self.by_curve[columns].sum(axis=0, dtype=np.uint32)
            ranks = self.ranks_before if self.spacing == "event_times" else before
            part = replace(self, events_before=before, ranks_before=ranks, by_curve=None)
            self._parts.setdefault(columns, part)
        return self._parts[columns]

    @cached_property
    def _parts(self) -> dict[range, "SecondClock"]:
        return {}

    @property
    def ranked(self) -> Clock:
        return Clock(self.times, self.ranks_before, self.tie_tolerance)

    def steps(self, start: int, stop: int, shares: Floats) -> Floats:
        """A cut moves between events too, so a step is what a candidate is expected to hold. The
        other events at an event's candidate measure that.
        """
        if self.spacing == "event_times":
            return self.ranked.steps(start, stop, shares)
        return (super().steps(start, stop, shares) - 1 / self.events(start, stop)).clip(min=0)

    def events_per_unit(self, start: int, cut: int, stop: int) -> float:
        """Over half of the shorter side, and as many units of the other."""
        units = min(cut - start, stop - cut) // 2
        if self.spacing != "units" or not units:
            return 0.0
        return self.events(cut - units, cut + units) / (2 * units)

    def too_early(self, times: Floats) -> Flags:
        return times <= self.onset

    @property
    def lead(self) -> float:
        """An event at the very time of exposure may count. Any that is tied with it does too."""
        return (self.onset < 0) * max(2 * self.tie_tolerance, _ROUNDING * float(self.times[-1]))

    def whole_runs(self, runs: list[int], among: range) -> list[int]:
        """The two ends of a gap between events stand for all of it, so either brings it in."""
        if self.spacing != "instants":
            return runs
        events = self.events_before[among.start : among.stop]
        inside = np.searchsorted(runs, among, "right") % 2 == 1
        edges = np.diff(np.isin(events, events[inside]), prepend=False, append=False)
        whole: list[int] = (among.start + np.flatnonzero(edges)).tolist()
        return whole

    @cached_property
    def limits(self) -> Floats:
        """Someone is past cut c once their time since exposure exceeds `limits[c]`."""
        return np.append(self.onset, self.times + self.tie_tolerance)


def _counted(followed: Any, curves: int, before: Any) -> Codes:
    """For each curve, its own among the first so many events."""
    each = [np.flatnonzero(followed == curve).searchsorted(before) for curve in range(curves)]
    return np.array(each, dtype=np.uint32)


def onset_of(tolerance: float, same_time_exposed: bool) -> float:
    return float(np.nextafter(-tolerance, -np.inf)) if same_time_exposed else tolerance


def _candidates(
    since: Floats, ordinary: Clock, exposures: Floats, onset: float
) -> tuple[Floats, Spacing]:
    """The first lies before every event if there is room, so that a region can be open there."""
    tolerance = ordinary.tie_tolerance
    if exposures.min() == exposures.max():
        times = ordinary.times - exposures[0]
        return times[times > onset].clip(min=0), "event_times"
    unit = lattice_unit(ordinary.times, exposures, tolerance)
    if unit and (units := round((since[-1] - since[0]) / unit)) < _MOST_UNITS:
        times = unit * (round(since[0] / unit) + np.arange(-1, units + 1))
        return times[times > onset], "units"
    values = since[np.diff(since, prepend=-np.inf) > tolerance].clip(min=0)
    instants = values - (unit or _INSTANT * np.maximum(tolerance, _PRINTED * values))
    apart = instants > np.append(max(onset, 0.0), values[:-1]) + 2 * tolerance
    return np.sort(np.append(values, instants[apart])), "instants"


def _with_given(times: Floats, given: Floats, tolerance: float) -> Floats:
    """Given changepoints are candidates too, in place of any that they are tied with."""
    for time in given:
        times = times[np.abs(times - time) > tolerance]
    return np.union1d(times, given) if len(given) else times
