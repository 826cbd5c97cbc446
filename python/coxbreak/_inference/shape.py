"""Whether the effect changes in steps, or drifts: the steps beside smooth curves, by AIC."""

from dataclasses import dataclass
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np

from coxbreak._core import Runner
from coxbreak._inference.design_effects import change_effect
from coxbreak._model.estimates import Covariances, Estimate
from coxbreak._model.model import Model
from coxbreak._model.smooth import curve_layouts
from coxbreak._types import Floats

# Ozaki and Ninomiya found a parameter's usual 2 too little for an estimated cut. The 6 is ours.
_CUT_COST = 6.0
# Burnham and Anderson's "considerably less support".
_DECISIVE_LEAD = 4.0

Verdict = Literal["abrupt", "gradual", "undecided"]


class ModelScore(NamedTuple):
    """One row of the table. The steps have a `degree` of 0."""

    degree: int
    parameters: int
    estimated_cuts: int
    log_likelihood: float
    aic: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Shape:
    """`scores` has the steps first. `curve` is the best smooth fit, if the times allow one, and
    its `covariance` is multiplied by the design effect.
    """

    scores: tuple[ModelScore, ...]
    verdict: Verdict
    curve: Estimate | None
    covariance: Floats | None

    @property
    def lead(self) -> float:
        """By how much the steps' AIC is below the best curve's."""
        return _lead(self.scores)


def check_shape(sample: Model, runner: Runner, steps: Estimate, estimated_cuts: int) -> Shape:
    """Each block that has cuts in `steps` follows a curve instead."""
    effect = _design_effect(sample, runner, steps)

    def score(fit: Estimate, degree: int, cuts: int) -> ModelScore:
        count = fit.layout.dimension
        aic = -2 * fit.log_likelihood / effect + 2 * count + _CUT_COST * cuts
        return ModelScore(degree, count, cuts, fit.log_likelihood, aic)

    curves: list[Estimate] = []
    for layout in curve_layouts(steps.layout):
        curves.append(sample.smooth_fit(runner, layout, curves[-1] if curves else steps, steps))
    smooth = [score(fit, degree, cuts=0) for degree, fit in enumerate(curves, start=1)]
    scores = (score(steps, degree=0, cuts=estimated_cuts), *smooth)
    if not curves:
        return Shape(scores=scores, verdict="undecided", curve=None, covariance=None)
    best, lead = curves[int(np.argmin([row.aic for row in smooth]))], _lead(scores)
    verdict: Verdict = "abrupt" if lead > 0 else "gradual"
    verdict = verdict if abs(lead) >= _DECISIVE_LEAD else "undecided"
    return Shape(scores=scores, verdict=verdict, curve=best, covariance=best.covariance * effect)


def _lead(scores: tuple[ModelScore, ...]) -> float:
    return min((row.aic for row in scores[1:]), default=scores[0].aic) - scores[0].aic


def _design_effect(sample: Model, runner: Runner, steps: Estimate) -> float:
    if not sample.robust:
        return 1.0
    robust = sample.covariances(runner, steps.layout, steps.theta).robust
    covariances, layout = Covariances(steps.covariance, robust), steps.layout
    return fmean(change_effect(sample, layout, covariances, cut) for cut in layout.cut_ids)
