"""Named columns, whatever holds them."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from coxbreak._errors import CoxbreakWarning, DataError
from coxbreak._files.columns import Column, Rows, as_column
from coxbreak._wording import no_such_column

# The key in `DataFrame.attrs` of {column: {stored number: label}}, for Stata and SPSS files.
VALUE_LABELS = "value_labels"


class Table:
    """Named columns, fetched one at a time. Names are text, whatever the source calls them.

    `warnings` are the warnings that arose while it was read from a file.
    """

    warnings: tuple[CoxbreakWarning, ...] = ()

    def __init__(self, keys: Iterable[Any], rows: Rows) -> None:
        self.names = tuple(map(str, keys))
        self.rows = rows
        self._positions = {name: at for at, name in enumerate(self.names)}

    def __contains__(self, name: str) -> bool:
        return name in self._positions

    def require(self, name: Any) -> str:
        """`name` as text, if exactly one column has it."""
        text = str(name)
        if text not in self._positions:
            raise DataError(no_such_column(text, self.names))
        if len(self._positions) < len(self.names) and self.names.count(text) > 1:
            raise DataError(f"{self.names.count(text)} columns are named {text!r}; rename them.")
        return text

    def select(self, names: Sequence[str]) -> "Table":
        """A table in memory that has at least `names`. A file or a lazy table is read here."""
        return self._load([self.require(name) for name in dict.fromkeys(names)])

    def column(self, name: str) -> Column:
        return self.select([name])._fetch(name)

    def columns(self, names: Sequence[str]) -> dict[str, Column]:
        """Columns of a table that `select` returned for `names`, known to be equally long."""
        found = {name: self._fetch(name) for name in names}
        for name in names[1:]:
            _check_lengths(found[names[0]], found[name])
        return found

    def _load(self, names: list[str]) -> "Table":
        return self

    def _fetch(self, name: str) -> Column:
        raise NotImplementedError


class PandasTable(Table):
    def __init__(self, frame: pd.DataFrame, rows: Rows | None = None) -> None:
        keys = frame.columns.tolist()
        super().__init__(keys, rows or Rows(frame.index))
        self._by_name = list(self._positions) == keys
        self._frame = frame
        self._labels = frame.attrs.get(VALUE_LABELS, {})

    def _fetch(self, name: str) -> Column:
        column = as_column(self._series(name), name, self.rows)
        column.labels = self._labels.get(name)
        return column

    def _series(self, name: str) -> "pd.Series[Any]":
        """By name where that is unambiguous, which takes half the time of `iloc`."""
        if self._by_name:
            return self._frame[name]
        return self._frame.iloc[:, self._positions[name]]


def _check_lengths(first: Column, other: Column) -> None:
    if len(first.values) != len(other.values):
        raise DataError(
            f"Column {first.name!r} has {len(first.values):,} values but {other.name!r} has "
            f"{len(other.values):,}; give every column one value a row."
        )
