"""A whole analysis of one sample: the changepoints, and how sure one can be of everything."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coxbreak._core import Runner
from coxbreak._data.options import Options
from coxbreak._errors import ConvergenceWarning, CoxbreakWarning, OpenRegionWarning
from coxbreak._inference.design_effects import change_effect, require_positive, robust_warnings
from coxbreak._inference.intervals import Uncertainty
from coxbreak._inference.likelihood_ratio import one_more
from coxbreak._inference.mixtures import Interval, Mixture
from coxbreak._inference.regions import ConfidenceRegion, RegionRule
from coxbreak._inference.results import TestResult
from coxbreak._inference.selection import Evidence, choose, weigh
from coxbreak._model.estimates import Covariances, Estimate
from coxbreak._model.flaws import fit_warnings, refuse_aliased
from coxbreak._model.layout import CutId
from coxbreak._model.plain import plain_fit
from coxbreak._model.sample import Sample
from coxbreak._model.search import Search
from coxbreak._model.segments import SegmentRule, given_cuts, least_events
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
    """`best_fits` are the likelihood's for each number of changepoints that was searched, the
    plain fit first. `intervals` has one for each of the layout's slots. `test` is None unless the
    analysis needed it.
    """

    sample: Sample
    options: Options
    rule: SegmentRule
    best_fits: tuple[Estimate, ...]
    evidence: tuple[Evidence, ...] | None
    changepoints: Changepoints
    uncertainty: Uncertainty
    intervals: tuple[Interval, ...]
    located: Mapping[CutId, Located]
    test: TestResult | None

    @property
    def estimate(self) -> Estimate:
        return self.uncertainty.estimate

    @property
    def plain(self) -> Estimate:
        return self.best_fits[0]

    def search(self, runner: Runner) -> Search:
        return Search(self.sample, runner, self.rule, self.best_fits)


class _Choice(NamedTuple):
    estimate: Estimate
    changepoints: Changepoints
    evidence: tuple[Evidence, ...] | None = None


def analyse(
    sample: Sample, runner: Runner, options: Options, start: Floats | None = None
) -> tuple[Analysis, list[CoxbreakWarning]]:
    """The analysis and its warnings. `start` is a guess at the plain fit's coefficients."""
    warnings = robust_warnings(sample)
    min_events = least_events(sample.n_events, options.min_segment, options.method)
    rule = SegmentRule(sample.clock, min_events)
    search = Search(sample, runner, rule, [plain_fit(sample, runner, start, rough=True)])
    estimate, changepoints, evidence = _choose(search, options)
    layout, covariance = estimate.layout, _covariance(search, estimate)
    cuts = layout.cut_ids if options.changepoints is None else []
    test = one_more(search, 1) if len(cuts) == 1 else None
    located, mixtures = {}, {}
    for cut in cuts:
        effect, inflation = _robustness(sample, estimate, covariance, cut)
        profile = search.profile(layout, estimate.restart, cut)
        region_rule = RegionRule(effect, None if test is None else test.p_value)
        members = region_rule.members(sample.clock, profile, _WIDENING_LEVEL)
        fits = profile.fits(effect)
        mixtures[cut] = Mixture(
            cuts=fits.cuts,
            weights=fits.weights,
            means=fits.means,
            variances=fits.variances * inflation[:, None],
            open_left=members.open_left,
            open_right=members.open_right,
        )
        region = region_rule.region(sample.clock, profile, options.conf_level)
        located[cut] = Located(region, region_rule)
        time = changepoints[cut.block][cut.position]
        warnings += _profile_warnings(time, region, profile.converged)
    uncertainty = Uncertainty(estimate, covariance, mixtures)
    analysis = Analysis(
        sample=sample,
        options=options,
        rule=rule,
        best_fits=tuple(search.fits.values()),
        evidence=evidence,
        changepoints=changepoints,
        uncertainty=uncertainty,
        intervals=tuple([uncertainty.averaged(slot, options.conf_level) for slot in layout.slots]),
        located=located,
        test=test,
    )
    return analysis, [*fit_warnings(sample.schema, estimate, changepoints), *warnings]


def _choose(search: Search, options: Options) -> _Choice:
    """The fit at the changepoints, their times, and the evidence if their number was chosen."""
    sample = search.sample
    if options.changepoints is not None:
        estimate = search.at(sample.layout(given_cuts(sample.clock, options.changepoints)))
        refuse_aliased(sample.schema, estimate, (options.changepoints,))
        return _Choice(estimate, (options.changepoints,))
    count, evidence = options.n_changepoints, None
    if isinstance(count, str):
        evidence = weigh(search, options.max_changepoints)
        count = choose(evidence)
    if count == 0:
        estimate = search.at(sample.layout())
    elif options.method == "least_squares":
        estimate = search.by_least_squares(count)
    else:
        estimate = search.best(count)
    return _Choice(estimate, (sample.clock.times_of(estimate.layout.cuts),), evidence)


def _covariance(search: Search, estimate: Estimate) -> Floats:
    if not search.sample.robust:
        return estimate.covariance
    covariance = search.sample.covariances(search.runner, estimate.layout, estimate.theta).robust
    require_positive(np.delete(np.diag(covariance), list(estimate.flawed)).min(initial=1.0))
    return covariance


def _profile_warnings(
    time: float, region: ConfidenceRegion, converged: bool
) -> list[CoxbreakWarning]:
    found: list[CoxbreakWarning] = []
    if region.open_left or region.open_right:
        text = (
            f"The region of the changepoint at {time:g} is open: the change may lie beyond the "
            "admissible times, and then the hazard ratios' intervals fail. See whether the test "
            "supports a change at all; if it does, try a lower min_segment."
        )
        found.append(OpenRegionWarning(text))
    if not converged:
        text = (
            f"A refit in the profile of the changepoint at {time:g} did not converge; look for "
            "extreme values."
        )
        found.append(ConvergenceWarning(text))
    return found


def _robustness(
    sample: Sample, estimate: Estimate, covariance: Floats, cut: CutId
) -> tuple[float, Floats]:
    """The design effect of a change, and the ratio of each robust variance to the model's."""
    if not sample.robust:
        return 1.0, np.ones(len(covariance))
    covariances = Covariances(estimate.covariance, covariance)
    effect = change_effect(sample, estimate.layout, covariances, cut)
    ratios = np.diag(covariance) / np.diag(estimate.covariance)
    ratios[list(estimate.flawed)] = effect
    return effect, ratios
