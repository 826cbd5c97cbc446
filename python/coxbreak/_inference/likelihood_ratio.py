"""Likelihood-ratio tests between numbers of changepoints in one block."""

from collections.abc import Callable, Sequence
from functools import cache
from statistics import fmean
from typing import NamedTuple

from coxbreak._inference import distributions
from coxbreak._inference.bridges import Bridge, bridges, forced_bridge
from coxbreak._inference.design_effects import split_effects
from coxbreak._inference.results import TestResult
from coxbreak._model.estimates import Estimate
from coxbreak._model.search import Search
from coxbreak._model.segments import given_cuts
from coxbreak._types import Cuts
from coxbreak._wording import counted


class Comparison(NamedTuple):
    """The two fits that a test compares."""

    null: Estimate
    other: Estimate

    @property
    def ratio(self) -> float:
        return max(2 * (self.other.log_likelihood - self.null.log_likelihood), 0.0)


class RatioTest(NamedTuple):
    """`tail` is the chance, under the null, of a likelihood ratio above its argument."""

    name: str
    fits: Comparison
    design_effect: float
    tail: Callable[[float], float]

    def p_value(self, ratio: float | None = None) -> float:
        """That of the `fits`, or of another `ratio` with the same law."""
        return self.tail(self.fits.ratio if ratio is None else ratio)

    def result(self) -> TestResult:
        return TestResult(self.name, self.fits.ratio / self.design_effect, self.p_value())


def best_fits(search: Search, count: int, fewer: int = 1) -> Comparison:
    return Comparison(search.best(count - fewer), search.best(count))


def one_more(search: Search, count: int) -> RatioTest:
    """The sup-likelihood-ratio test of `count` − 1 against `count` changepoints.

    Under the null the extra cut falls in one of the segments, each with a bridge of its own.
    """
    fits = best_fits(search, count)
    columns = len(fits.null.layout.blocks[search.block].columns)
    found = cache(lambda: _bridges(search, fits))

    def tail(ratio: float) -> float:
        if not (search.sample.robust or distributions.chi_squared_tail(ratio, columns)):
            return 0.0  # it underflows whatever the bridges' spans are
        return distributions.any_of([bridge.tail(ratio) for bridge in found()])

    effect = _mean_effect(found()) if search.sample.robust else 1.0
    return RatioTest(_sup_name(fits, search.block), fits, effect, tail)


def two_more(search: Search, count: int) -> RatioTest:
    """The same of `count` − 2 against `count` changepoints. Its p-value is a little too large."""
    fits = best_fits(search, count, fewer=2)
    found = _bridges(search, fits)
    effect, q = _mean_effect(found), found[0].columns

    def tail(ratio: float) -> float:
        statistic = ratio / effect
        within = sum(bridge.two_cut_tail(statistic) for bridge in found)
        # The two cuts may also fall in different segments, where their statistics add up.
        rates = [1 + statistic * bridge.span for bridge in found]
        pairs = (sum(rates) ** 2 - sum(rate**2 for rate in rates)) / 2
        apart = distributions.chi_squared_tail(statistic, 2 * q) * pairs * q / (q + 1)
        return min(within + apart, 1.0)

    return RatioTest(_sup_name(fits, search.block), fits, effect, tail)


def least_needed(search: Search, changepoints: Sequence[float]) -> Comparison:
    """The fit at given changepoints, and the best one without one of them."""
    cuts = given_cuts(search.rule.clock, changepoints)
    nulls = map(search.at, _each_left_out(cuts))
    return Comparison(max(nulls, key=lambda null: null.log_likelihood), search.at(cuts))


def at_given_cuts(search: Search, estimate: Estimate) -> TestResult:
    """The plain χ² test of the given changepoint that the data need least."""
    fewer = _each_left_out(estimate.layout.blocks[search.block].cuts)
    tests = [of_given_cuts(search, kept, estimate).result() for kept in fewer]
    return min(tests, key=lambda test: test.statistic)


def of_given_cuts(search: Search, kept: Cuts, estimate: Estimate) -> RatioTest:
    """The plain χ² test of the given changepoints that are not `kept`, together."""
    fits = Comparison(search.at(kept) if kept else search.best(0), estimate)
    added = [cut for cut in estimate.layout.blocks[search.block].cuts if cut not in kept]
    effect = fmean(split_effects(search.sample, search.runner, fits.null, search.block, added))
    freedom = fits.other.layout.dimension - fits.null.layout.dimension
    name = f"Likelihood-ratio test of {_against(fits, search.block, 'given changepoint')}"
    return RatioTest(
        name, fits, effect, lambda ratio: distributions.chi_squared_tail(ratio / effect, freedom)
    )


def _each_left_out(cuts: Cuts) -> list[Cuts]:
    return [cuts[:k] + cuts[k + 1 :] for k in range(len(cuts))]


def _sup_name(fits: Comparison, block: int) -> str:
    return f"Sup-likelihood-ratio test of {_against(fits, block, 'changepoint')}"


def _against(fits: Comparison, block: int, noun: str) -> str:
    fewer, more = (fit.layout.blocks[block] for fit in fits)
    null = len(fewer.cuts) if fewer.n_functions else "no effect at any time"
    return f"{null} against {counted(len(more.cuts), noun)}"


def _bridges(search: Search, fits: Comparison) -> list[Bridge]:
    if found := bridges(search, fits.null):
        return found
    fewer, more = (fit.layout.blocks[search.block].cuts for fit in fits)
    return [forced_bridge(search, fits.null, next(cut for cut in more if cut not in fewer))]


def _mean_effect(found: list[Bridge]) -> float:
    return fmean([fmean(bridge.effects) for bridge in found])
