"""Likelihood-ratio tests between numbers of changepoints in one block."""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from coxbreak._inference import distributions
from coxbreak._inference.bridges import Bridge, bridges, forced_bridge
from coxbreak._inference.design_effects import split_effects
from coxbreak._inference.results import TestResult
from coxbreak._model.estimates import Estimate
from coxbreak._model.search import Search
from coxbreak._types import Cuts
from coxbreak._wording import counted


class Comparison(NamedTuple):
    """The two fits that a test compares."""

    null: Estimate
    other: Estimate

    @property
    def ratio(self) -> float:
        return max(2 * (self.other.log_likelihood - self.null.log_likelihood), 0.0)


def best_fits(search: Search, count: int, fewer: int = 1) -> Comparison:
    return Comparison(search.best(count - fewer), search.best(count))


def one_more(search: Search, count: int) -> TestResult:
    """The sup-likelihood-ratio test of `count` − 1 against `count` changepoints.

    Under the null the extra cut falls in one of the segments, each with a bridge of its own.
    """
    fits = best_fits(search, count)
    name = f"Sup-likelihood-ratio test of {_against(fits, search.block, 'changepoint')}"
    columns = len(fits.null.layout.blocks[search.block].columns)
    if not (search.sample.robust or distributions.chi_squared_tail(fits.ratio, columns)):
        return TestResult(name, fits.ratio, 0.0)  # it underflows whatever the bridges' spans are
    found = _bridges(search, fits)
    p_value = distributions.any_of([bridge.tail(fits.ratio) for bridge in found])
    return TestResult(name, fits.ratio / _mean_effect(found), p_value)


def two_more(search: Search, count: int) -> float:
    """A cautious p-value for `count` − 2 against `count` changepoints."""
    fits = best_fits(search, count, fewer=2)
    found = _bridges(search, fits)
    statistic, q = fits.ratio / _mean_effect(found), found[0].columns
    within = sum(bridge.two_cut_tail(statistic) for bridge in found)
    # The two cuts may also fall in different segments, where their statistics add up.
    rates = [1 + statistic * bridge.span for bridge in found]
    pairs = (sum(rates) ** 2 - sum(rate**2 for rate in rates)) / 2
    apart = distributions.chi_squared_tail(statistic, 2 * q) * pairs * q / (q + 1)
    return min(within + apart, 1.0)


def least_needed(search: Search, cuts: Cuts) -> Comparison:
    """The fit at given cuts, and the best one without one of them."""
    nulls = [search.at(cuts[:k] + cuts[k + 1 :]) for k in range(len(cuts))]
    return Comparison(max(nulls, key=lambda null: null.log_likelihood), search.at(cuts))


def at_given_cuts(search: Search, estimate: Estimate) -> TestResult:
    """The plain χ² test of the given changepoint that the data need least."""
    block, tests = estimate.layout.blocks[search.block], []
    for k, cut in enumerate(block.cuts):
        fits = Comparison(search.at(block.cuts[:k] + block.cuts[k + 1 :]), estimate)
        tests.append(_chi_squared(search, fits, [cut]))
    return min(tests, key=lambda test: test.statistic)


def of_all_given_cuts(search: Search, estimate: Estimate) -> TestResult:
    """The plain χ² test of all the given changepoints together."""
    cuts = estimate.layout.blocks[search.block].cuts
    return _chi_squared(search, Comparison(search.best(0), estimate), cuts)


def _chi_squared(search: Search, fits: Comparison, added: Sequence[int]) -> TestResult:
    effects = split_effects(search.sample, search.runner, fits.null, search.block, list(added))
    statistic = fits.ratio / fmean(effects)
    freedom = fits.other.layout.dimension - fits.null.layout.dimension
    name = f"Likelihood-ratio test of {_against(fits, search.block, 'given changepoint')}"
    return TestResult(name, statistic, distributions.chi_squared_tail(statistic, freedom))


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
