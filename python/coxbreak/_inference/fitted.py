"""An analysis, and all that can be asked of it afterwards. Reports see a fit only through this."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from coxbreak._core import Runner
from coxbreak._errors import CoxbreakWarning, DataError
from coxbreak._inference.analysis import Analysis
from coxbreak._inference.davies import davies_region
from coxbreak._inference.likelihood_ratio import at_given_cuts, one_more
from coxbreak._inference.regions import ConfidenceRegion, RegionRule
from coxbreak._inference.results import TestResult
from coxbreak._model.baseline import Baseline
from coxbreak._model.execution import Execution
from coxbreak._model.layout import CutId, Layout
from coxbreak._model.plain import with_effect
from coxbreak._model.process import ScorePath, standardized_steps
from coxbreak._model.profile import Accuracy, Profile
from coxbreak._model.sample import Sample
from coxbreak._types import Floats

# Up to this many rows an exact profile takes under a second.
_EXACT_ROWS = 10_000
_EXACT, _CLOSE = Accuracy(1e-7, 0.0), Accuracy(1e-3, 1e-3)
# Within the width of a plotted line.
_SKETCH = Accuracy(0.05, 0.05)


class ProfileCurve(NamedTuple):
    """The log-likelihood at each admissible time, and the height that bounds the region."""

    times: Floats
    log_likelihoods: Floats
    cutoff: float


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedModel:
    """`roles` has the columns of the outcome and the design, by their arguments' names.

    `warnings` are the texts of those that fitting raised.
    """

    analysis: Analysis
    execution: Execution
    roles: Mapping[str, Any]
    warnings: tuple[str, ...]

    def working(self) -> AbstractContextManager[Runner]:
        return self.execution.working(self.sample.n)

    @property
    def sample(self) -> Sample:
        return self.analysis.sample

    @property
    def layout(self) -> Layout:
        return self.analysis.estimate.layout

    @property
    def conf_level(self) -> float:
        return self.analysis.options.conf_level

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

    @cached_property
    def test(self) -> TestResult:
        analysis = self.analysis
        if analysis.test is not None:
            return analysis.test
        with self.working() as runner:
            if analysis.options.changepoints:
                return at_given_cuts(analysis.search(runner), analysis.estimate)
            return one_more(analysis.search(runner), max(len(self.layout.cuts), 1))

    @property
    def reported_test(self) -> TestResult | None:
        """None if no changepoint was asked for, or no test is possible."""
        if self.layout.cuts or self.analysis.evidence:
            with suppress(DataError):
                return self.test
        return None

    @property
    def known_test(self) -> TestResult | None:
        """The test, if it is reported or has been asked for."""
        asked: TestResult | None = vars(self).get("test", self.analysis.test)
        return self.reported_test or asked

    @cached_property
    def baseline(self) -> Baseline:
        with self.working() as runner:
            return Baseline.of(self.sample, runner, self.analysis.estimate)

    def score_path(self) -> ScorePath:
        """The standardized score process at β = 0."""
        coefficients = with_effect(self.sample, self.analysis.plain.theta, 0.0)
        with self.working() as runner:
            return standardized_steps(self.sample, runner, coefficients).path(self.sample)

    def profile(self, cut: CutId, *, sketch: bool = False) -> ProfileCurve:
        """A `sketch` is only good enough to plot."""
        located = self.analysis.located.get(cut)
        rule = RegionRule(design_effect=1.0, p_value=None) if located is None else located.rule
        accuracy = _SKETCH if sketch else _EXACT if self.sample.n <= _EXACT_ROWS else _CLOSE
        unit = min(rule.design_effect, 1.0) if accuracy is _EXACT else rule.design_effect
        depth = rule.depth(self.conf_level)
        with self.working() as runner:
            profile = self._profile(runner, cut)
            values = profile.log_likelihoods(
                Accuracy(unit * accuracy.absolute, accuracy.share), depth
            )
        times = self.sample.clock.times[profile.candidates.start - 1 : profile.candidates.stop - 1]
        return ProfileCurve(times.copy(), values, float(values.max()) - depth)

    def region(
        self, cut: CutId, conf_level: float, method: str
    ) -> tuple[ConfidenceRegion, list[CoxbreakWarning]]:
        if (located := self.analysis.located.get(cut)) is None:
            raise DataError("The changepoints were given, not estimated, so they have no region.")
        if (method, conf_level) == ("likelihood", self.conf_level):
            return located.region, []
        with self.working() as runner:
            if method == "davies":
                return davies_region(self.analysis, runner, cut, conf_level)
            profile = self._profile(runner, cut)
            return located.rule.region(self.sample.clock, profile, conf_level), []

    def _profile(self, runner: Runner, cut: CutId) -> Profile:
        """A fresh one, so that no answer depends on what was asked before."""
        return self.analysis.search(runner).profile(
            self.layout, self.analysis.estimate.restart, cut
        )
