"""From a cohort to its fit, and to that of its competing events."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from coxbreak._api.prepare import Request
from coxbreak._data.cohort import Cohort
from coxbreak._data.options import Options
from coxbreak._errors import CoxbreakWarning, DataError
from coxbreak._inference.fitted import FittedModel
from coxbreak._model.model import is_robust

Fitted = tuple[FittedModel, list[CoxbreakWarning]]

_WHOSE = "In the fit of the competing events:"


def fit_causes(
    fit_one: Callable[[Cohort, Options], Fitted], cohort: Cohort, options: Options, request: Request
) -> Fitted:
    """`fit_one` fits a cohort's own events. The competing ones get "auto" steps, which all varying
    terms share.
    """
    if cohort.competing is None:
        return _with_texts(*fit_one(cohort, options))
    if cohort.clusters is None and is_robust(cohort, request.robust):
        # The two fits sort the rows differently, and a row's influences on them must be added up.
        cohort = replace(cohort, clusters=np.arange(len(cohort.event), dtype=np.uint32))
    fitted, warnings = fit_one(cohort, options)
    swapped = cohort.with_causes_swapped()
    try:
        other, found = _with_texts(*fit_one(swapped, options.with_shape("steps", "auto")))
    except DataError as error:
        raise DataError(f"{_WHOSE} {error}") from error
    events = [own.value for own in cohort.schema.competing_statuses]
    statuses = {
        "event_value": None if events[1:] else events[0],
        "competing": [own.value for own in swapped.schema.competing_statuses],
    }
    known = set(map(str, warnings))
    warnings += [type(own)(f"{_WHOSE} {own}") for own in found if str(own) not in known]
    other = replace(other, roles={**other.roles, **statuses})
    roles = {**fitted.roles, "competing": events}
    return _with_texts(replace(fitted, roles=roles, competing=other), warnings)


def _with_texts(fitted: FittedModel, warnings: list[CoxbreakWarning]) -> Fitted:
    return replace(fitted, warnings=tuple(map(str, warnings))), warnings
