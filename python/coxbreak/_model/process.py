"""The score process."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coxbreak._core import Runner
from coxbreak._errors import DataError
from coxbreak._model.model import Model
from coxbreak._types import Codes, Floats

_PURPOSE = "The score process"


@dataclass(frozen=True, eq=False)
class ScorePath:
    """A score process: k + 1 rows from 0, a column of `values` for each varying term."""

    terms: tuple[str, ...]
    time: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class ScoreSteps:
    """For each event time, the number of events that take a step and the sum of their steps.

    The process is their running sum over `divisor`: the paper's √k, with weights allowed for.
    """

    counts: Codes
    sums: Floats
    divisor: float

    def values(self) -> Floats:
        """The k + 1 points from 0. Tied events each take the mean step of their group."""
        shares = self.sums / (np.maximum(self.counts, 1) * self.divisor)[:, None]
        values = np.zeros((int(self.counts.sum()) + 1, self.sums.shape[1]))
        np.cumsum(np.repeat(shares, self.counts, axis=0), axis=0, out=values[1:])
        return values

    def path(self, sample: Model) -> ScorePath:
        time = np.concatenate([[0.0], np.repeat(sample.clock.times, self.counts)])
        return ScorePath(sample.schema.varying, time, self.values())


class ScoreMoments(NamedTuple):
    """A weighted `total` of the standardized steps, its `variance` when weights count rows, and
    its `covariance` with each column's score.
    """

    total: Floats
    variance: Floats
    covariance: Floats


class Increments(NamedTuple):
    """A row for each event time: each varying column's `score`, and the `information` between the
    first column and each of those that were asked for.
    """

    score: Floats
    information: Floats


def standardized_steps(sample: Model, runner: Runner, coefficients: Floats) -> ScoreSteps:
    """The steps V^(−1/2) (Z − E) of the paper's U*."""
    found = sample.fixed_risk_sets(_PURPOSE).process(runner, coefficients, np.empty(0))
    if not found["weight"]:
        raise DataError(
            "The varying terms have no variance in any risk set, so there is no score process."
        )
    divisor = (found["squared_weight"] if sample.robust else found["weight"]) ** 0.5
    return ScoreSteps(found["counts"], found["sums"], divisor)


def raw_steps(sample: Model, runner: Runner, coefficients: Floats) -> ScoreSteps:
    """The steps Z − E of the score itself, in the terms' own units and by the fit's tie rule."""
    scores = increments(sample, runner, coefficients, columns=0).score
    scales = sample.spreads.scale[: sample.n_varying]
    return ScoreSteps(np.diff(sample.clock.events_before), scores * scales, 1.0)


def score_moments(
    sample: Model, runner: Runner, coefficients: Floats, emphasis: Floats | None = None
) -> ScoreMoments:
    """`emphasis` weights the steps of each event time; by default all count once."""
    emphasis = np.ones(sample.clock.end) if emphasis is None else emphasis
    found = sample.fixed_risk_sets(_PURPOSE).process(runner, coefficients, emphasis)
    return ScoreMoments(emphasis @ found["sums"], found["variance"], found["covariance"])


def increments(sample: Model, runner: Runner, coefficients: Floats, *, columns: int) -> Increments:
    found = sample.fixed_risk_sets(_PURPOSE).increments(runner, coefficients, columns)
    return Increments(found[:, : sample.n_varying], found[:, sample.n_varying :])
