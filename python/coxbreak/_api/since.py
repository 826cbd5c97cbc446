"""`coxbreak.fit_since`."""

from collections.abc import Mapping
from datetime import timedelta
from functools import partial
from typing import Any, Literal

from numpy.typing import ArrayLike

from coxbreak._api.causes import Fitted, fit_causes
from coxbreak._api.fit import Count, NoEffect, Shape, Terms
from coxbreak._api.prepare import Request, read_request
from coxbreak._api.result import ChangepointFit
from coxbreak._data.cohort import Cohort
from coxbreak._data.containers import open_table
from coxbreak._data.options import Options, one_of, read_options
from coxbreak._data.roles import read_roles
from coxbreak._data.since import SAME_TIMES, ExposedCohort, build_exposed_cohort
from coxbreak._data.timing import timing_warnings
from coxbreak._errors import DataError, emit
from coxbreak._inference.analysis import analyse
from coxbreak._inference.fitted import FittedModel
from coxbreak._model.observed import Observed
from coxbreak._model.since.periods import periods
from coxbreak._model.since.sample import SinceSample


def fit_since(
    data: Any,
    duration_col: str,
    event_col: str,
    *,
    exposure_col: str,
    constant: Terms | None = None,
    same_time: Literal["unexposed", "exposed"] = "unexposed",
    shape: Shape = "steps",
    knots: ArrayLike = 5,
    n_changepoints: Count = 1,
    max_changepoints: int = 3,
    changepoints: ArrayLike | None = None,
    no_effect: NoEffect = None,
    min_segment: float | None = None,
    min_duration: float | timedelta | None = None,
    ties: Literal["efron", "breslow"] = "efron",
    event_value: Any = None,
    competing: Any = None,
    entry_col: str | None = None,
    origin: Any = None,
    strata: Terms | None = None,
    weights_col: str | None = None,
    cluster_col: str | None = None,
    robust: bool | None = None,
    timefix: bool = True,
    conf_level: float = 0.95,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> ChangepointFit:
    """Fit a Cox model in which an exposure's hazard ratio changes with the time since it.

    The baseline hazard runs on the clock of the durations. The hazard ratio is 1 until the
    exposure, and then follows the `shape`. Changepoints are times since exposure.
    Arguments that are not listed here are those of `fit`.

    Args:
        exposure_col: The time of exposure, on the clock of the durations, or its date if there is
            an `origin`. It is missing for the unexposed, and may precede entry or time 0. In
            start–stop data, every row of a person has it.
        constant: Other terms, whose effect does not change.
        same_time: Whether an event at the very time of exposure is "unexposed", as with R's
            `tmerge`, or "exposed". A changepoint at 0 then makes that time a period of its own.
        no_effect: "after" if the hazard ratio returns to 1 in the last period; "before" if it
            stays 1 in the first; "start" if a curve begins at 1.
        min_segment: The fewest exposed events in a period, or below 1 a share of them.

    Raises:
        DataError: If the data or the arguments cannot give a result.
    """
    if any(
        isinstance(own, Mapping) for own in (n_changepoints, changepoints, shape, knots, no_effect)
    ):
        raise DataError(
            "Only the exposure has changepoints, so give n_changepoints as a number or 'auto', and "
            "changepoints as a list of times since exposure; and each argument once, not as a dict."
        )
    options = read_options(
        n_changepoints=n_changepoints,
        max_changepoints=max_changepoints,
        changepoints=changepoints,
        min_segment=min_segment,
        min_duration=min_duration,
        no_effect=no_effect,
        shape=shape,
        knots=knots,
        conf_level=conf_level,
    )
    rule, request = one_of(same_time, SAME_TIMES, "same_time"), read_request(locals())
    table = open_table(data)
    roles = read_roles(table, request.names)
    exposed = build_exposed_cohort(table, roles, exposure_col)
    request.check(exposed.cohort)
    fit_one = partial(_fit, request, exposed, exposure_col, rule)
    fitted, warnings = fit_causes(fit_one, exposed.cohort, options, request)
    emit(warnings)
    return ChangepointFit(fitted)


def _fit(
    request: Request,
    exposed: ExposedCohort,
    exposure_col: Any,
    rule: str,
    cohort: Cohort,
    options: Options,
) -> Fitted:
    exposed = exposed._replace(cohort=cohort)
    with request.working(len(cohort.duration)) as runner:
        sample = SinceSample.of(
            exposed,
            runner,
            ties=request.ties,
            timefix=request.timefix,
            robust=request.robust,
            same_time=rule,
            given=options.changepoints if isinstance(options.changepoints, tuple) else (),
        )
        analysis, found = analyse(sample, runner, options)
    fitted = FittedModel(
        analysis=analysis,
        execution=request.execution,
        roles=request.settings(cohort.schema, exposure_col=exposure_col) | {"same_time": rule},
        observed=Observed.of(cohort, sample),
        periods=periods(exposed, sample, analysis.estimate.layout, analysis.changepoints[0]),
    )
    timing = timing_warnings(exposed, sample.clock.tie_tolerance, rule)
    return fitted, [*request.warnings(cohort, sample), *timing, *found]
