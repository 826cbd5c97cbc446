"""Parquet, Excel, Stata, SAS and SPSS files, each through its established reader."""

import importlib
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from coxbreak._errors import CodingWarning, CoxbreakWarning, DataError
from coxbreak._files.cells import ReadOptions, find_header, header_names, refuse_summary_row, tidy
from coxbreak._files.tables import VALUE_LABELS
from coxbreak._wording import listed, plain, shown


class ParquetFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.warnings: list[CoxbreakWarning] = []
        with self._open() as file:
            self.names: list[str] = file.schema_arrow.names
            about = file.schema_arrow.pandas_metadata or {"columns": []}
        # Parquet itself forgets that a column of numbers was categorical.
        self._categorical = {
            column["name"] for column in about["columns"] if column["pandas_type"] == "categorical"
        }

    def read(self, positions: list[int]) -> list[Any]:
        names = [self.names[at] for at in positions]
        with self._open() as file:
            table = file.read(columns=names)
        return [self._series(table[name], name) for name in names]

    def _open(self) -> Any:
        return _reader("pyarrow.parquet", "arrow", self.path).ParquetFile(self.path)

    def _series(self, column: Any, name: str) -> Any:
        exact = {"int64": pd.Int64Dtype(), "uint64": pd.UInt64Dtype()} if column.null_count else {}
        series = column.to_pandas(types_mapper=lambda kind: exact.get(str(kind)))
        return series.astype("category") if name in self._categorical else series


class ExcelFile:
    """A sheet is parsed whole, since its format offers nothing less."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        _reader("python_calamine", "excel", path)
        self.options = options
        self.warnings: list[CoxbreakWarning] = []
        with path.open("rb") as stream, pd.ExcelFile(stream, engine="calamine") as book:
            grid = self._sheet(book, path.name)
        top = grid.head(1000 + (options.skip_rows or 0)).map(_cell_text).to_numpy().tolist()
        at = find_header(top, path.name, options.skip_rows)
        body = grid.iloc[at + 1 :]
        filled = body != ""
        used = filled.any(axis=0).to_numpy() | [bool(cell.strip()) for cell in top[at]]
        self._body = body.loc[filled.any(axis=1), used].reset_index(drop=True)
        self.names = [name for name, keep in zip(header_names(top[at]), used, strict=True) if keep]
        refuse_summary_row(list(map(str, self._body.iloc[-5:, 0])), path.name)

    def read(self, positions: list[int]) -> list[Any]:
        return [self._series(at) for at in positions]

    def _series(self, at: int) -> Any:
        cells = self._body.iloc[:, at]
        typed = cells.where(cells != "").infer_objects()
        if typed.dtype.kind == "f" and not typed.hasnans:
            return cells.infer_objects()
        return tidy(typed, self.names[at], self.options.decimal or ".", self.options.thousands)

    def _sheet(self, book: Any, file: str) -> pd.DataFrame:
        names, wanted = book.sheet_names, self.options.sheet
        if wanted is not None and wanted not in names:
            if not str(wanted).isdecimal() or int(wanted) >= len(names):
                raise DataError(
                    f"File {file!r} has no sheet {shown(wanted)}; its sheets are {listed(names)}."
                )
            wanted = names[int(wanted)]
        if wanted is None:
            filled = [name for name in names if _holds_table(book.book.get_sheet_by_name(name))]
            wanted = (filled or names)[0]
            if len(filled) > 1:
                text = (
                    f"File {file!r} has the sheets {listed(filled)}, and the first was read; "
                    "choose one with the sheet option."
                )
                self.warnings.append(CodingWarning(text))
        grid: pd.DataFrame = pd.read_excel(book, wanted, header=None, dtype=object, na_filter=False)
        return grid


class StatisticsFile:
    """Stata, SAS or SPSS. Special and user-defined missing values are read as missing."""

    def __init__(self, path: Path, options: ReadOptions, function: str) -> None:
        self.path, self.options, self._function = path, options, function
        self.warnings: list[CoxbreakWarning] = []
        self.names: list[str] = self._call(metadataonly=True)[1].column_names

    def read(self, positions: list[int]) -> list[Any]:
        names = [self.names[at] for at in positions]
        frame, about = self._call(usecols=names)
        labels = about.variable_value_labels if self.options.value_labels else {}
        return [_labelled(frame[name], labels.get(name, {})) for name in names]

    def _call(self, **arguments: Any) -> Any:
        if self.options.encoding is not None:
            arguments["encoding"] = self.options.encoding
        read = getattr(_reader("pyreadstat", "stats", self.path), self._function)
        return read(str(self.path), **arguments)


def _labelled(values: "pd.Series[Any]", labels: dict[Any, str]) -> "pd.Series[Any]":
    """Categories in the order of their codes if every value has a label; else the numbers."""
    if values.dtype.kind == "O" and pd.api.types.infer_dtype(values) in ("integer", "floating"):
        values = pd.to_numeric(values)
    labels = {code: label for code, label in labels.items() if not isinstance(code, str)}
    if not labels or values.dtype.kind not in "fiu":
        return values
    uses = Counter(labels.values())
    labels = {
        plain(code): label if uses[label] == 1 else f"{label} ({plain(code)})"
        for code, label in sorted(labels.items())
    }
    if values.dropna().isin(list(labels)).all():
        values = pd.Series(pd.Categorical(values.map(labels), list(labels.values())))
    values.attrs = {VALUE_LABELS: labels}
    return values


def _holds_table(sheet: Any) -> bool:
    return bool(sheet.height > 1 and sheet.width > 1)


def _cell_text(cell: Any) -> str:
    return str(plain(cell))


def _reader(module: str, extra: str, path: Path) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0].replace("_", "-")
        raise DataError(
            f"Reading {path.name!r} needs the extra coxbreak[{extra}]; install it, or run "
            f"`pip install {package}`."
        ) from error
