"""A fit as strict JSON. Keys may be added within a format version, but never removed or changed."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from coxbreak._core import __version__
from coxbreak._inference.fitted import FittedModel
from coxbreak._inference.shape import Shape
from coxbreak._report import shapes, tables
from coxbreak._report.conclusion import conclusion
from coxbreak._report.meanings import meaning
from coxbreak._report.notes import notes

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


def to_json(fit: FittedModel, **more: Any) -> str:
    competing = fit.competing and _members(fit.with_causes_swapped())
    return document(**_members(fit, competing=competing, **more))


def _members(fit: FittedModel, **more: Any) -> dict[str, Any]:
    selection, covariance = tables.selection(fit.analysis), tables.covariance(fit.analysis)
    test, shape = (
        fit.whole_test() if len(fit.reported_tests) == len(fit.tested_blocks()) else None,
        fit.reported_shape,
    )
    own_tests = fit.reported_tests.items() if fit.own_cuts else ()
    return dict(
        settings=tables.settings(fit),
        n=fit.sample.n,
        n_events=fit.sample.n_events,
        n_dropped=fit.sample.schema.n_dropped,
        statuses=[status._asdict() for status in fit.sample.schema.statuses],
        log_likelihood=fit.analysis.estimate.log_likelihood,
        changepoints=fit.changepoints,
        regions=[{"lower": r.lower, "upper": r.upper, **asdict(r)} for r in fit.regions.values()],
        design_effects=fit.design_effects,
        test=None if test is None else asdict(test),
        summary=_summary(tables.rows(fit.analysis), fit),
        wald_summary=_summary(tables.wald_rows(fit.analysis), fit),
        covariance={"names": list(covariance.index), "matrix": covariance.to_numpy()},
        selection=selection,
        conclusion=" ".join(conclusion(fit)),
        finding={
            "p_value": fit.claim.p_value,
            "supported": bool(fit.claim.supported),
            "rivals": fit.claim.rivals,
        },
        constant_check=tables.constant_check(fit),
        changepoint_table=tables.changepoints(fit),
        term_tests=[{"term": fit.analysis.plans[b].term, **asdict(own)} for b, own in own_tests],
        constant_summary=_summary(tables.rows(fit.constant), fit),
        shape_check=None if shape is None else _shape_check(fit, shape),
        survival_meaning=meaning(fit.sample.schema).name,
        periods=[period._asdict() for period in fit.periods],
        **more,
        notes=notes(fit),
        warnings=fit.warnings,
    )


def document(**members: Any) -> str:
    """A versioned JSON object. A DataFrame becomes a list with an object for each row."""
    versions = {"format_version": FORMAT_VERSION, "coxbreak_version": __version__}
    return json.dumps(_encodable(versions | members), indent=2, allow_nan=False)


def _shape_check(fit: FittedModel, shape: Shape) -> dict[str, Any]:
    table, curve = pd.DataFrame(shapes.table(fit, shape)), pd.DataFrame(shapes.curve(fit, shape))
    return {"verdict": shape.verdict, "table": table, "curve": curve}


def _summary(rows: list[tables.Row], fit: FittedModel) -> pd.DataFrame:
    return tables.summary(rows, fit.conf_level).rename(columns=_summary_key)


def _summary_key(column: str) -> str:
    return next((key for start, key in _SUMMARY_KEYS.items() if column.startswith(start)), column)


def _encodable(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _encodable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encodable(item) for item in value]
    return _scalar(value)


def _scalar(value: Any) -> Any:
    if pd.isna(value):
        return None
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return value if isinstance(value, str | int | float) else str(value)
