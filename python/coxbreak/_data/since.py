"""A cohort in which each row has a time of exposure, or none."""

from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from coxbreak._data.cohort import Cohort, cohort_of
from coxbreak._data.containers import open_subjects
from coxbreak._data.date_warnings import date_warnings
from coxbreak._data.loading import load
from coxbreak._data.origin import days_since, read_origin
from coxbreak._data.roles import Roles
from coxbreak._data.schema import Schema
from coxbreak._data.warnings import number_warnings
from coxbreak._errors import CodingWarning, DataError
from coxbreak._files.columns import Column, Rows, without_marks
from coxbreak._files.dates import as_dates, has_times_of_day, looks_like_date
from coxbreak._files.numbers import as_floats
from coxbreak._files.tables import Table
from coxbreak._terms.design import ModelColumn
from coxbreak._terms.terms import Factor
from coxbreak._types import Codes, Floats
from coxbreak._wording import counted

SAME_TIMES = ("unexposed", "exposed")

# The earliest exposure looks like a code if it is that of this share of the exposed rows, and of
# so many times as many as any other time. A rollout's first day is not that much busier.
_CODE_SHARE, _CODE_EXCESS = 0.1, 5
# So does a negative one that lies so many times the others' range before them.
_CODE_DISTANCE = 5


class ExposedCohort(NamedTuple):
    """The cohort's one varying column is all zeros, and keeps the exposure's place. Its factors
    are written out as numbers.

    `exposure` is infinite for a row that is never exposed. Messages name the `rows`. `timed` is
    set if only one of the exposure's dates and the exit's has a time of day.
    """

    cohort: Cohort
    exposure: Floats
    rows: Rows
    timed: Literal["exposure", "exit"] | None

    @property
    def name(self) -> str:
        return self.cohort.schema.varying[0]


def build_exposed_cohort(table: Table, roles: Roles, exposure_col: Any) -> ExposedCohort:
    """`roles` has no varying term. A missing exposure drops no row."""
    name = _own_column(table, roles, exposure_col)
    loaded = load(table, roles, [name])
    given = column = loaded.table.columns([roles.duration, name])[name]
    origin = loaded.columns[roles.origin] if isinstance(roles.origin, str) else roles.origin
    cohort = cohort_of(loaded.columns, roles, loaded.warnings)
    if origin is not None and column.kind != "timedelta":
        given = as_dates(column)
        column = days_since(given, origin)
    column = without_marks(column)
    chosen = np.ones(len(column.values), dtype=bool) if column.missing is None else ~column.missing
    kept = np.arange(len(chosen)) if cohort.rows is None else cohort.rows
    exposure, exposed = np.full(len(kept), np.inf), kept[chosen[kept]]
    known = column.take(exposed)
    if len(known.values):
        exposure[chosen[kept]] = _times(known, cohort.schema)
    found = date_warnings([given.take(exposed)] if given.kind == "date" else [], [known])
    found = found or _code_warnings(name, exposure[np.isfinite(exposure)])
    found += number_warnings(known)
    design = cohort.schema.design._replace(
        varying=(ModelColumn(name, ((Factor(name, (name,)), ""),)),)
    )
    cohort = replace(
        cohort,
        columns=(np.zeros(len(exposure)), *map(np.asarray, cohort.columns)),
        schema=replace(cohort.schema, varying=(name,), design=design),
        warnings=(*cohort.warnings, *found),
    )
    rows = column.rows if cohort.rows is None else column.rows.take(cohort.rows)
    return ExposedCohort(cohort, exposure, rows, _timed(given, loaded.columns[roles.duration]))


def _timed(exposure: Column, exits: Column) -> Literal["exposure", "exit"] | None:
    if not exposure.kind == exits.kind == "date":
        return None
    if has_times_of_day(exposure):
        return None if has_times_of_day(exits) else "exposure"
    return "exit" if has_times_of_day(exits) else None


def _own_column(table: Table, roles: Roles, exposure_col: Any) -> str:
    if exposure_col is None or isinstance(exposure_col, list | dict | set | np.ndarray):
        raise DataError(
            f"exposure_col must be one column's name, not a {type(exposure_col).__name__}."
        )
    name = table.require(exposure_col)
    for argument, column in roles.uses():
        if column == name:
            raise DataError(
                f"Column {name!r} is given as both exposure_col and {argument}; it is missing for "
                "the unexposed, so it cannot play a second part. Choose another column."
            )
    return name


