"""Model columns in a reader's words: "rx: Lev vs Obs" for rx[T.Lev]."""

from collections.abc import Sequence

from coxbreak._data.schema import Schema
from coxbreak._terms.design import ModelColumn, Piece
from coxbreak._terms.factors import Coding
from coxbreak._terms.terms import Factor


def of_factor(factor: Factor) -> str:
    """Without the C() or I() that a formula puts around it."""
    if factor.code is None:
        return factor.columns[0]
    label = factor.label
    if label.startswith(("C(", "I(")) and label.endswith(")") and "," not in label:
        label = label[2:-1]
    return label.replace("`", "")


def of_column(design_column: ModelColumn, schema: Schema, form: str = "{}: {}") -> str:
    """`form` joins a factor's name and what the column compares of it."""
    codings, parts = {own.factor: own for own in schema.design.codings}, []
    for factor, piece in design_column.pieces:
        coding = codings.get(factor, Coding(factor))
        name, compared = of_factor(factor), _compared(design_column, coding, piece)
        parts.append(form.format(name, compared) if compared else name)
    return " by ".join(parts)


def in_sentence(schema: Schema, column: int) -> str:
    """Of a varying column, such as "rx (Lev vs Obs)"."""
    return of_column(schema.design.varying[column], schema, "{} ({})")


def in_figure(schema: Schema, column: int) -> str:
    """Of a varying column. In a product, brackets keep each comparison with its factor."""
    own = schema.design.varying[column]
    return in_sentence(schema, column) if own.pieces[1:] else of_column(own, schema)


def in_legend(schema: Schema, columns: Sequence[int]) -> tuple[str | None, list[str]]:
    """A title and labels. What several comparisons of one factor have in common is the title."""
    labels = [in_figure(schema, column) for column in columns]
    factor = schema.design.varying[columns[0]].pieces[0][0]
    start, end = f"{of_factor(factor)}: ", f" vs {labels[0].rpartition(' vs ')[2]}"
    if len(labels) < 2 or not all(own.startswith(start) and own.endswith(end) for own in labels):
        return None, labels
    return f"{start}each{end}", [own[len(start) : -len(end)] for own in labels]


def _compared(column: ModelColumn, coding: Coding, piece: Piece) -> str:
    if isinstance(piece, str):
        return piece and f"part {piece.strip('[]')}"
    assert coding.levels is not None
    marks_one = sorted(piece) == [0] * (len(piece) - 1) + [1]
    level = coding.levels[piece.index(max(piece))]
    if marks_one and f"{coding.factor.label}[{level}]" in column.name:
        return str(level)
    if coding.contrasts is None:
        return f"{level} vs {coding.levels[0]}"
    pieces = list(coding.contrasts.values())
    unmarked = [own for own, *marks in zip(coding.levels, *pieces, strict=True) if not any(marks)]
    if marks_one and len(unmarked) == 1:
        return f"{level} vs {unmarked[0]}"
    return f"contrast {pieces.index(piece) + 1}"
