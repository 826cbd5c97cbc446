"""A whole analysis of one sample: the changepoints, and how sure one can be of everything."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from coxbreak._core import Runner
from coxbreak._data.options import Options
from coxbreak._data.plans import Plan, read_plans
from coxbreak._errors import CoxbreakWarning
from coxbreak._inference import cautions
from coxbreak._inference.bridges import bridge
from coxbreak._inference.choice import choose, segment_rule
from coxbreak._inference.design_effects import location_effect, require_positive, robust_warnings
from coxbreak._inference.infinite import with_profile_limits
from coxbreak._inference.intervals import Uncertainty
from coxbreak._inference.likelihood_ratio import one_more
from coxbreak._inference.mixtures import Interval, Mixture
from coxbreak._inference.regions import ConfidenceRegion, RegionRule
from coxbreak._inference.results import TestResult
from coxbreak._inference.selection import Evidence
from coxbreak._model.climber import Climber
from coxbreak._model.estimates import Estimate
from coxbreak._model.flaws import fit_warnings, refuse_aliased
from coxbreak._model.layout import CutId
from coxbreak._model.model import Model
from coxbreak._model.plain import plain_fit
from coxbreak._model.profile import Profile
from coxbreak._model.search import Search
from coxbreak._model.segments import SegmentRule
from coxbreak._types import Changepoints, Floats

# Whether intervals are widened at an open end is decided at this level, whatever theirs is, so
# that one p-value agrees with the intervals of every level.
_WIDENING_LEVEL = 0.95


class Located(NamedTuple):
    """An estimated changepoint's region at the fit's level, and how to draw it at any other."""

    region: ConfidenceRegion
    rule: RegionRule


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis:
    """There is one of the `plans`, `rules` and `changepoints` for each block of varying columns.

    `evidence` and `tests` are by block, where the analysis needed them. `best_fits` are those of
    a `Choice`, and `intervals` has one for each of the layout's slots.
    """

    sample: Model
    options: Options
    plans: tuple[Plan, ...]
    rules: tuple[SegmentRule, ...]
    plain: Estimate
    best_fits: tuple[Estimate, ...]
    evidence: Mapping[int, tuple[Evidence, ...]]
    changepoints: Changepoints
    uncertainty: Uncertainty
    intervals: tuple[Interval, ...]
    located: Mapping[CutId, Located]
    tests: Mapping[int, TestResult]

    @property
    def estimate(self) -> Estimate:
        return self.uncertainty.estimate

    def climber(self, runner: Runner) -> Climber:
        return Climber(self.sample, runner, self.rules, self.plain)

    def search(self, runner: Runner, block: int) -> Search:
        """That of one block's cuts, with the other blocks' held where they are."""
        return _search(self.climber(runner), self.plans, self.estimate, self.best_fits, block)


def analyse(
    sample: Model, runner: Runner, options: Options, start: Floats | None = None
) -> tuple[Analysis, list[CoxbreakWarning]]:
    """The analysis and its warnings. `start` is a guess at the plain fit's coefficients."""
    plans, warnings = read_plans(options, sample.schema), robust_warnings(sample)
    with_reference = options.no_effect is not None
    plain = plain_fit(sample, runner, start, rough=True, with_reference=with_reference)
    analysis, found = _from_plain(sample, runner, options, plans, plain)
    return analysis, [
        *fit_warnings(sample.schema, analysis.estimate, analysis.changepoints),
        *warnings,
        *found,
    ]


def constant_analysis(analysis: Analysis, runner: Runner) -> Analysis:
    """That of the plain Cox model of the same sample."""
    options = replace(analysis.options, n_changepoints=0, changepoints=None, no_effect=None)
    plans = read_plans(options, analysis.sample.schema)
    return _from_plain(analysis.sample, runner, options, plans, analysis.plain)[0]


