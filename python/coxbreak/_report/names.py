"""Model columns in a reader's words: "rx: Lev vs Obs" for rx[T.Lev]."""

import re
from collections.abc import Sequence

from coxbreak._data.histories import curves_of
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


def is_condition(factor: Factor) -> bool:
    """Whether a factor with the values 0 and 1 is a comparison, such as I(age > 60)."""
    return factor.code is not None and bool(
        set("<=>") & set(re.sub(r"\w+=(?!=)", "", factor.label))
    )


def reference(coding: Coding) -> int | None:
    """The position of the level against which a factor's columns compare, if there is one."""
    if coding.contrasts is None:
        return 0
    marks = list(zip(*coding.contrasts.values(), strict=True))
    unmarked = [at for at, own in enumerate(marks) if not any(own)]
    return unmarked[0] if len(unmarked) == 1 else None


def in_sentence(schema: Schema, column: int) -> str:
    """Of a varying column, such as "rx (Lev vs Obs)" or "dose1 with product A"."""
    parts, held = _parts(schema, column), others_held(schema, column)
    if schema.exposures:
        return " with ".join(filter(None, parts[0]))
    parts[-1] = parts[-1][0], ", ".join(filter(None, (parts[-1][1], held)))
    return " by ".join(f"{name} ({compared})" if compared else name for name, compared in parts)


def in_figure(schema: Schema, column: int, unit: str = "") -> str:
    """Such as "rx: Lev vs Obs". The `unit` is what a plain number compares."""
    (name, compared), *others = _parts(schema, column)
    if others:
        return in_sentence(schema, column)
    detail = ", ".join(filter(None, (compared or unit, others_held(schema, column))))
    return f"{name}: {detail}" if detail else name


def others_held(schema: Schema, column: int) -> str:
    """In a model with a product, a column's ratio holds only where the other factors are 0."""
    design, own = schema.design, set(dict(schema.design.varying[column].pieces))
    codings, found = {coding.factor: coding for coding in design.codings}, []
    products = [dict(other.pieces) for other in design.varying + design.constant]
    for factor in dict.fromkeys(f for factors in products if own < set(factors) for f in factors):
        if factor not in own:
            levels, at = codings[factor].levels, reference(codings[factor])
            value = 0 if levels is None else "its mean" if at is None else levels[at]
            found.append(f"{of_factor(factor)} = {value}")
    return f"at {' and '.join(found)}" if found else ""


def in_legend(schema: Schema, columns: Sequence[int]) -> tuple[str | None, list[str]]:
    """A title and labels. What several comparisons of one factor have in common is the title."""
    labels = [in_figure(schema, column) for column in columns]
    factor = schema.design.varying[columns[0]].pieces[0][0]
    start, end = f"{of_factor(factor)}: ", f" vs {labels[0].rpartition(' vs ')[2]}"
    if len(labels) < 2 or not all(own.startswith(start) and own.endswith(end) for own in labels):
        return None, labels
    return f"{start}each{end}", [own[len(start) : -len(end)] for own in labels]


def _parts(schema: Schema, column: int) -> list[tuple[str, str]]:
    """Each factor's name, and what the column compares of it."""
    if schema.exposures:
        exposure, level = curves_of(schema.exposures)[column]
        return [(exposure.column, "" if exposure.by is None else f"{exposure.by} {level}")]
    own, codings = schema.design.varying[column], {c.factor: c for c in schema.design.codings}
    return [
        (of_factor(factor), _compared(own, codings.get(factor, Coding(factor)), piece))
        for factor, piece in own.pieces
    ]


def _compared(column: ModelColumn, coding: Coding, piece: Piece) -> str:
    if isinstance(piece, str):
        return piece and f"part {piece.strip('[]')}"
    assert coding.levels is not None
    level, marks_one = (
        coding.levels[piece.index(max(piece))],
        sum(map(abs, piece)) == max(piece) == 1,
    )
    if marks_one and f"{coding.factor.label}[{level}]" in column.name:
        return str(level)
    if marks_one and (at := reference(coding)) is not None:
        return f"{level} vs {coding.levels[at]}"
    if f"{coding.factor.label}[S.{level}]" in column.name:
        return f"{level} vs the mean of all levels"
    return f"contrast {list((coding.contrasts or {}).values()).index(piece) + 1}"
