"""The score process."""

from dataclasses import dataclass

import numpy as np

from coxbreak._core import Runner
from coxbreak._errors import DataError
from coxbreak._model.sample import Sample
from coxbreak._types import Codes, Floats


@dataclass(frozen=True, eq=False)
class Path:
    """A score process: k + 1 rows from 0, a column of `values` for each varying term."""

    terms: tuple[str, ...]
    time: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class Steps:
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

    def path(self, sample: Sample) -> Path:
        time = np.concatenate([[0.0], np.repeat(sample.times, self.counts)])
        return Path(sample.schema.varying, time, self.values())


def without_effect(sample: Sample, theta: Floats) -> Floats:
    """A plain fit's parameters with β set to 0."""
    return np.concatenate([np.zeros(sample.n_varying), theta[sample.n_varying :]])


def standardized_steps(sample: Sample, runner: Runner, theta: Floats) -> Steps:
    """The steps V^(−1/2) (Z − E) of the paper's U*."""
    counts, sums, weight, squares, *_ = sample.risk_sets.process(runner, theta, np.empty(0))
    if not weight:
        raise DataError(
            "The varying terms have no variance in any risk set, so there is no score process."
        )
    divisor = (squares if sample.robust else weight) ** 0.5
    return Steps(counts, sums.reshape(len(counts), -1), divisor)


def raw_steps(sample: Sample, runner: Runner, theta: Floats) -> Steps:
    """The steps Z − E of the score itself, in the terms' own units and by the fit's tie rule."""
    scores = sample.risk_sets.increments(runner, theta, 0).reshape(len(sample.times), -1)
    return Steps(np.diff(sample.events_before), scores * sample.scale[: sample.n_varying], 1.0)
