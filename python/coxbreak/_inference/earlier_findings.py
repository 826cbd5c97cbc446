"""What releases up to 0.2.0 concluded, for the fits that they stored.

They stored their tests but not their conclusions. Those took the least of up to three p-values,
and did not look for rivals.
"""

from collections.abc import Mapping

from coxbreak._core import Runner
from coxbreak._inference import likelihood_ratio
from coxbreak._inference.analysis import Analysis
from coxbreak._inference.choice import chooser
from coxbreak._inference.findings import Finding
from coxbreak._inference.results import TestResult
from coxbreak._inference.selection import SECOND_CHANCE


def earlier_findings(
    analysis: Analysis, runner: Runner, tests: Mapping[int, TestResult], known: Mapping[int, float]
) -> dict[int, Finding]:
    """`known` has the p-values of no changepoint at all that the release had worked out."""
    level, found = (1 - analysis.options.conf_level) / max(len(tests), 1), {}
    for block, test in tests.items():
        count, p_value = len(analysis.changepoints[block]), test.p_value
        if block in analysis.evidence and not analysis.estimate.layout.references:
            rows = analysis.evidence[block]
            jumped = chooser(analysis.options, analysis.plans, block).stops(rows)[1:2] == [2]
            first = rows[2].p_value_two if jumped else rows[1].p_value if rows[1:] else p_value
            found[block] = Finding(first, count > 0)
            continue
        if count > 1:
            of_none = known[block] if block in known else _of_none(analysis, runner, block)
            p_value = min(p_value, of_none)
        found[block] = Finding(p_value, p_value < level)
    return found


def _of_none(analysis: Analysis, runner: Runner, block: int) -> float:
    search = analysis.search(runner, block)
    if analysis.plans[block].given:
        return likelihood_ratio.of_given_cuts(search, (), analysis.estimate).p_value()
    one = likelihood_ratio.one_more(search, 1).p_value()
    if one < 1 - analysis.options.conf_level or analysis.estimate.layout.references:
        return one
    return min(one, SECOND_CHANCE * likelihood_ratio.two_more(search, 2).p_value())
