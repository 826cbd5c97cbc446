"""`coxbreak.read_table`."""

import os
from collections.abc import Sequence

import pandas as pd

from coxbreak._errors import emit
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
) -> pd.DataFrame:
    """Read a CSV or TSV (also gzipped), Parquet, Excel, Stata, SAS or SPSS file.

    The separator, decimal mark, encoding and header row are found from the file. Where it can be
    read in two ways, the error names the option that settles it.

    Parameters
    ----------
    path
        A local file. Parquet needs the extra `arrow`, Excel needs `excel`, and Stata, SAS and
        SPSS need `stats`.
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
    )
    if columns is None:
        positions = list(range(len(table.names)))
    else:
        names = dict.fromkeys(as_names(columns, table, "columns"))
        positions = [table.names.index(table.require(name)) for name in names]
    frame, warnings = table.read(positions)
    emit(warnings)
    return frame
