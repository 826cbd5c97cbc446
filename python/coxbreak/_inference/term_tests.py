"""The tests of a finished analysis, for one block of varying columns at a time."""

from dataclasses import replace
from functools import partial

import numpy as np

from coxbreak._core import Runner
from coxbreak._inference import likelihood_ratio
from coxbreak._inference.analysis import Analysis
from coxbreak._inference.resampling import resampled_p_value
from coxbreak._inference.results import TestResult
from coxbreak._model.execution import Execution


def last_changepoint(analysis: Analysis, runner: Runner, block: int) -> TestResult:
    """K − 1 against the block's K changepoints; for K = 0, none against one."""
    search = analysis.search(runner, block)
    if analysis.plans[block].given:
        return likelihood_ratio.at_given_cuts(search, analysis.estimate)
    return likelihood_ratio.one_more(search, max(len(analysis.changepoints[block]), 1)).result()


def resampled(
    analysis: Analysis,
    execution: Execution,
    block: int,
    limit: TestResult,
    seeds: list[np.random.SeedSequence],
) -> TestResult:
    """The test `limit`, with a p-value from a resample for each of the `seeds`."""
    cuts, given = analysis.estimate.layout.blocks[block].cuts, analysis.plans[block].given or ()
    if given:
        compare = partial(likelihood_ratio.least_needed, changepoints=given)
    else:
        compare = partial(likelihood_ratio.best_fits, count=max(len(cuts), 1))
    with execution.working(analysis.sample.n) as runner:
        search = analysis.search(runner, block)
        observed = compare(search)
    p_value = resampled_p_value(search, compare, observed, given, seeds, execution)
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
