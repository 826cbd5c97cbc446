"""CSV and TSV files. pandas accepts ragged rows in silence, so widths are checked here."""

import csv
import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from coxbreak._errors import CoxbreakWarning, DataError
from coxbreak._files.cells import Notation, distinct_cells, settle, typed
from coxbreak._files.code_pages import FALLBACK, guess_warnings, undecodable
from coxbreak._files.columns import RawColumn
from coxbreak._files.dialect import open_bytes, records, sniff
from coxbreak._files.header import TAIL_ROWS, header_names, refuse_summary_row
from coxbreak._files.options import ReadOptions, Request
from coxbreak._files.parsers import Parser
from coxbreak._wording import shown

# Widths are checked in chunks that fit a processor's cache.
_CHUNK_BYTES = 1 << 20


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
        """By the quickest way that the file allows: Arrow, pandas, or pandas after a full check."""
        parser, parsed = Parser(self.path, self.dialect, self.notation), None
        if parser.suits_arrow and self._every_chunk(self._suits_arrow):
            parsed = parser.with_arrow(requests)
        if parsed is None and self._every_chunk(self._is_regular):
            parsed = parser.with_pandas(requests)
        if parsed is not None:
            columns = self._typed(requests, parsed)
            # A row that is empty in these columns may be a blank row, or a subject with gaps.
            if not all(column.hasnans for column in columns):
                return columns
        parser = parser._replace(blank=self._blank_records())
        return self._typed(requests, parser.with_pandas(requests))

    def _typed(self, requests: list[Request], columns: list[Any]) -> list[Any]:
        text = {
            at: distinct_cells(column, self.names[request.position], request)
            for at, (request, column) in enumerate(zip(requests, columns, strict=True))
            if column.dtype.kind == "O"
        }
        notation = settle(self.notation, text.values())
        return [typed(text[at], notation) if at in text else c for at, c in enumerate(columns)]

    def _every_chunk(self, passes: Callable[[bytes], bool]) -> bool:
        """Whether all the lines under the header pass, judged as bytes. Refuses a row of totals."""
        if self.dialect.encoding not in ("utf-8", "utf-8-sig", FALLBACK) or len(self.names) == 1:
            return False
        tail = b""
        with open_bytes(self.path) as stream:
            above = b"".join(stream.readline() for _ in range(self.dialect.start))
            open_quote = any(re.search(rb'^[^"]*"[^"]*$', row) for row in above.split(b"\n"))
            if open_quote or above.count(b"\r") != above.count(b"\r\n"):
                return False
            while chunk := stream.read(_CHUNK_BYTES) + stream.readline():
                if not passes(chunk):
                    return False
                tail = tail if chunk.isspace() else chunk
        last = tail.rstrip().rsplit(b"\n", TAIL_ROWS)[-TAIL_ROWS:]
        firsts = [row.decode("latin-1").partition(self.dialect.sep)[0].strip('"') for row in last]
        refuse_summary_row(firsts, self.path.name)
        return bool(tail)

    def _is_regular(self, chunk: bytes) -> bool:
        """Whether every line has the header's width, judged from its separators and quotes."""
        sep = self.dialect.sep.encode()
        others = bytes(set(range(256)) - set(sep + b'"\n'))
        outline = chunk.translate(None, others) + (b"" if chunk[-1:] == b"\n" else b"\n")
        if b'"' in outline:
            outline = re.sub(rb'"[^"\n]*"', b"", outline.replace(b'""', b""))
        line = sep * (len(self.names) - 1) + b"\n"
        return outline == line * (len(outline) // len(line))

    def _suits_arrow(self, chunk: bytes) -> bool:
        """Arrow checks widths itself, but reads hexadecimal, and misreads open or padded quotes."""
        # A single byte is found many times quicker than a pair, and most chunks lack it.
        if any(pair[1:] in chunk and pair in chunk for pair in (b"0x", b"0X")):
            return False
        padded = b" " in chunk and b'"' in chunk and b' "' in chunk
        return not padded and (b'"' not in chunk or self._is_regular(chunk))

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
