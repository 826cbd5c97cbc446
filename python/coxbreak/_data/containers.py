"""One view of pandas, Polars, Arrow and Dask tables, dicts of arrays, and files."""

import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from coxbreak._errors import DataError
from coxbreak._files.classify import as_column, reading_column
from coxbreak._files.columns import Column, RawColumn, Rows
from coxbreak._files.foreign import from_arrow, library_of, pandas_index
from coxbreak._files.reader import FileTable
from coxbreak._files.tables import PandasTable, Table
from coxbreak._wording import reason


class MappingTable(Table):
    def __init__(self, arrays: Mapping[Any, Any]) -> None:
        super().__init__(arrays, Rows())
        self._arrays = list(arrays.values())

    def _load(self, names: list[str], as_labels: Collection[str]) -> Table:
        chosen = {name: self._arrays[self._positions[name]] for name in names}
        indexes = [(name, raw.index) for name, raw in chosen.items() if isinstance(raw, pd.Series)]
        for name, index in indexes[1:]:
            if not index.equals(indexes[0][1]):
                raise DataError(
                    f"The Series {indexes[0][0]!r} and {name!r} have different indexes, so their "
                    "rows may not match; put them in one DataFrame."
                )
        return self

    def _fetch(self, name: str) -> Column:
        return as_column(self._arrays[self._positions[name]], name, self.rows)


class ArrowTable(Table):
    """A table or a record batch, whose schema tells how to read its dictionaries."""

    def __init__(self, table: Any) -> None:
        super().__init__(table.schema.names, Rows())
        self.index_names = tuple(pandas_index(table.schema))
        self._table = table

    def _fetch(self, name: str) -> Column:
        at = self._positions[name]
        with reading_column(name):
            raw = from_arrow(self._table.column(at), self._table.schema, at)
        return as_column(raw, name, self.rows)


class DaskTable(Table):
    """Only the selected columns are computed."""

    def __init__(self, frame: Any) -> None:
        super().__init__(frame.columns, Rows())
        self._frame = frame

    def _load(self, names: list[str], as_labels: Collection[str]) -> Table:
        keys = {name: self._frame.columns[self._positions[name]] for name in names}
        with _collecting():
            found = self._frame[list(keys.values())].compute()
        return MappingTable(
            {name: _from_dask(found[k], self._frame[k]) for name, k in keys.items()}
        )


class ForeignTable(Table):
    """Any table that narwhals knows. A lazy one is collected for the selected columns only."""

    def __init__(self, native: Any) -> None:
        super().__init__(_wrap(native).collect_schema().names(), Rows())
        self._native = native

    def _load(self, names: list[str], as_labels: Collection[str]) -> Table:
        frame = _wrap(self._native)
        if not hasattr(frame, "collect"):
            return self
        import narwhals as nw

        with _collecting():
            # Positions, because Polars takes a name such as "^a$" or "*" for a pattern.
            chosen = nw.nth([self._positions[name] for name in names])
            collected = frame.select(chosen).collect().to_native()
        return open_table(collected)

    def _fetch(self, name: str) -> Column:
        return as_column(_wrap(self._native).get_column(name).to_native(), name, self.rows)


def open_table(data: Any, **options: Any) -> Table:
    """`data` as a `Table`. For a path only the header is read; `options` are `read_table`'s."""
    if isinstance(data, pd.DataFrame):
        return PandasTable(data)
    if isinstance(data, Table):
        return data
    if isinstance(data, str | os.PathLike):
        return FileTable(data, **options)
    if isinstance(data, Mapping):
        return MappingTable(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return MappingTable({name: data[name] for name in data.dtype.names})
    if library_of(data) == "pyarrow" and hasattr(data, "column_names"):
        return ArrowTable(data)
    if library_of(data) in ("dask", "dask_expr") and type(data).__name__ == "DataFrame":
        return DaskTable(data)
    try:
        return ForeignTable(data)
    except Exception as error:
        raise DataError(
            "The data must be a pandas, Polars or Arrow table, a dict of arrays or a file's "
            f"path, not {type(data).__name__}."
        ) from error


def open_subjects(subjects: Any) -> Table:
    """Like `open_table`, but one subject may be a Series, and scalars in a dict are repeated."""
    if isinstance(subjects, pd.Series):
        return PandasTable(subjects.to_frame().T)
    if not isinstance(subjects, Mapping):
        return open_table(subjects)
    single = {key for key, value in subjects.items() if not _is_sequence(value)}
    n = max((len(value) for key, value in subjects.items() if key not in single), default=1)
    return MappingTable({k: [v] * n if k in single else v for k, v in subjects.items()})


def _is_sequence(value: Any) -> bool:
    sized = hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0
    return sized and not isinstance(value, str | bytes)


def _wrap(native: Any) -> Any:
    import narwhals as nw

    frame = nw.from_native(native)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise TypeError("not a table")
    return frame


@contextmanager
def _collecting() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise DataError(f"The lazy table cannot be collected: {reason(error)}.") from error


def _from_dask(collected: "pd.Series[Any]", lazy: Any) -> RawColumn:
    """Dask joins categories that it does not know in the order of the partitions."""
    if not isinstance(collected.dtype, pd.CategoricalDtype):
        return RawColumn(collected)
    in_order = collected.cat.categories.is_monotonic_increasing
    return RawColumn(collected, order_known=in_order or lazy.cat.known)
