"""The design effect of sampling weights and clusters.

With either, a likelihood ratio is about λ times what it would be otherwise, where λ is the ratio
of the robust to the model's variance of the contrast under test (the first-order correction of Rao
and Scott, 1981). Dividing the log-likelihood by λ recalibrates regions, tests and intervals alike.
"""

from bisect import bisect
from collections.abc import Sequence

import numpy as np

from coxbreak._core import Runner
from coxbreak._errors import CalibrationWarning, CoxbreakWarning, DataError
from coxbreak._model.estimates import Covariances, Estimate
from coxbreak._model.layout import CutId, Layout
from coxbreak._model.model import Model
from coxbreak._types import Cuts, Floats

# Below about this many clusters the sandwich is well known to be too small.
_FEW_CLUSTERS = 40
# It is also too small for a term whose information is that of fewer events than this.
_FEW_EVENTS = 5
# The tests held their level in simulations until the mean weight drifted by about this factor.
_LARGE_DRIFT = 1.5


def design_effect(
    sample: Model,
    runner: Runner,
    coefficients: Floats,
    cuts: Cuts,
    weights: Sequence[float] | Floats,
) -> float:
    """λ of Σ weights[k] × β in segment k, at any `coefficients`; 1 unless errors are robust."""
    if not sample.robust:
        return 1.0
    layout = sample.layout(cuts)
    covariances = sample.covariances(runner, layout, layout.from_columns(coefficients))
    return _effect(covariances, layout.contrast(0, weights))


def split_effects(
    sample: Model, runner: Runner, null: Estimate, block: int, splits: list[int]
) -> list[float]:
    """λ of a change at each of the ascending `splits`, which lie in one segment of `block`."""
    if not sample.robust:
        return [1.0] * len(splits)
    cuts = null.layout.blocks[block].cuts
    finer, home = null.layout.with_cuts(block, sorted([*cuts, *splits])), bisect(cuts, splits[0])
    covariances = sample.covariances(runner, finer, finer.carried(null.theta, null.layout))
    parts, variances = range(home, home + len(splits) + 1), np.diag(covariances.model)
    precision = {k: (1 / variances[finer.parameters(block, k)]).sum() for k in parts}

    def mean(segments: range) -> Floats:
        """The matrix that gives the β of these segments together: 0 if that is fixed."""
        if any(k not in finer.blocks[block].steps for k in segments):
            return np.zeros_like(finer.in_segment(block, home))
        total = sum(precision[k] for k in segments)
        matrices = [finer.in_segment(block, k) * precision[k] / total for k in segments]
        pooled: Floats = np.sum(matrices, axis=0)
        return pooled

    return [_effect(covariances, mean(parts[:k]) - mean(parts[k:])) for k in range(1, len(parts))]


def change_effect(sample: Model, layout: Layout, covariances: Covariances, cut: CutId) -> float:
    """λ of the change at one cut of a fit.

    The sandwich is far too small for a term that rests on a few events, such as a rare level, so
    those terms are left out. If all are such, λ is at least that of independent rows.
    """
    before, after = (layout.in_segment(cut.block, cut.position + side) for side in (0, 1))
    variance = (before + after) @ np.diag(covariances.model)
    typical = sample.spreads.typical[layout.blocks[cut.block].columns]
    solid = variance * typical**2 * sample.weights.effect < 1 / _FEW_EVENTS
    if solid.any():
        return _effect(covariances, (before - after)[solid])
    try:
        return max(_effect(covariances, before - after), sample.weights.effect)
    except DataError:
        return sample.weights.effect


def _effect(covariances: Covariances, contrast: Floats) -> float:
    """The mean eigenvalue of model⁻¹ × robust, for the covariances of `contrast`."""
    model, robust = (contrast @ covariance @ contrast.T for covariance in covariances)
    require_positive(np.diag(model).min() if np.isfinite([model, robust]).all() else 0.0)
    unit = np.sqrt(np.diag(model))
    sizes, directions = np.linalg.eigh(model / np.outer(unit, unit))
    directions = (directions / unit[:, None])[:, sizes > 1e-12] / np.sqrt(sizes[sizes > 1e-12])
    ratios = np.linalg.eigvalsh(directions.T @ robust @ directions)
    require_positive(ratios.max(initial=0.0))
    # A direction without information has a huge model variance, and tells nothing about λ.
    return float(ratios[ratios >= 1e-8 * ratios.max()].mean())


def require_positive(variance: float) -> None:
    if not variance > 0:
        raise DataError("The robust variance is zero: there are too few clusters or events.")


def robust_warnings(sample: Model) -> list[CoxbreakWarning]:
    """Where the correction is known to fall short."""
    if not sample.robust:
        return []
    count = sample.n if sample.n_clusters is None else sample.n_clusters
    if count < 2:
        raise DataError("All rows are in one cluster; robust errors need many clusters.")
    texts = []
    if count < _FEW_CLUSTERS:
        texts.append(
            f"Robust errors rest on only {count} independent units, so regions and intervals may "
            "be too narrow and p-values too small. For a few large clusters, consider strata."
        )
    if sample.weights.drift > _LARGE_DRIFT:
        texts.append(
            f"The mean weight of an event changes {sample.weights.drift:.1f}-fold over follow-up. "
            "The correction for weights then falls short, and a 5% test for a change can reject "
            "10% to 15% of the time. Ask for stronger evidence than usual."
        )
    return [CalibrationWarning(text) for text in texts]
