"""Excel and OpenDocument workbooks."""

from pathlib import Path
from typing import Any

import pandas as pd

from coxbreak._errors import CodingWarning, CoxbreakWarning, DataError
from coxbreak._files.cells import Notation, decimal_marks, distinct_cells, settle, typed
from coxbreak._files.columns import RawColumn, cell_text
from coxbreak._files.extras import import_reader
from coxbreak._files.header import (
    SAMPLE_ROWS,
    TAIL_ROWS,
    find_header,
    header_names,
    refuse_summary_row,
)
from coxbreak._files.options import ReadOptions, Request
from coxbreak._wording import listed, shown


class ExcelFile:
    """A sheet is parsed whole, since its format offers nothing less."""

    index_names: tuple[str, ...] = ()

    def __init__(self, path: Path, options: ReadOptions) -> None:
        import_reader("python_calamine", "excel", path)
        self.options = options
        self.warnings: list[CoxbreakWarning] = []
        with path.open("rb") as stream, pd.ExcelFile(stream, engine="calamine") as book:
            grid = self._sheet(book, path.name)
        top = grid.head(SAMPLE_ROWS + (options.skip_rows or 0)).map(cell_text).to_numpy().tolist()
        at = find_header(top, path.name, options.skip_rows)
        body = grid.iloc[at + 1 :]
        filled = body != ""
        used = filled.any(axis=0).to_numpy() | [bool(cell.strip()) for cell in top[at]]
        self._body = body.loc[filled.any(axis=1), used].reset_index(drop=True)
        self.names = [name for name, keep in zip(header_names(top[at]), used, strict=True) if keep]
        refuse_summary_row(list(map(str, self._body.iloc[-TAIL_ROWS:, 0])), path.name)

    def read(self, requests: list[Request]) -> list[RawColumn]:
        columns = [
            distinct_cells(
                self._body.iloc[:, request.position], self.names[request.position], request
            )
            for request in requests
        ]
        sample = self._body.head(SAMPLE_ROWS).to_numpy().T
        marks = decimal_marks(
            {cell.strip() for cell in cells if isinstance(cell, str)} for cells in sample
        )
        notation = settle(Notation(self.options, marks), columns)
        return [RawColumn(typed(cells, notation)) for cells in columns]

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


def _holds_table(sheet: Any) -> bool:
    return bool(sheet.height > 1 and sheet.width > 1)
