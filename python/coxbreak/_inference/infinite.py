"""Which coefficients need the profile likelihood for their intervals."""

from dataclasses import replace

import numpy as np

from coxbreak._core import Runner
from coxbreak._inference.intervals import Uncertainty
from coxbreak._inference.mixtures import Tails
from coxbreak._inference.profile_limits import Profiler
from coxbreak._model.estimates import Estimate
from coxbreak._model.layout import CutId, Layout
from coxbreak._model.model import Model

# Infinite fits add their weight to a p-value. They matter once that is this share of the p-value,
# or of the interval's two tails.
_NOTICEABLE = 0.05
# Lighter ones than this change no conclusion.
_NEGLIGIBLE = 1e-9


def with_profile_limits(
    sample: Model, runner: Runner, uncertainty: Uncertainty, conf_level: float
) -> Uncertainty:
    """`uncertainty`, with tails for each coefficient that is infinite at a cut that matters."""
    estimate = uncertainty.estimate
    tails: dict[tuple[int, CutId | None], Tails] = {}
    refits: dict[Layout, Estimate] = {estimate.layout: estimate}
    for parameter in _suspects(uncertainty):
        profiler = Profiler(
            sample=sample,
            runner=runner,
            estimate=estimate,
            parameter=parameter,
            design_effect=_design_effect(sample, uncertainty, parameter),
            conf_level=conf_level,
            refits=refits,
        )
        if infinite := estimate.infinite[parameter]:
            tails[parameter, None] = profiler.at_estimate()
        block = estimate.layout.blocks[
            estimate.layout.block_of(estimate.layout.column_of(parameter))
        ]
        for cut, mixture in uncertainty.mixtures.items() if block.basis.stepwise else ():
            normals = uncertainty.normals(cut, parameter)
            weight = normals.weights[np.isinf(normals.variances)].sum()
            p = min(normals.interval(conf_level).p, 1 - conf_level)
            if infinite or weight > max(_NOTICEABLE * p, _NEGLIGIBLE):
                tails[parameter, cut] = profiler.over(cut, mixture.cuts, mixture.means, normals)
    return replace(uncertainty, tails=tails) if tails else uncertainty


def _suspects(uncertainty: Uncertainty) -> list[int]:
    """The parameters that can be estimated, and are infinite somewhere."""
    estimate = uncertainty.estimate
    suspect = estimate.infinite.copy()
    for cut in uncertainty.mixtures:
        suspect |= uncertainty.unbounded(cut).any(axis=1)
    found: list[int] = (suspect & ~estimate.aliased).nonzero()[0].tolist()
    return found


def _design_effect(sample: Model, uncertainty: Uncertainty, parameter: int) -> float:
    """The sandwich of an infinite coefficient is 0, so it borrows from the others."""
    if not sample.robust:
        return 1.0
    estimate = uncertainty.estimate
    ratios = np.diag(uncertainty.covariance) / np.diag(estimate.covariance)
    sound = np.delete(ratios, list(estimate.flawed))
    own = (
        ratios[parameter] if parameter not in estimate.flawed else sound.sum() / max(len(sound), 1)
    )
    return max(float(own), sample.weights.effect)
