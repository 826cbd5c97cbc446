"""Subjects' log cumulative hazards, with their variances."""

from typing import Any, NamedTuple

import numpy as np

from coxbreak._model.baseline import Baseline
from coxbreak._model.influence import Influence
from coxbreak._model.linearized import Estimates, Linearized
from coxbreak._model.subjects import Subjects
from coxbreak._types import Floats

# Work arrays of 16 MB.
_CELLS_AT_ONCE = 2_000_000


class _Totals(NamedTuple):
    """For each time and piece: the log of the baseline hazard gathered in that piece, the variance
    of that log at known coefficients, and minus its gradient in the parameters.
    """

    logs: Floats
    variances: Floats
    means: Floats


def log_hazards(
    subjects: Subjects, passed: Any, linearized: Linearized, influence: Influence | None
) -> Estimates:
    """A row for each count of event times `passed`, and a column for each subject.

    Before a stratum's first event the value is −∞ and the variance 0.
    """
    shape = (len(passed), len(subjects.rows))
    values, variances, robust = np.full(shape, -np.inf), np.zeros(shape), np.zeros(shape)
    for stratum, followed, everyone in linearized.followed_by(subjects):
        baseline = followed.baseline
        counts = baseline.event_times(stratum).searchsorted(passed)
        if not len(times := counts.nonzero()[0]):
            continue
        totals = _totals(followed, stratum, counts[times])
        joint = (
            None if influence is None else _sandwiches(influence, baseline, stratum, counts[times])
        )
        size = max(_CELLS_AT_ONCE // sum(totals.means.shape[1:]) // len(times), 1)
        for members in (everyone[at : at + size] for at in range(0, len(everyone), size)):
            rows, cells = subjects.rows[members], (times[:, None], members)
            # By time, subject and piece. The shares are the slopes of the log in the pieces' logs.
            parts = totals.logs[:, None] + baseline.predictors(rows)
            values[cells] = logs = np.logaddexp.reduce(parts, axis=2)
            shares = np.exp(parts - logs[..., None])
            gradients = -shares @ totals.means
            for piece, to_columns in enumerate(baseline.schedule.maps):
                gradients += shares[..., piece, None] * (rows @ to_columns)
            own = np.einsum("tsk,tk->ts", shares**2, totals.variances)
            variances[cells] = own + linearized.coefficient_variance(gradients)
            if joint is not None:
                slopes = np.concatenate([shares, gradients], axis=2)
                robust[cells] = np.einsum("tsi,tsi->ts", slopes @ joint, slopes)
    return Estimates(values, variances, None if influence is None else np.maximum(robust, 0.0))


def _totals(linearized: Linearized, stratum: int, counts: Any) -> _Totals:
    """Over the first `counts` jumps of `stratum`."""
    baseline, maps = linearized.baseline, linearized.baseline.schedule.maps
    own, (jumps, _) = baseline.jumps_of(stratum), baseline.scaled_jumps(stratum)
    shape = (len(counts), len(maps))
    totals = _Totals(np.full(shape, -np.inf), np.zeros(shape), np.zeros((*shape, maps[0].shape[1])))
    for k, piece in enumerate(baseline.pieces(stratum)):
        piece = slice(piece.start, min(piece.stop, counts.max()))
        if piece.start >= piece.stop:
            continue
        begun = counts > piece.start
        last, sizes = np.minimum(counts[begun], piece.stop) - piece.start - 1, jumps[piece]
        total = sizes.cumsum()[last]
        squares = (sizes**2 * linearized.variances[own][piece]).cumsum()[last]
        means = (sizes[:, None] * linearized.means[own][piece]).cumsum(axis=0)[last]
        totals.logs[begun, k] = np.logaddexp.accumulate(baseline.log_jumps[own][piece])[last]
        totals.variances[begun, k] = squares / total**2
        totals.means[begun, k] = means / total[:, None]
    return totals


def _sandwiches(influence: Influence, baseline: Baseline, stratum: int, counts: Any) -> Floats:
    """For each of `counts`: the robust covariance of the pieces' log totals at known coefficients,
    and then of the parameters.
    """
    rows, pieces = influence.strata[stratum], baseline.pieces(stratum)
    jumps, _ = baseline.scaled_jumps(stratum)
    on_parameters = influence.on_parameters[rows.clusters]
    distinct, places = np.unique(counts, return_inverse=True)
    on_totals, done, found = np.zeros((len(pieces), len(rows.clusters))), 0, []
    for count in distinct.tolist():
        for k, piece in enumerate(pieces):
            if max(piece.start, done) < (stop := min(piece.stop, count)):
                slopes, part = np.zeros(len(jumps)), slice(piece.start, stop)
                slopes[part] = jumps[part] / jumps[part].sum()
                on_totals[k] = rows.influence(slopes)
        across, done = on_totals @ on_parameters, count
        found.append(
            np.block([[on_totals @ on_totals.T, across], [across.T, influence.covariance]])
        )
    joint: Floats = np.array(found)[places]
    return joint
