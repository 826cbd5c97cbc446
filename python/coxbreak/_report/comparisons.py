"""The hazard ratio between two subjects."""

from typing import Any

import numpy as np
import pandas as pd

from coxbreak._errors import DataError
from coxbreak._inference.fitted import FittedModel
from coxbreak._model.subjects import Subjects
from coxbreak._report import tables
from coxbreak._types import Floats


def hazard_ratios(
    fit: FittedModel, times: Floats, of: Any, against: Any
) -> tuple[pd.DataFrame, list[int]]:
    """The table of `hazard_ratio`, and the model columns in which the two differ."""
    if of is None or against is None:
        raise DataError(
            "of and against are the two subjects of a comparison; give both or neither."
        )
    sample = fit.sample
    first, second = _subject(fit, of, "of"), _subject(fit, against, "against")
    if first.strata != second.strata:
        raise DataError(
            "of and against lie in different strata, whose baseline hazards have no fixed ratio; "
            "put them in one."
        )
    weights = (sample.in_effect(first) - sample.in_effect(second))[0]
    # Standardizing leaves rounding error where two subjects agree.
    weights[abs(weights) < 1e-13 * np.maximum(abs(first.rows[0]), 1)] = 0.0
    band, early = _band(fit, weights, times), sample.clock.too_early(times)
    if early.any():
        band[early] = _band(
            fit, weights * (np.arange(sample.width) >= sample.n_varying), times[early]
        )
    names = (*sample.schema.varying, *sample.schema.constant)
    term = " + ".join(names[column] for column in np.flatnonzero(weights))
    table = pd.DataFrame({"time": times, "term": term})
    table[["hazard_ratio", "lower", "upper"]] = band
    return table, np.flatnonzero(weights).tolist()


def _subject(fit: FittedModel, table: Any, name: str) -> Subjects:
    if (count := len((subjects := fit.sample.subjects(table)).rows)) != 1:
        raise DataError(
            f"{name} must be one subject, such as a dict of values, but has {count:,} rows."
        )
    return subjects


def _band(fit: FittedModel, weights: Floats, times: Floats) -> Floats:
    """Where they differ in one column, it is a power of that column's own band."""
    if len(columns := np.flatnonzero(weights).tolist()) != 1:
        envelope = fit.envelope if columns else fit.analysis.envelope
        return tables.summed_band(envelope, weights, times, fit.conf_level)
    (column,) = columns
    if column < fit.sample.n_varying:
        ratios = tables.band(fit.analysis, column, times)
    else:
        row = next(row for row in tables.rows(fit.analysis) if row.slot.column == column)
        ratios = np.tile(row.ratios, (len(times), 1))
    power = weights[column] * fit.sample.spreads.scale[column]
    with np.errstate(over="ignore", divide="ignore"):
        found: Floats = ratios[:, [0, 1, 2] if power > 0 else [0, 2, 1]] ** power
    return found
