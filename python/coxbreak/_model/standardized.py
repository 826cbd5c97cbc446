"""Subjects' curves, and means of them, with their variances by the delta method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coxbreak._model.course import Course, Question
from coxbreak._model.linearized import Estimates, Linearized, log_scale
from coxbreak._model.subjects import Subjects
from coxbreak._types import Floats

# Each time has a slope in every bin and ends one, so only so many are asked about at once.
_TIMES_AT_ONCE = 64
# Work arrays of 32 MB.
_CELLS_AT_ONCE = 4_000_000
# Where groups do not differ, their difference is only rounding error of this share of their size.
_ROUNDING = 1e-12


class _Slopes(NamedTuple):
    """Those of some quantities in one stratum's bins: for each cause, a row for each quantity."""

    course: Course
    of_causes: list[Floats]


def log_hazards(subjects: Subjects, times: Floats, causes: Sequence[Linearized]) -> Estimates:
    """The log of −log(1 − risk), which with one cause is the log cumulative hazard: a row for each
    of `times`, and a column for each subject.

    Before a stratum's first event the value is −∞ and the variance 0.
    """
    distinct, places = np.unique(times, return_inverse=True)
    found = np.zeros((3, len(distinct), len(subjects.rows)))
    for stratum, members in subjects.by_stratum():
        for some in _batches(len(distinct), _TIMES_AT_ONCE):
            asked = Question(subjects.take(members), distinct[some], hazard=len(causes) == 1)
            course = Course.of([own.baseline for own in causes], stratum, causes[0].runner, [asked])
            cells = 2 * len(asked.times) * (len(course.edges) + causes[0].means.shape[1])
            for batch in _batches(len(members), _CELLS_AT_ONCE // max(cells, 1)):
                own = _log_hazards(course, asked.take(batch), causes)
                found[:, some, members[batch]] = own.reshape(3, -1, len(asked.times)).swapaxes(1, 2)
    values, variances, robust = found[:, places]
    return Estimates(values, variances, robust if causes[0].robust else None)


def _log_hazards(course: Course, asked: Question, causes: Sequence[Linearized]) -> Floats:
    values, slopes, gradients = course.answer(asked, with_slopes=True)
    kept = slice(None, None, 1 if asked.hazard else 2)
    logs, sizes = log_scale(values[kept], of_risks=not asked.hazard)
    slopes, gradients = (
        [own[kept] / sizes[:, None] for own in part] for part in (slopes, gradients)
    )
    return np.array([logs, *_variances(causes, [_Slopes(course, slopes)], gradients)])


def log_mean_risks(groups: Sequence[Question], causes: Sequence[Linearized]) -> Estimates:
    """Each group's `mean_risks`, on the scale of `log_hazards`."""
    return mean_risks(groups, np.eye(len(groups)), causes).on_log_scale(of_risks=True)


def excess_risks(groups: Sequence[Question], causes: Sequence[Linearized]) -> Estimates:
    """For each time: the two groups' mean risks on the scale of `log_hazards`, and the first less
    the second.
    """
    found = mean_risks(groups, np.array([[1.0, 0], [0, 1], [1, -1]]), causes)
    values, variances, *robust = (
        np.vstack([logs[:2, :, 0], plain[2:, :, 0]]).T
        for logs, plain in zip(found.on_log_scale(of_risks=True), found, strict=True)
        if logs is not None and plain is not None
    )
    return Estimates(values, variances, robust[0] if robust else None)


def mean_risks(
    groups: Sequence[Question], weights: Floats, causes: Sequence[Linearized]
) -> Estimates:
    """Weighted sums of the `groups`' mean risks. They all have the same times, in any order.

    The result runs by row of `weights`, by time, and then by measure: the risk, and its mean up to
    that time.
    """
    distinct, places = np.unique(groups[0].times, return_inverse=True)
    found = np.zeros((3, len(weights), len(distinct), 2))
    for some in _batches(len(distinct), _TIMES_AT_ONCE):
        asked = [own._replace(times=distinct[some], summed=True) for own in groups]
        found[:, :, some] = _mean_risks(asked, weights, causes).reshape(3, len(weights), -1, 2)
    values, variances, robust = found[:, :, places]
    return Estimates(values, variances, robust if causes[0].robust else None)


def _mean_risks(groups: list[Question], weights: Floats, causes: Sequence[Linearized]) -> Floats:
    by_stratum: dict[int, list[tuple[Floats, Question]]] = {}
    for group, shares in zip(groups, weights.T, strict=True):
        count = len(group.subjects.rows)
        for stratum, members in group.subjects.by_stratum():
            own = group if len(members) == count else group.take(members)
            by_stratum.setdefault(stratum, []).append((shares / count, own))
    size, parts = 2 * len(weights) * len(groups[0].times), []
    values, sizes = np.zeros((2, size))
    gradients = [np.zeros((size, own.means.shape[1])) for own in causes]
    for stratum, members in by_stratum.items():
        baselines, asked = [own.baseline for own in causes], [own for _, own in members]
        course = Course.of(baselines, stratum, causes[0].runner, asked)
        slopes = [np.zeros((size, len(course.edges))) for _ in causes]
        for shares, question in members:
            answer = course.answer(question, with_slopes=True)
            values += np.kron(shares, answer.values)
            sizes += np.kron(abs(shares), answer.values)
            for total, part in zip(
                slopes + gradients, answer.slopes + answer.gradients, strict=True
            ):
                total += np.kron(shares[:, None], part)
        parts.append(_Slopes(course, slopes))
    found = np.array([values, *_variances(causes, parts, gradients)])
    differ: Floats = np.maximum(abs(values), np.sqrt(found[1])) > _ROUNDING * sizes
    return found * differ


def _variances(
    causes: Sequence[Linearized], parts: Sequence[_Slopes], held: Sequence[Floats]
) -> tuple[Floats, Floats]:
    """The model's, and the sandwich's or else zeros. `held` are each cause's gradients with its
    jumps held. The causes' martingales are uncorrelated, but one cluster acts on both.
    """
    variances, gradients = np.zeros(len(held[0])), [own.copy() for own in held]
    for c, cause in enumerate(causes):
        for course, slopes in parts:
            bins = course.bins[c]
            variances += slopes[c] ** 2 @ bins.totals(bins.shares * cause.variances[bins.jumps])
            gradients[c] -= slopes[c] @ bins.totals(cause.means[bins.jumps])
        variances += cause.coefficient_variance(gradients[c])
    if not causes[0].robust:
        return variances, np.zeros_like(variances)
    # Many quantities are sums of fewer: one for each bin and each parameter.
    blocks = [*(own for part in parts for own in part.of_causes), *gradients]
    combined, edges = np.hstack(blocks), np.cumsum([own.shape[1] for own in blocks[:-1]])
    few = combined.shape[1] < min(len(combined), causes[0].batch)
    wanted = np.eye(combined.shape[1]) if few else combined
    batches = (wanted[some] for some in _batches(len(wanted), causes[0].batch))
    influences = (_influences(causes, parts, np.split(own, edges, axis=1)) for own in batches)
    if not few:
        return variances, np.concatenate([(own**2).sum(axis=0) for own in influences])
    (each,) = influences
    return variances, ((combined @ (each.T @ each)) * combined).sum(axis=1).clip(min=0)


def _influences(
    causes: Sequence[Linearized], parts: Sequence[_Slopes], blocks: list[Floats]
) -> Floats:
    """`blocks` have some quantities' slopes for each part and cause, and then their gradients."""
    found = []
    for c, cause in enumerate(causes):
        slopes = np.zeros((len(cause.variances), len(blocks[0])))
        for (course, _), own in zip(parts, blocks[c :: len(causes)], strict=False):
            bins = course.bins[c]
            slopes[bins.jumps] = bins.by_jump(own.T)
        found.append(cause.influences(slopes, blocks[c - len(causes)]))
    return sum(found[1:], found[0])


def _batches(count: int, size: int) -> list[slice]:
    return [slice(start, start + max(size, 1)) for start in range(0, count, max(size, 1))]
