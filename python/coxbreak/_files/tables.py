"""Named columns, whatever holds them."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import pandas as pd

from coxbreak._errors import CoxbreakWarning, DataError
from coxbreak._files.classify import as_column
from coxbreak._files.columns import Column, Rows
from coxbreak._wording import no_such_column

# Keys in `DataFrame.attrs`, through which what a file said reaches a fit of its table:
# {column: {stored number: label}}, and {column: first level} where the order was not stored.
VALUE_LABELS = "value_labels"
ORDER_LOST = "level_order_lost"


class Table:
    """Named columns, fetched one at a time. Names are text, whatever the source calls them.

    `warnings` arose while it was read from a file, whose dates the user said are in `date_format`.
    `index_names` are the columns in which pandas stored its index.
    """

    warnings: tuple[CoxbreakWarning, ...] = ()
    date_format: str | None = None
    index_names: tuple[str, ...] = ()

    def __init__(self, keys: Iterable[Any], rows: Rows) -> None:
        self.names = tuple(map(str, keys))
        self.rows = rows
        self._positions = {name: at for at, name in enumerate(self.names)}

    def __contains__(self, name: str) -> bool:
        return self.spelling(name) is not None

    def spelling(self, name: str) -> str | None:
        """The table's own name for the column that `name` means, if there is one."""
        return name if name in self._positions else None

    def require(self, name: Any) -> str:
        """The table's own name for `name`, if exactly one column has it."""
        text = self.spelling(str(name))
        if text is None:
            raise DataError(no_such_column(str(name), self.names))
        if len(self._positions) < len(self.names) and self.names.count(text) > 1:
            raise DataError(f"{self.names.count(text)} columns are named {text!r}; rename them.")
        return text

    def select(self, names: Sequence[str], as_labels: Collection[str] = ()) -> "Table":
        """A table in memory that has at least `names`. A file or a lazy table is read here.

        Those in `as_labels` tell groups apart, so a text file's 250.1 and 250.10 are not merged.
        """
        return self._load(list(dict.fromkeys(map(self.require, names))), as_labels)

    def column(self, name: str) -> Column:
        return self.select([name])._fetch(name)

    def columns(self, names: Sequence[str]) -> dict[str, Column]:
        """Columns of a table that `select` returned for `names`, known to be equally long."""
        found = {name: self._fetch(name) for name in names}
        for name in names[1:]:
            _check_lengths(found[names[0]], found[name])
        return found

    def _load(self, names: list[str], as_labels: Collection[str]) -> "Table":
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
        self._order_lost = frame.attrs.get(ORDER_LOST, {})

    def _fetch(self, name: str) -> Column:
        column = as_column(self._series(name), name, self.rows)
        column.labels = self._labels.get(name)
        if name in self._order_lost and column.kind == "category":
            # Another first level shows that the user has put the order right since.
            column.order_known = first_level(self._series(name)) != self._order_lost[name]
        return column

    def _series(self, name: str) -> "pd.Series[Any]":
        """By name where that is unambiguous, which takes half the time of `iloc`."""
        if self._by_name:
            return self._frame[name]
        return self._frame.iloc[:, self._positions[name]]


def first_level(categories: "pd.Series[Any]") -> str:
    return "".join(map(str, categories.cat.categories[:1]))


def _check_lengths(first: Column, other: Column) -> None:
    if len(first.values) != len(other.values):
        raise DataError(
            f"Column {first.name!r} has {len(first.values):,} values but {other.name!r} has "
            f"{len(other.values):,}; give every column one value a row."
        )
