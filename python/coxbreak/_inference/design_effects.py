"""The design effect of sampling weights and clusters.

With either, a likelihood ratio is about λ times what it would be otherwise, where λ is the ratio
of the robust to the model's variance of the contrast under test (the first-order correction of Rao
and Scott, 1981). Dividing the log-likelihood by λ recalibrates regions, tests and intervals alike.
"""

from bisect import bisect
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from coxbreak._core import Runner
from coxbreak._errors import CalibrationWarning, CoxbreakWarning, DataError
from coxbreak._model.adjusted_scores import pseudo_inverse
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
# A region seldom reaches beyond this share of the events, and a sandwich of fewer than this many
# is too small.
_NEARBY_SHARE, _NEARBY_EVENTS = 0.1, 30
# A direction without information has a huge model variance, and so a ratio below this, which tells
# nothing about λ.
_NO_INFORMATION = 1e-8
# Estimated correlations are kept within these, so that their logarithms are finite and not 0.
_CORRELATIONS = (1e-3, 1 - 1e-9)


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


class Directions(NamedTuple):
    """The `variances` of the score at a fit, for the parameters of a layout with more freedom: the
    information, and the sandwich's meat. The fit's own parameters span the columns of `fitted`.
    """

    variances: Covariances
    fitted: Floats

    @classmethod
    def at(cls, sample: Model, runner: Runner, fit: Estimate, along: Layout) -> "Directions":
        fitted, own = along.embedding(fit.layout), (fit.layout, fit.theta)
        if [type(b.basis) for b in along.blocks] != [type(b.basis) for b in fit.layout.blocks]:
            own = (along, fitted @ fit.theta)
        information = meat = sample.parameter_information(runner, *own, along)
        if sample.robust:
            meat = sample.likelihood.sandwich(runner, along, fitted @ fit.theta)["meat"]
        return cls(Covariances(information, meat), fitted)

    def adjusted(self, rows: Floats) -> Floats:
        """Those `rows` of directions whose scores the fit's own do not explain, less what they do.

        A bend near an end is all but a straight line. So most of it is taken off by least squares
        first, where that costs half the digits that it would in the information.
        """
        information, fitted = self.variances.model, self.fitted
        sizes = np.sqrt(information.diagonal().clip(min=0))
        whole = np.linalg.norm(rows * sizes, axis=1)
        if fitted.size:
            rows = (
                rows
                - (
                    fitted @ np.linalg.lstsq((fitted.T * sizes).T, (rows * sizes).T, rcond=None)[0]
                ).T
            )
            cross = information @ fitted
            rows = rows - rows @ cross @ pseudo_inverse(fitted.T @ cross) @ fitted.T
        left = ((rows @ information) * rows).sum(axis=1)
        least = np.maximum(1e-12 * ((rows * sizes) ** 2).sum(axis=1), 1e-24 * whole**2)
        found: Floats = rows[left > least]
        return found

    def effect(self, rows: Floats) -> float:
        """λ of the scores in these adjusted directions."""
        same = self.variances.robust is self.variances.model
        return 1.0 if same or not len(rows) else _effect(self.variances, rows)


def added_effect(sample: Model, runner: Runner, fit: Estimate, layout: Layout) -> float:
    """λ of all that `layout` adds to the model of `fit`; 1 unless errors are robust."""
    if not sample.robust:
        return 1.0
    directions = Directions.at(sample, runner, fit, layout)
    return directions.effect(directions.adjusted(np.eye(layout.dimension)))


class Splits(NamedTuple):
    """The `contrasts` that give the changes at several cuts, and their parameters' covariances."""

    covariances: Covariances
    contrasts: list[Floats]

    def effects(self) -> list[float]:
        return [_effect(self.covariances, contrast) for contrast in self.contrasts]

    def span_ratio(self) -> float:
        """The distance from the first cut to the last, as a share of the model's distance.

        A correlation falls as exp(−distance) in stationary time, so this compares the two sums of
        log correlations between neighbours. What clusters share makes the robust ones higher.
        """

        def distance(covariance: Floats) -> float:
            def product(first: Floats, second: Floats) -> Floats:
                products: Floats = np.einsum("ij,jk,ik->i", first, covariance, second)
                return products

            correlations = [
                product(a, b) / np.sqrt((product(a, a) * product(b, b)).clip(min=1e-300))
                for a, b in pairwise(self.contrasts)
            ]
            return float(-np.log(np.clip(correlations, *_CORRELATIONS)).sum())

        model, robust = map(distance, self.covariances)
        return robust / model if len(self.contrasts) > 1 else 1.0


def split_effects(
    sample: Model, runner: Runner, null: Estimate, block: int, splits: list[int]
) -> list[float]:
    """λ of the `split_changes`; 1 unless errors are robust."""
    if not sample.robust:
        return [1.0] * len(splits)
    return split_changes(sample, runner, null, block, splits).effects()


