"""The difference between two groups' mean survival curves, and between the areas under them.

Within a piece of time a subject's survival is a multiple of exp(−risk × a), where a is the baseline
hazard gathered so far. That is smooth in a, and so is any mean of such terms. So the subjects are
visited at a few values of a, and the means are interpolated from there to every event time.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from coxbreak._model.baseline import LARGEST_EXPONENT, Baseline
from coxbreak._model.influence import Influence
from coxbreak._model.linearized import Estimates, Linearized
from coxbreak._model.subjects import Subjects
from coxbreak._types import Floats

# A polynomial through this many Chebyshev points is within `_ERROR` of exp(−risk × a): on (0, h) if
# risk × h is at most `_STEEPEST`, and on (h / `_PANEL_RATIO`, h) whatever the risk.
_POINTS, _STEEPEST, _PANEL_RATIO = 16, 10.0, 4.0
_ERROR = 1e-8
_GRID = chebpts2(_POINTS)
_TO_SERIES = np.linalg.inv(chebvander(_GRID, _POINTS - 1))
# Work arrays that stay in the cache, and others of 32 MB.
_CELLS_IN_CACHE, _CELLS_AT_ONCE = 2**16, 2**21


class _Panel(NamedTuple):
    """Neighbouring jumps of one piece, and the values of a at which subjects are visited for them.

    `places` are the jumps' own values on the scale of `_GRID`, or None if they are the `points`.
    """

    piece: int
    jumps: slice
    points: Floats
    places: Floats | None

    def interpolated(self, values: Floats) -> Floats:
        """From a row for each point to one for each jump."""
        return values if self.places is None else _interpolated(values, self.places)


class _Steps(NamedTuple):
    """Some subjects' part in the difference of the curves, from each jump to the next.

    `gradients` are in the parameters, with the jumps held. `falls` has a column for each piece:
    by how much the difference falls as one of that piece's scaled `jumps` grows.
    """

    values: Floats
    gradients: Floats
    falls: Floats
    jumps: Floats
    pieces: list[slice]


def differences(
    groups: tuple[Subjects, Subjects],
    times: Floats,
    linearized: Linearized,
    influence: Influence | None,
) -> Estimates:
    """The second group less the first. Each time has a row, with the difference in survival then,
    and its mean up to then: the difference in restricted means, over the time.
    """
    baseline = linearized.baseline
    passed = baseline.sample.event_clock.passed(times)
    parts: dict[int, list[_Steps]] = {}
    for sign, group in zip((-1, 1), groups, strict=True):
        for stratum, followed, members in linearized.followed_by(group):
            if count := int(baseline.event_times(stratum).searchsorted(passed.max(initial=0))):
                rows = group.rows if len(members) == len(group.rows) else group.rows[members]
                own = _steps(followed.baseline, stratum, count, rows, sign / len(group.rows))
                parts.setdefault(stratum, []).append(own)
    values, sizes, variances, robust = np.zeros((4, 2 * len(times)))
    size = max(_CELLS_AT_ONCE // (2 * len(baseline.times)), 1)
    for start in range(0, len(times), size):
        some, batch = slice(start, start + size), slice(2 * start, 2 * (start + size))
        gradients, slopes = np.zeros((len(values[batch]), len(baseline.estimate.theta))), {}
        for stratum, steps in parts.items():
            weights = _weights(baseline, stratum, len(steps[0].values), times[some], passed[some])
            jumps, slopes[stratum] = baseline.jumps_of(stratum), _slopes(steps, weights)
            values[batch] += weights @ sum(own.values for own in steps)
            sizes[batch] += weights @ sum(np.abs(own.values) for own in steps)
            variances[batch] += slopes[stratum] ** 2 @ linearized.variances[jumps]
            gradients += sum(weights @ own.gradients for own in steps)
            gradients -= slopes[stratum] @ linearized.means[jumps]
        variances[batch] += linearized.coefficient_variance(gradients)
        if influence is not None:
            robust[batch] = [
                influence.variance({s: rows[k] for s, rows in slopes.items()}, gradient)
                for k, gradient in enumerate(gradients)
            ]
    # Where the groups do not yet differ, only the error of interpolation is left.
    differ = np.maximum(np.abs(values), np.sqrt(variances)) > _ERROR * sizes
    values, variances, robust = (
        (own * differ).reshape(-1, 2) for own in (values, variances, robust)
    )
    return Estimates(values, variances, None if influence is None else robust)


def _weights(baseline: Baseline, stratum: int, count: int, times: Floats, passed: Any) -> Floats:
    """Two rows for each time, which take a stratum's `count` steps to the value and to the mean.

    Before the first step both curves are 1, but the two groups' shares of a stratum may differ. So
    steps hold survival less 1, which is 0 there.
    """
    events = baseline.event_times(stratum)[:count]
    edges = np.append(baseline.sample.event_clock.times[events], np.inf)
    weights = np.zeros((len(times), 2, count))
    reached = events.searchsorted(passed)
    weights[np.flatnonzero(reached), 0, reached[reached > 0] - 1] = 1.0
    weights[:, 1] = (
        np.diff(np.minimum(edges, times[:, None])) / np.where(times, times, 1.0)[:, None]
    )
    return weights.reshape(-1, count)


def _slopes(parts: list[_Steps], weights: Floats) -> Floats:
    """Of each weighted sum of the steps, in each log jump. A jump acts on all later steps."""
    slopes = np.zeros((len(weights), len(parts[0].jumps)))
    for steps in parts:
        for own, falls in zip(steps.pieces, steps.falls.T, strict=True):
            within = np.cumsum((weights[:, own] * falls[own])[:, ::-1], axis=1)[:, ::-1]
            later = weights[:, own.stop :] @ falls[own.stop :]
            slopes[:, own] -= steps.jumps[own] * (within + later[:, None])
    return slopes


def _steps(baseline: Baseline, stratum: int, count: int, rows: Floats, share: float) -> _Steps:
    """Over the first `count` jumps of `stratum`, for subjects who each have this `share`."""
    jumps, log_scales = baseline.scaled_jumps(stratum)
    pieces = [slice(min(p.start, count), min(p.stop, count)) for p in baseline.pieces(stratum)]
    risks = np.exp(np.minimum(baseline.predictors(rows) + log_scales, LARGEST_EXPONENT))
    panels = [
        panel
        for k, piece in enumerate(pieces)
        for panel in _panels(k, piece.start, jumps[piece].cumsum(), risks[:, k].max())
    ]
    totals = np.array([jumps[piece].sum() for piece in pieces])
    # At each point of each panel: the hazard of every earlier piece, and its own so far.
    own = np.repeat([panel.piece for panel in panels], [len(panel.points) for panel in panels])
    hazards = totals * (np.arange(len(totals)) < own[:, None])
    hazards[np.arange(len(own)), own] = np.concatenate([panel.points for panel in panels])
    sums = share * _sums(baseline.schedule.maps, hazards, rows, risks)
    table, done = np.empty((count, sums.shape[1]), order="F"), 0
    for panel in panels:
        table[panel.jumps] = panel.interpolated(sums[done : (done := done + len(panel.points))])
    values, falls, gradients = np.split(table, [1, 1 + len(pieces)], axis=1)
    return _Steps(values[:, 0], gradients, falls, jumps, pieces)


def _panels(piece: int, start: int, gathered: Floats, risk: float) -> Iterator[_Panel]:
    """Panels for jumps from `start` on, which bring the hazard to `gathered`, the last first."""
    end = len(gathered)
    while end > _POINTS:
        high = gathered[end - 1]
        low = 0.0 if risk * high <= _STEEPEST else high / _PANEL_RATIO
        first = int(gathered.searchsorted(low, "right"))
        own, jumps = gathered[first:end], slice(start + first, start + end)
        if len(own) <= _POINTS:
            yield _Panel(piece, jumps, own, None)
        else:
            points = low + (_GRID + 1) / 2 * (high - low)
            yield _Panel(piece, jumps, points, 2 * (own - low) / (high - low) - 1)
        end = first
    if end:
        yield _Panel(piece, slice(start, start + end), gathered[:end], None)


def _interpolated(values: Floats, places: Floats) -> Floats:
    """From a row of `values` for each point of `_GRID` to one for each of `places`."""
    series, found = _TO_SERIES @ values, np.empty((values.shape[1], len(places)))
    size = _CELLS_IN_CACHE // _POINTS
    for batch in (slice(start, start + size) for start in range(0, len(places), size)):
        found[:, batch] = series.T @ chebvander(places[batch], _POINTS - 1).T
    return found.T


def _sums(maps: Floats, hazards: Floats, rows: Floats, risks: Floats) -> Floats:
    """Over subjects, at each row of `hazards`: survival less 1, then its falls and its gradient."""
    (n_points, n_pieces), width = hazards.shape, rows.shape[1]
    values, sums = np.zeros(n_points), np.zeros((n_pieces * (1 + width), n_points))
    size = max(_CELLS_IN_CACHE // n_points, 256)
    for batch in (slice(start, start + size) for start in range(0, len(rows), size)):
        own = np.ascontiguousarray(risks[batch].T)
        survival = -hazards @ own
        values += np.exp(survival, out=survival).sum(axis=1) - own.shape[1]
        # Each piece's risk, and its products with the columns.
        factors = np.empty((n_pieces, 1 + width, own.shape[1]))
        factors[:, 0] = own
        np.multiply(own[:, None], rows[batch].T, out=factors[:, 1:])
        sums += factors.reshape(len(sums), -1) @ survival.T
    falls, moments = np.split(sums.reshape(n_pieces, 1 + width, n_points), [1], axis=1)
    by_piece = zip(hazards.T, moments, maps, strict=True)
    gradients = -sum((hazard * moment).T @ to for hazard, moment, to in by_piece)
    return np.column_stack([values, falls[:, 0].T, gradients])
