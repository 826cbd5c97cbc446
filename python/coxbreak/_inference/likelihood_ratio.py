"""Likelihood-ratio tests between numbers of changepoints."""

from statistics import fmean

from coxbreak._inference import distributions
from coxbreak._inference.bridges import Bridge, bridges
from coxbreak._inference.design_effects import split_effects
from coxbreak._inference.results import TestResult
from coxbreak._model.refit import Estimate
from coxbreak._model.search import Search
from coxbreak._wording import counted


def one_more(search: Search, count: int) -> TestResult:
    """The sup-likelihood-ratio test of `count` − 1 against `count` changepoints.

    Under the null the extra cut falls in one of the segments, each with a bridge of its own.
    """
    ratio, found = _against(search, count - 1, count)
    p_value = distributions.any_of(
        [bridge.tail(ratio, search.sample.n_varying) for bridge in found]
    )
    name = f"Sup-likelihood-ratio test of {count - 1} against {counted(count, 'changepoint')}"
    return TestResult(name, ratio / _mean_effect(found), p_value)


def two_more(search: Search, count: int) -> float:
    """A cautious p-value for `count` − 2 against `count` changepoints."""
    (ratio, found), q = _against(search, count - 2, count), search.sample.n_varying
    statistic = ratio / _mean_effect(found)
    within = sum(distributions.two_cut_tail(statistic, q, b.first, b.last, b.gap) for b in found)
    # The two cuts may also fall in different segments, where their statistics add up.
    rates = [1 + statistic * bridge.span for bridge in found]
    pairs = (sum(rates) ** 2 - sum(rate**2 for rate in rates)) / 2
    apart = distributions.chi_squared_tail(statistic, 2 * q) * pairs * q / (q + 1)
    return min(within + apart, 1.0)


def at_given_cuts(search: Search, estimate: Estimate) -> TestResult:
    """The plain χ² test of the given changepoint that the data need least."""
    sample, cuts, statistics = search.sample, estimate.cuts, []
    for k, cut in enumerate(cuts):
        null = search.at(cuts[:k] + cuts[k + 1 :])
        (effect,) = split_effects(sample, search.runner, null, [cut])
        statistics.append(_ratio(null, estimate) / effect)
    given = counted(len(cuts), "given changepoint")
    p_value = distributions.chi_squared_tail(min(statistics), sample.n_varying)
    return TestResult(
        f"Likelihood-ratio test of {len(cuts) - 1} against {given}", min(statistics), p_value
    )


def _ratio(null: Estimate, other: Estimate) -> float:
    return max(2 * (other.log_likelihood - null.log_likelihood), 0.0)


def _against(search: Search, fewer: int, more: int) -> tuple[float, list[Bridge]]:
    """The likelihood ratio of the two best fits, and the bridges of the smaller one."""
    null, other = search.best(fewer), search.best(more)
    found = bridges(search, null)
    if not found:
        # Only moving the null's cuts makes room for more, which leaves next to no choice.
        cut = next(cut for cut in other.cuts if cut not in null.cuts)
        found = [
            Bridge(0.5, 0.5, 0.5, None, split_effects(search.sample, search.runner, null, [cut]))
        ]
    return _ratio(null, other), found


def _mean_effect(found: list[Bridge]) -> float:
    return fmean([fmean(bridge.effects) for bridge in found])
