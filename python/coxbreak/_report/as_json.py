"""A fit as strict JSON. Keys may be added within a format version, but never removed or changed."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from coxbreak._core import __version__
from coxbreak._report.reading import regions
from coxbreak._report.view import FitView

FORMAT_VERSION = 1

# By the start of each column's name, so that no key depends on the confidence level.
_SUMMARY_KEYS = {
    "exp(coef) lower": "hazard_ratio_lower",
    "exp(coef) upper": "hazard_ratio_upper",
    "exp(coef)": "hazard_ratio",
    "se(coef)": "se",
    "coef lower": "coef_lower",
    "coef upper": "coef_upper",
}


def to_json(fit: FitView) -> str:
    test, selection, covariance = fit._reported_test(), fit.selection, fit.covariance
    return document(
        settings=fit.settings,
        n=fit.n,
        n_events=fit.n_events,
        n_dropped=fit.n_dropped,
        log_likelihood=fit.log_likelihood,
        changepoints=fit.changepoints,
        regions=[{"lower": r.lower, "upper": r.upper, **asdict(r)} for r in regions(fit)],
        design_effects=fit._design_effects(),
        test=None if test is None else asdict(test),
        summary=fit.summary.rename(columns=_summary_key),
        wald_summary=fit.wald_summary.rename(columns=_summary_key),
        covariance={"names": list(covariance.index), "matrix": covariance.to_numpy()},
        selection=selection,
        notes=fit.notes,
        warnings=fit.warnings,
    )


def document(**members: Any) -> str:
    """A versioned JSON object. A DataFrame becomes a list with an object for each row."""
    versions = {"format_version": FORMAT_VERSION, "coxbreak_version": __version__}
    return json.dumps(_plain(versions | members), indent=2, allow_nan=False)


def _summary_key(column: str) -> str:
    return next((key for start, key in _SUMMARY_KEYS.items() if column.startswith(start)), column)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return _scalar(value)


def _scalar(value: Any) -> Any:
    if pd.isna(value):
        return None
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return value if isinstance(value, str | int | float) else str(value)
