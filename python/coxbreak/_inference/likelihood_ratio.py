"""Likelihood-ratio tests between numbers of changepoints."""

from statistics import fmean

from coxbreak._inference import distributions
from coxbreak._inference.bridges import Bridge, bridges
from coxbreak._inference.design_effects import split_effects
from coxbreak._inference.results import TestResult
from coxbreak._model.estimates import Estimate
from coxbreak._model.search import Search
from coxbreak._wording import counted


def one_more(search: Search, count: int) -> TestResult:
    """The sup-likelihood-ratio test of `count` − 1 against `count` changepoints.

    Under the null the extra cut falls in one of the segments, each with a bridge of its own.
    """
    null, other = search.best(count - 1), search.best(count)
    ratio, found = likelihood_ratio(null, other), _bridges(search, null, other)
    p_value = distributions.any_of([bridge.tail(ratio) for bridge in found])
    name = f"Sup-likelihood-ratio test of {count - 1} against {counted(count, 'changepoint')}"
    return TestResult(name, ratio / _mean_effect(found), p_value)


def two_more(search: Search, count: int) -> float:
    """A cautious p-value for `count` − 2 against `count` changepoints."""
    null, other = search.best(count - 2), search.best(count)
    found = _bridges(search, null, other)
    statistic, q = likelihood_ratio(null, other) / _mean_effect(found), found[0].columns
    within = sum(distributions.two_cut_tail(statistic, q, b.first, b.last, b.gap) for b in found)
    # The two cuts may also fall in different segments, where their statistics add up.
    rates = [1 + statistic * bridge.span for bridge in found]
    pairs = (sum(rates) ** 2 - sum(rate**2 for rate in rates)) / 2
    apart = distributions.chi_squared_tail(statistic, 2 * q) * pairs * q / (q + 1)
    return min(within + apart, 1.0)


def at_given_cuts(search: Search, estimate: Estimate) -> TestResult:
    """The plain χ² test of the given changepoint that the data need least."""
    sample, layout, statistics = search.sample, estimate.layout, []
    for cut in layout.cut_ids:
        null = search.at(layout.without(cut))
        (effect,) = split_effects(sample, search.runner, null, cut.block, [layout.place(cut)])
        statistics.append(likelihood_ratio(null, estimate) / effect)
    count = len(statistics)
    name = f"Likelihood-ratio test of {count - 1} against {counted(count, 'given changepoint')}"
    p_value = distributions.chi_squared_tail(min(statistics), sample.n_varying)
    return TestResult(name, min(statistics), p_value)


def likelihood_ratio(null: Estimate, other: Estimate) -> float:
    return max(2 * (other.log_likelihood - null.log_likelihood), 0.0)


def _bridges(search: Search, null: Estimate, other: Estimate) -> list[Bridge]:
    if found := bridges(search, null, 0):
        return found
    # Only moving the null's cuts makes room for more, which leaves next to no choice.
    cut = next(cut for cut in other.layout.cuts if cut not in null.layout.cuts)
    effects = split_effects(search.sample, search.runner, null, 0, [cut])
    columns = search.sample.n_varying
    return [Bridge(columns=columns, first=0.5, last=0.5, gap=0.5, spacings=None, effects=effects)]


def _mean_effect(found: list[Bridge]) -> float:
    return fmean([fmean(bridge.effects) for bridge in found])
