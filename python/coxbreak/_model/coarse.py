"""Starting points for several changepoints, from a dynamic programme on a grid of cuts."""

import math
from typing import NamedTuple

import numpy as np

from coxbreak._model.coordinate import CoordinateSearch
from coxbreak._model.estimates import Peak
from coxbreak._model.layout import Layout
from coxbreak._model.segments import SegmentRule
from coxbreak._types import Codes, Cuts

# The programme's time grows with the square of this, and a finer grid found no better starts.
_GRID_POINTS = 200
# Wide models get fewer points: each holds a matrix of all columns, and each pair of points solves
# for the varying ones.
_MOST_MATRIX_CELLS, _MOST_POINTS_TIMES_COLUMNS = 4_000_000, 2000
# Within so many spacings of a bound, each point is this many times further from it than the last.
_GRADED_SPACINGS, _GRADING = 4, 1.25


class _Setup(NamedTuple):
    """The core's `grid::Setup` explains each field."""

    layout: Layout
    block: int
    points: list[int]
    earliest: Codes
    last: int
    given: Cuts


def proposals(
    ascent: CoordinateSearch, around: Peak, block: int, count: int, margin: float, *, peaks: bool
) -> list[Peak]:
    """Sets of `count` cuts for `block`, best first, whose approximate log-likelihoods come within
    `margin` of the first. Other blocks stay as they are in `around`.

    They are the `peaks` of that likelihood, or else, for each cut at each point of the grid, the
    best set with it there.
    """
    sample, rule, (layout, theta, _) = (
        ascent.sample,
        ascent.rules[block],
        ascent.finite_start(around),
    )
    own = layout.blocks[block]
    most = min(
        _MOST_MATRIX_CELLS // sample.width**2, _MOST_POINTS_TIMES_COLUMNS // len(own.columns)
    )
    setup = _Setup(
        layout=layout,
        block=block,
        points=[0, *_grid(rule, max(min(_GRID_POINTS, most), count), count, own.cuts), own.end],
        earliest=rule.successors,
        last=rule.anywhere()[-1],
        given=rule.given_cuts,
    )
    found = sample.likelihood.proposals(ascent.runner, setup, theta, count, peaks=peaks)
    return [
        Peak(layout.with_cuts(block, path["cuts"]), path["theta"], path["value"])
        for path in found
        if path["value"] >= found[0]["value"] - margin
    ]


def _grid(rule: SegmentRule, points: int, count: int, near: Cuts) -> list[int]:
    """Cuts spread evenly over the events, all cuts close to `near`, and one admissible set."""
    clock, over = rule.clock, rule.anywhere()
    events = np.linspace(rule.min_events, clock.n_events - rule.min_events, points)
    spread = clock.events_before.searchsorted(events.astype(np.uint32)).tolist()
    # All the `near` cuts together get about half as many points again.
    reach = points // (4 * count)
    close = [cut + step for cut in near for step in range(-reach, reach + 1)]
    # A short segment's best end lies anywhere within its own length, so the grid closes in on
    # each bound in proportion.
    shortest, spacing = max(over.start, 1), len(over) // points
    count_graded = int(math.log(max(_GRADED_SPACINGS * spacing / shortest, 1), _GRADING))
    for step in (round(shortest * _GRADING**k) for k in range(count_graded)):
        close += [bound + side * step for bound in (0, *near, clock.end) for side in (-1, 1)]
    chosen = {*(over if len(over) <= points else spread), *close, over[-1]}
    return sorted({*(cut for cut in chosen if cut in over), *rule.earliest_cuts(count)})
