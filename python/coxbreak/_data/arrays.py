"""A duration and a status given as two arrays, not as columns of a table."""

from typing import Any

from coxbreak._data.containers import open_table
from coxbreak._data.outcome import read_duration
from coxbreak._data.status import read_status
from coxbreak._errors import DataError
from coxbreak._types import Flags, Floats


def read_outcome(duration: Any, event: Any) -> tuple[Floats, Flags]:
    """Both, checked. The caller answers row for row, so a missing value is an error."""
    names = ["duration", "event"]
    columns = open_table({"duration": duration, "event": event}).select(names).columns(names)
    for column in columns.values():
        if not len(column.values):
            raise DataError(f"{column.name} is empty; give at least one value.")
        if column.missing is not None:
            raise DataError(
                f"{column.name} is missing in {column.rows.describe(column.missing)}; "
                "fill in or drop those rows."
            )
    return read_duration(columns["duration"]), read_status(columns["event"]).event
