"""The one test of a block against no change at all, which allows for whatever it picks from.

| The block has | The test |
|---|---|
| One estimated cut | One cut against none |
| More estimated cuts | The clearer of one and of two against none |
| "auto" | The tests that decide between none and some |
| Given cuts, or a curve without estimated bends | All of it against none |
| Given and estimated cuts | The clearer of the given against none, and of one more |
| Lines with one estimated bend | They against none |
| Lines with more; with "auto" | The clearer of one bend and of all; of no bend and of one |

Where the clearer of two is taken, each has half the level.

With a segment without effect, "none" is no effect at any time.
"""

from typing import NamedTuple

from coxbreak._inference import likelihood_ratio
from coxbreak._inference.analysis import Analysis
from coxbreak._inference.likelihood_ratio import RatioTest
from coxbreak._inference.selection import SECOND_CHANCE
from coxbreak._model.search import Search


class Option(NamedTuple):
    """One of the tests that the headline picks from. Its p-value counts so many `times`."""

    test: RatioTest
    times: float = 1.0

    def p_value(self, ratio: float | None = None) -> float:
        """That of its own likelihood ratio, or of another `ratio`."""
        return min(self.times * self.test.p_value(ratio), 1.0)

    def counted(self, times: float) -> "Option":
        return Option(self.test, self.times * times)


def options_of(analysis: Analysis, search: Search) -> list[Option]:
    """The headline's p-value is the least of theirs."""
    plan, cuts = analysis.plans[search.block], analysis.changepoints[search.block]
    first = plan.n_given + 1
    if not plan.searched or len(search.rule.earliest_cuts(first)) < first:
        return [Option(likelihood_ratio.of_given_curve(search, analysis.estimate))]
    if not search.basis.stepwise:
        tests = [likelihood_ratio.of_estimated_bends(search, first)]
        if plan.automatic and plan.fewest < first:
            tests.append(likelihood_ratio.of_given_curve(search, search.best(plan.n_given)))
        elif not plan.automatic and len(cuts) > first:
            tests.append(likelihood_ratio.of_estimated_bends(search, len(cuts)))
        return [Option(test, len(tests)) for test in tests]
    if plan.given:
        given = likelihood_ratio.of_given_curve(search, search.best(plan.n_given))
        return [Option(given, 2), Option(likelihood_ratio.one_more(search, first), 2)]
    one = likelihood_ratio.one_more(search, 1)
    weighed_two = len(analysis.evidence.get(search.block, ())) > 2
    if len(cuts) == 1 or not (cuts or weighed_two):
        return [Option(one)]
    times = (1, SECOND_CHANCE) if plan.automatic else (2, 2)
    return [Option(one, times[0]), Option(likelihood_ratio.two_more(search, 2), times[1])]
