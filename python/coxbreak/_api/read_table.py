"""`coxbreak.read_table`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from coxbreak._errors import emit
from coxbreak._files.foreign import UNNAMED_INDEX
from coxbreak._files.reader import FileTable
from coxbreak._terms.arguments import as_names


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: str | Sequence[str] | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    skip_rows: int | None = None,
    sheet: str | int | None = None,
    value_labels: bool = True,
    where: Mapping[str, Any] | None = None,
    na_values: Any = None,
    date_format: str | None = None,
) -> pd.DataFrame:
    """Read a CSV or TSV (also gzipped), Parquet, Excel, Stata, SAS or SPSS file.

    The separator, decimal mark, encoding and header row are found from the file. Where it can be
    read in two ways, the error names the option that settles it.

    Parameters
    ----------
    path
        A local file, or a folder of Parquet files. Parquet needs the extra `arrow`, Excel needs
        `excel`, and Stata, SAS and SPSS need `stats`.
    columns
        Read only these columns.
    sep, decimal, thousands
        One character each: between cells, before decimals, and between groups of digits.
    encoding
        The code page of a text, Stata, SAS or SPSS file, such as "cp1250".
    skip_rows
        The number of rows above the header in a text file or a sheet.
    sheet
        A sheet's name, or its position from 0. By default the first that holds a table.
    value_labels
        Whether a Stata or SPSS column whose values all have labels becomes categorical.
    where
        Keep only the rows that have these values, as in {"PARAMCD": "OS"}. A list means any of
        its values, and None means missing.
    na_values
        More values that mean missing, such as ["[Not Available]"]; or a dict of them by column.
    date_format
        How dates are written, in the codes of `strptime`, such as "%d/%m/%Y". Columns that are
        written so become dates.

    Raises
    ------
    DataError
        If the file is missing, damaged or ambiguous, or its reader is not installed.
    """
    table = FileTable(
        path,
        sep=sep,
        decimal=decimal,
        thousands=thousands,
        encoding=encoding,
        skip_rows=skip_rows,
        sheet=sheet,
        value_labels=value_labels,
        where=where,
        na_values=na_values,
        date_format=date_format,
    )
    if columns is None:
        positions = list(range(len(table.names)))
    else:
        names = dict.fromkeys(map(table.require, as_names(columns, table, "columns")))
        positions = [table.names.index(name) for name in names]
    contents = table.read(positions)
    emit(contents.warnings)
    if columns is not None or not table.index_names:
        return contents.frame
    frame = contents.frame.set_index(list(table.index_names))
    frame.index.names = [None if n.startswith(UNNAMED_INDEX) else n for n in table.index_names]
    return frame
