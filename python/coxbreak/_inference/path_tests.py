"""Chauvel and O'Quigley's tests on the score process."""

import math

import numpy as np

from coxbreak._core import Runner
from coxbreak._errors import DataError
from coxbreak._inference import distributions
from coxbreak._inference.design_effects import design_effect
from coxbreak._inference.results import TestResult
from coxbreak._model.process import raw_steps, score_moments, standardized_steps
from coxbreak._model.sample import Sample
from coxbreak._types import Floats


def distance_test(sample: Sample, runner: Runner, coefficients: Floats) -> TestResult:
    return _linear_test(
        sample, runner, coefficients, np.ones(sample.clock.end), "Distance from the origin"
    )


def area_test(sample: Sample, runner: Runner, coefficients: Floats) -> TestResult:
    """The area under the process counts each step for the rescaled time that is left after it."""
    counts = standardized_steps(sample, runner, coefficients).counts
    left = 1 - (np.cumsum(counts) - counts / 2) / counts.sum()
    return _linear_test(sample, runner, coefficients, left, "Area under the score process")


def _linear_test(
    sample: Sample, runner: Runner, coefficients: Floats, emphasis: Floats, name: str
) -> TestResult:
    """Test the weighted sum of the steps: as a normal deviate for one term, else as a χ²."""
    q = sample.n_varying
    total, variance, covariance = score_moments(sample, runner, coefficients, emphasis)
    variance = variance + _from_constants(sample, runner, coefficients, covariance)
    # The emphasis changes slowly, so four steps stand for it in the design effect.
    cuts = sample.clock.quantiles(4)
    weights = np.add.reduceat(emphasis * np.diff(sample.clock.events_before), (0, *cuts))
    variance *= design_effect(sample, runner, coefficients, cuts, weights)
    _require_variance(np.linalg.eigvalsh(variance).min())
    square = float(total @ np.linalg.solve(variance, total))
    statistic = math.copysign(math.sqrt(square), total[0]) if q == 1 else square
    return TestResult(name, statistic, distributions.chi_squared_tail(square, q))


def _from_constants(sample: Sample, runner: Runner, coefficients: Floats, shared: Floats) -> Floats:
    """What estimating α adds to the variance of a sum that covaries with the score by `shared`."""
    q = sample.n_varying
    inverse = np.linalg.pinv(sample.plain_information(runner, coefficients), hermitian=True)
    slope = shared[:, q:]
    cross = slope @ inverse[q:] @ shared.T
    added: Floats = slope @ inverse[q:, q:] @ slope.T - cross - cross.T
    return added


class BridgeProcess:
    """The process at the plain fit, less its chord: a Brownian bridge under a constant β."""

    def __init__(
        self, sample: Sample, runner: Runner, coefficients: Floats, standardized: bool
    ) -> None:
        if standardized:
            steps = standardized_steps(sample, runner, coefficients)
            variance = score_moments(sample, runner, coefficients).variance.diagonal()
        else:
            steps = raw_steps(sample, runner, coefficients)
            information = sample.plain_information(runner, coefficients).diagonal()
            variance = (information * sample.spreads.scale**2)[: sample.n_varying]
        _require_variance(variance.min())
        cuts = sample.clock.quantiles(2)
        if not cuts:
            raise DataError("All events are at one time, so there is no change to look for.")
        effect = design_effect(sample, runner, coefficients, cuts, [1.0, -1.0])
        values = steps.values()
        self.counts = steps.counts
        self.values = values - np.linspace(0, 1, len(values))[:, None] * values[-1]
        self._deviations = np.sqrt(variance * effect) / steps.divisor
        self._overshoot = distributions.OVERSHOOT * float(
            ((steps.counts / steps.counts.sum()) ** 1.5).sum()
        )

    def test(self) -> TestResult:
        from scipy.special import kolmogorov

        statistic = float(np.abs(self.values / self._deviations).max())
        each = float(kolmogorov(statistic + self._overshoot))
        p_value = distributions.any_of([each] * len(self._deviations))
        return TestResult("Brownian-bridge test of proportional hazards", statistic, p_value)

    def half_widths(self, conf_level: float) -> Floats:
        """For each term, the distance that no component exceeds with chance `conf_level`."""
        from scipy.special import kolmogi

        limit = float(kolmogi(1 - conf_level ** (1 / len(self._deviations))))
        widths: Floats = max(limit - self._overshoot, 0.0) * self._deviations
        return widths


def _require_variance(least: float) -> None:
    if not least > 0:
        raise DataError("The score process has no variance, so it cannot be tested.")
