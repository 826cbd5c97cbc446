"""What `varying` and `constant` ask for: terms, each a product of factors."""

from collections.abc import Iterable
from typing import NamedTuple


class Factor(NamedTuple):
    """A column, or Python `code` in which `_0`, `_1`, ... stand for `columns`.

    `contrast` is None unless the factor is wrapped in C(); then it holds C's other arguments.
    """

    label: str
    columns: tuple[str, ...]
    code: str | None = None
    contrast: str | None = None


Term = tuple[Factor, ...]


def term_label(term: Term) -> str:
    return ":".join(factor.label for factor in term)


def marked_columns(factors: Iterable[Factor]) -> list[str]:
    """The columns that stand alone in a C(), and so hold labels."""
    return [f.columns[0] for f in factors if f.contrast is not None and f.code is None]
