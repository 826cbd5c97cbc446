"""How a delimited text file is written, judged from its first lines."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
from collections import Counter
from itertools import zip_longest
from pathlib import Path
from typing import IO, Any, NamedTuple

from coxbreak._errors import DataError
from coxbreak._files.cells import decimal_marks
from coxbreak._files.header import SAMPLE_ROWS, find_header
from coxbreak._files.options import ReadOptions

# The sample grows from this size until it has enough lines to judge by, or is absurdly long.
_SAMPLE_BYTES = 1 << 18
_MOST_SAMPLE_BYTES = 1 << 26
_FEWEST_LINES = 50
_SEPARATORS = "\t;|,"
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ": lzma}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class Dialect(NamedTuple):
    """`start` counts the records down to and including the header; `sample` follows it.

    `marks` are the decimal marks that the separator or the sample proves to be in use.
    """

    encoding: str
    sep: str
    marks: frozenset[str]
    header: list[str]
    start: int
    sample: list[list[str]]
    padded: bool


def open_bytes(path: Path) -> IO[bytes]:
    """The file's bytes, decompressed if need be."""
    with path.open("rb") as stream:
        magic = stream.read(6)
    for prefix, module in _COMPRESSED.items():
        if magic.startswith(prefix):
            unpacked: IO[bytes] = module.open(path, "rb")
            return unpacked
    return path.open("rb")


def records(stream: Any, sep: str) -> Any:
    return csv.reader(stream, delimiter=sep, skipinitialspace=True)


def sniff(path: Path, options: ReadOptions) -> Dialect:
    """Raises UnicodeError if the start of the file is not in the encoding given or marked."""
    size = _SAMPLE_BYTES
    while True:
        with open_bytes(path) as stream:
            head = stream.read(size)
        lines = max(head.count(b"\n"), head.count(b"\r"))
        if len(head) < size or size >= _MOST_SAMPLE_BYTES or lines >= _FEWEST_LINES:
            break
        size *= 8
    encoding = _encoding(head, options.encoding)
    text = codecs.getincrementaldecoder(encoding)().decode(head, final=len(head) < size)
    if "\0" in text:
        raise DataError(
            f"File {path.name!r} is not text or a known table format; save it as CSV, Parquet, "
            "Excel, Stata, SAS or SPSS, with the usual suffix."
        )
    declared = re.match(r'"?sep=(.)"?\s*[\r\n]', text)
    sep = options.sep or (declared[1] if declared else _separator(text))
    rows = _first_rows(text, sep, SAMPLE_ROWS + (options.skip_rows or 0))
    if len(head) == size and len(rows) > 1:
        rows.pop()  # It may be cut short.
    at = find_header(list(map(_uncommented, rows)), path.name, options.skip_rows)
    sample = rows[at + 1 :]
    columns = ({cell.strip() for cell in cells} for cells in zip_longest(*sample, fillvalue=""))
    marks = frozenset(".") if sep == "," else decimal_marks(columns)
    return Dialect(
        encoding=encoding,
        sep=sep,
        marks=marks,
        header=rows[at],
        start=at + 1,
        sample=sample,
        padded=f"{sep} " in text,
    )


def _uncommented(row: list[str]) -> list[str]:
    return [] if row and re.match(r"#\s+\w|sep=", row[0]) and len(row) < 3 else row


def _encoding(head: bytes, given: str | None) -> str:
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if marked or given:
        return marked or codecs.lookup(str(given)).name
    for name, zeros in (("utf-16-le", head[1:200:2]), ("utf-16-be", head[0:200:2])):
        if zeros.count(0) > 0.7 * len(zeros):
            return name
    return "utf-8"


def _first_rows(text: str, sep: str, most: int) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        for row in records(io.StringIO(text, newline=""), sep):
            rows.append(row)
            if len(rows) == most:
                break
    except csv.Error:
        pass  # A wrong separator can make one huge field; the full read reports real faults.
    return rows


def _separator(text: str) -> str:
    """The separator that splits the most lines equally. Commas lose ties: they may be decimals."""

    def agreement(sep: str) -> int:
        widths = Counter(len(row) for row in _first_rows(text, sep, 100) if len(row) > 1)
        return max(widths.values(), default=0)

    scores = {sep: agreement(sep) for sep in _SEPARATORS if sep in text}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","
