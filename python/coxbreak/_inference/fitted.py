"""An analysis, and all that can be asked of it afterwards. Reports see a fit only through this."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from coxbreak._core import Runner
from coxbreak._data.ranges import Range
from coxbreak._errors import CoxbreakWarning, DataError, TooFewEventsError
from coxbreak._inference import cautions, term_tests
from coxbreak._inference.analysis import Analysis, constant_analysis
from coxbreak._inference.davies import davies_region
from coxbreak._inference.earlier_findings import earlier_findings
from coxbreak._inference.envelope import Envelope, Neighbour, neighbours
from coxbreak._inference.findings import Claim, decide, with_findings
from coxbreak._inference.regions import ConfidenceRegion, RegionRule
from coxbreak._inference.results import TestResult
from coxbreak._inference.shape import Shape, check_shape
from coxbreak._model.baseline import Baseline
from coxbreak._model.coordinate import CoordinateSearch
from coxbreak._model.execution import Execution
from coxbreak._model.joint_profile import Section, sections_of
from coxbreak._model.layout import CutId, Layout
from coxbreak._model.model import Model
from coxbreak._model.observed import Observed
from coxbreak._model.plain import with_effect
from coxbreak._model.process import ScorePath, standardized_steps
from coxbreak._model.profile import Accuracy, Profile
from coxbreak._model.since.periods import Period
from coxbreak._types import Floats

# Up to this many rows an exact profile takes under a second.
_EXACT_ROWS = 10_000
_EXACT, _CLOSE = Accuracy(1e-7, 0.0), Accuracy(1e-3, 1e-3)
# Within the width of a plotted line.
_PLOTTED = Accuracy(0.05, 0.05)


class ProfileCurve(NamedTuple):
    """The log-likelihood at each admissible time, and the height that bounds the region."""

    times: Floats
    log_likelihoods: Floats
    cutoff: float


@dataclass
class Answers:
    """What was worked out after the analysis: kept, and stored with it. The dicts are by block.

    Only a fit from an earlier release has `any_changepoint`: see `earlier_findings`.
    """

    tests: dict[int, TestResult] = field(default_factory=dict)
    claim: Claim | None = None
    shape: Shape | None = None
    any_changepoint: dict[int, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedModel:
    """`roles` has the columns of the outcome and the design, by their arguments' names.

    `warnings` are the texts of those that fitting raised. Only a fit on the second clock has
    `periods`. The `competing` events' fit has none of its own. Up to 0.2.0, nothing was `observed`.
    """

    analysis: Analysis
    execution: Execution
    roles: Mapping[str, Any]
    observed: Observed | None
    warnings: tuple[str, ...] = ()
    periods: tuple[Period, ...] = ()
    competing: "FittedModel | None" = None
    answers: Answers = field(default_factory=Answers)

    def working(self) -> AbstractContextManager[Runner]:
        return self.execution.working(self.sample.n)

    @property
    def sample(self) -> Model:
        return self.analysis.sample

    @property
    def layout(self) -> Layout:
        return self.analysis.estimate.layout

    @property
    def conf_level(self) -> float:
        return self.analysis.options.conf_level

    @property
    def causes(self) -> list["FittedModel"]:
        """The fits on which a risk rests."""
        return [self] if self.competing is None else [self, self.competing]

    def behind(self, *, risk: bool) -> list["FittedModel"]:
        """Those behind a curve of `risk`, or of survival."""
        return self.causes if risk else [self]

    def with_causes_swapped(self) -> "FittedModel":
        assert self.competing is not None
        return replace(self.competing, competing=replace(self, competing=None))

    @property
    def own_cuts(self) -> bool:
        return self.analysis.plans[0].term is not None

    @property
    def changepoints(self) -> list[float]:
        """The time of each of the layout's cuts."""
        return [time for times in self.analysis.changepoints for time in times]

    def time_of(self, cut: CutId) -> float:
        return self.analysis.changepoints[cut.block][cut.position]

    @property
    def regions(self) -> dict[CutId, ConfidenceRegion]:
        """Those of the estimated changepoints."""
        return {cut: located.region for cut, located in self.analysis.located.items()}

    @property
    def design_effects(self) -> list[float]:
        """What each estimated changepoint's log-likelihood is divided by; 1 if not robust."""
        return [located.rule.design_effect for located in self.analysis.located.values()]

    @property
    def has_slivers(self) -> bool:
        """Whether a segment between two estimated changepoints hugs a heap or a run of events."""
        blocks = sorted({cut.block for cut in self.regions})
        return any(cautions.sliver_warnings(self.sample.clock, self.analysis.estimate, blocks))

    # Tests

    def test(self, block: int) -> TestResult:
        if block in self.analysis.tests:
            return self.analysis.tests[block]
        if block not in self.answers.tests:
            with self.working() as runner:
                test = term_tests.last_changepoint(self.analysis, runner, block)
            self.answers.tests[block] = test
        return self.answers.tests[block]

    @cached_property
    def reported_tests(self) -> dict[int, TestResult]:
        """Those of the blocks for which a changepoint was asked, where a test is possible."""
        tests: dict[int, TestResult] = {}
        for block, plan in enumerate(self.analysis.plans):
            with suppress(DataError):
                tests |= {block: self.test(block)} if plan.number or plan.shape == "spline" else {}
        return tests

    def tested_blocks(self) -> list[int]:
        """Those that a test of the whole fit is about."""
        plans = self.analysis.plans
        return [block for block, plan in enumerate(plans) if plan.varies] or list(range(len(plans)))

    def whole_test(self) -> TestResult:
        return term_tests.smallest_of(list(map(self.test, self.tested_blocks())))

    def resampled_test(self, block: int, seeds: list[np.random.SeedSequence]) -> TestResult:
        return term_tests.resampled(self.analysis, self.execution, block, self.test(block), seeds)

    def with_resampled_tests(self, seeds: list[np.random.SeedSequence]) -> "FittedModel":
        """The same fit, reporting those in place of the limit law's."""
        tests = {block: self.resampled_test(block, seeds) for block in self.reported_tests}
        analysis = replace(self.analysis, tests={**self.analysis.tests, **tests})
        return replace(self, analysis=analysis, answers=replace(self.answers, claim=None))

    def test_warnings(self, blocks: list[int]) -> list[CoxbreakWarning]:
        """About the tests of those `blocks` whose changepoints the analysis did not search for."""
        plans, rules = self.analysis.plans, self.analysis.rules
        unsearched = [(plans[block], rules[block]) for block in blocks if not plans[block].number]
        unsearched = [(plan, rule) for plan, rule in unsearched if plan.shape != "spline"]
        return list(cautions.limit_law_warnings(self.sample, unsearched))

    @property
    def claim(self) -> Claim:
        if self.answers.claim is None:
            analysis, tests, known = (
                self.analysis,
                self.reported_tests,
                self.answers.any_changepoint,
            )
            with self.working() as runner:
                if self.sample.earlier_release:
                    found = earlier_findings(analysis, runner, tests, known)
                    self.answers.claim = with_findings(analysis, runner, found)
                else:
                    self.answers.claim = decide(analysis, runner, tests)
        return self.answers.claim

    # Other models

    def shape(self) -> Shape:
        if self.answers.shape is None:
            with self.working() as runner:
                self.answers.shape = check_shape(self.analysis, runner, self.tested_blocks())
        return self.answers.shape

    @property
    def reported_shape(self) -> Shape | None:
        """The shape check, if a change is significant and the data have room for a step."""
        with suppress(TooFewEventsError):
            return self.shape() if self.claim.significant else None
        return None

    @cached_property
    def constant(self) -> Analysis:
        """That of the plain Cox model."""
        if not self.layout.varies:
            return self.analysis
        with self.working() as runner:
            return constant_analysis(self.analysis, runner)

    @cached_property
    def baseline(self) -> Baseline:
        with self.working() as runner:
            return Baseline.of(self.sample, runner, self.analysis.estimate)

    @cached_property
    def ranges(self) -> dict[str, Range]:
        return self.sample.ranges()

    @cached_property
    def envelope(self) -> Envelope:
        """A fit of steps has no need of one until two columns' coefficients are summed."""
        analysis, near = self.analysis, list[Neighbour]()
        if not self.layout.stepwise:
            return analysis.envelope
        with self.working() as runner:
            for cut, (_, rule) in analysis.located.items():
                sections, depth = (
                    self._sections(runner, cut, self.conf_level),
                    rule.depth(self.conf_level),
                )
                near += chain(*neighbours(self.sample, runner, analysis.estimate, sections, depth))
        return replace(analysis.envelope, neighbours=near)

    def score_path(self) -> ScorePath:
        """The standardized score process at β = 0."""
        sample = self.sample
        coefficients = with_effect(sample, self.analysis.plain.theta, 0.0)
        with self.working() as runner:
            return standardized_steps(sample, runner, coefficients).path(sample)

    # One changepoint

    def profile(self, cut: CutId) -> ProfileCurve:
        """With the other cuts held where they are."""
        exact = self.sample.n <= _EXACT_ROWS
        rule = self._rule(cut)
        unit = min(rule.design_effect, 1.0) if exact else rule.design_effect
        with self.working() as runner:
            held = self._held(self.analysis.ascent(runner), cut)
            return self._curve([held], _EXACT if exact else _CLOSE, unit)

    def plotted_profile(self, cut: CutId) -> ProfileCurve:
        """The one that the region is read from, and only good enough to plot."""
        with self.working() as runner:
            profiles = [section.profile for section in self._sections(runner, cut, self.conf_level)]
            return self._curve(profiles, _PLOTTED, self._rule(cut).design_effect)

    def region(
        self, cut: CutId, conf_level: float, method: str
    ) -> tuple[ConfidenceRegion, list[CoxbreakWarning]]:
        if (located := self.analysis.located.get(cut)) is None:
            raise DataError("This changepoint was given, not estimated, so it has no region.")
        if (method, conf_level) == ("likelihood", self.conf_level):
            return located.region, []
        with self.working() as runner:
            if method == "davies":
                return davies_region(self.analysis, runner, cut, conf_level)
            sections = self._sections(runner, cut, conf_level)
            return located.rule.region(self.sample.clock, sections, conf_level), []

    def _rule(self, cut: CutId) -> RegionRule:
        located = self.analysis.located.get(cut)
        return RegionRule(design_effect=1.0, p_value=None) if located is None else located.rule

    def _held(self, ascent: CoordinateSearch, cut: CutId) -> Profile:
        return ascent.profile(self.analysis.estimate.as_start(), cut)

    def _sections(self, runner: Runner, cut: CutId, conf_level: float) -> list[Section]:
        """Fresh ones, so that no answer depends on what was asked before."""
        ascent, depth = self.analysis.ascent(runner), self._rule(cut).depth(conf_level)
        at, held = self.analysis.estimate.as_start(), self._held(ascent, cut)
        return sections_of(ascent, at, cut.block, [depth], [held])[0]

    def _curve(self, profiles: list[Profile], accuracy: Accuracy, unit: float) -> ProfileCurve:
        """The highest of one cut's `profiles`. `unit` scales the absolute accuracy."""
        depth = self._rule(profiles[0].cut).depth(self.conf_level)
        accuracy = accuracy._replace(absolute=unit * accuracy.absolute)
        values = np.full(self.sample.clock.end, -np.inf)
        for profile in profiles:
            own = values[profile.candidates.start - 1 : profile.candidates.stop - 1]
            np.maximum(own, profile.log_likelihoods(accuracy, depth), out=own)
        known = values > -np.inf
        return ProfileCurve(self.sample.clock.times[known], values[known], values.max() - depth)
