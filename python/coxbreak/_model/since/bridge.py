"""The correlation of the statistic for a change, as the cut moves along the second clock.

On the ordinary clock the score is a Brownian bridge in the share of information. Here periods meet
in one risk set and share its baseline hazard, so the scores of different periods are correlated,
and the statistic decorrelates faster than shares of information say. It is taken to be an
Ornstein–Uhlenbeck process with the true correlation between neighbouring cuts on a grid.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from coxbreak._model.clock import Clock
from coxbreak._model.estimates import Estimate
from coxbreak._model.layout import Layout
from coxbreak._model.model import Shares
from coxbreak._types import Cuts, Floats

# Near the 5% level an excursion lasts about a tenth of a unit of stationary time, and so do 30
# stretches of the usual three units. Finer detail does not bear on the tail. But where nearly all
# are exposed within days, only neighbouring periods meet, and the span is many times longer.
_STRETCHES = (30, 120, 480)
# The next grid is tried if a stretch is longer than this on average.
_LONGEST_STRETCH = 0.3


def shares_with_span(
    information: Callable[[Layout, Floats], Floats], clock: Clock, null: Estimate, edges: Cuts
) -> Shares:
    """Of the cuts from `edges[1]` to `edges[2]`, in the segment of `null` from `edges[0]` to
    `edges[3]`. The shares are those of the events.
    """
    start, first, last, stop = edges
    for stretches in _STRETCHES:
        grid = _grid(clock, edges, stretches)
        span = _span(information, null, grid, range(start, stop))
        if span <= _LONGEST_STRETCH * stretches or 2 * len(grid) < stretches:
            break
    events = clock.events(start, stop)
    return Shares(clock.events(start, first) / events, clock.events(start, last) / events, span)


def _span(
    information: Callable[[Layout, Floats], Floats], null: Estimate, grid: list[int], times: range
) -> float:
    """The distances between neighbours on the `grid`, summed, in the segment of these `times`."""
    block, start, stop = null.layout.blocks[0], times.start, times.stop
    finer = null.layout.changed(0, block.stepped(grid))
    whole = information(finer, finer.carried(null.theta, null.layout))
    fitted = finer.embedding(null.layout)
    cross = whole @ fitted
    residual = whole - cross @ np.linalg.pinv(fitted.T @ cross, hermitian=True) @ cross.T
    segment = null.layout.bounds(0).index(start)
    effect_before, _ = block.effects_beside(segment)
    # The new effect holds from the segment's start up to the cut, or else from the cut onwards.
    lower, cuts = np.array(finer.bounds(0)[:-1]), np.array(grid)[:, None]
    sides = (start <= lower) & (lower < stop) & ((lower < cuts) == effect_before)
    own = [parameter for k in range(len(lower)) for parameter in finer.parameters(0, k)]
    covariance = sides @ residual[np.ix_(own, own)] @ sides.T
    errors = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    correlations = np.diag(covariance, 1) / errors[:-1] / errors[1:]
    return -float(np.log(correlations.clip(math.exp(-2), 1)).sum())


def period_information(
    information: Callable[[Layout, Floats], Floats], null: Estimate, edges: Cuts
) -> Floats:
    """The exposure's own information in each stretch between the `edges`, as a 1 × 1 matrix."""
    block = null.layout.blocks[0]
    finer = null.layout.changed(0, block.stepped(edges[1:-1]))
    diagonal = np.diag(information(finer, finer.carried(null.theta, null.layout)))
    sizes, bounds = finer.betas(diagonal, 0), finer.bounds(0)
    parts = [
        sizes[bounds.index(start) : bounds.index(stop)].sum() for start, stop in pairwise(edges)
    ]
    return np.reshape(parts, (-1, 1, 1))


def _grid(clock: Clock, edges: Cuts, stretches: int) -> list[int]:
    """Cuts that are about evenly spread in stationary time, no two without an event between."""
    start, first, last, stop = edges
    before = clock.events_before[first : last + 1] - clock.events_before[start]
    odds = np.log(before / (clock.events(start, stop) - before))
    places = odds.searchsorted(np.linspace(odds[0], odds[-1], stretches + 1)[:-1])
    return sorted({*(first + places[odds[places] < odds[-1]]).tolist(), first, last})
