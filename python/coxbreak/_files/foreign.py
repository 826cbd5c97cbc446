"""Arrow arrays and Polars series as pandas Series, with their digits, zones and level order."""

from typing import Any

import numpy as np
import pandas as pd

from coxbreak._files.columns import RawColumn

# How Arrow's name for a level of a pandas index starts, if it had none of its own.
UNNAMED_INDEX = "__index_level_"


def library_of(value: Any) -> str:
    """The package that defines `value`'s type, found without importing anything."""
    return type(value).__module__.partition(".")[0]


def from_polars(series: Any) -> "pd.Series[Any]":
    """Polars' own `to_pandas` needs pyarrow, and takes integers with gaps through floats."""
    dtype = series.dtype
    kind = dtype.base_type().__name__
    values: Any
    if kind == "Enum":
        values = pd.Categorical(series.cast(str).to_numpy(), dtype.categories.to_list())
    elif kind == "Categorical":
        values = pd.Categorical(series.cast(str).to_numpy())  # it has no order but the alphabet's
    elif kind in ("Int128", "UInt128"):
        return pd.Series(series.to_list(), dtype=object)
    elif dtype.is_integer() and series.null_count():
        values = pd.arrays.IntegerArray(series.fill_null(0).to_numpy(), series.is_null().to_numpy())
    else:
        values = series.to_numpy()
    converted: pd.Series[Any] = pd.Series(values, copy=False)
    if kind == "Datetime" and dtype.time_zone is not None:
        converted = converted.dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    return converted


def from_arrow(array: Any, schema: Any = None, position: int = 0) -> RawColumn:
    """An array or a chunked array. If it is a table's column, `schema` tells who wrote it."""
    import pyarrow

    if pyarrow.types.is_dictionary(array.type):
        return _from_dictionary(array, schema, position)
    exact = {pyarrow.int64(): pd.Int64Dtype(), pyarrow.uint64(): pd.UInt64Dtype()}
    return RawColumn(array.to_pandas(types_mapper=exact.get if array.null_count else None))


def pandas_categoricals(schema: Any) -> set[str]:
    """The fields that were categorical, if the table came from pandas."""
    columns = (schema.pandas_metadata or {}).get("columns", [])
    return {
        column.get("field_name", column["name"])
        for column in columns
        if column["pandas_type"] == "categorical"
    }


def pandas_index(schema: Any) -> list[str]:
    """The fields that hold the index, if the table came from pandas."""
    entries = (schema.pandas_metadata or {}).get("index_columns", [])
    return [name for name in entries if isinstance(name, str) and name in schema.names]


def _from_dictionary(array: Any, schema: Any, position: int) -> RawColumn:
    """Arrow uses one type for a declared factor and for labels numbered as they were met."""
    chunks = getattr(array, "chunks", [array])
    dictionaries = [chunk.dictionary.to_pylist() for chunk in chunks]
    categories = _joined(chunks, dictionaries)
    field = None if schema is None else schema.field(position)
    marks = b" ".join(field.metadata or ()) if field is not None else b""
    if b"_PL_CATEGORICAL" in marks and not array.type.ordered:
        return RawColumn(pd.Series(categories.reorder_categories(sorted(categories.categories))))
    declared = (
        array.type.ordered
        or b"_PL_ENUM" in marks
        or (field is not None and field.name in pandas_categoricals(schema))
    )
    met = pd.unique(categories.codes[categories.codes >= 0])
    if any(dictionary != dictionaries[0] for dictionary in dictionaries):
        suspect = True  # the order across chunks is that of the rows, whoever wrote them
    else:
        suspect = not declared and bool((np.diff(met) > 0).all())
    in_order = categories.categories.is_monotonic_increasing
    return RawColumn(pd.Series(categories), order_known=in_order or not suspect)


def _joined(chunks: list[Any], dictionaries: list[list[Any]]) -> "pd.Categorical[Any]":
    levels = pd.Index([level for levels in dictionaries for level in levels if pd.notna(level)])
    levels = levels.unique()
    parts = [np.empty(0, dtype=np.intp)]
    for chunk, dictionary in zip(chunks, dictionaries, strict=True):
        codes = np.append(levels.get_indexer(pd.Index(dictionary, dtype=object)), -1)
        parts.append(codes[chunk.indices.cast("int64").fill_null(-1).to_numpy()])
    return pd.Categorical.from_codes(np.concatenate(parts), levels)
