"""Time 0 on the calendar, and dates as days since it."""

from dataclasses import replace
from typing import Any

import numpy as np

from coxbreak._errors import DataError
from coxbreak._files.classify import as_column
from coxbreak._files.columns import Column, Rows, if_any, observed
from coxbreak._files.date_formats import with_format
from coxbreak._files.dates import (
    ZONE_ADVICE,
    as_dates,
    date_column,
    looks_like_date,
    zone_key,
)
from coxbreak._files.tables import Table
from coxbreak._wording import no_such_column, shown

_DAY = np.timedelta64(1, "D")


def read_origin(origin: Any, table: Table) -> str | Column:
    """A column's name; or one date, as a column of one row that is named after it."""
    if isinstance(origin, str | int | tuple) and str(origin) in table:
        return table.require(origin)
    date = _one_date(origin, table.date_format)
    if date is not None and date.missing is None:
        return replace(date, name=observed(date)[1][0])
    if isinstance(origin, str) and not looks_like_date(origin):
        raise DataError(no_such_column(origin, table.names))
    raise DataError(
        "origin must be a column's name or one date with the year first, such as '2011-03-20', "
        f"not {shown(origin)}."
    )


def _one_date(origin: Any, date_format: str | None) -> Column | None:
    if isinstance(origin, str) and date_format is not None:
        dates = with_format(np.array([origin]), date_format)
        if not dates.hasnans:
            naive = dates if dates.tz is None else dates.tz_convert(None)
            return date_column("origin", Rows(), np.arange(1), naive.to_numpy(), dates.tz)
    try:
        return as_dates(as_column([origin], "origin", Rows()))
    except DataError:
        return None


def days_since(column: Column, origin: Column) -> Column:
    """A "timedelta" column from one that has been through `as_dates`, and likewise its origin.

    `origin` has a date for each row, or one for all. A row is missing if either date is, and
    negative if it precedes its origin: what that means is for the caller to say. A column of
    timedeltas counts from the origin already.
    """
    if column.kind == "timedelta":
        return column
    assert column.levels is not None and origin.levels is not None
    if len(column.levels) and len(origin.levels):
        _check_zones(column, origin)
    days = (_row_dates(column) - _row_dates(origin)) / _DAY
    return Column(column.name, column.rows, "timedelta", days, if_any(np.isnan(days)))


def _row_dates(column: Column) -> Any:
    assert column.levels is not None
    return np.append(column.levels, np.datetime64("NaT", "us"))[column.values]


def _check_zones(column: Column, origin: Column) -> None:
    zones = column.time_zone, origin.time_zone
    # One date, written with its offset, is an instant in any zone.
    instant = len(origin.values) == 1 and None not in zones
    if zone_key(zones[0]) == zone_key(zones[1]) or instant:
        return
    first, second = ("no time zone" if zone is None else f"the zone {zone}" for zone in zones)
    raise DataError(
        f"The time zones are mixed in {column.rows.describe(column.values >= 0)}: column "
        f"{column.name!r} has {first}, and the origin {origin.name!r} has {second}; {ZONE_ADVICE}."
    )
