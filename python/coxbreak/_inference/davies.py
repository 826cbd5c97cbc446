"""The paper's region, after Davies: {γ : S(γ)² > M² − χ²₁}, with S = β̂(γ) √I(0, γ)."""

from statistics import NormalDist

import numpy as np

from coxbreak._errors import CoxbreakWarning, DataError, InfiniteCoefficientWarning
from coxbreak._inference.regions import ConfidenceRegion, region_of
from coxbreak._model.process import without_effect
from coxbreak._model.profile import Profile
from coxbreak._model.refit import Estimate, refit
from coxbreak._types import Floats

# S² is settled when its error is below this.
_NEGLIGIBLE = 1e-6


def davies_region(
    profile: Profile, fits: tuple[Estimate, Estimate], conf_level: float, dispersion: float
) -> tuple[ConfidenceRegion, list[CoxbreakWarning]]:
    """`fits` are the plain fit and the fit at the changepoints; the profile keeps coefficients."""
    plain, estimate = fits
    index = profile.index
    side = int(abs(estimate.theta[index + 1]) > abs(estimate.theta[index]))
    information = _information(profile, plain, side)
    depth = NormalDist().inv_cdf((1 + conf_level) / 2) ** 2 * dispersion
    usable = np.ones(len(profile.over), dtype=bool)
    while usable.any():
        squares = _squares(profile, side, np.where(usable, information, 0.0), depth)
        top = int(np.where(usable, squares, -1).argmax())
        if not _is_infinite(profile, top, side, len(estimate.theta)):
            members = usable & (squares[top] - squares < depth)
            runs = np.flatnonzero(np.diff(members, prepend=False, append=False))
            region = region_of(profile, (runs + profile.over.start).tolist(), conf_level, "davies")
            return region, _doubts(int(np.count_nonzero(~usable)))
        usable[top] = False
    raise DataError("The coefficient is infinite at every cut, so there is no Davies region.")


def _is_infinite(profile: Profile, at: int, side: int, dimension: int) -> bool:
    cuts = profile.cuts_with(profile.over[at])
    fit = refit(profile.sample, profile.runner, cuts, np.zeros(dimension), rough=True)
    return profile.index + side in fit.flawed


def _information(profile: Profile, plain: Estimate, side: int) -> Floats:
    """At β = 0, the information of the segment on `side` of each candidate."""
    sample = profile.sample
    steps = sample.risk_sets.increments(profile.runner, without_effect(sample, plain.theta), 1)
    before = np.append(0.0, np.cumsum(steps[1::2]))
    far_end = profile.neighbours[side]
    information: Floats = np.abs(before[profile.over.start : profile.over.stop] - before[far_end])
    return information


def _squares(profile: Profile, side: int, information: Floats, depth: float) -> Floats:
    """S² at each candidate, exact enough to tell which lie within `depth` of the largest."""
    while True:
        kept = profile.scan.coefficients().reshape(-1, 3)
        size, error = np.abs(kept[:, side]), np.nan_to_num(kept[:, 2], nan=1e9).clip(max=1e9)
        low = np.maximum(size - error, 0) ** 2 * information
        high = (size + error) ** 2 * information
        width = high - low
        undecided = (low <= high.max() - depth) & (high >= low.max() - depth)
        # Whichever is the vaguer: the maximum, or the candidates near the cut-off.
        doubtful = (
            (high >= low.max())
            if high.max() - low.max() >= width[undecided].max(initial=0)
            else undecided
        )
        doubtful &= width > _NEGLIGIBLE * max(1.0, 1e-3 * low.max())
        if not (undecided.any() and doubtful.any()):
            squares: Floats = size**2 * information
            return squares
        cuts = np.flatnonzero(doubtful) + profile.over.start
        profile.scan.sharpen(profile.runner, cuts.astype(np.uint32))


def _doubts(left_out: int) -> list[CoxbreakWarning]:
    text = (
        f"The coefficient is infinite at {left_out} of the admissible cuts, which were left out "
        "of the Davies region. Raise min_segment, or use the likelihood region."
    )
    return [InfiniteCoefficientWarning(text)] if left_out else []
