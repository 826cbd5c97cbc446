"""The subjects of a contrast: rows with one column set to a value of the caller's choice."""

from collections.abc import Collection, Mapping, Set
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from coxbreak._data.containers import open_subjects
from coxbreak._data.schema import Schema
from coxbreak._errors import DataError
from coxbreak._files.classify import as_column
from coxbreak._files.columns import Column, Rows
from coxbreak._files.tables import Table
from coxbreak._wording import listed, nearest, shown


class _WithValue(Table):
    """A table in memory, in all of whose `count` rows one column has one `value`."""

    def __init__(self, table: Table, value: Column, count: int) -> None:
        super().__init__([value.name, *(n for n in table.names if n != value.name)], table.rows)
        self._table, self._value, self._count = table, value, count

    def __contains__(self, name: str) -> bool:
        return name == self._value.name or name in self._table

    def select(self, names: Any, as_labels: Collection[str] = ()) -> Table:
        return self

    def _fetch(self, name: str) -> Column:
        if name != self._value.name:
            return self._table.columns([name])[name]
        return replace(self._value, values=self._value.values.repeat(self._count), rows=self.rows)


class _Loaded(Table):
    def __init__(self, columns: Mapping[str, Column], rows: Rows) -> None:
        super().__init__(columns, rows)
        self._columns = columns

    def _fetch(self, name: str) -> Column:
        return self._columns[name]


def model_inputs(schema: Schema) -> list[str]:
    """The columns of a table that the terms and the strata are made from."""
    used = [name for coding in schema.design.codings for name in coding.factor.columns]
    return list(dict.fromkeys([*used, *schema.strata_cols]))


def complete_rows(schema: Schema, table: Table) -> tuple[Table, int]:
    """The rows of the fitted `table` that have all `model_inputs`, and their number."""
    names = model_inputs(schema)
    factors = [coding.factor for coding in schema.design.codings]
    marked = [f.columns[0] for f in factors if f.contrast is not None and f.code is None]
    table = table.select(names, as_labels=[*schema.strata_cols, *marked])
    columns = table.columns(names)
    complete = np.ones(len(columns[names[0]].values), dtype=bool)
    for column in columns.values():
        if column.missing is not None:
            complete &= ~column.missing
    kept = np.flatnonzero(complete)
    taken = {name: column.take(kept) for name, column in columns.items()}
    return _Loaded(taken, table.rows.take(kept)), len(kept)


def counterfactuals(schema: Schema, subjects: Any, column: Any, values: Any) -> list[Table]:
    """`subjects` twice, with `column` at each of the two `values`. They need not have it."""
    used = model_inputs(schema)
    if (name := str(column)) not in used:
        close = nearest(name, used)
        advice = f"did you mean {close!r}?" if close else f"name one of {listed(used)}."
        raise DataError(f"The model does not use a column {shown(column)}; {advice}")
    pair = [_value(name, value) for value in _pair(values)]
    table = open_subjects(subjects)
    # With no other column in the model, any one tells how many subjects there are.
    needed = [other for other in used if other != name] or list(table.names[:1])
    table = table.select(needed)
    count = len(table.columns(needed)[needed[0]].values) if needed else 1
    return [_WithValue(table, value, count) for value in pair]


def _pair(values: Any) -> list[Any]:
    ordered = pd.api.types.is_list_like(values) and not isinstance(values, Set | Mapping)
    pair = list(values) if ordered else []
    if len(pair) != 2 or any(map(pd.api.types.is_list_like, pair)):
        raise DataError(
            "values must be a pair, such as (0, 1) or ('placebo', 'drug'), of which the first is "
            f"subtracted from the second; not {shown(values)}."
        )
    if any(map(pd.isna, pair)) or pair[0] == pair[1]:
        raise DataError(
            f"values must be two different values, neither missing, not {listed(pair)}."
        )
    return pair


def _value(name: str, value: Any) -> Column:
    column = as_column([value], name, Rows())
    if column.missing is not None or np.isinf(column.values).any():
        raise DataError(
            f"Column {name!r} cannot be set to {shown(value)}; give a value it can have."
        )
    return column
