"""Tables from files: which reader a file needs."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from coxbreak._errors import CoxbreakWarning, DataError
from coxbreak._files.cells import ReadOptions
from coxbreak._files.columns import Rows
from coxbreak._files.delimited import DelimitedFile
from coxbreak._files.formats import ExcelFile, ParquetFile, StatisticsFile
from coxbreak._files.tables import VALUE_LABELS, PandasTable, Table
from coxbreak._wording import reason, shown

_STATISTICS = {
    ".dta": "read_dta",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
}
_WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class _Source(Protocol):
    names: list[str]
    warnings: list[CoxbreakWarning]

    def read(self, positions: list[int]) -> list[Any]:
        """A Series for each of `positions`, which increase."""


class FileTable(Table):
    """A file whose header has been read. Its rows are read when columns are selected."""

    def __init__(self, path: str | os.PathLike[str], **options: Any) -> None:
        if not isinstance(path, str | os.PathLike):
            raise DataError(f"path must be a file's path, not a {type(path).__name__}.")
        with _reading(path):
            self._path = Path(path).expanduser()
            self._source = _open(self._path, _checked(ReadOptions(**options)))
        super().__init__(self._source.names, Rows(first=1))

    def read(self, positions: list[int]) -> tuple[pd.DataFrame, tuple[CoxbreakWarning, ...]]:
        if not positions:
            raise DataError(f"No column of {self._path.name!r} was chosen; name at least one.")
        with _reading(self._path):
            found = dict(zip(sorted(positions), self._source.read(sorted(positions)), strict=True))
        frame = pd.DataFrame({at: found[at] for at in positions}, copy=False)
        frame.columns = pd.Index([self.names[at] for at in positions])
        labels = {self.names[at]: s.attrs[VALUE_LABELS] for at, s in found.items() if s.attrs}
        frame.attrs = {VALUE_LABELS: labels} if labels else {}
        return frame, tuple(self._source.warnings)

    def _load(self, names: list[str]) -> Table:
        frame, warnings = self.read([self._positions[name] for name in names])
        table = PandasTable(frame, self.rows)
        table.warnings = warnings
        return table


@contextmanager
def _reading(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a reader's own errors, which share no base class, into DataError."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        raise DataError(
            f"File {os.fspath(path)!r} cannot be read ({reason(error)}); check that it is whole "
            "and readable, and that its suffix and the options match its format."
        ) from error


def _open(path: Path, options: ReadOptions) -> _Source:
    if not path.is_file():
        problem = "is not a regular file" if path.exists() else "does not exist"
        raise DataError(f"File {str(path)!r} {problem}; check the path.")
    suffix = path.suffix.lower()
    if suffix in _STATISTICS:
        return StatisticsFile(path, options, _STATISTICS[suffix])
    with path.open("rb") as stream:
        magic = stream.read(4)
    if suffix == ".zip":
        raise DataError(f"File {path.name!r} is a zip archive; unpack it first.")
    if suffix in (".parquet", ".pq") or magic == b"PAR1":
        return ParquetFile(path)
    if suffix in (".xlsx", ".xlsm", ".xlsb", ".ods") or magic in _WORKBOOK_MAGIC:
        return ExcelFile(path, options)
    return DelimitedFile(path, options)


def _checked(options: ReadOptions) -> ReadOptions:
    if options.sep in ("\\t", "tab"):
        options = options._replace(sep="\t")
    for name in ("sep", "decimal", "thousands"):
        mark = getattr(options, name)
        if mark is not None and not (isinstance(mark, str) and len(mark) == 1):
            raise DataError(f"{name} must be one character, not {shown(mark)}.")
    if options.decimal is not None and options.decimal == options.thousands:
        raise DataError(f"decimal and thousands are both {options.decimal!r}; they must differ.")
    rows = options.skip_rows
    if rows is not None and not (isinstance(rows, int) and rows >= 0):
        raise DataError(f"skip_rows must be a whole number of at least 0, not {shown(rows)}.")
    return options
