"""The parsers of pandas and Arrow, held to one result.

Each gives a column either as numbers, exactly as `cells.typed` would, or as its raw text.
"""

import importlib.util
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coxbreak._files.cells import INTEGER, NUMBER, Notation, has_fractions, with_gaps
from coxbreak._files.columns import INEXACT_INTEGER, MISSING_MARKS
from coxbreak._files.dialect import Dialect, open_bytes
from coxbreak._files.options import Request

# Below this size, importing Arrow's reader takes longer than it saves.
_LARGE_BYTES = 1 << 20

# Chunks four times as large were slower.
_CHUNK_CELLS = 1 << 18

# While the decimal mark is unknown, the parsers get one that no cell has, and so leave fractions
# as text.
_NO_DECIMAL_MARK = "\x01"

# Before 3.1, pandas misses the last digit of some floats unless it is asked not to.
_PANDAS = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}

# From Arrow's name for the type of each wanted position, and the marks for missing, to columns.
_Call = Callable[[dict[int, str], list[str]], list[Any]]


class Parser(NamedTuple):
    """`blank` are the positions of the records to skip."""

    path: Path
    dialect: Dialect
    notation: Notation
    blank: tuple[int, ...] = ()

    @property
    def suits_arrow(self) -> bool:
        large = self.path.stat().st_size >= _LARGE_BYTES
        return large and not self.dialect.padded and importlib.util.find_spec("pyarrow") is not None

    def with_pandas(self, requests: list[Request]) -> list["pd.Series[Any]"]:
        return self._parse(requests, self._call_pandas)

    def with_arrow(self, requests: list[Request]) -> list["pd.Series[Any]"] | None:
        """None if Arrow meets a ragged row, or a cell that the sample did not foretell."""
        import pyarrow

        try:
            return self._parse(requests, self._call_arrow)
        except pyarrow.ArrowException:
            return None

    def _parse(self, requests: list[Request], call: _Call) -> list["pd.Series[Any]"]:
        """The sample foretells which columns are numbers; any that is not is read again."""
        types = {request.position: self._foretold(request) for request in requests}
        missing = [*MISSING_MARKS, *_shared_words(requests)]
        columns = dict(zip(types, call(types, missing), strict=True))
        again = {
            request.position: "string"
            for request in requests
            if types[request.position] != "string"
            and not _faithful(columns[request.position], request)
        }
        if again:
            columns |= zip(again, call(again, missing), strict=True)
        return list(columns.values())

    @property
    def _decimal(self) -> str:
        return self.notation.decimal if self.notation.settled else _NO_DECIMAL_MARK

    def _foretold(self, request: Request) -> str:
        at, marks = request.position, {*MISSING_MARKS, *request.marks}
        cells = {row[at].strip() for row in self.dialect.sample if at < len(row)} - marks
        if cells and all(map(INTEGER.fullmatch, cells)):
            return "int64"
        if self._decimal == "." and not self.notation.trusts_points(cells):
            return "string"
        others = set(".,") - {self._decimal}
        numbers = all(NUMBER.fullmatch(cell) and others.isdisjoint(cell) for cell in cells)
        return "float64" if numbers else "string"

    def _call_pandas(self, types: dict[int, str], missing: list[str]) -> list[Any]:
        """pandas types each chunk apart, and warns of that if it joins them itself. A column
        whose chunks disagree is not `_faithful`.
        """
        with open_bytes(self.path) as stream:
            reader = pd.read_csv(
                stream,
                sep=self.dialect.sep,
                encoding=self.dialect.encoding,
                decimal=self._decimal,
                header=0,
                skiprows=[*range(self.dialect.start - 1), *self.blank],
                usecols=list(types),
                index_col=False,
                dtype={at: object for at, kind in types.items() if kind == "string"},
                na_values=missing,
                keep_default_na=False,
                skipinitialspace=True,
                chunksize=max(_CHUNK_CELLS // len(self.dialect.header), 1),
                low_memory=False,
                **_EXACT_FLOATS,
            )
            chunks = [[column for _, column in chunk.items()] for chunk in reader]
        return [_joined(parts) for parts in zip(*chunks, strict=True)]

    def _call_arrow(self, types: dict[int, str], missing: list[str]) -> list[Any]:
        from pyarrow import csv

        keys = [str(at) for at in range(len(self.dialect.header))]
        convert = csv.ConvertOptions(
            include_columns=[keys[at] for at in types],
            column_types={keys[at]: kind for at, kind in types.items()},
            null_values=missing,
            decimal_point=self._decimal,
        )
        encoding = self.dialect.encoding.removesuffix("-sig")
        with open_bytes(self.path) as stream:
            for _ in range(self.dialect.start):
                stream.readline()
            table = csv.read_csv(
                stream,
                csv.ReadOptions(column_names=keys, encoding=encoding),
                csv.ParseOptions(delimiter=self.dialect.sep),
                convert,
            )
        return [_arrow_series(column) for column in table.columns]


def _joined(parts: tuple["pd.Series[Any]", ...]) -> "pd.Series[Any]":
    """As objects unless all parts are numbers, or NumPy would make numbers of booleans."""
    common = None if all(part.dtype.kind in "fiu" for part in parts) else object
    values = np.concatenate([part.to_numpy(dtype=common) for part in parts])
    return pd.Series(values, dtype=values.dtype, copy=False)


def _arrow_series(column: Any) -> Any:
    if column.null_count and column.type == "int64":
        return with_gaps(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    return column.to_pandas()


def _shared_words(requests: list[Request]) -> frozenset[str]:
    """The marks for missing that hold in every column. A parser takes only one list."""
    return frozenset.intersection(*(request.marks for request in requests))


def _faithful(column: "pd.Series[Any]", request: Request) -> bool:
    """Whether parsed numbers keep all that their text said."""
    if column.dtype.kind != "f":
        return column.dtype.kind in "iu"
    values = column.to_numpy()
    if (
        max(np.fmax.reduce(values, initial=0), -np.fmin.reduce(values, initial=0))
        >= INEXACT_INTEGER
    ):
        return False
    return not (request.as_labels and has_fractions(values))
