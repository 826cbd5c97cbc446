"""The one test of a block against no change at all, which allows for whatever it picks from.

| The block has | The test |
|---|---|
| One estimated cut, or a segment without effect | One cut against none |
| More estimated cuts | The clearer of one and of two against none, each at half the level |
| "auto" | The test that decides between none and some |
| Given cuts | All of them against none |
"""

from typing import NamedTuple

from coxbreak._inference import likelihood_ratio
from coxbreak._inference.analysis import Analysis
from coxbreak._inference.likelihood_ratio import RatioTest
from coxbreak._inference.selection import SECOND_CHANCE, Chooser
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


def options_of(analysis: Analysis, search: Search, chooser: Chooser) -> list[Option]:
    """The headline's p-value is the least of theirs."""
    plan, cuts = analysis.plans[search.block], analysis.estimate.layout.blocks[search.block].cuts
    if plan.given:
        return [Option(likelihood_ratio.of_given_cuts(search, (), analysis.estimate))]
    one = likelihood_ratio.one_more(search, 1)
    if analysis.options.no_effect:
        return [Option(one)]
    if not plan.automatic:
        tests = [one, likelihood_ratio.two_more(search, 2)] if len(cuts) > 1 else [one]
        return [Option(test, len(tests)) for test in tests]
    if chooser.accepts(one.p_value()) or len(analysis.evidence[search.block]) < 3:
        return [Option(one)]
    return [Option(one), Option(likelihood_ratio.two_more(search, 2), SECOND_CHANCE)]
