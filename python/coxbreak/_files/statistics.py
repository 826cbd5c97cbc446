"""Stata, SAS and SPSS files, through pyreadstat."""

import codecs
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from coxbreak._errors import CodingWarning, CoxbreakWarning
from coxbreak._files import display_formats
from coxbreak._files.code_pages import FALLBACK, guess_warnings, undecodable
from coxbreak._files.columns import RawColumn
from coxbreak._files.extras import import_reader
from coxbreak._files.options import ReadOptions, Request
from coxbreak._wording import plain


class Format(NamedTuple):
    """The function of pyreadstat that reads a file, and what its display formats mean."""

    function: str
    scales: tuple[display_formats.Scale, ...]


FORMATS = {
    ".dta": Format("read_dta", display_formats.STATA),
    ".sas7bdat": Format("read_sas7bdat", display_formats.SAS),
    ".xpt": Format("read_xport", display_formats.SAS),
    ".sav": Format("read_sav", display_formats.SPSS),
    ".zsav": Format("read_sav", display_formats.SPSS),
    ".por": Format("read_por", display_formats.SPSS),
}


class StatisticsFile:
    """Special and user-defined missing values are read as missing."""

    index_names: tuple[str, ...] = ()

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        self._format = FORMATS[path.suffix.lower()]
        self._encoding = options.encoding
        self.warnings: list[CoxbreakWarning] = []
        self._about = self._call(metadataonly=True)[1]
        self.names: list[str] = self._about.column_names

    def read(self, requests: list[Request]) -> list[RawColumn]:
        names = [self.names[request.position] for request in requests]
        # pyreadstat knows only some of the formats of dates, and cuts durations to a time of day.
        frame, about = self._call(usecols=names, disable_datetime_conversion=True)
        guessed = self._encoding != self.options.encoding
        self.warnings = guess_warnings(self.path.name, self._words(frame)) if guessed else []
        return [self._column(frame[name], name, about) for name in names]

    def _column(self, values: "pd.Series[Any]", name: str, about: Any) -> RawColumn:
        if values.dtype.kind == "O" and pd.api.types.infer_dtype(values) in ("integer", "floating"):
            values = pd.to_numeric(values)
        if values.dtype.kind not in "fiu":
            return RawColumn(values)
        shown_as = about.original_variable_types.get(name) or ""
        if scale := next((s for s in self._format.scales if s.formats.fullmatch(shown_as)), None):
            if scale.hides_dates(values):
                scale = scale._replace(kind="datetime")
                text = (
                    f"Column {name!r} is shown as a time of day ({shown_as}), but its values count "
                    "years, so they were read as dates with times; give it such a format."
                )
                self.warnings.append(CodingWarning(text))
            return RawColumn(scale.convert(values, name))
        labels = about.variable_value_labels.get(name, {}) if self.options.value_labels else {}
        single = about.readstat_variable_types.get(name) == "float"
        return RawColumn(values, labels=_distinct_labels(labels) or None, single=single)

    def _words(self, frame: pd.DataFrame) -> Iterator[Any]:
        for name in frame.columns[[dtype.kind == "O" for dtype in frame.dtypes]]:
            yield from frame[name].unique()
        for labels in self._about.variable_value_labels.values():
            yield from labels.values()
        yield from (*self.names, *self._about.column_labels, self._about.file_label)

    def _call(self, **arguments: Any) -> Any:
        library = import_reader("pyreadstat", "stats", self.path)
        # A portable SPSS file brings its own table of characters.
        named = self._encoding is not None and self._format.function != "read_por"
        encoding = {"encoding": _iconv_name(str(self._encoding))} if named else {}
        try:
            return getattr(library, self._format.function)(str(self.path), **arguments, **encoding)
        except (UnicodeError, library.ReadstatError) as error:
            if not isinstance(error, UnicodeError) and "convert string" not in str(error):
                raise
            if self._encoding is not None:
                raise undecodable(self.path.name, self.options.encoding) from error
        self._encoding = FALLBACK
        return self._call(**arguments)


def _iconv_name(encoding: str) -> str:
    """Python's names for code pages, such as "latin-1", are not all those of pyreadstat."""
    with suppress(LookupError):
        encoding = codecs.lookup(encoding).name
    encoding = re.sub(r"^iso8859", "iso-8859", re.sub(r"^cp(?=125)", "windows-", encoding))
    others = {
        "utf-8-sig": "utf-8",
        "mac-roman": "macintosh",
        "euc_jp": "euc-jp",
        "euc_kr": "euc-kr",
    }
    return others.get(encoding, encoding).upper()


def _distinct_labels(labels: dict[Any, str]) -> dict[float, str]:
    """The labels of numbers in their order, with the number added to any label that repeats."""
    labels = {code: label for code, label in labels.items() if not isinstance(code, str)}
    uses = Counter(labels.values())
    return {
        plain(code): label if uses[label] == 1 else f"{label} ({plain(code)})"
        for code, label in sorted(labels.items())
    }
