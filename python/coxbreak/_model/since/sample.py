"""A cohort with times of exposure, as the core holds it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from coxbreak._core import ExposedSets, Likelihood, RiskSets, Runner
from coxbreak._data.since import ExposedCohort, encode_subjects
from coxbreak._errors import DataError, TooFewEventsError
from coxbreak._model.clock import Clock
from coxbreak._model.estimates import Estimate
from coxbreak._model.flaws import refuse_aliased
from coxbreak._model.layout import Layout
from coxbreak._model.model import (
    FollowUp,
    Model,
    Resampler,
    Shares,
    described,
    shares_of,
)
from coxbreak._model.rows import Rows, Spreads, rows_in
from coxbreak._model.since.bridge import period_information, shares_with_span
from coxbreak._model.since.clock import ExposedEvents, SecondClock, onset_of
from coxbreak._model.subjects import Exposures, Schedule, Subjects
from coxbreak._terms.indicators import rows_of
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
    def has_rough_scans(self) -> bool:
        return True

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
    def counted_from(self) -> str:
        return self.schema.varying[0]

    @property
    def reference(self) -> Subjects:
        return super().reference._replace(origins=np.array([np.inf]))

    def subjects(self, table: Any) -> Subjects:
        rows, strata = encode_subjects(self.schema, table)
        exposure, rows[:, 0] = rows[:, 0].copy(), 1.0
        return Subjects.of(self.spreads.standardized(rows, out=rows), strata, exposure)

    def in_effect(self, subjects: Subjects) -> Floats:
        return np.column_stack([np.isfinite(subjects.origins), subjects.rows[:, 1:]])

    def exposures(self, subjects: Subjects) -> Exposures:
        columns = np.zeros(len(subjects.rows), np.uint32)
        return Exposures(subjects.origins[:, None], columns, 1, self.clock.onset)

    def schedule(self, fit: Estimate, subjects: Subjects) -> Schedule:
        """Unexposed time is the first piece."""
        times, limits = self.ordinary.times, self.clock.limits[list(fit.layout.piece_bounds[:-1])]
        inner = [_passed(times, subjects.origins, limit) for limit in limits]
        exposed, bounds = fit.layout.by_piece(fit.theta), np.broadcast_arrays(0, *inner, len(times))
        unexposed = exposed[:1] * (np.arange(self.width) > 0)
        return Schedule(np.array(bounds), np.concatenate([unexposed, exposed]))

    def jump_times(self, layout: Layout, subjects: Subjects) -> Floats:
        origins, times = np.unique(subjects.origins), self.ordinary.times
        passed = [_passed(times, origins, limit) for limit in self.clock.limits[[0, *layout.cuts]]]
        found: Floats = times[np.setdiff1d(passed, 0) - 1]
        return found

    def fixed_risk_sets(self, purpose: str) -> RiskSets:
        raise DataError(
            f"{purpose} has no meaning when changepoints lie in time since exposure; it needs a "
            "model from fit."
        )

    def exported(self) -> dict[str, Any]:
        """The candidates are part of it, since every cut is a count of them."""
        clock = {field.name: getattr(self.clock, field.name) for field in fields(self.clock)}
        return {"rows": self.sets.export(), "exposure": self.sets.exposure(), "second_clock": clock}

    @property
    def same_time(self) -> str:
        return "exposed" if self.clock.onset < 0 else "unexposed"

    def rows(self) -> Rows:
        return rows_in(self.sets)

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

    def resampler(self, runner: Runner, model: Estimate, given: Sequence[float]) -> Resampler:
        """Who would have been exposed later is not known of those who failed. So every risk set
        stays as it was seen, and only who fails in it is drawn.
        """
        rows, exposure = rows_in(self.sets), self.sets.exposure()
        exposures, onset = exposure[rows.duration - exposure > self.clock.onset], self.clock.onset

        def draw(runner: Runner, rng: np.random.Generator) -> SinceSample:
            uniforms = rng.random(self.n_events)
            drawn = self.likelihood.resample(
                runner, model.layout, model.theta, uniforms, exits_follow=False
            )
            failing, times = drawn[rows.event], rows.duration[rows.event]
            new, source = _with_events(rows, failing, times)
            sets = ExposedSets(
                runner, new, exposure[source], efron=self.efron, timefix=False, spreads=self.spreads
            )
            if not ((events := ExposedEvents(**sets.events())).since > onset).any():
                raise TooFewEventsError("There are no exposed events.")
            clock = SecondClock.of(events, self.ordinary, exposures, onset=onset, given=given)
            return replace(self, sets=sets, clock=clock)

        return draw

    def information_shares(self, runner: Runner, null: Estimate, block: int, edges: Cuts) -> Shares:
        information = partial(self.parameter_information, runner)
        if self.segments_meet:
            return shares_with_span(information, self.clock, null, edges)
        # With one time of exposure no two periods meet, and the bridge is the ordinary one.
        return shares_of(period_information(information, null, edges))


def _passed(times: Floats, exposure: Floats, limit: float) -> Any:
    """For each exposure, the number of `times` at which time − exposure is at most `limit`."""
    count = times.searchsorted(exposure + limit, "right")
    # The sum may round to the other side of a time than the difference, which is what counts.
    count -= (count > 0) & (times[count - 1] - exposure > limit)
    count += (count < len(times)) & (times[count.clip(max=len(times) - 1)] - exposure <= limit)
    return count


def _with_events(rows: Rows, failing: Codes, times: Floats) -> tuple[Rows, Any]:
    """`rows`, in which only those `failing` fail, at these `times`, and stay at risk as before.

    A row is divided at each of its events. The second result is the source of each part.
    """
    source: Any = np.append(failing, np.arange(len(rows.event)))
    stops, event = np.append(times, rows.duration), np.arange(len(source)) < len(failing)
    order = np.lexsort((~event, stops, source))
    source, stops, event = source[order], stops[order], event[order]
    # As in `Rows`, −1 is a duration before every event, and −2 an entry before that.
    entry = np.full(len(source), -2.0) if rows.entry is None else rows.entry[source]
    starts = np.where(np.roll(event, 1), np.roll(stops, 1), entry)
    columns = rows_of(rows.columns, source)
    return Rows(stops, event, columns, starts, rows.strata[source], None, None), source
