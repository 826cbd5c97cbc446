"""A Parquet file, or a folder of them as Spark, Arrow and pandas partition it."""

import os
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from coxbreak._errors import CoxbreakWarning, DataError
from coxbreak._files.cells import Notation, distinct_cells, typed
from coxbreak._files.columns import RawColumn
from coxbreak._files.extras import import_reader
from coxbreak._files.foreign import from_arrow, pandas_categoricals, pandas_index
from coxbreak._files.options import ReadOptions, Request

_MISSING_KEY = "__HIVE_DEFAULT_PARTITION__"


class ParquetFile:
    """Folders named `key=value` add the column `key`, unless the files hold it themselves."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.warnings: list[CoxbreakWarning] = []
        self._parts = _parts(path) if path.is_dir() else [path]
        self._keys = [_keys(part.relative_to(path)) for part in self._parts]
        schemas = [self._library().read_schema(part) for part in self._parts]
        self._stored = list(dict.fromkeys(name for schema in schemas for name in schema.names))
        keys = dict.fromkeys(key for keys in self._keys for key in keys if key not in self._stored)
        self.names: list[str] = [*(schemas[0].names if path.is_file() else self._stored), *keys]
        self.index_names = tuple(pandas_index(schemas[0]))
        self._categorical = pandas_categoricals(schemas[0])

    def read(self, requests: list[Request]) -> list[RawColumn]:
        names = [self.names[request.position] for request in requests]
        tables = [self._read_part(part, names) for part in self._parts]
        stored = _stacked(tables)
        columns = []
        for name, request in zip(names, requests, strict=True):
            if name in self._stored:
                at = stored.schema.get_field_index(name)
                column = from_arrow(stored[name], stored.schema, at)
            else:
                column = RawColumn(self._key_column(name, request, list(map(len, tables))))
            columns.append(self._as_declared(column, name))
        return columns

    def _library(self) -> Any:
        return import_reader("pyarrow.parquet", "arrow", self.path)

    def _read_part(self, part: Path, names: list[str]) -> Any:
        # Spark's timestamps are read as nanoseconds by default, in which 9999-12-31 wraps to 1816.
        with self._library().ParquetFile(part, coerce_int96_timestamp_unit="us") as file:
            return file.read(columns=[name for name in names if name in file.schema_arrow.names])

    def _key_column(self, name: str, request: Request, sizes: list[int]) -> "pd.Series[Any]":
        """Typed as in a CSV file, from all the folders' names."""
        keys = np.array([keys.get(name) for keys in self._keys], dtype=object)
        cells = distinct_cells(pd.Series(keys, dtype=object), name, request)
        cells = cells._replace(codes=np.repeat(cells.codes, sizes))
        return typed(cells, Notation(ReadOptions(), marks=frozenset(".")))

    def _as_declared(self, column: RawColumn, name: str) -> RawColumn:
        """Parquet keeps the order of categories only for text that is stored in the files."""
        if name not in self._categorical or isinstance(column.values.dtype, pd.CategoricalDtype):
            return column
        return RawColumn(column.values.astype("category"), order_known=False)


def _stacked(tables: list[Any]) -> Any:
    """One table, in which a column has the widest of its types: a part may have only nulls."""
    import pyarrow

    if len(tables) == 1:
        return tables[0]
    stacked = pyarrow.concat_tables(tables, promote_options="permissive")
    return stacked.replace_schema_metadata(tables[0].schema.metadata)


def _parts(folder: Path) -> list[Path]:
    """The data files. Writers give their own notes names that start with "_" or "."."""
    if (folder / "_delta_log").exists():
        raise DataError(
            f"Folder {str(folder)!r} is a Delta table, whose files include deleted rows; read it "
            "with a Delta reader, and pass the table."
        )
    parts = [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file() and not any(map(_is_hidden, path.relative_to(folder).parts))
    ]
    stray = next((part for part in parts if not is_parquet(part)), None)
    if stray is not None or not parts:
        problem = "is empty" if stray is None else f"holds {stray.name!r}"
        raise DataError(
            f"{str(folder)!r} is a folder that {problem}; name a file, or a folder of nothing but "
            "Parquet files."
        )
    return parts


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "_")) and "=" not in name


def is_parquet(path: Path) -> bool:
    with path.open("rb") as stream:
        # Both ends, since the first name in a text file may be that of the gene PAR1.
        if stream.read(4) != b"PAR1":
            return False
        stream.seek(-4, os.SEEK_END)
        return stream.read() == b"PAR1"


def _keys(part: Path) -> dict[str, str | None]:
    pairs = [folder.split("=", 1) for folder in part.parts[:-1] if "=" in folder]
    return {unquote(key): None if value == _MISSING_KEY else unquote(value) for key, value in pairs}
