"""What robust inference needs to know about the events' weights."""

from typing import NamedTuple

import numpy as np

from coxbreak._data.cohort import Cohort

# Means that differ by this many standard errors do so by chance in under one sample in 1,000.
_BEYOND_CHANCE = 4


class WeightSummary(NamedTuple):
    """`effect` is Σw²/Σw, the design effect of independent rows. `drift` is the ratio between the
    mean weights in thirds of follow-up, or 1 if that may be chance.
    """

    effect: float
    drift: float


def summarise_weights(cohort: Cohort) -> WeightSummary:
    if cohort.weights is None:
        return WeightSummary(1.0, 1.0)
    times, weights = cohort.duration[cohort.event], cohort.weights[cohort.event]
    thirds = np.quantile(times, [1 / 3, 2 / 3]).searchsorted(times)
    counts = np.bincount(thirds)
    means = np.bincount(thirds, weights)[counts > 0] / counts[counts > 0]
    error = weights.std() * (2 / counts[counts > 0].min()) ** 0.5
    drift = float(means.max() / means.min()) if np.ptp(means) > _BEYOND_CHANCE * error else 1.0
    return WeightSummary(float(np.average(weights, weights=weights)), drift)
