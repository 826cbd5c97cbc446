"""One stratum's baseline hazards in bins, through which the core follows subjects.

To follow a subject through every jump is exact, and costs subjects × event times. Where that is
much, neighbouring jumps are merged, as far as that changes no result of a few probing subjects.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from coxbreak._core import Likelihood, Runner, follow, merge_jumps
from coxbreak._model.baseline import Baseline
from coxbreak._model.layout import Layout
from coxbreak._model.subjects import Exposures, Subjects
from coxbreak._types import Codes, Floats

# So many subjects × jumps are followed exactly in a tenth of a second.
_EXACT_CELLS = 10_000_000
# Bins are doubled, from so many, until that changes no probability, nor a hazard as a share of
# itself, by more than this. A cohort of ten million has standard errors a hundred times larger.
_FEWEST_BINS, _TOLERANCE = 16, 1e-6
# The probes are so many subjects, and those with each column's extremes.
_PROBES = 200
# Subjects whose coefficients jump at no more times than this get a bin's edge at each.
_MOST_JUMPS = 256


class Question(NamedTuple):
    """What is asked of some `subjects` at ascending `times`: their cumulative `hazard`, or else
    their risk and its mean up to then; and whether these are `summed` over them.

    With `starts`, each is followed from its own, and the times count from then; events count from a
    `lead` before. If it is asked again as a cut moves, `spreads` keeps the edges that sufficed at
    the fit, by stratum and last time.
    """

    subjects: Subjects
    times: Floats
    starts: Floats | None = None
    hazard: bool = False
    summed: bool = False
    lead: float = 0.0
    spreads: dict[tuple[int, float], Floats] | None = None

    def take(self, chosen: Any) -> Self:
        starts = None if self.starts is None else self.starts[chosen]
        return self._replace(subjects=self.subjects.take(chosen), starts=starts)

    @property
    def ends(self) -> Floats:
        """A row for all subjects, or one for each: the start, and the times on the baseline's
        clock.
        """
        if self.starts is None:
            return np.append(-np.inf, self.times)[None]
        ends: Floats = self.starts[:, None] + np.append(-self.lead, self.times)
        return ends


class Answer(NamedTuple):
    """A row for each subject, time and measure. For each cause, the `slopes` in its bins' log
    sizes, and the `gradients` in its parameters with the jumps held.
    """

    values: Floats
    slopes: list[Floats]
    gradients: list[Floats]


class Bins(NamedTuple):
    """The core's `curves::Bins` explains the fields. The bins' jumps are the baseline's from the
    `first` on.
    """

    first: int
    log_sizes: Floats
    times: Floats
    leads: Floats
    covariances: Floats
    starts: Codes
    shares: Floats

    @property
    def jumps(self) -> slice:
        return slice(self.first, self.first + len(self.shares))

    def totals(self, values: Floats) -> Floats:
        """For each bin, Σ share × `values`, which have a row for each of the `jumps`."""
        from scipy.sparse import csr_array

        count = len(self.shares)
        matrix = csr_array((self.shares, np.arange(count), self.starts), (len(self.times), count))
        return np.asarray(matrix @ values)

    def by_jump(self, values: Floats) -> Floats:
        """Each of the `jumps` with its share of its bin's row of `values`."""
        return values.repeat(np.diff(self.starts), axis=0) * self.shares[:, None]


class _Cause(NamedTuple):
    likelihood: Likelihood
    layout: Layout
    theta: Floats
    rows: Floats
    bins: Bins


class _Request(NamedTuple):
    """The core's `curves::Request` explains each field."""

    causes: list[_Cause]
    exposures: Exposures
    marks: Codes
    times: Floats
    hazard: bool
    summed: bool
    with_slopes: bool


