"""The columns that the roles name, read from their table with every row still in place."""

from collections.abc import Sequence
from typing import NamedTuple

from coxbreak._data.endpoints import endpoint_column, pooling_warnings
from coxbreak._data.roles import Roles
from coxbreak._errors import CoxbreakWarning, DataError
from coxbreak._files.columns import Column, without_marks
from coxbreak._files.dates import as_dates
from coxbreak._files.tables import Table


class Loaded(NamedTuple):
    """`table` is in memory, and has the other columns that were asked for as well."""

    table: Table
    columns: dict[str, Column]
    warnings: tuple[CoxbreakWarning, ...]


def load(
    table: Table, roles: Roles, others: Sequence[str] = (), labels: Sequence[str] = ()
) -> Loaded:
    """The `others` and the `labels` are further columns to have at hand.

    Dates are read here, since a row that is dropped later may show which part is the day.
    """
    names = roles.columns()
    endpoints = endpoint_column(table, names)
    wanted = [*names, *others, *labels, *([] if endpoints is None else [endpoints])]
    table = table.select(wanted, as_labels=[*roles.label_columns(), *(set(labels) - set(names))])
    columns = table.columns(names)
    columns[roles.event] = without_marks(columns[roles.event])
    if roles.origin is not None:
        columns |= _dates(columns, roles)
    pooled = [] if endpoints is None else pooling_warnings(table.column(endpoints))
    return Loaded(table, columns, (*table.warnings, *pooled))


def _dates(columns: dict[str, Column], roles: Roles) -> dict[str, Column]:
    spans = [name for name in roles.time_columns() if columns[name].kind == "timedelta"]
    if roles.origin in spans or {roles.duration, roles.entry or roles.duration} <= set(spans):
        raise DataError(
            f"Column {spans[-1]!r} holds timedeltas, where origin needs dates; leave origin out "
            "if the times already count from it."
        )
    return {name: as_dates(columns[name]) for name in roles.time_columns() if name not in spans}
