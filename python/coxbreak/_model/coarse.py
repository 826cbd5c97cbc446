"""Starting points for several changepoints, from a dynamic programme on a grid of cuts."""

import numpy as np

from coxbreak._core import Grid, Runner
from coxbreak._model.sample import Sample
from coxbreak._model.segments import candidates, earliest_cuts
from coxbreak._types import Cuts, Floats

_GRID_POINTS = 200
# Extra anchors lie this many standard deviations of a term from the current coefficient.
_OFFSETS = (-4.0, -1.5, -0.6, 0.6, 1.5, 4.0)
# On large data, a proposal is worth climbing from if the grid puts it this near to the best.
_MARGIN = 0.5


def proposals(
    sample: Sample,
    runner: Runner,
    min_events: int,
    count: int,
    around: tuple[Cuts, Floats],
    thorough: bool,
) -> list[tuple[Cuts, Floats]]:
    """Sets of `count` cuts with starting parameters. `around` is the best fit so far."""
    cuts, theta = around
    grid = _grid(sample, min_events, count, cuts)
    anchors = [sample.in_segment(theta, k) for k in range(len(cuts) + 1)]
    if thorough:
        units = np.eye(sample.width)[: min(sample.n_varying, 8)]
        centre = np.median(anchors, axis=0)
        anchors += [centre + offset * unit for unit in units for offset in _OFFSETS]
    programme = Grid(runner, sample.risk_sets, grid, [a.tolist() for a in anchors], min_events)
    found = programme.propose(count, 6 if thorough else 2)
    margin = 8 * _MARGIN if thorough else _MARGIN
    alpha = anchors[0][sample.n_varying :]
    return [
        (tuple(cuts), np.concatenate([betas, alpha]))
        for cuts, betas, value in found
        if value >= found[0][2] - margin
    ]


def _grid(sample: Sample, min_events: int, count: int, near: Cuts) -> list[int]:
    """Cuts spread evenly over the events, all cuts close to `near`, and one admissible set."""
    over = candidates(sample, 0, len(sample.times), min_events)
    points = max(min(_GRID_POINTS, 4_000_000 // sample.width**2, 2000 // sample.n_varying), count)
    shares = np.linspace(min_events, sample.n_events - min_events, points).astype(np.uint32)
    even = over if len(over) <= points else sample.events_before.searchsorted(shares).tolist()
    reach = points // (4 * count)
    close = [cut + step for cut in near for step in range(-reach, reach + 1)]
    chosen = {*even, *close, *earliest_cuts(sample, min_events, count)}
    return sorted(cut for cut in chosen if cut in over)
