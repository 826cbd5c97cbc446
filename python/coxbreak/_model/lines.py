"""A log hazard ratio that is continuous, and linear in time between its cuts, the bends."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

from coxbreak._errors import DataError
from coxbreak._model.basis import Basis, Form, Times
from coxbreak._model.clock import Clock

# Lines that are held at 0 from the start need no event before their first bend.
PINNED = ("start", "before")


@dataclass(frozen=True)
class Lines(Basis):
    """Its knots are the first event time, the bends and the last event time. If it is `early`, a
    given bend comes before any event, and the first knot is time 0.
    """

    early: bool = False

    noun: ClassVar[str] = "bend"
    name: ClassVar[str] = "a straight line"

    @classmethod
    def of(cls, clock: Clock, no_effect: str | None, given: Sequence[float]) -> Self:
        first, last = clock.event_span
        if first == last:
            raise DataError(f"A line needs two times, but every {clock.counted} is at {first:g}.")
        early = bool(given) and given[0] <= first + clock.tie_tolerance
        if early and not (given[0] > 0 and no_effect in PINNED):
            raise DataError(
                f"A bend must come after the first {clock.counted}, at {first:g}, but one is given "
                f"at {given[0]:g}. Move or drop it."
            )
        return cls(no_effect, early)

    def form(self, clock: Clock) -> Form:
        return Form("lines", self.no_effect, self.knots(clock, ()))

    def count(self, cuts: int) -> int:
        return cuts + {None: 2, "start": 1}.get(self.no_effect, 0)

    def knots(self, clock: Clock, cuts: Times) -> Times:
        return 0.0 if self.early else clock.event_span[0], *cuts, clock.event_span[1]
