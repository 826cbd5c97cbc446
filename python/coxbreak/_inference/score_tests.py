"""For many terms at once: does the effect change anywhere that a fitted model does not let it?

The statistic is the largest score statistic for one more changepoint, over a grid of times
(Andrews, 1993). One sweep serves all terms.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from coxbreak._core import Runner
from coxbreak._inference import distributions
from coxbreak._inference.design_effects import term_effects
from coxbreak._model.adjusted_scores import AdjustedScores
from coxbreak._model.estimates import Estimate
from coxbreak._model.model import Model
from coxbreak._types import Cuts

# A score is near enough to normal once its variance is this many times the square of the largest
# step that one event can take: 20 events for two equal arms, or 5 in a rare level.
_LEAST_VARIANCE = 5.0
# With less than that anywhere, the middle 60% of the information is searched: 0.2 × 0.8 / 0.5².
_MIDDLE = 0.64
# A column with less than this, as of a level without events, has nothing to test.
_NO_VARIANCE = 1e-6


class ScoreTest(NamedTuple):
    """The `statistic` is largest at `cut`. A term without information has 0 and a p-value of 1, and
    so has one that follows a curve.
    """

    statistic: float
    p_value: float
    cut: int


_UNTESTED = ScoreTest(0.0, 1.0, 0)


@dataclass(frozen=True, eq=False)
class ScoreTests:
    """Tests of these `terms`, each given by its columns, with their design `effects`."""

    sample: Model
    runner: Runner
    terms: Mapping[str, range]
    effects: Mapping[str, float]

    @classmethod
    def of(cls, sample: Model, runner: Runner, terms: Mapping[str, range], at: Estimate) -> Self:
        return cls(sample, runner, terms, term_effects(sample, runner, terms, at))

    def without(self, columns: range) -> Self:
        return replace(self, terms={t: c for t, c in self.terms.items() if c.start not in columns})

    def at(self, fit: Estimate, also: Cuts = ()) -> dict[str, ScoreTest]:
        """Cuts lie on the clock of the baseline hazard. Those of `also` are tried however little
        information they leave on one side.
        """
        if not self.terms:
            return {}
        scores = AdjustedScores.of(self.sample, self.runner, fit, also)
        blocks = {t: fit.layout.blocks[fit.layout.block_of(c.start)] for t, c in self.terms.items()}
        return {
            term: self._test(scores, term, also) if block.basis.stepwise else _UNTESTED
            for term, block in blocks.items()
        }

    def _test(self, scores: AdjustedScores, term: str, also: Cuts) -> ScoreTest:
        columns, effect = np.array(self.terms[term]), self.effects[term]
        sizes = scores.variances(columns) / (self.sample.spreads.reach[columns] ** 2 * effect)
        informative = sizes.max(axis=0, initial=0.0) > _NO_VARIANCE
        if not informative.any():
            return _UNTESTED
        columns, sizes = columns[informative], sizes[:, informative]
        room = (sizes / np.minimum(_LEAST_VARIANCE, _MIDDLE * sizes.max(axis=0))).min(axis=1)
        asked = np.isin(scores.cuts, also) & (sizes.min(axis=1) > _NO_VARIANCE)
        rows = np.flatnonzero((room >= min(room.max(), 1.0)) | asked)
        statistics = scores.statistics(columns, rows) / effect
        statistic, distances = float(statistics.max()), scores.distances(columns, rows)
        seen = distributions.grid_share(statistic, distances) if len(distances) else 1.0
        p_value = distributions.supremum_tail(statistic, len(columns), distances.sum(), seen)
        return ScoreTest(statistic, p_value, scores.cuts[rows[statistics.argmax()]])
