"""Choosing the number of changepoints."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from coxbreak._inference.likelihood_ratio import one_more, two_more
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
        rows = [Evidence(0, (), search.best(0).log_likelihood, math.nan, math.nan, math.nan)]
        search.rule.require_room(self.fewest)
        for count in range(1, len(search.rule.earliest_cuts(max(self.most, self.fewest))) + 1):
            if not in_full and count > self.stops(rows)[-1] + 2:
                break
            estimate, test = search.best(count), one_more(search, count).result()
            both = count > 1 + self.fewest
            row = Evidence(
                n_changepoints=count,
                changepoints=search.sample.clock.times_of(
                    estimate.layout.blocks[search.block].cuts
                ),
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
        counts = [self.fewest]
        while True:
            count = counts[-1]
            if count + 1 < len(rows) and self.accepts(rows[count + 1].p_value):
                counts.append(count + 1)
            elif count + 2 < len(rows) and self.accepts(
                SECOND_CHANCE * rows[count + 2].p_value_two
            ):
                counts.append(count + 2)
            else:
                return counts

    def accepts(self, p_value: float) -> bool:
        return p_value * self.terms < _ONE_MORE_LEVEL

    def choose_each(
        self, ascent: CoordinateSearch, at: Peak, automatic: Sequence[int]
    ) -> tuple[Peak, dict[int, tuple[Evidence, ...]]]:
        """The numbers of the `automatic` blocks, each weighed with the others' numbers held fixed.

        One term's change can pass for another's, so the clearest first changes go in first, and
        all are weighed again after any number changes.
        """
        at = self._first_changes(ascent, at, automatic)
        seen, evidence = {_counts(at)}, {}
        while unweighed := [block for block in automatic if block not in evidence]:
            search = Search(ascent, at, unweighed[0], known=[ascent.refit(at)])
            evidence[search.block] = self.weigh(search, in_full=False)
            chosen = search.best(self.stops(evidence[search.block])[-1]).as_start()
            # Two terms could hand a change back and forth, so no set of numbers is tried twice.
            if _counts(chosen) not in seen:
                seen.add(_counts(chosen))
                at, evidence = settled(ascent, chosen, ascent.estimated), {}
        return at, evidence

    def _first_changes(self, ascent: CoordinateSearch, at: Peak, automatic: Sequence[int]) -> Peak:
        roomy = [block for block in automatic if self.most and ascent.rules[block].anywhere()]
        while searches := [Search(ascent, at, b) for b in roomy if not _counts(at)[b]]:
            tests = [one_more(search, 1).result() for search in searches]
            clearest = min(range(len(tests)), key=lambda k: (tests[k].p_value, -tests[k].statistic))
            if not self.accepts(tests[clearest].p_value):
                break
            at = settled(ascent, searches[clearest].best(1).as_start(), ascent.estimated)
        return at


def _counts(at: Peak) -> tuple[int, ...]:
    return tuple(len(block.cuts) for block in at.layout.blocks)
