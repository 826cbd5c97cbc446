"""The score screen's null model, and the tests that a screen adds to that of a change."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from coxbreak._core import Runner, Screen
from coxbreak._data.cohort import Cohort
from coxbreak._data.exposures import Background
from coxbreak._data.options import Options
from coxbreak._data.plans import Plan, all_terms
from coxbreak._inference.analysis import Analysis
from coxbreak._inference.choice import segment_rule
from coxbreak._inference.distributions import chi_squared_tail
from coxbreak._inference.score_tests import ScoreTests
from coxbreak._model.clock import Clock, even_in_odds
from coxbreak._model.estimates import Estimate
from coxbreak._model.plain import with_effect
from coxbreak._model.sample import Sample
from coxbreak._types import Cuts, Floats

# The tests allow for the grid. Neighbours on this one have a correlation of about 0.96, so more
# cuts would add little power, and each costs as much as twenty rows.
_MOST_CUTS = 128
# A combination of constant terms with less than this share of its parts' variance has none.
_NO_VARIANCE = 1e-10
# A constant term's change is pointed out at this level, over all the terms.
_CHANGE_LEVEL = 0.05


def null_cohort(cohort: Cohort) -> Cohort:
    """That of the constant terms. Without any, a column that is never used stands in for them."""
    if cohort.schema.constant:
        return cohort.constants_alone()
    column = np.arange(len(cohort.duration), dtype=np.float64)
    return replace(cohort, columns=(column,), schema=replace(cohort.schema, varying=("",)))


@dataclass(frozen=True, eq=False)
class NullModel:
    """What the core's `Null` explains, and the `times` of the cuts. It is worked out once, so that
    every worker has the same bits.
    """

    coefficients: Floats
    whitening: Floats
    cuts: Cuts
    times: Floats

    @classmethod
    def of(cls, sample: Sample, runner: Runner, fit: Estimate | None, options: Options) -> Self:
        """`fit` is that of the constant terms, if there are any."""
        rule = segment_rule(sample.clock, options, Plan(None, range(1), 1, None))
        rule.require_room(1)
        cuts = _grid(sample.clock, rule.anywhere())
        times = np.array(sample.clock.times_of(cuts))
        if fit is None:
            return cls(np.zeros(1), np.zeros((0, 1)), cuts, times)
        return cls(fit.theta, _whitening(sample.plain_information(runner, fit.theta)), cuts, times)

    def screen(self, sample: Sample, runner: Runner, background: Background) -> Screen:
        return Screen(
            runner,
            sample.risk_sets,
            coefficients=self.coefficients,
            whitening=self.whitening,
            cuts=self.cuts,
            positions=background.order.astype(np.uint32),
            source_rows=background.source_rows,
        )


def _grid(clock: Clock, over: range) -> Cuts:
    """All the cuts, or some that are even in the log-odds of the events before them."""
    if len(over) <= _MOST_CUTS:
        return tuple(over)
    chosen = even_in_odds(clock.events_before[over.start : over.stop], clock.n_events, _MOST_CUTS)
    return tuple((over.start + np.unique(chosen)).tolist())


def _whitening(information: Floats) -> Floats:
    """A term with an infinite coefficient has next to no information, and is left out."""
    sizes = information.diagonal()
    units = np.where(sizes > _NO_VARIANCE * max(sizes.max(), 1.0), sizes, np.inf) ** -0.5
    variances, directions = np.linalg.eigh(information * np.outer(units, units))
    kept = variances > _NO_VARIANCE
    rows: Floats = (directions[:, kept] / np.sqrt(variances[kept])).T * units
    return rows


def changing_terms(sample: Sample, runner: Runner, fit: Estimate) -> list[str]:
    """The constant terms whose effect is seen to change."""
    tests = ScoreTests.of(sample, runner, all_terms(sample.schema), fit).at(fit)
    return [term for term, test in tests.items() if test.p_value * len(tests) < _CHANGE_LEVEL]


class ConstantEffect(NamedTuple):
    coefficient: float
    p_value: float


def constant_effect(analysis: Analysis, runner: Runner) -> ConstantEffect:
    """Of the one varying column in the plain Cox model, with the likelihood-ratio test."""
    sample, plain = analysis.sample, analysis.plain
    null = sample.refit(runner, plain.layout, with_effect(sample, plain.theta, 0.0), held=0)
    found = float(plain.theta[0] / sample.spreads.scale[0])
    return ConstantEffect(
        math.copysign(math.inf, found) if plain.infinite[0] else found,
        chi_squared_tail(2 * (plain.log_likelihood - null.log_likelihood), 1),
    )


def any_effect(p_constant: Floats, p_change: Floats) -> Floats:
    """Fisher's combination. Without an effect the two tests are independent."""
    product = p_constant * p_change
    combined: Floats = product * (1 - np.log(np.where(product > 0, product, 1.0)))
    return combined
