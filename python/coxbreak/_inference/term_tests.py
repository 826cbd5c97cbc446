"""The tests of a finished analysis, for one block of varying columns at a time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from coxbreak._core import Runner
from coxbreak._inference import likelihood_ratio
from coxbreak._inference.analysis import Analysis
from coxbreak._inference.resampling import resampled_p_value
from coxbreak._inference.results import TestResult
from coxbreak._model.execution import Execution
from coxbreak._model.search import Search


def last_changepoint(analysis: Analysis, runner: Runner, block: int) -> TestResult:
    """K − 1 against the block's K changepoints; for K = 0, none against one. A spline is tested
    against its null.
    """
    search, plan = analysis.search(runner, block), analysis.plans[block]
    if not search.basis.has_cuts:
        return likelihood_ratio.of_given_curve(search, analysis.estimate).result()
    if plan.given and not plan.searched:
        return likelihood_ratio.at_given_cuts(search, analysis.estimate)
    return likelihood_ratio.one_more(search, _tested_count(analysis, block)).result()


def _tested_count(analysis: Analysis, block: int) -> int:
    return max(len(analysis.changepoints[block]), analysis.plans[block].n_given + 1)


def resampled(
    analysis: Analysis,
    execution: Execution,
    block: int,
    limit: TestResult,
    seeds: list[np.random.SeedSequence],
) -> TestResult:
    """The test `limit`, with a p-value from a resample for each of the `seeds`."""
    plan, given = analysis.plans[block], analysis.plans[block].given or ()
    compare: Callable[[Search], likelihood_ratio.Comparison]
    if not analysis.estimate.layout.blocks[block].basis.has_cuts:
        compare = likelihood_ratio.against_null
    elif given and not plan.searched:
        compare = partial(likelihood_ratio.least_needed, changepoints=given)
    else:
        compare = partial(likelihood_ratio.best_fits, count=_tested_count(analysis, block))
    with execution.working(analysis.sample.n) as runner:
        search = analysis.search(runner, block)
        observed = compare(search)
    every = sorted({time for own in analysis.plans for time in own.given or ()})
    p_value = resampled_p_value(search, compare, observed, every, seeds, execution)
    return replace(limit, name=f"{limit.name}, by {len(seeds):,} resamples", p_value=p_value)


def is_resampled(test: TestResult) -> bool:
    return test.name.endswith(" resamples")


def smallest_of(tests: list[TestResult]) -> TestResult:
    """The clearest of several terms' tests, allowing for their number."""
    if len(tests) == 1:
        return tests[0]
    best = min(tests, key=lambda test: (test.p_value, -test.statistic))
    name = f"The clearest of {len(tests)} terms' tests, by Bonferroni's rule"
    return TestResult(name, best.statistic, min(len(tests) * best.p_value, 1.0))
