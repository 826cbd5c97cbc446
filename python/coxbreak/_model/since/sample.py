"""A cohort with times of exposure, as the core holds it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from coxbreak._core import ExposedSets, Likelihood, Runner
from coxbreak._data.since import ExposedCohort, encode_subjects
from coxbreak._errors import DataError
from coxbreak._model.clock import Clock
from coxbreak._model.estimates import Estimate
from coxbreak._model.flaws import refuse_aliased
from coxbreak._model.layout import Block, Layout
from coxbreak._model.model import (
    FollowUp,
    Model,
    Shares,
    Spreads,
    described,
    shares_of,
)
from coxbreak._model.sample import Rows
from coxbreak._model.since.bridge import period_information, shares_with_span
from coxbreak._model.since.clock import ExposedEvents, SecondClock, onset_of
from coxbreak._model.split import Split
from coxbreak._terms.indicators import ColumnValues
from coxbreak._types import Codes, Cuts, Floats
from coxbreak._wording import counted


@dataclass(frozen=True, eq=False, kw_only=True)
class SinceSample(Model):
    """The partial likelihood when column 0, the exposure, has its cuts on the second `clock`.

    The baseline hazard runs on the `ordinary` clock.
    """

    sets: ExposedSets
    clock: SecondClock
    ordinary: Clock

    @classmethod
    def of(
        cls,
        data: ExposedCohort,
        runner: Runner,
        *,
        ties: str,
        timefix: bool,
        robust: bool | None,
        same_time: str,
        given: tuple[float, ...],
    ) -> Self:
        """The `given` changepoints become candidates, whatever the others are."""
        cohort, efron = data.cohort, ties == "efron"
        sets = ExposedSets(runner, cohort, data.exposure, efron=efron, timefix=timefix)
        ordinary, events = Clock(**sets.timeline()), ExposedEvents(**sets.events())
        onset = onset_of(ordinary.tie_tolerance, same_time == "exposed")
        exposures = data.exposure[cohort.duration - data.exposure > onset]
        if not (events.since > onset).any():
            raise DataError(
                f"There are no exposed events: all {counted(ordinary.n_events, 'event')} are in "
                f"unexposed time, and {len(exposures):,} of {counted(len(data.exposure), 'row')} "
                f"are followed after their exposure. Check that {data.name!r} holds the time of "
                "exposure, on the clock of the durations."
            )
        return cls(
            sets=sets,
            clock=SecondClock.of(events, ordinary, exposures, onset=onset, given=given),
            ordinary=ordinary,
            spreads=Spreads(**sets.spreads()),
            **described(
                cohort, efron=efron, timefix=timefix, robust=robust, exposure=data.exposure
            ),
        )

    @property
    def segments_meet(self) -> bool:
        return self.clock.spacing != "event_times"

    @property
    def event_clock(self) -> Clock:
        return self.ordinary

    @property
    def time_label(self) -> str:
        return f"{self.schema.time_unit or 'time'} since {self.schema.varying[0]}"

    @property
    def extent(self) -> FollowUp:
        return FollowUp(0.0, float(self.clock.times[-1]))

    @property
    def reference(self) -> Floats:
        return np.append(np.inf, np.zeros(self.width - 1))[None]

    def encode(self, subjects: Any) -> tuple[Floats, Codes | None]:
        """Column 0 holds the time of exposure, which is infinite for none."""
        return encode_subjects(self.schema, subjects)

    @property
    def same_time(self) -> str:
        return "exposed" if self.clock.onset < 0 else "unexposed"

    def standardized_columns(self) -> list[ColumnValues]:
        return Rows.of(self.sets.export(), self.spreads).columns

    def split(self, runner: Runner, layout: Layout) -> Split:
        """The core's `split` explains the columns."""
        blocks = (Block(range(1), no_effect="after"), Block(range(1, 1 + layout.dimension)))
        return Split(self.sets.split(runner, self.clock, layout), Layout(blocks, self.ordinary.end))

    def event_cuts(self, layout: Layout) -> Cuts:
        """Where those who were exposed at the median time pass each cut."""
        exposures = self.sets.exposure()
        usual = np.median(exposures[np.isfinite(exposures)])
        return tuple(self.ordinary.passed(usual + self.clock.limits[[0, *layout.cuts]]).tolist())

    def require_estimable(self, plain: Estimate, *, with_reference: bool) -> None:
        """Without unexposed time, periods can be compared only with one that has no effect."""
        if plain.aliased.nonzero()[0].tolist() != [0]:
            refuse_aliased(self, plain)
        elif not (with_reference and self.segments_meet):
            raise DataError(
                f"The effect of {self.schema.varying[0]!r} cannot be estimated: no event has both "
                "exposed and unexposed rows at risk. Add unexposed time; or, if exposures differ "
                "in time, compare the periods with the last one by no_effect='after'."
            )

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.sets.likelihood(self.clock)

    def smooth_fits(self, runner: Runner, layouts: list[Layout], near: Estimate) -> list[Estimate]:
        """Each curve starts from the last, which leaves it a step or two."""
        fits = []
        for layout in layouts:
            near = self.refit(runner, layout, layout.carried(near.restart, near.layout), rough=True)
            fits.append(near)
        return fits

    def resampler(self, model: Estimate) -> Callable[[Runner, np.random.Generator], Model]:
        raise DataError(
            "A resampled test is not offered for time since exposure: who is exposed later is not "
            "known for those whose follow-up ended. Use test() without n_resamples."
        )

    def parameter_information(self, runner: Runner, layout: Layout, theta: Floats) -> Floats:
        lower = self.likelihood.information(runner, layout, theta)
        return np.tril(lower) + np.tril(lower, -1).T

    def information_shares(self, runner: Runner, null: Estimate, block: int, edges: Cuts) -> Shares:
        information = partial(self.parameter_information, runner)
        if self.segments_meet:
            return shares_with_span(information, self.clock, null, edges)
        # With one time of exposure no two periods meet, and the bridge is the ordinary one.
        return shares_of(period_information(information, null, edges))
