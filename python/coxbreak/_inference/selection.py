"""Choosing the number of changepoints."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from coxbreak._inference.likelihood_ratio import one_more, two_more
from coxbreak._model.search import Search

# The test for two more is a second chance, so it is stricter: together they stay near 5%.
_ONE_MORE_LEVEL = 0.05
_TWO_MORE_LEVEL = 0.01


class Evidence(NamedTuple):
    """One row of the selection table."""

    n_changepoints: int
    changepoints: tuple[float, ...]
    log_likelihood: float
    statistic: float
    p_value: float
    p_value_two: float


def weigh(search: Search, most: int) -> tuple[Evidence, ...]:
    """The evidence for each number of changepoints that fits, up to `most`."""
    room = len(search.rule.earliest_cuts(most))
    rows = [Evidence(0, (), search.best(0).log_likelihood, math.nan, math.nan, math.nan)]
    for count in range(1, room + 1):
        estimate, test = search.best(count), one_more(search, count)
        times = search.sample.clock.times_of(estimate.layout.cuts)
        two = two_more(search, count) if count > 1 else math.nan
        rows.append(
            Evidence(count, times, estimate.log_likelihood, test.statistic, test.p_value, two)
        )
    return tuple(rows)


def stops(p_one: Sequence[float], p_two: Sequence[float]) -> list[int]:
    """The numbers of changepoints passed on the way from 0 to the chosen one.

    One is added while the data ask for it, or else two at once if they ask for that: an effect
    that rises and falls back can give one changepoint alone no support.
    """
    counts = [0]
    while True:
        count = counts[-1]
        if count + 1 < len(p_one) and p_one[count + 1] < _ONE_MORE_LEVEL:
            counts.append(count + 1)
        elif count + 2 < len(p_two) and p_two[count + 2] < _TWO_MORE_LEVEL:
            counts.append(count + 2)
        else:
            return counts


def choose(rows: tuple[Evidence, ...]) -> int:
    return stops([row.p_value for row in rows], [row.p_value_two for row in rows])[-1]
