"""A whole analysis of one sample: the changepoints, and how sure one can be of everything."""

from dataclasses import dataclass

import numpy as np

from coxbreak._core import Runner
from coxbreak._data.options import Options
from coxbreak._errors import ConvergenceWarning, CoxbreakWarning, OpenRegionWarning
from coxbreak._inference.design_effects import change_effect, require_positive, robust_doubts
from coxbreak._inference.intervals import Mixture, Uncertainty
from coxbreak._inference.likelihood_ratio import at_given_cuts, one_more
from coxbreak._inference.regions import ConfidenceRegion, likelihood_region
from coxbreak._inference.results import TestResult
from coxbreak._inference.selection import Evidence, choose, weigh
from coxbreak._model.refit import Estimate, fit_doubts, proportional_fit, refuse_aliased, sandwich
from coxbreak._model.sample import Sample
from coxbreak._model.search import Search
from coxbreak._model.segments import given_cuts, least_events
from coxbreak._types import Floats


@dataclass(frozen=True, eq=False)
class Analysis:
    """`regions` and `dispersions` have an entry for each estimated changepoint.

    `fits` holds the likelihood's best fit for each number of changepoints that was searched.
    `single_test` is the test of a single estimated changepoint, which its region needs.
    """

    sample: Sample
    options: Options
    min_events: int
    fits: dict[int, Estimate]
    evidence: tuple[Evidence, ...] | None
    single_test: TestResult | None
    changepoints: Floats
    uncertainty: Uncertainty
    regions: tuple[ConfidenceRegion, ...]
    dispersions: tuple[float, ...]
    doubts: tuple[CoxbreakWarning, ...]

    @property
    def estimate(self) -> Estimate:
        return self.uncertainty.estimate

    def search(self, runner: Runner) -> Search:
        return Search(self.sample, runner, self.min_events, self.fits)

    def test(self, runner: Runner) -> TestResult:
        cuts = self.estimate.cuts
        if self.options.changepoints:
            return at_given_cuts(self.search(runner), self.estimate)
        return self.single_test or one_more(self.search(runner), max(len(cuts), 1))


def analyse(
    sample: Sample, runner: Runner, options: Options, start: Floats | None = None
) -> Analysis:
    """`start` is a guess at the plain fit's standardized coefficients."""
    doubts = robust_doubts(sample)
    min_events = least_events(sample, options.min_segment, options.method)
    plain = proportional_fit(sample, runner, start, rough=True)
    search = Search(sample, runner, min_events, {0: plain})
    estimate, changepoints, evidence = _locate(search, options)
    covariance = _covariance(search, estimate)
    count = len(estimate.cuts) if options.changepoints is None else 0
    test = one_more(search, 1) if count == 1 else None
    regions, dispersions, mixtures = [], [], []
    for index in range(count):
        dispersion, inflation = _robustness(sample, estimate, covariance, index)
        profile = search.profile(estimate.cuts, estimate.restart, index)
        mixtures.append(Mixture.of(profile, dispersion, inflation))
        regions.append(likelihood_region(profile, options.conf_level, dispersion, test))
        dispersions.append(dispersion)
        doubts += _profile_doubts(changepoints[index], regions[-1], profile.scan.converged)
    return Analysis(
        sample, options, min_events, search.fits, evidence, test, changepoints,
        Uncertainty(estimate, covariance, tuple(mixtures), sample.n_varying), tuple(regions),
        tuple(dispersions), (*fit_doubts(sample, estimate, changepoints), *doubts),
    )  # fmt: skip


def _locate(
    search: Search, options: Options
) -> tuple[Estimate, Floats, tuple[Evidence, ...] | None]:
    """The fit at the changepoints, their times, and the evidence if their number was chosen."""
    sample = search.sample
    if options.changepoints is not None:
        changepoints = np.array(options.changepoints, dtype=np.float64)
        estimate = search.at(given_cuts(sample, changepoints))
        refuse_aliased(sample, estimate, changepoints)
        return estimate, changepoints, None
    count, evidence = options.n_changepoints, None
    if isinstance(count, str):
        evidence = weigh(search, options.max_changepoints)
        count = choose(evidence)
    if count == 0:
        estimate = search.at(())
    elif options.method == "least_squares":
        estimate = search.by_least_squares(count)
    else:
        estimate = search.best(count)
    return estimate, sample.cut_times(estimate.cuts), evidence


def _covariance(search: Search, estimate: Estimate) -> Floats:
    if not search.sample.robust:
        return estimate.covariance
    covariance = sandwich(search.sample, search.runner, estimate.cuts, estimate.theta)[1]
    require_positive(np.delete(np.diag(covariance), list(estimate.flawed)).min(initial=1.0))
    return covariance


def _profile_doubts(
    time: float, region: ConfidenceRegion, converged: bool
) -> list[CoxbreakWarning]:
    doubts: list[CoxbreakWarning] = []
    if region.open_left or region.open_right:
        text = (
            f"The region of the changepoint at {time:g} is open: the change may lie beyond the "
            "admissible times, and then the hazard ratios' intervals fail. See whether the test "
            "supports a change at all; if it does, try a lower min_segment."
        )
        doubts.append(OpenRegionWarning(text))
    if not converged:
        text = (
            f"A refit in the profile of the changepoint at {time:g} did not converge; look for "
            "extreme values."
        )
        doubts.append(ConvergenceWarning(text))
    return doubts


def _robustness(
    sample: Sample, estimate: Estimate, covariance: Floats, index: int
) -> tuple[float, Floats | None]:
    """The design effect of a change, and the ratio of each robust variance to the model's."""
    if not sample.robust:
        return 1.0, None
    dispersion = change_effect(sample, (estimate.covariance, covariance), index)
    ratios = np.diag(covariance) / np.diag(estimate.covariance)
    ratios[list(estimate.flawed)] = dispersion
    return dispersion, ratios
