"""Knots: the candidates at which a profile has been worked out, and the estimates between them."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np

from coxbreak._model.since.clock import SecondClock
from coxbreak._types import Codes, Flags, Floats

# A stretch between two knots is as rough as the roughest of this many knots to each side of it.
_NEIGHBOURS = 4
# The largest of eight normal errors is below half their deviation once in 2,000 times, and is
# usually 1.7 times it. So this allows at least two deviations, and usually seven.
_ALLOWANCE = 4.0


@dataclass(eq=False)
class Knots:
    """A row for each of the ascending `places`. An error of 0 marks an exact fit.

    `steps_left` counts the further Newton steps that are worth taking with the present anchor.
    `strides` are the longest move of a β in the last one. `changes` are the exposure's β before the
    cut less that after it.
    """

    places: Codes
    thetas: Floats
    variances: Floats
    changes: Floats
    values: Floats
    errors: Floats
    strides: Floats
    steps_left: Codes

    @classmethod
    def unknown(cls, places: Any, starts: Floats, steps: int) -> Self:
        count = len(places)
        return cls(
            places=np.asarray(places, dtype=np.uint32),
            thetas=np.broadcast_to(starts, (count, starts.shape[-1])).copy(),
            variances=np.zeros((count, starts.shape[-1])),
            changes=np.zeros(count),
            values=np.zeros(count),
            errors=np.full(count, np.inf),
            strides=np.zeros(count),
            steps_left=np.full(count, steps, dtype=np.uint32),
        )

    def joined(self, other: Self) -> Self:
        order = np.argsort(np.append(self.places, other.places))
        names = [field.name for field in fields(self)]
        both = {name: np.concatenate([vars(self)[name], vars(other)[name]]) for name in names}
        return type(self)(**{name: values[order] for name, values in both.items()})

    def starts_at(self, places: Any, known: Flags, default: Floats) -> Floats:
        """Parameters for other places, between those of the `known` knots."""
        if not known.any():
            return default
        columns = [np.interp(places, self.places[known], own) for own in self.thetas[known].T]
        return np.column_stack(columns)


class Estimates(NamedTuple):
    """For each candidate: its value, the `errors` of that, and the part that is `interpolation`."""

    values: Floats
    errors: Floats
    interpolation: Floats


def estimates(knots: Knots, clock: SecondClock) -> Estimates:
    """Those of all candidates from the first knot to the last.

    As the cut passes an event, the log-likelihood jumps by the event's weight × the change in β.
    What is left is the slow work of people at risk crossing the cut, which is near to linear in
    time. How near is measured by leaving out each knot in turn.
    """
    places, count = knots.places.astype(np.intp), len(knots.places)
    if count == places[-1] - places[0] + 1:
        return Estimates(knots.values, knots.errors, np.zeros(count))
    inner = np.arange(1, count - 1)
    left_out, scales = _between(knots, clock, places[inner], inner - 1, inner + 1)
    known = np.isfinite(knots.errors[:-2] + knots.errors[1:-1] + knots.errors[2:])
    misses = np.where(known, np.abs(left_out - knots.values[inner]) / scales, 0.0)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(misses, _NEIGHBOURS), 2 * _NEIGHBOURS)
    roughness = _ALLOWANCE * windows.max(axis=1)
    left = np.append(np.repeat(np.arange(count - 1), np.diff(places)), count - 2)
    values, scales = _between(knots, clock, np.arange(places[0], places[-1] + 1), left, left + 1)
    interpolation = roughness[left] * scales
    errors = interpolation + np.maximum(knots.errors[:-1], knots.errors[1:])[left]
    own = places - places[0]
    values[own], errors[own], interpolation[own] = knots.values, knots.errors, 0.0
    return Estimates(values, errors, interpolation)


def _between(
    knots: Knots, clock: SecondClock, places: Any, left: Any, right: Any
) -> tuple[Floats, Floats]:
    """The values at `places` from a knot on each side, and the scale of a Brownian bridge there."""
    times, weights = clock.times[knots.places - 1], clock.weights_before[knots.places]
    events = clock.events_before[knots.places].astype(np.float64)
    start, first, before = times[left], knots.values[left], weights[left]
    share = (clock.times[places - 1] - start) / (times[right] - start)
    change, weight = (knots.changes[left] + knots.changes[right]) / 2, weights[right] - before
    jumps = change * (clock.weights_before[places] - before - share * weight)
    values = first + share * (knots.values[right] - first) + jumps
    # One event more, so that the scale is not 0 in a stretch that has none.
    count = events[right] - events[left] + 1
    return values, np.sqrt(np.maximum(share * (1 - share) * count, 1e-12))
