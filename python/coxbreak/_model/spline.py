"""A log hazard ratio that is a natural cubic spline in the root of time."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from coxbreak._errors import DataError
from coxbreak._model.basis import Basis, Form, Times
from coxbreak._model.clock import Clock

# The outer knots leave this share of the events beyond them, as Harrell (2015) advises.
_OUTER_SHARE = 0.05


@dataclass(frozen=True)
class Spline(Basis):
    """It has knots at these `times`, and no cuts."""

    times: Times = ()

    has_cuts: ClassVar[bool] = False
    name: ClassVar[str] = "a spline"

    @classmethod
    def of(cls, clock: Clock, no_effect: str | None, knots: int | Times) -> Self:
        """A number of `knots` is spread evenly over the events. Equal ones count once."""
        if isinstance(knots, tuple):
            return cls(no_effect, knots)
        times = clock.event_quantiles(np.linspace(_OUTER_SHARE, 1 - _OUTER_SHARE, knots))
        times = times[np.diff(times, prepend=-np.inf) > clock.tie_tolerance]
        # More knots than event times could not be told apart.
        if len(times) > len(distinct := clock.event_times):
            times = distinct
        if len(times) < 2:
            raise DataError(
                f"A spline needs two knots, but nine in ten {clock.counted}s are at {times[0]:g}. "
                "Give the knots' times, or fit steps."
            )
        return cls(no_effect, tuple(times.tolist()))

    def form(self, clock: Clock) -> Form:
        return Form("spline", self.no_effect, self.times)

    def count(self, cuts: int) -> int:
        return len(self.times) - (self.no_effect == "start")

    def knots(self, clock: Clock, cuts: Times) -> Times:
        return self.times