@dataclass(frozen=True, eq=False)
class Course:
    """A bin holds the jumps after the last of the `edges` and up to its own. Each cause has the
    `times` of its jumps.
    """

    baselines: Sequence[Baseline]
    stratum: int
    times: Sequence[Floats]
    edges: Floats
    runner: Runner

    @classmethod
    def of(
        cls, baselines: Sequence[Baseline], stratum: int, runner: Runner, asked: Sequence[Question]
    ) -> Self:
        """One that serves all that is `asked`, which is of one kind."""
        each = [_times(own, stratum) for own in baselines]
        times = np.union1d(*each) if each[1:] else each[0]
        ends = np.unique(_snapped(baselines, np.concatenate([own.ends.ravel() for own in asked])))
        exact = cls(baselines, stratum, each, times[times <= ends[-1]], runner)
        pairs = [(own, question.subjects) for own in baselines for question in asked]
        jumps = np.unique(np.hstack([b.sample.jump_times(b.estimate.layout, s) for b, s in pairs]))
        cells = len(exact.edges) * sum(len(own.subjects.rows) for own in asked)
        if len(jumps) <= _MOST_JUMPS:
            ends = np.append(ends, jumps)
            if asked[0].hazard and baselines[0].estimate.layout.stepwise:
                return exact._merged(ends)  # within a bin nothing changes
        if cells <= _EXACT_CELLS:
            return exact
        spreads, key = asked[0].spreads, (stratum, float(asked[0].times[-1]))
        if spreads and key in spreads:
            return exact._merged(np.append(ends, spreads[key]))
        probes = [own.take(_probes(own.subjects)) for own in asked]
        count, course, known = _FEWEST_BINS, exact, None
        while 2 * count < len(exact.edges):
            finer = exact._merged(np.append(ends, exact._spread(count)))
            values = np.concatenate([finer._levels(own) for own in probes])
            if known is not None and np.abs(values - known).max() <= _TOLERANCE:
                if spreads is not None:
                    spreads[key] = course.edges
                return course
            count, course, known = 2 * count, finer, values
        return exact

    def answer(self, question: Question, *, with_slopes: bool = False) -> Answer:
        first, subjects = self.baselines[0].sample, question.subjects
        causes = []
        for baseline, bins in zip(self.baselines, self.bins, strict=True):
            sample, fit, rows = baseline.sample, baseline.estimate, subjects.rows
            if sample is not first:
                rows = sample.spreads.standardized(
                    rows * first.spreads.scale + first.spreads.centre
                )
            causes.append(_Cause(sample.likelihood, fit.layout, fit.theta, rows, bins))
        marks = self.edges.searchsorted(_snapped(self.baselines, question.ends), "right")
        exposures, flags = (
            first.exposures(subjects),
            (question.hazard, question.summed, with_slopes),
        )
        found = follow(
            self.runner,
            _Request(causes, exposures, marks.astype(np.uint32), question.times, *flags),
        )
        values, units = found["values"], np.ones(len(question.times))
        if not question.hazard:  # the area under the risk becomes its mean
            units = np.column_stack([units, np.where(question.times, question.times, 1.0)]).ravel()
        units = np.resize(units, len(values))[:, None]
        slopes, gradients = (
            [own.reshape(len(values), len(own) // len(values)) / units for own in found[name]]
            for name in ("slopes", "gradients")
        )
        return Answer(values / units[:, 0], slopes, gradients)

    @cached_property
    def bins(self) -> list[Bins]:
        """Those of each cause."""
        own = [baseline.jumps_of(self.stratum) for baseline in self.baselines]
        logs = [baseline.log_jumps[at] for baseline, at in zip(self.baselines, own, strict=True)]
        merged = merge_jumps(self.edges, list(zip(self.times, logs, strict=True)))
        return [Bins(at.start, **bins) for at, bins in zip(own, merged, strict=True)]

    def _merged(self, ends: Floats) -> Self:
        """With an edge only at the last one up to each of `ends`, and at the last of all."""
        kept = np.setdiff1d(np.append(self.edges.searchsorted(ends, "right"), len(self.edges)), 0)
        return replace(self, edges=self.edges[kept - 1])

    def _spread(self, count: int) -> Floats:
        """So many times: half even in the hazard, and half in the root of time."""
        shares, roots = np.arange(1, count // 2) / (count // 2), np.sqrt(self.edges[[0, -1]])
        by_hazard = self.edges[self._hazards.searchsorted(shares * self._hazards[-1])]
        return np.append(by_hazard, (roots[0] + shares * np.diff(roots)) ** 2)

    @cached_property
    def _hazards(self) -> Floats:
        """A multiple of the cumulative hazard of all causes, at each edge."""
        logs = [own.log_jumps[own.jumps_of(self.stratum)] for own in self.baselines]
        highest, found = max(own.max(initial=-np.inf) for own in logs), np.zeros(len(self.edges))
        for times, own in zip(self.times, logs, strict=True):
            found += np.append(0.0, np.exp(own - highest).cumsum())[
                times.searchsorted(self.edges, "right")
            ]
        return found

    def _levels(self, probe: Question) -> Floats:
        """What the tolerance is about."""
        values = self.answer(probe).values / (len(probe.subjects.rows) if probe.summed else 1)
        return np.log(values.clip(min=1e-300)) if probe.hazard else values


def _times(baseline: Baseline, stratum: int) -> Floats:
    return baseline.sample.event_clock.times[baseline.event_times(stratum)]


def _snapped(baselines: Sequence[Baseline], times: Floats) -> Floats:
    for baseline in baselines:
        times = baseline.sample.event_clock.snapped(times)
    return times


def _probes(subjects: Subjects) -> Any:
    """Seeded, so that answers repeat; not evenly spaced, as rows may come in a cycle."""
    some = np.random.default_rng(0).integers(len(subjects.rows), size=_PROBES)
    return np.unique([*some, *subjects.rows.argmin(axis=0), *subjects.rows.argmax(axis=0)])
