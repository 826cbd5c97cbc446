"""Changepoints as the breakpoints of the score process (the paper's section 4)."""

import numpy as np

from coxbreak import _core
from coxbreak._errors import DataError
from coxbreak._model.clock import Clock
from coxbreak._model.process import ScoreSteps
from coxbreak._types import Cuts
from coxbreak._wording import counted


class LeastSquares:
    """The points U(1/k), ..., U(1), and the cut that a break after each stands for."""

    def __init__(self, clock: Clock, steps: ScoreSteps) -> None:
        self._points = steps.values()[1:]
        after = np.repeat(np.arange(1, clock.end + 1, dtype=np.uint32), steps.counts)
        self._cuts = np.concatenate([np.zeros(1, np.uint32), after])
        self._allowed = np.append(np.diff(self._cuts) > 0, False)
        self._events = clock.events_before[self._cuts]
        self._events[-1] = clock.n_events

    def cuts(self, runner: _core.Runner, count: int, min_events: int) -> Cuts:
        try:
            found = _core.breakpoints(
                runner, self._points, count, min_events, self._allowed, self._events
            )
        except DataError as error:
            raise DataError(
                f"The score process has only {counted(len(self._points), 'step')}, too few for "
                f"{counted(count, 'changepoint')} with {counted(min_events, 'event')} a segment. "
                "Ask for fewer, lower min_segment, or use method='likelihood'."
            ) from error
        return tuple(self._cuts[found["indices"]].tolist())
