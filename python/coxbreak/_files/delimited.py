"""CSV and TSV files. Their parsers accept ragged rows in silence, so widths are checked here."""

import csv
import io
import re
from pathlib import Path
from typing import Any, NamedTuple

from coxbreak._errors import CoxbreakWarning, DataError
from coxbreak._files.cells import Notation, distinct_cells, settle, typed
from coxbreak._files.code_pages import FALLBACK, guess_warnings, undecodable
from coxbreak._files.columns import RawColumn
from coxbreak._files.dialect import open_bytes, records, sniff
from coxbreak._files.header import TAIL_ROWS, header_names, refuse_summary_row
from coxbreak._files.options import ReadOptions, Request
from coxbreak._files.parsers import Parser
from coxbreak._wording import shown

# Widths are checked in blocks that fit a processor's cache.
_BLOCK_BYTES = 1 << 20


class _Outline(NamedTuple):
    """What the bytes of a file show without parsing.

    It is `regular` if every line has the header's width. It is `for_arrow` if it also lacks what
    Arrow reads in its own way: hexadecimal numbers, and quotes after padding.
    """

    regular: bool
    for_arrow: bool = False


class DelimitedFile:
    index_names: tuple[str, ...] = ()

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        self.warnings: list[CoxbreakWarning] = []
        self._guessed = False
        try:
            self._sniff(options)
        except UnicodeError as error:
            self._fall_back(error)

    def read(self, requests: list[Request]) -> list[RawColumn]:
        try:
            columns = self._read(requests)
        except UnicodeError as error:
            self._fall_back(error)
            return self.read(requests)
        if self._guessed:
            words = [self.names[request.position] for request in requests]
            words += [word for c in columns if c.dtype.kind == "O" for word in c.unique()]
            self.warnings = guess_warnings(self.path.name, words)
        return [RawColumn(column) for column in columns]

    def _sniff(self, options: ReadOptions) -> None:
        self.dialect = sniff(self.path, options)
        self.names = header_names(self.dialect.header)
        self.notation = Notation(options, self.dialect.marks, semicolons=self.dialect.sep == ";")

    def _fall_back(self, error: UnicodeError) -> None:
        """Try Windows-1252 for a file that is not UTF-8, unless an encoding was given or marked."""
        if not self._guessed and self.options.encoding is None:
            self._guessed = True
            try:
                self._sniff(self.options._replace(encoding=FALLBACK))
            except UnicodeError as again:
                error = again
            else:
                return
        raise undecodable(self.path.name, self.options.encoding) from error

    def _read(self, requests: list[Request]) -> list[Any]:
        parser, outline = Parser(self.path, self.dialect, self.notation), self._outline()
        if outline.regular:
            columns = self._typed(requests, parser.parse(requests, arrow_may=outline.for_arrow))
            # A row that is empty in these columns may be a blank row, or a subject with gaps.
            if not all(column.hasnans for column in columns):
                return columns
        parser = parser._replace(blank=self._blank_records())
        return self._typed(requests, parser.parse(requests, arrow_may=False))

    def _typed(self, requests: list[Request], columns: list[Any]) -> list[Any]:
        text = {
            at: distinct_cells(column, self.names[request.position], request)
            for at, (request, column) in enumerate(zip(requests, columns, strict=True))
            if column.dtype.kind == "O"
        }
        notation = settle(self.notation, text.values())
        return [typed(text[at], notation) if at in text else c for at, c in enumerate(columns)]

    def _outline(self) -> _Outline:
        sep, width = self.dialect.sep.encode(), len(self.names)
        if self.dialect.encoding not in ("utf-8", "utf-8-sig", FALLBACK) or width == 1:
            return _Outline(regular=False)
        others = bytes(set(range(256)) - set(sep + b'"\n'))
        line, tail, for_arrow = sep * (width - 1) + b"\n", b"", not self.dialect.padded
        with open_bytes(self.path) as stream:
            above = b"".join(stream.readline() for _ in range(self.dialect.start))
            if above.count(b"\r") != above.count(b"\r\n"):
                return _Outline(regular=False)
            while block := stream.read(_BLOCK_BYTES) + stream.readline():
                marks = block.translate(None, others) + (b"" if block[-1:] == b"\n" else b"\n")
                if b'"' in marks:
                    marks = re.sub(rb'"[^"\n]*"', b"", marks.replace(b'""', b""))
                if marks != line * (len(marks) // len(line)):
                    return _Outline(regular=False)
                for_arrow = for_arrow and not _misleads_arrow(block)
                tail = block
        last = [row.decode("latin-1") for row in tail.rsplit(b"\n", TAIL_ROWS)[-TAIL_ROWS:]]
        firsts = [row.partition(self.dialect.sep)[0].strip('"') for row in last]
        refuse_summary_row(firsts, self.path.name)
        open_quote = any(re.search(rb'^[^"]*"[^"]*$', row) for row in above.split(b"\n"))
        return _Outline(regular=bool(tail) and not open_quote, for_arrow=for_arrow)

    def _blank_records(self) -> tuple[int, ...]:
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
        refuse_summary_row(firsts[-TAIL_ROWS:], self.path.name)
        return tuple(blank)

    def _ragged(self, line: int, row: list[str]) -> DataError:
        return DataError(
            f"Line {line:,} of {self.path.name!r} has {len(row)} fields where the header has "
            f"{len(self.names)} ({shown(self.dialect.sep.join(row))}); quote any cell that holds "
            f"{self.dialect.sep!r}, and remove notes and row names."
        )


def _misleads_arrow(block: bytes) -> bool:
    # Looking for single bytes first is many times quicker, and most blocks lack one of them.
    pairs = (b"0x", b"0X", b' "')
    return any(pair[1:] in block and pair[:1] in block and pair in block for pair in pairs)
