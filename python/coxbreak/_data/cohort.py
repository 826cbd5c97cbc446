"""A table becomes a `Cohort`: incomplete rows are dropped, and each column is read in its role."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coxbreak._data.containers import open_table
from coxbreak._data.date_warnings import date_warnings
from coxbreak._data.groupings import Grouping, hidden_columns
from coxbreak._data.groups import read_clusters, read_strata, refuse_constant_within
from coxbreak._data.loading import load
from coxbreak._data.origin import days_since
from coxbreak._data.outcome import (
    are_recurrent,
    read_duration,
    read_entry,
    read_weights,
    refuse_going_on,
)
from coxbreak._data.ranges import hidden_ranges
from coxbreak._data.roles import Names, Roles, read_roles
from coxbreak._data.schema import Schema
from coxbreak._data.status import count_statuses, read_status
from coxbreak._data.warnings import (
    coding_warnings,
    identifier_warnings,
    number_warnings,
    strata_warnings,
)
from coxbreak._errors import CodingWarning, CoxbreakWarning, DataError, DroppedRowsWarning
from coxbreak._files.columns import Column, Positions
from coxbreak._files.numbers import native
from coxbreak._terms.design import learn_design
from coxbreak._terms.indicators import ColumnValues
from coxbreak._types import Codes, Flags, Floats


@dataclass(frozen=True, eq=False)
class Cohort:
    """Complete, checked rows in the input's order. Arrays may be views of the user's columns.

    `columns` are the varying model columns, then the constant ones. `rows` are the positions of
    the kept rows in the input, or None if all were kept. `warnings` are for the caller to raise.
    `hidden` are the table's columns that the terms use, but that the model columns do not show.
    """

    duration: Floats
    event: Flags
    competing: Flags | None
    entry: Floats | None
    strata: Codes | None
    weights: Floats | None
    clusters: Codes | None
    columns: tuple[ColumnValues, ...]
    hidden: dict[str, Grouping]
    rows: Positions | None
    schema: Schema
    warnings: tuple[CoxbreakWarning, ...]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Arrays reach another process as views of a message, at any offset within it."""
        vars(self).update({name: _realigned(value) for name, value in state.items()})
        vars(self).update(columns=tuple(map(_realigned, state["columns"])))

    def constants_alone(self) -> "Cohort":
        """The cohort of a plain Cox model of the constant terms, which stand in for the varying."""
        schema = replace(self.schema, varying=self.schema.constant, constant=())
        return replace(self, columns=self.columns[len(self.schema.varying) :], schema=schema)

    def with_causes_swapped(self) -> "Cohort":
        """The cohort whose events are the competing ones, and whose own events compete."""
        assert self.competing is not None
        own = tuple(status for status in self.schema.statuses if status.event)
        censored = self.schema.statuses[len(own) :]
        schema = replace(
            self.schema, statuses=self.schema.competing_statuses + censored, competing_statuses=own
        )
        return replace(self, event=self.competing, competing=self.event, schema=schema, warnings=())


def _realigned(value: Any) -> Any:
    return native(value, value.dtype.type) if isinstance(value, np.ndarray) else value


def build_cohort(data: Any, names: Names) -> Cohort:
    """Check the used columns of `data`, drop incomplete rows, and encode the terms."""
    table = open_table(data)
    roles = read_roles(table, names)
    if not roles.varying:
        raise DataError("varying has no terms; name at least one column whose effect may change.")
    loaded = load(table, roles)
    return cohort_of(loaded.columns, roles, loaded.warnings)


def cohort_of(
    columns: dict[str, Column], roles: Roles, found: Iterable[CoxbreakWarning] = ()
) -> Cohort:
    """The cohort in `columns` from `load`. `found` are the warnings from reading them."""
    n_rows = len(columns[roles.duration].values)
    rows, warnings = _usable_rows(columns, roles, n_rows)
    if rows is not None:
        columns = {name: column.take(rows) for name, column in columns.items()}
    return _assemble(columns, roles, rows, n_rows, [*found, *warnings])


