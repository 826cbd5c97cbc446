"""Choosing the number of changepoints."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from coxbreak._inference.likelihood_ratio import one_more, two_more
from coxbreak._inference.results import TestResult
from coxbreak._model.coordinate import CoordinateSearch
from coxbreak._model.estimates import Peak
from coxbreak._model.joint import settled
from coxbreak._model.search import Search

_ONE_MORE_LEVEL = 0.05
# The test for two more is a second chance, so its p-value counts this many times. Together the two
# then stay near 5%.
SECOND_CHANCE = 5


class Evidence(NamedTuple):
    """One row of the selection table."""

    n_changepoints: int
    changepoints: tuple[float, ...]
    log_likelihood: float
    statistic: float
    p_value: float
    p_value_two: float


class Chooser(NamedTuple):
    """Chooses from `fewest` to `most` changepoints, for each of so many `terms`.

    The terms share the tests' levels, by Bonferroni's rule.
    """

    fewest: int
    most: int
    terms: int

    def weigh(self, search: Search, *, in_full: bool = True) -> tuple[Evidence, ...]:
        """The evidence for each number that fits; unless `in_full`, only while it can matter."""
        given, rows = len(search.rule.given), list[Evidence]()
        search.rule.require_room(self.fewest)
        for count in range(given, len(search.rule.earliest_cuts(max(self.most, self.fewest))) + 1):
            if rows and not in_full and count > self.stops(rows)[-1] + 2:
                break
            estimate = search.best(count)
            test = one_more(search, count).result() if rows else TestResult("", math.nan, math.nan)
            # One bend already follows an effect that rises and falls back.
            both = count > 1 + self.fewest and search.basis.stepwise
            row = Evidence(
                n_changepoints=count,
                changepoints=estimate.layout.blocks[search.block].times,
                log_likelihood=estimate.log_likelihood,
                statistic=test.statistic,
                p_value=test.p_value,
                p_value_two=two_more(search, count).p_value() if both else math.nan,
            )
            rows.append(row)
        return tuple(rows)

    def stops(self, rows: Sequence[Evidence]) -> list[int]:
        """The numbers of changepoints passed on the way to the chosen one, which is the last.

        One is added while the data ask for it, or else two at once if they ask for that: an effect
        that rises and falls back can give one changepoint alone no support.
        """
        counts, by_count = [self.fewest], {row.n_changepoints: row for row in rows}
        while True:
            one, two = (by_count.get(counts[-1] + more) for more in (1, 2))
            if one and self.accepts(one.p_value):
                counts.append(one.n_changepoints)
            elif two and self.accepts(SECOND_CHANCE * two.p_value_two):
                counts.append(two.n_changepoints)
            else:
                return counts

    def accepts(self, p_value: float) -> bool:
        return p_value * self.terms < _ONE_MORE_LEVEL


def choose_each(
    ascent: CoordinateSearch, at: Peak, choosers: Mapping[int, Chooser]
) -> tuple[Peak, dict[int, tuple[Evidence, ...]]]:
    """The numbers of the blocks that have `choosers`, each weighed with the others' held fixed.

    One term's change can pass for another's, so the clearest first changes go in first, and all are
    weighed again after any number changes.
    """
    at = _first_changes(ascent, at, choosers)
    seen, evidence = {_counts(at)}, {}
    while unweighed := [block for block in choosers if block not in evidence]:
        search, own = Search(ascent, at, unweighed[0], [ascent.refit(at)]), choosers[unweighed[0]]
        evidence[search.block] = own.weigh(search, in_full=False)
        chosen = search.best(own.stops(evidence[search.block])[-1]).as_start()
        # Two terms could hand a change back and forth, so no set of numbers is tried twice.
        if _counts(chosen) not in seen:
            seen.add(_counts(chosen))
            at, evidence = settled(ascent, chosen, ascent.estimated), {}
    return at, evidence


def _first_changes(ascent: CoordinateSearch, at: Peak, choosers: Mapping[int, Chooser]) -> Peak:
    roomy = [
        block for block, own in choosers.items() if own.most and ascent.rules[block].anywhere()
    ]
    while searches := [Search(ascent, at, b) for b in roomy if not _counts(at)[b]]:
        tests = [one_more(search, 1).result() for search in searches]
        clearest = min(range(len(tests)), key=lambda k: (tests[k].p_value, -tests[k].statistic))
        if not choosers[searches[clearest].block].accepts(tests[clearest].p_value):
            break
        at = settled(ascent, searches[clearest].best(1).as_start(), ascent.estimated)
    return at


def _counts(at: Peak) -> tuple[int, ...]:
    return tuple(len(block.cuts) for block in at.layout.blocks)
