"""The paper's region, after Davies (1977): {γ : S(γ)² > M² − χ²₁}, with S = β̂(γ) √I(0, γ)."""

from statistics import NormalDist

import numpy as np

from coxbreak._core import Runner
from coxbreak._errors import CoxbreakWarning, DataError, InfiniteCoefficientWarning
from coxbreak._inference.analysis import Analysis
from coxbreak._inference.regions import ConfidenceRegion
from coxbreak._model.layout import CutId
from coxbreak._model.plain import with_effect
from coxbreak._model.process import increments
from coxbreak._model.profile import Profile
from coxbreak._types import Floats

# S² is settled when its error is below this, a millionth of the cut-off's size.
_NEGLIGIBLE = 1e-6


def davies_region(
    analysis: Analysis, runner: Runner, cut: CutId, conf_level: float
) -> tuple[ConfidenceRegion, list[CoxbreakWarning]]:
    sample = analysis.sample
    sample.fixed_risk_sets("The Davies region")
    estimate, layout = analysis.estimate, analysis.estimate.layout
    if sample.n_varying > 1 or layout.references or not layout.stepwise or layout.blocks[0].given:
        raise DataError(
            "The Davies region is for one varying term, with estimated steps that all have an "
            "effect; use method='likelihood'."
        )
    over = analysis.rules[cut.block].candidates(layout, cut)
    scan = Profile(sample, runner, estimate.as_start(), cut, over, keep_coefficients=True)
    before, after = layout.betas(estimate.theta, cut.block)[cut.position : cut.position + 2, 0]
    side = int(abs(after) > abs(before))
    (parameter,) = layout.parameters(cut.block, cut.position + side)
    information = _information(analysis, runner, over, layout.neighbours(cut)[side])
    rule = analysis.located[cut].rule
    depth = NormalDist().inv_cdf((1 + conf_level) / 2) ** 2 * rule.design_effect
    usable = np.ones(len(over), dtype=bool)
    while usable.any():
        squares = _squares(scan, side, np.where(usable, information, 0.0), depth)
        top = int(np.where(usable, squares, -1).argmax())
        start = np.zeros(layout.dimension)
        if (
            parameter
            not in sample.refit(runner, layout.moved(cut, over[top]), start, rough=True).flawed
        ):
            members = usable & (squares[top] - squares < depth)
            runs = np.flatnonzero(np.diff(members, prepend=False, append=False)) + over.start
            region = rule.of_runs(sample.clock, scan, runs.tolist(), conf_level, "davies")
            return region, _warnings(int(np.count_nonzero(~usable)))
        usable[top] = False
    raise DataError("The coefficient is infinite at every cut, so there is no Davies region.")


def _information(analysis: Analysis, runner: Runner, over: range, far_end: int) -> Floats:
    """At β = 0, the information between each candidate and the bound `far_end`."""
    sample = analysis.sample
    coefficients = with_effect(sample, analysis.plain.theta, 0.0)
    steps = increments(sample, runner, coefficients, columns=1)
    before = np.append(0.0, np.cumsum(steps.information))
    information: Floats = np.abs(before[over.start : over.stop] - before[far_end])
    return information


def _squares(scan: Profile, side: int, information: Floats, depth: float) -> Floats:
    """S² at each candidate, exact enough to tell which lie within `depth` of the largest."""
    while True:
        kept = scan.coefficients()
        size = np.abs(kept.after if side else kept.before)
        error = np.nan_to_num(kept.error, nan=1e9).clip(max=1e9)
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
        scan.sharpen(np.flatnonzero(doubtful) + scan.candidates.start)


def _warnings(left_out: int) -> list[CoxbreakWarning]:
    text = (
        f"The coefficient is infinite at {left_out} of the admissible cuts, which were left out "
        "of the Davies region. Raise min_segment, or use the likelihood region."
    )
    return [InfiniteCoefficientWarning(text)] if left_out else []
