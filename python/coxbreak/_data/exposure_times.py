"""One column's times of exposure, on the clock of the durations. Never is an infinite time."""

from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from coxbreak._data.date_warnings import date_warnings
from coxbreak._data.origin import days_since, read_origin
from coxbreak._data.schema import Schema
from coxbreak._data.warnings import number_warnings
from coxbreak._errors import CodingWarning, CoxbreakWarning, DataError
from coxbreak._files.columns import Column, without_marks
from coxbreak._files.dates import as_dates, has_times_of_day, looks_like_date
from coxbreak._files.numbers import as_floats
from coxbreak._files.tables import Table
from coxbreak._types import Floats
from coxbreak._wording import counted

# The earliest exposure looks like a code if it is that of this share of the exposed rows, and of
# so many times as many as any other time. A rollout's first day is not that much busier.
_CODE_SHARE, _CODE_EXCESS = 0.1, 5
# So does a negative one that lies so many times the others' range before them.
_CODE_DISTANCE = 5


Timed = Literal["exposure", "exit"] | None


class Times(NamedTuple):
    """`timed` is set if only one of the exposure's dates and the exit's has a time of day."""

    values: Floats
    timed: Timed
    warnings: list[CoxbreakWarning]


def of_cohort(
    given: Column, exits: Column, origin: Column | None, kept: Any, schema: Schema
) -> Times:
    """Those of the rows that were `kept`, or with None of all."""
    column = given
    if origin is not None and column.kind != "timedelta":
        given = as_dates(column)
        column = days_since(given, origin)
    column = without_marks(column)
    chosen = np.ones(len(column.values), dtype=bool) if column.missing is None else ~column.missing
    exposed = np.flatnonzero(chosen) if kept is None else kept[chosen[kept]]
    chosen, known = chosen if kept is None else chosen[kept], column.take(exposed)
    times, values = (
        np.full(len(chosen), np.inf),
        _times(known, schema) if len(exposed) else np.empty(0),
    )
    times[chosen] = values
    found = date_warnings([given.take(exposed)] if given.kind == "date" else [], [known])
    found = found or _code_warnings(column.name, values)
    return Times(times, _timed(given, exits), [*found, *number_warnings(known)])


def of_subjects(table: Table, name: str, schema: Schema) -> Floats:
    """From numbers on the fit's clock, or from dates if it has an origin."""
    column = without_marks(table.column(name))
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


def _timed(exposure: Column, exits: Column) -> Timed:
    if not exposure.kind == exits.kind == "date":
        return None
    if has_times_of_day(exposure):
        return None if has_times_of_day(exits) else "exposure"
    return "exit" if has_times_of_day(exits) else None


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
