"""A cheap start for the plain fit of a large cohort."""

from contextlib import suppress
from dataclasses import replace

from coxbreak._core import Runner
from coxbreak._data.cohort import Cohort
from coxbreak._errors import DataError
from coxbreak._model.refit import proportional_fit
from coxbreak._model.sample import Sample
from coxbreak._types import Floats

_LEAST_ROWS = 200_000
_STRIDE = 31
_LEAST_STRATUM = 10 * _STRIDE


def pilot_start(cohort: Cohort, sample: Sample, runner: Runner) -> Floats | None:
    """The fit of every 31st row, which costs a third of one Newton step and saves two."""
    strata = 1 if cohort.strata is None else int(cohort.strata.max()) + 1
    if sample.n < max(_LEAST_ROWS, _LEAST_STRATUM * strata):
        return None
    names = ("duration", "event", "entry", "strata", "weights")
    arrays = {name: getattr(cohort, name) for name in names}
    thinned = {name: None if a is None else a[::_STRIDE].copy() for name, a in arrays.items()}
    columns = tuple(column[::_STRIDE].copy() for column in cohort.columns)
    few = replace(cohort, columns=columns, clusters=None, **thinned)  # type: ignore[arg-type]
    with suppress(DataError):  # a rare term may not vary among so few rows
        pilot = Sample.of(few, runner, ties="breslow", timefix=False, robust=False)
        return proportional_fit(pilot, runner, rough=True).restart / pilot.scale * sample.scale
    return None