def _from_plain(
    sample: Model, runner: Runner, options: Options, plans: tuple[Plan, ...], plain: Estimate
) -> tuple[Analysis, list[CoxbreakWarning]]:
    warnings: list[CoxbreakWarning] = []
    rules = tuple([segment_rule(sample.clock, options, plan) for plan in plans])
    climber = Climber(sample, runner, rules, plain)
    estimate, evidence, best_fits = choose(climber, options, plans)
    layout, searched = estimate.layout, [b for b, plan in enumerate(plans) if plan.searched]
    changepoints = tuple(
        plan.given or sample.clock.times_of(block.cuts)
        for plan, block in zip(plans, layout.varying, strict=True)
    )
    if layout.cuts and not searched:
        refuse_aliased(sample.schema, estimate, changepoints)
    covariance = _covariance(sample, runner, estimate)
    tests, located, mixtures = {}, {}, {}
    for cut in (cut for cut in layout.cut_ids if cut.block in searched):
        search = _search(climber, plans, estimate, best_fits, cut.block)
        if len(layout.blocks[cut.block].cuts) == 1:
            tests[cut.block] = one_more(search, 1)
        effect, inflation = _robustness(sample, runner, estimate, covariance, cut)
        profile = climber.profile(layout, estimate.restart, cut)
        region_rule = _region_rule(search, profile, effect, tests.get(cut.block))
        mixtures[cut] = _mixture(sample, profile, region_rule, inflation)
        region = region_rule.region(sample.clock, profile, options.conf_level)
        located[cut] = Located(region, region_rule)
        name = cautions.changepoint_name(plans[cut.block], changepoints[cut.block][cut.position])
        warnings += cautions.profile_warnings(name, region, region_rule, profile.converged)
    warnings += cautions.limit_law_warnings(sample, [(plans[b], rules[b]) for b in searched])
    warnings += cautions.sliver_warnings(sample.clock, estimate, searched)
    uncertainty = Uncertainty(estimate, covariance, mixtures, sample.spreads.typical)
    uncertainty = with_profile_limits(sample, runner, uncertainty, options.conf_level)
    analysis = Analysis(
        sample=sample,
        options=options,
        plans=plans,
        rules=rules,
        plain=climber.plain,
        best_fits=best_fits,
        evidence=evidence,
        changepoints=changepoints,
        uncertainty=uncertainty,
        intervals=tuple([uncertainty.averaged(slot, options.conf_level) for slot in layout.slots]),
        located=located,
        tests=tests,
    )
    return analysis, warnings


def _search(
    climber: Climber,
    plans: tuple[Plan, ...],
    estimate: Estimate,
    best_fits: tuple[Estimate, ...],
    block: int,
) -> Search:
    """Own cuts are estimated by likelihood, so there the estimate is the best of its kind."""
    own = len(plans) > 1 and plans[block].given is None
    return Search(climber, estimate.as_start(), block, [estimate] if own else best_fits)


def _region_rule(
    search: Search, profile: Profile, effect: float, test: TestResult | None
) -> RegionRule:
    """One column has the fixed cut-off, unless a long span gives noise many more chances to peak.
    That counts for nothing against a change whose p underflows.
    """
    layout, cut = profile.layout, profile.cut
    p_value, block = None if test is None else test.p_value, layout.blocks[cut.block]
    if len(block.columns) == 1 and (p_value == 0 or not search.sample.segments_meet):
        return RegionRule(effect, p_value)
    others = layout.without(cut).blocks[cut.block].cuts
    null, peak = search.at(others) if others else search.best(0), profile.peak()
    assert peak is not None
    ratio = 2 * (peak.log_likelihood - null.log_likelihood) / effect
    span = bridge(search, null, cut.position, with_effects=False).span
    return RegionRule(effect, p_value, len(block.columns), ratio, span)


def _mixture(sample: Model, profile: Profile, rule: RegionRule, inflation: Floats) -> Mixture:
    members = rule.members(sample.clock, profile, _WIDENING_LEVEL)
    fits = profile.fits(rule.design_effect)
    return Mixture(
        cuts=fits.cuts,
        weights=fits.weights,
        means=fits.means,
        variances=fits.variances * inflation[:, None],
        open_left=members.open_left,
        open_right=members.open_right,
    )


def _covariance(sample: Model, runner: Runner, estimate: Estimate) -> Floats:
    if not sample.robust:
        return estimate.covariance
    covariance = sample.covariances(runner, estimate.layout, estimate.theta).robust
    require_positive(np.delete(np.diag(covariance), list(estimate.flawed)).min(initial=1.0))
    return covariance


def _robustness(
    sample: Model, runner: Runner, estimate: Estimate, covariance: Floats, cut: CutId
) -> tuple[float, Floats]:
    """The design effect of a change, and the ratio of each robust variance to the model's."""
    if not sample.robust:
        return 1.0, np.ones(len(covariance))
    effect = location_effect(sample, runner, estimate, covariance, cut)
    ratios = np.diag(covariance) / np.diag(estimate.covariance)
    ratios[list(estimate.flawed)] = effect
    return effect, ratios
