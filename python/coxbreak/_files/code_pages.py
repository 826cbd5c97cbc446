"""The code page that is tried when a file is not UTF-8, and what is said about it."""

from collections.abc import Iterable
from typing import Any

from coxbreak._errors import CodingWarning, CoxbreakWarning, DataError
from coxbreak._wording import shown

FALLBACK = "cp1252"


def guess_warnings(file: str, words: Iterable[Any]) -> list[CoxbreakWarning]:
    """A warning if the guess decided how any of `words` reads."""
    foreign = next((word for word in words if isinstance(word, str) and not word.isascii()), None)
    text = (
        f"File {file!r} is not UTF-8 and was read as Windows-1252; if {shown(foreign)} looks "
        'wrong, name the code page, as in encoding="cp1250".'
    )
    return [] if foreign is None else [CodingWarning(text)]


def undecodable(file: str, given: str | None) -> DataError:
    return DataError(
        f"File {file!r} is not valid {given or 'UTF-8 or Windows-1252'} text; name its code page, "
        'as in encoding="cp1250", or save it as UTF-8.'
    )
