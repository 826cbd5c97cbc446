"""Starting points for several changepoints, from a dynamic programme on a grid of cuts."""

import math
import sys
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from coxbreak._model.climber import Climber
from coxbreak._model.estimates import Peak
from coxbreak._model.model import GridSetup, Paths
from coxbreak._model.segments import SegmentRule
from coxbreak._types import Cuts

# The programme's time grows with the square of this, and a finer grid found no better starts.
_GRID_POINTS = 200
# Wide models get fewer points: each holds a matrix of all columns, and each pair of points solves
# for the varying ones.
_MOST_MATRIX_CELLS, _MOST_POINTS_TIMES_COLUMNS = 4_000_000, 2000
# Within so many spacings of a bound, each point is this many times further from it than the last.
_GRADED_SPACINGS, _GRADING = 4, 1.25
# Extra anchors lie this many standard deviations of a column from the current coefficient, so that
# any plausible β is within one damped step of some anchor. Each costs a sweep, so few columns do.
_OFFSETS, _MOST_OFFSET_COLUMNS = (-4.0, -1.5, -0.6, 0.6, 1.5, 4.0), 8
# A start is the best of the paths that lie within this many points of it.
_PEAK_RADIUS = 2


class _Effort(NamedTuple):
    """At `most` so many proposals are climbed, each within `margin` of the best on the grid."""

    most: int
    margin: float


# On large data the grid's values are accurate, and a climb is dear.
_QUICK, _THOROUGH = _Effort(2, 0.5), _Effort(6, 4.0)


def proposals(climber: Climber, around: Peak, block: int, count: int) -> list[Peak]:
    """Sets of `count` cuts for `block`, best first. Other blocks stay as they are in `around`."""
    most, margin = _THOROUGH if climber.thorough else _QUICK
    return _best_paths(climber, around, block, Paths(count, most, _PEAK_RADIUS), margin)


def plausible_cuts(climber: Climber, around: Peak, block: int, margin: float) -> list[Peak]:
    """For each of the block's cuts at each place on the grid, the best set of cuts with it there,
    if that comes within `margin` of the best of all.
    """
    wanted = Paths(len(around.layout.blocks[block].cuts), most=sys.maxsize, radius=0)
    return _best_paths(climber, around, block, wanted, margin)


def _best_paths(
    climber: Climber, around: Peak, block: int, wanted: Paths, margin: float
) -> list[Peak]:
    sample, rule, count = climber.sample, climber.rules[block], wanted.cuts
    layout, own = around.layout, around.layout.blocks[block]
    betas = [layout.betas(around.theta, b) for b in range(len(layout.blocks))]
    anchors = list(betas[block][own.steps]) or [climber.plain.restart[own.columns]]
    if climber.thorough:
        units, centre = np.eye(len(own.columns))[:_MOST_OFFSET_COLUMNS], np.median(anchors, axis=0)
        anchors += [centre + offset * unit for unit in units for offset in _OFFSETS]
    most = min(
        _MOST_MATRIX_CELLS // sample.width**2, _MOST_POINTS_TIMES_COLUMNS // len(own.columns)
    )
    cuts = _grid(rule, max(min(_GRID_POINTS, most), count), count, own.cuts)
    setup = GridSetup(
        layout=layout,
        block=block,
        cuts=cuts,
        earliest_next=[rule.earliest_after(cut) for cut in cuts],
        anchors=[anchor.tolist() for anchor in anchors],
        zero_first=own.no_effect == "before",
        zero_last=own.no_effect == "after",
    )
    paths, peaks = sample.proposals(climber.runner, setup, around.theta, wanted), []
    for found in takewhile(lambda path: path.value >= paths[0].value - margin, paths):
        proposed, betas[block] = layout.with_cuts(block, found.cuts), np.array(found.betas)
        peaks.append(Peak(proposed, proposed.from_betas(betas), found.value))
    return peaks


def _grid(rule: SegmentRule, points: int, count: int, near: Cuts) -> list[int]:
    """Cuts spread evenly over the events, all cuts close to `near`, and one admissible set."""
    clock, over = rule.clock, rule.anywhere()
    events = np.linspace(rule.min_events, clock.n_events - rule.min_events, points)
    spread = clock.events_before.searchsorted(events.astype(np.uint32)).tolist()
    reach = points // (4 * count)
    close = [cut + step for cut in near for step in range(-reach, reach + 1)]
    # A short segment's best end lies anywhere within its own length, so the grid closes in on
    # each bound in proportion.
    shortest, spacing = max(over.start, 1), len(over) // points
    count_graded = int(math.log(max(_GRADED_SPACINGS * spacing / shortest, 1), _GRADING))
    for step in (round(shortest * _GRADING**k) for k in range(count_graded)):
        close += [bound + side * step for bound in (0, *near, clock.end) for side in (-1, 1)]
    chosen = {*(over if len(over) <= points else spread), *close, *rule.earliest_cuts(count)}
    return sorted(cut for cut in chosen if cut in over)
