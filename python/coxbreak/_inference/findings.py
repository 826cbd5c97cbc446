"""What a fit may claim. The report words this, and decides nothing."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from coxbreak._core import Runner
from coxbreak._data.plans import all_terms
from coxbreak._inference import headline
from coxbreak._inference.analysis import Analysis
from coxbreak._inference.results import TestResult
from coxbreak._inference.rivals import Rivals, find_rivals
from coxbreak._inference.score_tests import ScoreTest, ScoreTests


class Finding(NamedTuple):
    """One block's test against no change; with `no_effect`, against no effect.

    `p_value` allows for the other blocks that were tested, by Bonferroni's rule. It is
    `significant` at the fit's level, and then `rivals` may still explain it. One that is not may
    be `masked`: the cuts of other terms, which are not asserted either, stand in for its own.
    """

    p_value: float
    significant: bool
    rivals: Rivals | None = None
    masked: bool = False

    @property
    def withheld(self) -> bool:
        return self.rivals is not None and self.rivals.explain

    @property
    def supported(self) -> bool:
        return self.significant and not self.withheld


class Claim(NamedTuple):
    """The `findings` are by block, for those that were tested. `constants` has the check of each
    term that the model holds constant, and `changing` names those that fail it, allowing for
    their number.
    """

    findings: Mapping[int, Finding]
    constants: Mapping[str, ScoreTest]
    changing: tuple[str, ...]

    @property
    def supported(self) -> list[int]:
        """The blocks whose findings are asserted."""
        return [block for block, finding in self.findings.items() if finding.supported]

    @property
    def significant(self) -> bool:
        return any(finding.significant for finding in self.findings.values())

    @property
    def finds_nothing(self) -> bool:
        found = self.findings.values()
        return bool(found) and not any(finding.significant or finding.masked for finding in found)

    @property
    def p_value(self) -> float:
        """That of the clearest finding that is asserted, or else of the clearest."""
        p_values = (self.findings[block].p_value for block in self.supported or self.findings)
        return min(p_values, default=math.nan)

    @property
    def all_rivals(self) -> tuple[str, ...]:
        """Those of any finding that is withheld."""
        found = (finding.rivals for finding in self.findings.values() if finding.withheld)
        return tuple(dict.fromkeys(term for rivals in found if rivals for term in rivals.terms))

    @property
    def rivals(self) -> tuple[str, ...]:
        """The terms on whose account nothing is asserted."""
        return () if self.supported else self.all_rivals


def decide(analysis: Analysis, runner: Runner, tests: Mapping[int, TestResult]) -> Claim:
    """About the blocks that have `tests` of their own, and those that follow a curve."""
    varying = enumerate(analysis.estimate.layout.varying)
    blocks = [block for block, own in varying if block in tests or not own.basis.stepwise]
    scores, at_fit = _score_tests(analysis, runner, others_too=len(blocks) > 1)
    level, findings = 1 - analysis.options.conf_level, {}
    for block in blocks:
        search, plan = analysis.search(runner, block), analysis.plans[block]
        options = headline.options_of(analysis, search)
        limit = min(option.p_value() for option in options)
        # Where it is the block's own test, that may have been resampled.
        own = tests.get(block) if len(options) == 1 else None
        is_own = own is not None and own.name.partition(",")[0] == options[0].test.name
        p_value = min(len(blocks) * (tests[block].p_value if is_own else limit), 1.0)
        rivals = None
        others = scores.without(plan.columns)
        if p_value < level and others.terms:
            # The retest uses the limit law, so it allows for that being the more cautious one.
            times = min(len(blocks), p_value / limit) if limit else len(blocks)
            options = [option.counted(times) for option in options]
            rivals = find_rivals(others, options, at_fit, level, searched=plan.searched)
        findings[block] = Finding(p_value, p_value < level, rivals)
    for block in _masked(analysis, scores, findings):
        findings[block] = findings[block]._replace(masked=True)
    return _claim(analysis, findings, at_fit)


def _masked(analysis: Analysis, scores: ScoreTests, findings: Mapping[int, Finding]) -> list[int]:
    """The blocks that are not significant, but change in the model with only the asserted cuts."""
    fit, level = analysis.estimate, 1 - analysis.options.conf_level
    unasserted = {b for b, f in findings.items() if fit.layout.blocks[b].varies and not f.supported}
    blocks = [b for b, finding in findings.items() if unasserted - {b} and not finding.significant]
    if not blocks or fit.layout.references or analysis.sample.schema.exposures:
        return []
    layout = fit.layout
    for block in unasserted:
        layout = layout.flattened(block)
    start = layout.carried(fit.restart, fit.layout)
    tests = scores.at(analysis.sample.refit(scores.runner, layout, start, rough=True))
    return [b for b in blocks if len(findings) * tests[str(analysis.plans[b].term)].p_value < level]


def with_findings(analysis: Analysis, runner: Runner, findings: Mapping[int, Finding]) -> Claim:
    """For `findings` that were decided already."""
    return _claim(analysis, findings, _score_tests(analysis, runner, others_too=False)[1])


def constant_terms(analysis: Analysis) -> dict[str, range]:
    """A varying term that was given no changepoint is one, unless that is so of all, or it is the
    curve of an exposure.
    """
    sample, asked = analysis.sample, [plan.columns for plan in analysis.plans if plan.varies]
    varying = {j for own in asked for j in own}
    if not varying or sample.schema.exposures:
        varying = set(range(sample.n_varying))
    return {t: own for t, own in all_terms(sample.schema).items() if own.start not in varying}


def _score_tests(
    analysis: Analysis, runner: Runner, *, others_too: bool
) -> tuple[ScoreTests, dict[str, ScoreTest]]:
    """With own cuts, a varying term may also change more often than its cuts allow."""
    schema = analysis.sample.schema
    terms = all_terms(schema) if others_too and not schema.exposures else constant_terms(analysis)
    tests = ScoreTests.of(analysis.sample, runner, terms, analysis.estimate)
    return tests, tests.at(analysis.estimate)


def _claim(
    analysis: Analysis, findings: Mapping[int, Finding], at_fit: Mapping[str, ScoreTest]
) -> Claim:
    constants = {term: at_fit[term] for term in constant_terms(analysis)}
    level = (1 - analysis.options.conf_level) / max(len(constants), 1)
    changing = [term for term, test in constants.items() if test.p_value < level]
    changing.sort(key=lambda term: (constants[term].p_value, -constants[term].statistic))
    return Claim(findings, constants, tuple(changing))
