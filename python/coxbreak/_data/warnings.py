"""Warnings about columns that can be used, but may not mean what they were taken to mean."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from coxbreak._errors import CodingWarning
from coxbreak._files.columns import INEXACT_INTEGER, Column, loose_spelling, observed
from coxbreak._terms.factors import Coding
from coxbreak._wording import in_formula, listed, shown

# Beyond this many, levels are identifiers, in which case may well matter.
_MOST_LEVELS = 1000


def coding_warnings(coding: Coding, columns: Mapping[str, Column]) -> list[CodingWarning]:
    warnings = []
    for name in coding.factor.columns:
        warnings += _as_warnings(_twin_levels(columns[name]))
        if coding.levels is None:
            warnings += number_warnings(columns[name], bare=coding.factor.code is None)
    if coding.levels is not None and coding.factor.code is None:
        column = columns[coding.factor.columns[0]]
        warnings += identifier_warnings(column)
        if not column.order_known and not coding.factor.contrast:
            warnings += _as_warnings(_lost_order(column, coding.levels[0]))
    return warnings


def number_warnings(column: Column, bare: bool = False) -> list[CodingWarning]:
    """For a column used as numbers; `bare` if it is a term on its own, and so could be a factor."""
    return _as_warnings(_labelled_numbers(column), _numbers_as_text(column) if bare else None)


def strata_warnings(column: Column) -> list[CodingWarning]:
    return [*_as_warnings(_twin_levels(column)), *identifier_warnings(column)]


def identifier_warnings(column: Column) -> list[CodingWarning]:
    """For any column that tells groups apart, and whose labels may look like numbers."""
    return _as_warnings(_twin_numbers(column), _rounded_labels(column))


def _as_warnings(*texts: str | None) -> list[CodingWarning]:
    return [CodingWarning(text) for text in texts if text]


def _lost_order(column: Column, first: Any) -> str:
    return (
        f"The order of the levels of {column.name!r} was not stored with its values, so "
        f"{shown(first)} may not be the reference level that you meant; choose one, as in "
        f"C({in_formula(column.name)}, contr.treatment({shown(first)}))."
    )


def _twin_numbers(column: Column) -> str | None:
    if column.kind != "numeral" or column.levels is None or len(column.levels) > _MOST_LEVELS:
        return None
    levels = observed(column)[1]
    numbers = pd.Index([Decimal(level) for level in levels], dtype=object)
    twins = levels[numbers.duplicated(keep=False)]
    if not len(twins):
        return None
    return (
        f"Column {column.name!r} has the labels {listed(twins)}, which are equal as numbers and "
        "were kept apart; if they are the same, write them in one way."
    )


def _rounded_labels(column: Column) -> str | None:
    if column.values.dtype.kind != "f" or np.abs(column.values).max() < INEXACT_INTEGER:
        return None
    return (
        f"Column {column.name!r} holds labels as floats of 16 digits or more, so different ones "
        "may have been rounded to one; load it as text or as integers."
    )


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
