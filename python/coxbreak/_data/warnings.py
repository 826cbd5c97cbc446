"""Warnings about columns that can be used, but may not mean what they were taken to mean."""

from collections.abc import Mapping

import pandas as pd

from coxbreak._errors import CodingWarning
from coxbreak._files.columns import Column, loose_spelling, observed
from coxbreak._terms.factors import Coding
from coxbreak._wording import in_formula, listed

# Beyond this many, levels are identifiers, in which case may well matter.
_MOST_LEVELS = 1000


def coding_warnings(coding: Coding, columns: Mapping[str, Column]) -> list[CodingWarning]:
    warnings = []
    for name in coding.factor.columns:
        warnings += level_warnings(columns[name])
        if coding.levels is None:
            warnings += number_warnings(columns[name], bare=coding.factor.code is None)
    return warnings


def number_warnings(column: Column, bare: bool = False) -> list[CodingWarning]:
    """For a column used as numbers; `bare` if it is a term on its own, and so could be a factor."""
    texts = (_labelled_numbers(column), _numbers_as_text(column) if bare else None)
    return [CodingWarning(text) for text in texts if text]


def level_warnings(column: Column) -> list[CodingWarning]:
    """For a column whose labels tell groups apart."""
    text = _twin_levels(column)
    return [CodingWarning(text)] if text else []


def _numbers_as_text(column: Column) -> str | None:
    if column.kind != "numeral":
        return None
    return (
        f"Column {column.name!r} holds numbers as text and was used as numbers; convert it, "
        f"or write C({in_formula(column.name)}) if its values are categories."
    )


def _twin_levels(column: Column) -> str | None:
    if column.kind != "text" or column.levels is None or len(column.levels) > _MOST_LEVELS:
        return None
    levels = observed(column)[1]
    twins = levels[pd.Index(levels).map(loose_spelling).duplicated(keep=False)]
    if not len(twins):
        return None
    return (
        f"Column {column.name!r} has the levels {listed(twins)}, which differ only in case or "
        "punctuation and were kept apart; spell each in one way, or make the column categorical."
    )


def _labelled_numbers(column: Column) -> str | None:
    """For a numeric column with values that its file labels, such as 999 = unknown."""
    if column.labels is None or column.levels is not None:
        return None
    found = [f"{k:g} = {label}" for k, label in column.labels.items() if (column.values == k).any()]
    if not found:
        return None
    return (
        f"Column {column.name!r} is used as numbers, but its file labels some of them "
        f"({listed(found, 3)}); set them to missing if they are codes."
    )
