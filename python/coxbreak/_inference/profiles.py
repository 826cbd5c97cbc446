"""Profiles and regions that are asked for after the analysis, each from a fresh scan."""

from coxbreak._core import Runner
from coxbreak._errors import CoxbreakWarning, DataError
from coxbreak._inference.analysis import Analysis
from coxbreak._inference.davies import davies_region
from coxbreak._inference.regions import ConfidenceRegion, likelihood_region, region_depth
from coxbreak._model.profile import Profile, admissible
from coxbreak._types import Floats

# Up to this many rows the profile is exact. Beyond, its error is below 10⁻³ × (1 + its drop).
EXACT_ROWS = 10_000


def profile(
    analysis: Analysis, runner: Runner, index: int, sketch: bool
) -> tuple[Floats, Floats, float]:
    """The admissible times, the log-likelihood at each, and the height that bounds the region."""
    scan = _scan(analysis, runner, index)
    dispersion = analysis.dispersions[index] if analysis.dispersions else 1.0
    depth = region_depth(analysis.options.conf_level, dispersion)
    if sketch:
        values = scan.values(0.05 * dispersion, 0.05, depth)
    elif analysis.sample.n <= EXACT_ROWS:
        values = scan.values(1e-7 * min(dispersion, 1.0), 0.0, depth)
    else:
        values = scan.values(1e-3 * dispersion, 1e-3, depth)
    return scan.times.copy(), values, float(values.max()) - depth


def region(
    analysis: Analysis, runner: Runner, index: int, conf_level: float, method: str
) -> tuple[ConfidenceRegion, list[CoxbreakWarning]]:
    dispersion = analysis.dispersions[index]
    if method == "likelihood":
        scan = _scan(analysis, runner, index)
        return likelihood_region(scan, conf_level, dispersion, analysis.single_test), []
    if analysis.sample.n_varying > 1:
        raise DataError("The Davies region is for one varying term; use method='likelihood'.")
    scan = _scan(analysis, runner, index, keep_coefficients=True)
    return davies_region(scan, (analysis.fits[0], analysis.estimate), conf_level, dispersion)


def _scan(
    analysis: Analysis, runner: Runner, index: int, keep_coefficients: bool = False
) -> Profile:
    estimate = analysis.estimate
    over = admissible(analysis.sample, estimate.cuts, index, analysis.min_events)
    start = (estimate.cuts, estimate.restart)
    return Profile(analysis.sample, runner, start, index, over, keep_coefficients)