def split_changes(
    sample: Model, runner: Runner, null: Estimate, block: int, splits: list[int]
) -> Splits:
    """The informative changes at the ascending `splits`, which lie in one segment of `block`."""
    cuts = null.layout.blocks[block].cuts
    finer, home = null.layout.with_cuts(block, sorted([*cuts, *splits])), bisect(cuts, splits[0])
    covariances = sample.covariances(runner, finer, finer.carried(null.theta, null.layout))
    parts, variances = range(home, home + len(splits) + 1), np.diag(covariances.model)
    precision = {k: (1 / variances[finer.parameters(block, k)]).sum() for k in parts}

    def mean(segments: range) -> Floats:
        """The matrix that gives the β of these segments together: 0 if that is fixed."""
        if any(k not in finer.blocks[block].with_effect for k in segments):
            return np.zeros_like(finer.in_segment(block, home))
        total = sum(precision[k] for k in segments)
        matrices = [finer.in_segment(block, k) * precision[k] / total for k in segments]
        pooled: Floats = np.sum(matrices, axis=0)
        return pooled

    changes = [mean(parts[:k]) - mean(parts[k:]) for k in range(1, len(parts))]
    return Splits(covariances, [c for c in changes if _informative(covariances, c)] or changes)


def _informative(covariances: Covariances, contrast: Floats) -> bool:
    """False where one side says nothing of β, as after the last subject of an arm has left."""
    model, robust = (np.diag(contrast @ covariance @ contrast.T) for covariance in covariances)
    return bool((robust > _NO_INFORMATION * model).any())


def change_effect(sample: Model, layout: Layout, covariances: Covariances, cut: CutId) -> float:
    """λ of the change at one cut of a fit."""
    typical = sample.spreads.typical[layout.columns]
    return _solid_effect(sample, typical, covariances, _change(layout, cut))


def term_effects(
    sample: Model, runner: Runner, terms: Mapping[str, range], fit: Estimate
) -> dict[str, float]:
    """λ of a change in each of `terms`, given by their columns, at the median event.

    That is where clusters make it largest.
    """
    middle = sample.event_clock.quantiles(2)
    if not (sample.robust and terms and middle):
        return dict.fromkeys(terms, 1.0)
    layout = fit.layout
    for own in terms.values():
        layout = layout.with_steps(own, middle)
    covariances = sample.covariances(runner, layout, layout.carried(fit.theta, fit.layout))

    def effect(own: range) -> float:
        block = layout.block_of(own.start)
        cut = CutId(block, layout.blocks[block].cuts.index(middle[0]))
        return change_effect(sample, layout, covariances, cut)

    return {term: effect(own) for term, own in terms.items()}


def _change(layout: Layout, cut: CutId) -> Floats:
    """The contrast that gives the change at `cut`."""
    before, after = (layout.in_segment(cut.block, cut.position + side) for side in (0, 1))
    return before - after


def location_effect(sample: Model, runner: Runner, estimate: Estimate, cut: CutId) -> float:
    """λ for where a cut lies.

    A cluster's rows agree far more on a whole segment's β than on the few events that locate a
    cut, so it is that of the βs in a short stretch to each side.
    """
    layout = estimate.layout
    block, clock = layout.blocks[cut.block], layout.blocks[cut.block].clock
    (start, stop), place = layout.neighbours(cut), layout.place(cut)
    reach = max(_NEARBY_SHARE * clock.n_events, _NEARBY_EVENTS)
    far = clock.events_before.searchsorted(clock.events_before[place] + np.array([-reach, reach]))
    ends = (min(int(far[0]), place - 1), min(int(far[1]), stop))
    if not block.basis.stepwise:  # to move a bend is to add others beside it
        beside = {end for end in ends if start < end < stop and clock.time_of(end) > block.knots[0]}
        finer = layout.with_cuts(cut.block, sorted({*block.cuts, *beside}))
        return added_effect(sample, runner, estimate, finer) if beside else sample.weights.effect
    # A stretch that would leave less than half of itself of its segment takes in the rest.
    rests = (clock.events(start, ends[0]), clock.events(ends[1], stop))
    roomy = [end for end, rest in zip(ends, rests, strict=True) if rest >= reach / 2]
    finer = layout.changed(cut.block, block.stepped(roomy))
    cuts = finer.blocks[cut.block].cuts
    covariances = sample.covariances(runner, finer, finer.carried(estimate.theta, layout))
    sides = [finer.in_segment(cut.block, cuts.index(place) + side) for side in (0, 1)]
    return _solid_effect(
        sample, sample.spreads.typical[finer.columns], covariances, np.vstack(sides)
    )


def _solid_effect(
    sample: Model, typical: Floats, covariances: Covariances, contrast: Floats
) -> float:
    """λ of a `contrast` whose rows are each of one column. `typical` is by parameter.

    The sandwich is far too small for a term that rests on a few events, such as a rare level, so
    those terms are left out. If all are such, λ is at least that of independent rows.
    """
    variance = np.abs(contrast) @ (np.diag(covariances.model) * typical**2)
    solid = variance * sample.weights.effect < 1 / _FEW_EVENTS
    if solid.any():
        return _effect(covariances, contrast[solid])
    try:
        return max(_effect(covariances, contrast), sample.weights.effect)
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
    return float(ratios[ratios >= _NO_INFORMATION * ratios.max()].mean())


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
