"""`coxbreak.screen`."""

import threading
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from coxbreak._api.fit import Terms
from coxbreak._api.parallel import map_jobs
from coxbreak._api.prepare import Request, read_request
from coxbreak._core import Runner
from coxbreak._data.containers import open_table
from coxbreak._data.exposures import Background, exposure_names
from coxbreak._data.loading import load
from coxbreak._data.options import Options, read_options
from coxbreak._data.roles import read_roles
from coxbreak._errors import DataError, emit
from coxbreak._files.columns import Column, Rows
from coxbreak._files.tables import Table
from coxbreak._inference.analysis import analyse
from coxbreak._inference.multiplicity import false_discovery_adjusted
from coxbreak._model.plain import null_coefficients
from coxbreak._report import tables
from coxbreak._report.inputs import how_read
from coxbreak._types import Floats

_COUNTS = ("n", "n_events", "n_dropped")
_RATIOS = tuple(
    f"hr_{side}{end}" for side in ("before", "after") for end in ("", "_lower", "_upper")
)
_FIGURES = ("changepoint", "region_lower", "region_upper", *_RATIOS, "statistic", "p_value")

# pandas swaps the process's warning filters as it converts a column, and swaps them back. Two
# threads at once would leave the wrong ones in place, so they take turns.
_USING_PANDAS = threading.Lock()


class Row(NamedTuple):
    """`figures` are the counts and figures in the order of their columns, unless it failed."""

    figures: list[float] | None = None
    warning: str | None = None
    error: str | None = None


@dataclass(frozen=True, eq=False)
class _Shared:
    background: Background
    request: Request
    options: Options
    start: Floats


def screen(
    data: Any,
    duration_col: str,
    event_col: str,
    *,
    exposures: Terms | None = None,
    constant: Terms | None = None,
    min_segment: float | None = None,
    ties: Literal["efron", "breslow"] = "efron",
    event_value: Any = None,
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
) -> pd.DataFrame:
    """One changepoint by likelihood for each of many exposures, with the same constant terms.

    Each row of the result is what `fit` gives with that exposure varying, on the rows where it is
    not missing. `p_adjusted` controls the false discovery rate. An exposure's warnings go to the
    column `warning`; one that cannot be analysed has the reason under `error`.

    The work runs through joblib: on local cores, or on a cluster inside
    `joblib.parallel_config(backend="dask")`.

    Args:
        exposures: Columns of numbers or of two levels. By default, all that play no other part.

    The other arguments are those of `fit`.
    """
    options = read_options(min_segment=min_segment, conf_level=conf_level)
    request = read_request(locals())
    table = open_table(data)
    roles = read_roles(table, request.names)
    names = exposure_names(table, roles, exposures)
    loaded = load(table, roles, others=names)
    background = Background.of(loaded, roles)
    request.check(background.cohort)
    with request.working(background.n_rows) as runner:
        start = null_coefficients(request.constants(background.cohort, runner), runner)
    shared = _Shared(background=background, request=request, options=options, start=start)
    emit(background.cohort.warnings)
    jobs = (_fetch(loaded.table, name) for name in names)
    rows = map_jobs(
        _analyse,
        shared,
        jobs,
        total=len(names),
        job_bytes=np.dtype(float).itemsize * background.n_rows,
        n_jobs=n_jobs,
        progress=progress,
    )
    result = _tabulate(names, rows)
    if notes := how_read(background.cohort.schema, len(background.cohort.duration)):
        result.attrs["notes"] = notes
    return result


def _fetch(table: Table, name: str) -> Column | str:
    """An exposure without the table's index, which workers already have; or why it is unusable."""
    try:
        with _USING_PANDAS:
            return replace(table.column(name), rows=Rows())
    except DataError as error:
        return str(error)


def _analyse(shared: _Shared, column: Column | str) -> Row:
    if isinstance(column, str):
        return Row(error=column)
    runner = Runner(1)
    try:
        with _USING_PANDAS:
            cohort = shared.background.with_exposure(column)
        sample = shared.request.sample(cohort, runner)
        start = shared.start if len(shared.start) == sample.width else None
        analysis, warnings = analyse(sample, runner, shared.options, start)
    except DataError as error:
        return Row(error=str(error))
    ((region, _),), test = analysis.located.values(), analysis.tests[0]
    before, after = (row.ratios for row in tables.rows(analysis)[:2])
    figures = [
        *(sample.n, sample.n_events, shared.background.n_rows - sample.n),
        *(*analysis.changepoints[0], region.lower, region.upper),
        *before,
        *after,
        *(test.statistic, test.p_value),
    ]
    texts = map(str, (*shared.request.warnings(cohort, sample), *warnings))
    return Row(figures, warning=" ".join(texts) or None)


def _tabulate(names: list[str], rows: list[Row]) -> pd.DataFrame:
    columns = [*_COUNTS, *_FIGURES]
    figures, warnings, errors = zip(*rows, strict=True)
    blank = [np.nan] * len(columns)
    table = pd.DataFrame([row or blank for row in figures], columns=columns, dtype=float)
    table.insert(0, "exposure", names)
    return table.astype(dict.fromkeys(_COUNTS, "Int64")).assign(
        p_adjusted=false_discovery_adjusted(table["p_value"].to_numpy()),
        warning=pd.Series(warnings, dtype=object),
        error=pd.Series(errors, dtype=object),
    )
