"""One view of pandas, Polars and Arrow tables, dicts of arrays, and files."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from coxbreak._errors import DataError
from coxbreak._files.columns import Column, Rows, as_column
from coxbreak._files.reader import FileTable
from coxbreak._files.tables import PandasTable, Table
from coxbreak._wording import reason


class MappingTable(Table):
    def __init__(self, arrays: Mapping[Any, Any]) -> None:
        super().__init__(arrays, Rows())
        self._arrays = list(arrays.values())

    def _load(self, names: list[str]) -> Table:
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


class ForeignTable(Table):
    """Any table that narwhals knows. A lazy one is collected for the selected columns only."""

    def __init__(self, native: Any) -> None:
        super().__init__(_wrap(native).collect_schema().names(), Rows())
        self._native = native

    def _load(self, names: list[str]) -> Table:
        frame = _wrap(self._native)
        if not hasattr(frame, "collect"):
            return self
        import narwhals as nw

        try:
            # Positions, because Polars takes a name such as "^a$" or "*" for a pattern.
            chosen = nw.nth([self._positions[name] for name in names])
            return ForeignTable(frame.select(chosen).collect().to_native())
        except Exception as error:
            raise DataError(f"The lazy table cannot be collected: {reason(error)}.") from error

    def _fetch(self, name: str) -> Column:
        return as_column(_foreign_values(_wrap(self._native).get_column(name)), name, self.rows)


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
    arrow_names = getattr(data, "column_names", ())
    if len(set(arrow_names)) < len(arrow_names):
        return PandasTable(data.to_pandas(), Rows())  # narwhals refuses repeated names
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


def _foreign_values(series: Any) -> Any:
    """A narwhals series as something `as_column` reads, without needing pyarrow for Polars."""
    import narwhals as nw

    if series.dtype == nw.Enum:
        return pd.Categorical(series.cast(nw.String).to_numpy(), list(series.dtype.categories))
    if series.dtype == nw.Categorical:
        if series.implementation.is_pyarrow():
            return series.to_native().to_pandas()
        return pd.Categorical(series.cast(nw.String).to_numpy())
    if series.dtype.is_integer() and series.null_count():
        return np.ma.masked_array(series.fill_null(0).to_numpy(), series.is_null().to_numpy())
    return series.to_numpy()