def _times(column: Column, schema: Schema) -> Floats:
    """Those of a column without missing values, on the fit's clock."""
    if column.values.dtype == bool:
        raise _not_a_time(column.name, "booleans")
    if _holds_dates(column):
        raise DataError(
            f"Column {column.name!r} holds dates. Give origin, the column or the date at which "
            "time is 0, or give the exposure as a time on the clock of the durations."
        )
    times = as_floats(column)
    if (column.kind == "timedelta") != (schema.time_unit == "days"):
        raise DataError(
            f"Only one of {column.name!r} and the duration holds timedeltas, so their units may "
            "differ; give both as timedeltas or both as numbers."
        )
    return times


def _holds_dates(column: Column) -> bool:
    first = None if column.levels is None else column.levels[column.values.max()]
    return column.kind in ("date", "clock") or looks_like_date(first)


def _code_warnings(name: str, times: Floats) -> list[CodingWarning]:
    """About known `times` of exposure that may say whether, and not when. 0 and 1 are refused."""
    earliest = times.min(initial=np.inf)
    later = times[times > earliest]
    if earliest == 0 and len(later) and (later == 1).all():
        raise _not_a_time(name, "only 0 and 1")
    if earliest == 1 and not len(later):
        text = (
            f"Column {name!r} holds only 1, which was read as exposure at time 1. If it says "
            "whether a row is exposed, give the time of exposure instead."
        )
        return [CodingWarning(text)]
    count = len(times) - len(later)
    if not len(later):
        return []
    if earliest < 0 and later.min() - earliest > _CODE_DISTANCE * np.ptp(later) > 0:
        clue = "far before all others"
    elif count >= _CODE_SHARE * len(times) and count >= _CODE_EXCESS * _commonest(later):
        clue = "far more than any other"
    else:
        return []
    text = (
        f"Column {name!r} has its earliest time, {earliest:g}, in {counted(count, 'row')}, {clue}. "
        "They were read as exposed at that time; if it is a code for never, make it missing."
    )
    return [CodingWarning(text)]


def _commonest(times: Floats) -> int:
    return int(np.unique(times, return_counts=True)[1].max())


def _not_a_time(name: str, values: str) -> DataError:
    return DataError(
        f"Column {name!r} holds {values}, but exposure_col is the time of exposure, missing for "
        "the unexposed. For an exposure that is fixed from time 0, use fit with varying."
    )


def encode_subjects(schema: Schema, subjects: Any) -> tuple[Floats, Codes | None]:
    """New subjects' times of exposure and constant columns, and their strata."""
    table = open_subjects(subjects)
    exposure, strata = _subjects_exposure(schema, table), None
    names = [name for coding in schema.design.codings for name in coding.factor.columns]
    needed = [schema.varying[0], *names, *schema.strata_cols]
    table.select(needed).columns(needed)  # refuses columns of different lengths
    rows = exposure[:, None]
    if schema.constant:
        constants, strata = replace(schema, design=schema.design._replace(varying=())).encode(table)
        rows = np.hstack([rows, constants])
    elif schema.strata is not None:
        strata = schema.strata.locate(list(schema.complete_columns(table).values()))
    return rows, strata


def _subjects_exposure(schema: Schema, table: Table) -> Floats:
    """From numbers on the fit's clock, or from dates if it has an origin."""
    column = without_marks(table.column(schema.varying[0]))
    if not len(column.values):
        raise DataError("The table of new subjects has no rows; give at least one.")
    known = np.ones(len(column.values), dtype=bool) if column.missing is None else ~column.missing
    exposure = np.full(len(known), np.inf)
    if not known.any():
        return exposure
    if schema.origin is not None and _holds_dates(column):
        if schema.origin not in table and not looks_like_date(schema.origin):
            raise DataError(f"Dates of exposure count from {schema.origin!r}, so give that too.")
        origin = read_origin(schema.origin, table)
        origin = as_dates(table.column(origin)) if isinstance(origin, str) else origin
        column = days_since(as_dates(column), origin)
        if column.missing is not None and (lost := column.missing & known).any():
            raise DataError(
                f"The origin {origin.name!r} is missing in {column.rows.describe(lost)} of the new "
                "subjects; fill it in, or give the exposure in days."
            )
    column = column.take(np.flatnonzero(known))
    # Times in every other argument may be plain numbers of days, and so may these.
    unit = "days" if column.kind == "timedelta" else None
    exposure[known] = _times(column, replace(schema, time_unit=unit))
    return exposure