def _assemble(
    columns: dict[str, Column],
    roles: Roles,
    rows: Positions | None,
    n_rows: int,
    warnings: list[CoxbreakWarning],
) -> Cohort:
    origin = columns[roles.origin] if isinstance(roles.origin, str) else roles.origin
    exits = _on_clock(columns[roles.duration], origin)
    entries = None if roles.entry is None else _on_clock(columns[roles.entry], origin)
    times = [exits] if entries is None else [exits, entries]
    warnings += date_warnings([columns[name] for name in roles.time_columns()], times)
    with _explained_by(warnings):
        duration = read_duration(exits, origin)
        entry = None if entries is None else read_entry(entries, exits, duration)
    status = columns[roles.event]
    event, competing, status_warnings = read_status(status, roles.event_value, roles.competing)
    others = None if competing is None else ~competing
    weights = None if roles.weights is None else read_weights(columns[roles.weights])
    clusters = None if roles.cluster is None else read_clusters(columns[roles.cluster])
    if competing is not None and entry is not None:
        refuse_going_on(status.name, duration, competing, entry, clusters)
    codes, strata = (
        read_strata([columns[name] for name in roles.strata]) if roles.strata else (None, None)
    )
    design, model = learn_design(roles.varying, roles.constant, columns, roles.strata)
    if codes is not None and strata is not None:
        names = [column.name for column in design.varying + design.constant]
        refuse_constant_within(strata, codes, names, model)
    warnings += status_warnings
    for column in times:
        warnings += number_warnings(column)
    for coding in design.codings:
        warnings += coding_warnings(coding, columns)
    for name in roles.strata:
        warnings += strata_warnings(columns[name])
    if roles.cluster is not None and roles.cluster not in roles.strata:
        warnings += identifier_warnings(columns[roles.cluster])
    sorted_by_name = roles.event_value is not None or competing is not None
    schema = Schema(
        varying=tuple([column.name for column in design.varying]),
        constant=tuple([column.name for column in design.constant]),
        strata_cols=roles.strata,
        time_label=_time_label(exits, origin),
        n_dropped=n_rows - len(duration),
        design=design,
        strata=strata,
        time_unit="days" if exits.kind == "timedelta" else None,
        origin=None if origin is None else origin.name,
        statuses=count_statuses(status, event, others) if sorted_by_name else (),
        competing_statuses=()
        if competing is None
        else count_statuses(status, competing, competing),
        recurrent=entry is not None and are_recurrent(duration, event, entry, clusters),
        hidden_ranges=hidden_ranges(design, columns),
    )
    return Cohort(
        duration=duration,
        event=event,
        competing=competing,
        entry=entry,
        strata=codes,
        weights=weights,
        clusters=clusters,
        columns=model,
        hidden=hidden_columns(design, columns),
        rows=rows,
        schema=schema,
        warnings=tuple(warnings),
    )


@contextmanager
def _explained_by(warnings: list[CoxbreakWarning]) -> Iterator[None]:
    """An error keeps the warnings from being raised, and one of them may name its cause."""
    try:
        yield
    except DataError as error:
        causes = [str(warning) for warning in warnings if isinstance(warning, CodingWarning)]
        raise DataError(" ".join([str(error), *causes])) from None


def _on_clock(column: Column, origin: Column | None) -> Column:
    return column if origin is None else days_since(column, origin)


def _time_label(exits: Column, origin: Column | None) -> str:
    if origin is not None:
        return f"days since {origin.name}"
    return f"{exits.name} (days)" if exits.kind == "timedelta" else exits.name


def _usable_rows(
    columns: dict[str, Column], roles: Roles, n_rows: int
) -> tuple[Positions | None, list[CoxbreakWarning]]:
    """The positions of the complete rows of positive weight, or None if that is all of them."""
    if n_rows == 0:
        raise DataError("The table has no rows; check the file or the filter that made it.")
    rows, warnings = complete_rows(list(columns.values()))
    if roles.weights is None:
        return rows, warnings
    column = columns[roles.weights] if rows is None else columns[roles.weights].take(rows)
    zero = read_weights(column) == 0
    if zero.all():
        raise DataError(f"Every weight in column {column.name!r} is 0; give positive weights.")
    if zero.any():
        text = f"Dropped {column.rows.describe(zero)} with weight 0 in column {column.name!r}."
        warnings.append(DroppedRowsWarning(text))
        rows = np.flatnonzero(~zero) if rows is None else rows[~zero]
    return rows, warnings


def complete_rows(columns: list[Column]) -> tuple[Positions | None, list[CoxbreakWarning]]:
    """The positions of those with no missing value, or None if that is all of them."""
    gaps = {column.name: column.missing for column in columns if column.missing is not None}
    if not gaps:
        return None, []
    missing = np.zeros(len(columns[0].values), dtype=bool)
    for flags in gaps.values():
        missing |= flags
    counts = sorted(((np.count_nonzero(f), name) for name, f in gaps.items()), reverse=True)
    where = ", ".join(f"{count:,} in {name!r}" for count, name in counts[:5])
    where += ", ..." if len(counts) > 5 else ""
    if missing.all():
        raise DataError(
            f"No row is complete, since values are missing ({where}); fill them in or leave "
            "those columns out."
        )
    text = (
        f"Dropped {columns[0].rows.describe(missing)} of {len(missing):,} with missing values: "
        f"{where}; fill them in to keep those rows."
    )
    return np.flatnonzero(~missing), [DroppedRowsWarning(text)]
