"""The plain Cox model, from which every search starts."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from coxbreak._core import Runner
from coxbreak._data.cohort import Cohort
from coxbreak._errors import DataError
from coxbreak._model.estimates import Estimate
from coxbreak._model.model import Model
from coxbreak._model.sample import Sample
from coxbreak._terms.indicators import rows_of
from coxbreak._types import Floats

# On fewer rows, a pilot fit costs more than the sweeps that it saves.
_LEAST_ROWS = 200_000
# A prime, so that rows which repeat in a short pattern are all met.
_STRIDE = 31
# A thinned stratum needs about ten rows to say anything.
_LEAST_STRATUM = 10 * _STRIDE
# With under a hundred thinned rows for each column, the pilot fit is a worse start than zero.
_LEAST_PER_COLUMN = 100 * _STRIDE


def plain_fit(
    sample: Model,
    runner: Runner,
    start: Floats | None = None,
    *,
    rough: bool = False,
    with_reference: bool = False,
) -> Estimate:
    """Its parameters are one coefficient for each column. Collinear terms are refused."""
    start = np.zeros(sample.width) if start is None else start
    estimate = sample.refit(runner, sample.layout(), start, rough=rough)
    sample.require_estimable(estimate, with_reference=with_reference)
    return estimate


def null_coefficients(constants: Sample | None, runner: Runner) -> Floats:
    """For one varying column: no effect of it, and the fit of the constant terms alone."""
    return np.append(0.0, [] if constants is None else plain_fit(constants, runner).theta)


def with_effect(sample: Model, coefficients: Floats, beta: Floats | float) -> Floats:
    """`coefficients`, one for each column, with `beta` for the varying columns."""
    changed = coefficients.copy()
    changed[: sample.n_varying] = beta
    return changed


def pilot_start(cohort: Cohort, sample: Sample, runner: Runner) -> Floats | None:
    """The fit of every 31st row, which costs a third of one Newton step and saves two."""
    strata = 1 if cohort.strata is None else int(cohort.strata.max()) + 1
    if sample.n < max(_LEAST_ROWS, _LEAST_STRATUM * strata, _LEAST_PER_COLUMN * sample.width):
        return None
    names = ("duration", "event", "entry", "strata", "weights")
    arrays = {name: getattr(cohort, name) for name in names}
    thinned: dict[str, Any] = {k: None if a is None else a[::_STRIDE] for k, a in arrays.items()}
    columns = tuple(rows_of(cohort.columns, slice(None, None, _STRIDE)))
    few = replace(cohort, columns=columns, clusters=None, **thinned)
    with suppress(DataError):  # a rare term may not vary among so few rows
        pilot = Sample.of(few, runner, ties="breslow", timefix=False, robust=False)
        start = plain_fit(pilot, runner, rough=True).cautious_restart
        # The pilot has most likely missed a far outlier, whose risk would then overflow.
        start[list(map(sample.schema.varying.index, sample.outlying_terms()))] = 0.0
        return start / pilot.spreads.scale * sample.spreads.scale
    return None
