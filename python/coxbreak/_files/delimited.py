"""CSV and TSV files. Their parsers accept ragged rows in silence, so widths are checked here."""

import csv
import importlib.util
import io
import re
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from coxbreak._errors import CodingWarning, CoxbreakWarning, DataError
from coxbreak._files.cells import (
    LONG_INTEGER,
    NUMBER,
    ReadOptions,
    ambiguous_point,
    header_names,
    refuse_summary_row,
    tidy,
)
from coxbreak._files.columns import MISSING_MARKS
from coxbreak._files.dialect import GROUPED, open_bytes, records, sniff
from coxbreak._wording import shown

_FALLBACK = "cp1252"
# Widths are checked in blocks that fit a processor's cache.
_BLOCK_BYTES = 1 << 20
# Below this size, importing Arrow's reader takes longer than it saves.
_LARGE_BYTES = 1 << 20
# A row of totals may have a few blank rows under it.
_TAIL_ROWS = 5


class DelimitedFile:
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        self.warnings: list[CoxbreakWarning] = []
        self._guessed = False
        try:
            self._sniff(options)
        except UnicodeError as error:
            self._fall_back(error)

    def read(self, positions: list[int]) -> list[Any]:
        try:
            columns = self._read(positions)
        except UnicodeError as error:
            self._fall_back(error)
            return self.read(positions)
        self.warnings = self._encoding_warnings(positions, columns) if self._guessed else []
        return columns

    def _sniff(self, options: ReadOptions) -> None:
        self.dialect = sniff(self.path, options)
        self.names = header_names(self.dialect.header)
        commas = self.dialect.marks == {","} and options.thousands != ","
        self.decimal = options.decimal or ("," if commas or options.thousands == "." else ".")

    def _fall_back(self, error: UnicodeError) -> None:
        """Try Windows-1252 for a file that is not UTF-8, unless an encoding was given or marked."""
        if not self._guessed and self.options.encoding is None:
            self._guessed = True
            try:
                self._sniff(self.options._replace(encoding=_FALLBACK))
            except UnicodeError as again:
                error = again
            else:
                return
        tried = self.options.encoding or "UTF-8 or Windows-1252"
        raise DataError(
            f"File {self.path.name!r} is not valid {tried} text; name its code page, as in "
            'encoding="cp1250", or save it as UTF-8.'
        ) from error

    def _encoding_warnings(self, positions: list[int], columns: list[Any]) -> list[CoxbreakWarning]:
        words = [self.names[at] for at in positions]
        words += [word for c in columns if c.dtype.kind == "O" for word in c.dropna().unique()]
        foreign = next((word for word in words if not word.isascii()), None)
        text = (
            f"File {self.path.name!r} is not UTF-8 and was read as Windows-1252; if "
            f'{shown(foreign)} looks wrong, name the code page, as in encoding="cp1250".'
        )
        return [] if foreign is None else [CodingWarning(text)]

    def _read(self, positions: list[int]) -> list[Any]:
        self._refuse_ambiguous_points(positions)
        if self._is_regular():
            columns = self._tidied(positions, self._parse_quickly(positions))
            # A row that is empty in these columns may be a blank row, or a subject with gaps.
            if not all(column.hasnans for column in columns):
                return columns
        return self._tidied(positions, self._parse(positions, self._scan()))

    def _tidied(self, positions: list[int], columns: list[Any]) -> list[Any]:
        return [
            tidy(column, self.names[at], self.decimal, self.options.thousands)
            for at, column in zip(positions, columns, strict=True)
        ]

    def _cells(self, at: int) -> list[str]:
        return [row[at].strip() for row in self.dialect.sample if at < len(row)]

    def _refuse_ambiguous_points(self, positions: list[int]) -> None:
        """Refuse "1.799" where nothing shows that the point is a decimal mark."""
        settled = self.options.decimal or self.options.thousands or "." in self.dialect.marks
        if settled or self.dialect.sep == ",":
            return
        for at in positions:
            cells = self._cells(at)
            dotted = [cell for cell in cells if "." in cell and GROUPED.fullmatch(cell)]
            whole = any(cell.isdigit() and len(cell) > 1 for cell in cells)
            if dotted and (whole or self.dialect.sep == ";"):
                raise ambiguous_point(self.names[at], dotted[0])

    def _is_regular(self) -> bool:
        """Whether every line has the header's width, judged from its separators and quotes."""
        sep, width = self.dialect.sep.encode(), len(self.names)
        if self.dialect.encoding not in ("utf-8", "utf-8-sig", _FALLBACK) or width == 1:
            return False
        others = bytes(set(range(256)) - set(sep + b'"\n'))
        line, tail = sep * (width - 1) + b"\n", b""
        with open_bytes(self.path) as stream:
            above = b"".join(stream.readline() for _ in range(self.dialect.start))
            if above.count(b"\r") != above.count(b"\r\n") or not stream.peek(1):  # type: ignore[attr-defined]
                return False
            while block := stream.read(_BLOCK_BYTES) + stream.readline():
                outline = block.translate(None, others) + (b"" if block[-1:] == b"\n" else b"\n")
                if b'"' in outline:
                    outline = re.sub(rb'"[^"\n]*"', b"", outline.replace(b'""', b""))
                if outline != line * (len(outline) // len(line)):
                    return False
                tail = block
        last = [row.decode("latin-1") for row in tail.rsplit(b"\n", _TAIL_ROWS)[-_TAIL_ROWS:]]
        firsts = [row.partition(self.dialect.sep)[0].strip('"') for row in last]
        refuse_summary_row(firsts, self.path.name)
        return not any(re.search(rb'^[^"]*"[^"]*$', row) for row in above.split(b"\n"))

    def _scan(self) -> list[int]:
        """The positions of the blank records. Refuses a record of the wrong width."""
        blank, firsts = [], []
        width = len(self.names)
        least = max(at for at, cell in enumerate(self.dialect.header) if cell.strip()) + 1
        with io.TextIOWrapper(open_bytes(self.path), self.dialect.encoding, newline="") as text:
            reader = records(text, self.dialect.sep)
            try:
                for at, row in enumerate(reader):
                    if at < self.dialect.start:
                        continue
                    if not "".join(row).strip(" \t\xa0\x1a"):
                        blank.append(at)
                    elif len(row) < least or "".join(row[width:]).strip():
                        raise self._ragged(reader.line_num, row)
                    else:
                        firsts.append(row[0])
            except csv.Error as error:
                raise DataError(
                    f"File {self.path.name!r} has an unclosed quote or a huge cell at or above "
                    f"line {reader.line_num:,}; correct it."
                ) from error
        refuse_summary_row(firsts[-_TAIL_ROWS:], self.path.name)
        return blank

    def _ragged(self, line: int, row: list[str]) -> DataError:
        return DataError(
            f"Line {line:,} of {self.path.name!r} has {len(row)} fields where the header has "
            f"{len(self.names)} ({shown(self.dialect.sep.join(row))}); quote any cell that holds "
            f"{self.dialect.sep!r}, and remove notes and row names."
        )

    def _parse(self, positions: list[int], blank: list[int]) -> list[Any]:
        identifiers = [at for at in positions if any(map(LONG_INTEGER.fullmatch, self._cells(at)))]
        local = self.decimal != "." or self.options.thousands is not None
        with open_bytes(self.path) as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                stream,
                sep=self.dialect.sep,
                encoding=self.dialect.encoding,
                decimal=self.decimal,
                header=0,
                skiprows=[*range(self.dialect.start - 1), *blank],
                usecols=positions,
                index_col=False,
                dtype=dict.fromkeys(identifiers, object),
                na_values=list(MISSING_MARKS),
                keep_default_na=False,
                skipinitialspace=True,
                low_memory=not local,
            )
        return [frame.iloc[:, at] for at in range(len(positions))]

    def _parse_quickly(self, positions: list[int]) -> list[Any]:
        """Parse a regular file; with Arrow's faster reader if it is large and Arrow is there."""
        large = self.path.stat().st_size >= _LARGE_BYTES
        if large and not self.dialect.padded and importlib.util.find_spec("pyarrow"):
            columns = self._parse_with_arrow(positions)
            if columns is not None:
                return columns
        return self._parse(positions, [])

    def _parse_with_arrow(self, positions: list[int]) -> list[Any] | None:
        """None if Arrow meets anything that the sample did not foretell."""
        import pyarrow
        from pyarrow import csv as arrow

        encoding = self.dialect.encoding.removesuffix("-sig")
        keys = [str(at) for at in range(len(self.names))]
        convert = arrow.ConvertOptions(
            include_columns=[keys[at] for at in positions],
            column_types={keys[at]: self._arrow_type(at) for at in positions},
            null_values=list(MISSING_MARKS),
            decimal_point=self.decimal,
        )
        try:
            with open_bytes(self.path) as stream:
                for _ in range(self.dialect.start):
                    stream.readline()
                table = arrow.read_csv(
                    stream,
                    arrow.ReadOptions(column_names=keys, encoding=encoding),
                    arrow.ParseOptions(delimiter=self.dialect.sep),
                    convert,
                )
        except pyarrow.ArrowException:
            return None
        return [column.to_pandas() for column in table.columns]

    def _arrow_type(self, at: int) -> str:
        cells = [cell for cell in self._cells(at) if cell not in MISSING_MARKS]
        if not all(map(NUMBER.fullmatch, cells)) or any(map(LONG_INTEGER.fullmatch, cells)):
            return "string"
        return "int64" if cells and all(cell.lstrip("-").isdigit() for cell in cells) else "float64"
