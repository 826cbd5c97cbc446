"""A fit as plain text."""

import re
import sys
import textwrap
from collections.abc import Sequence

from coxbreak._inference.fitted import FittedModel
from coxbreak._report.conclusion import conclusion
from coxbreak._report.inputs import how_read
from coxbreak._report.notes import further_notes
from coxbreak._report.sections import Section, counts, sections, title

_WIDTH = 100


def to_text(fit: FittedModel, more: Sequence[Section] = (), *, with_warnings: bool = True) -> str:
    read = how_read(fit.sample.schema, fit.sample.n)
    blocks = [
        _wrapped(" ".join(conclusion(fit)), ""),
        "\n".join([title(fit), counts(fit), *(_wrapped(text, "") for text in read)]),
        *map(table, [*sections(fit), *more]),
        bullets("Notes", further_notes(fit, more)),
        bullets("Warnings", fit.warnings if with_warnings else ()),
    ]
    return "\n\n".join(filter(None, blocks))


def table(section: Section) -> str:
    rows = [[printable(cell) for cell in row] for row in (section.header, *section.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    layout = "".join(f"  {{:{a}{w}}}" for a, w in zip(section.align, widths, strict=True))
    lines = [layout.format(*row).rstrip() for row in rows]
    return "\n".join([section.title, *lines, *(_wrapped(text, "  ") for text in section.remarks)])


def bullets(heading: str, texts: Sequence[str]) -> str:
    return "\n".join([heading, *(_wrapped(text, "  - ") for text in texts)]) if texts else ""


def printable(text: str) -> str:
    """`text` on one line, with escapes for control codes and what the console cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    shown = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def _wrapped(text: str, lead: str) -> str:
    # A p-value stays on one line, and so does a string in a call that is to be pasted. No printable
    # text holds this stand-in for a space.
    return textwrap.fill(
        re.sub(r'\bp [=<] |"(?:\\.|[^"])*"', lambda m: m[0].replace(" ", "\0"), printable(text)),
        _WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    ).replace("\0", " ")
