"""The design effect of sampling weights and clusters.

With either, a likelihood ratio is about λ times what it would be otherwise, where λ is the ratio
of the robust to the model's variance of the contrast under test (Rao and Scott's first-order
correction). Dividing the log-likelihood by λ recalibrates regions, tests and intervals alike.
"""

from bisect import bisect
from collections.abc import Sequence

import numpy as np

from coxbreak._core import Runner
from coxbreak._errors import CalibrationWarning, CoxbreakWarning, DataError
from coxbreak._model.refit import Estimate, sandwich
from coxbreak._model.sample import Sample
from coxbreak._types import Cuts, Flags, Floats

_FEW_CLUSTERS = 40
_FEW_EVENTS = 5
_LARGE_DRIFT = 1.5


def design_effect(
    sample: Sample, runner: Runner, cuts: Cuts, theta: Floats, weights: Sequence[float] | Floats
) -> float:
    """λ of Σ weights[k] × β_k, at any `theta`; 1 without sampling weights or clusters."""
    if not sample.robust:
        return 1.0
    return _effect(sandwich(sample, runner, cuts, theta), weights, sample.n_varying)


def split_effects(sample: Sample, runner: Runner, null: Estimate, splits: list[int]) -> list[float]:
    """λ of a change at each of the ascending `splits`, which lie in one segment of `null`."""
    if not sample.robust:
        return [1.0] * len(splits)
    q, home = sample.n_varying, bisect(null.cuts, splits[0])
    beta = null.theta[home * q : (home + 1) * q]
    theta = np.concatenate([null.theta[: home * q], *[beta] * len(splits), null.theta[home * q :]])
    variances = sandwich(sample, runner, tuple(sorted([*null.cuts, *splits])), theta)
    pieces = np.diag(variances[0])[home * q : (home + len(splits) + 1) * q]
    precision = (1 / pieces).reshape(-1, q).sum(axis=1)
    sides = (np.split(precision, [k + 1]) for k in range(len(splits)))
    contrasts = ([*[0.0] * home, *(a / a.sum()), *(-b / b.sum())] for a, b in sides)
    return [_effect(variances, weights, q) for weights in contrasts]


def change_effect(sample: Sample, variances: tuple[Floats, Floats], index: int) -> float:
    """λ of the change at cut `index`, from the model's and the robust covariance of a fit.

    The sandwich is far too small for a term that rests on a few events, such as a rare level, so
    those terms are left out. If all are such, λ is at least that of independent rows.
    """
    q, change = sample.n_varying, [*[0.0] * index, 1.0, -1.0]
    both = np.diag(variances[0])[index * q : (index + 2) * q].reshape(2, q).sum(axis=0)
    solid = both * sample.typical[:q] ** 2 * sample.weights.effect < 1 / _FEW_EVENTS
    if solid.any():
        return _effect(variances, change, q, solid)
    try:
        return max(_effect(variances, change, q), sample.weights.effect)
    except DataError:
        return sample.weights.effect


def _effect(
    variances: tuple[Floats, Floats],
    weights: Sequence[float] | Floats,
    q: int,
    terms: Flags | slice = slice(None),
) -> float:
    contrast = np.zeros((q, len(variances[0])))
    contrast[:, : len(weights) * q] = np.kron(weights, np.eye(q))
    model, robust = (contrast[terms] @ variance @ contrast[terms].T for variance in variances)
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


def robust_doubts(sample: Sample) -> list[CoxbreakWarning]:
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
