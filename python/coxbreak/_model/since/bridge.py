"""The correlation of the statistic for a change, as the cut moves along the second clock.

On the ordinary clock the score is a Brownian bridge in the share of information. Here periods meet
in one risk set and share its baseline hazard, so the scores of different periods are correlated,
and the statistic decorrelates faster than shares of information say. It is taken to be an
Ornstein–Uhlenbeck process with the true correlation between neighbouring cuts on a grid.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from coxbreak._model.clock import Clock, even_in_odds
from coxbreak._model.estimates import Estimate
from coxbreak._model.layout import Layout
from coxbreak._model.shares import Shares
from coxbreak._types import Cuts, Floats

# Near the 5% level an excursion lasts about a tenth of a unit of stationary time, and so do 30
# stretches of the usual three units. Finer detail does not bear on the tail. But where nearly all
# are exposed within days, only neighbouring periods meet, and the span is many times longer.
_STRETCHES = (30, 120, 480)
# The next grid is tried if a stretch is longer than this on average.
_LONGEST_STRETCH = 0.3
# Each event time costs the square of the grid's parameters, so many curves get fewer stretches.
_MOST_PARAMETERS = 720
# A score with less than this share of its curve's information has only rounding error.
_NO_VARIANCE = 1e-12

Information = Callable[[Layout, Floats], Floats]


def shares_with_span(information: Information, null: Estimate, block: int, edges: Cuts) -> Shares:
    """Of a block's cuts from `edges[1]` to `edges[2]`, in the segment of `null` from `edges[0]` to
    `edges[3]`. The shares are those of the events.
    """
    (start, first, last, stop), own = edges, null.layout.blocks[block]
    for stretches in (min(count, _MOST_PARAMETERS // len(own.columns)) for count in _STRETCHES):
        grid = _grid(own.clock, edges, stretches)
        span = _span(information, null, block, grid, range(start, stop))
        if (
            span <= _LONGEST_STRETCH * stretches
            or 2 * len(grid) < stretches
            or stretches not in _STRETCHES
        ):
            break
    before, events = partial(own.clock.events, start), own.clock.events(start, stop)
    return Shares(before(first) / events, before(last) / events, span)


def _span(
    information: Information, null: Estimate, block: int, grid: list[int], times: range
) -> float:
    """The distances between neighbours on the `grid`, summed, in the segment of these `times`.

    With several curves, a correlation is the mean over those that have a score at both cuts.
    """
    own, start, stop = null.layout.blocks[block], times.start, times.stop
    finer = null.layout.changed(block, own.stepped(grid))
    whole = information(finer, finer.carried(null.theta, null.layout))
    fitted = finer.embedding(null.layout)
    cross = whole @ fitted
    residual = whole - cross @ np.linalg.pinv(fitted.T @ cross, hermitian=True) @ cross.T
    effect_before, _ = own.effects_beside(null.layout.bounds(block).index(start))
    # The new effect holds from the segment's start up to the cut, or else from the cut onwards.
    lower, cuts = np.array(finer.bounds(block)[:-1]), np.array(grid)[:, None]
    sides = (start <= lower) & (lower < stop) & ((lower < cuts) == effect_before)
    correlations, informative = [], []
    for steps in np.transpose([finer.parameters(block, k) for k in range(len(lower))]):
        covariance = sides @ residual[np.ix_(steps, steps)] @ sides.T
        errors = np.sqrt(np.maximum(np.diag(covariance), 1e-150))
        correlations.append(np.diag(covariance, 1) / errors[:-1] / errors[1:])
        least = np.minimum(errors[:-1], errors[1:]) ** 2
        informative.append(least > _NO_VARIANCE * max(whole.diagonal()[steps].sum(), 1e-100))
    mean = np.sum(correlations, axis=0, where=informative) / np.sum(informative, axis=0).clip(min=1)
    return -float(np.log(mean.clip(math.exp(-2), 1)).sum())


def period_information(information: Information, null: Estimate, block: int, edges: Cuts) -> Floats:
    """A diagonal matrix of a block's own information in each stretch between the `edges`."""
    finer = null.layout.changed(block, null.layout.blocks[block].stepped(edges[1:-1]))
    diagonal = np.diag(information(finer, finer.carried(null.theta, null.layout)))
    sizes, bounds = finer.betas(diagonal, block), finer.bounds(block)
    parts = (sizes[bounds.index(start) : bounds.index(stop)] for start, stop in pairwise(edges))
    return np.array([np.diag(own.sum(axis=0)) for own in parts])


def _grid(clock: Clock, edges: Cuts, stretches: int) -> list[int]:
    """Cuts that are about evenly spread in stationary time, no two without an event between."""
    start, first, last, stop = edges
    before = clock.events_before[first : last + 1] - clock.events_before[start]
    places = even_in_odds(before, clock.events(start, stop), stretches + 1)
    return sorted({*(first + places[before[places] < before[-1]]).tolist(), first, last})
