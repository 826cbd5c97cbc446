"""A factor's values, learnt from the cohort and repeated for new subjects."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coxbreak._errors import DataError
from coxbreak._files.classify import as_column
from coxbreak._files.columns import Column, Positions, observed
from coxbreak._files.numbers import as_floats, refuse_dates, refuse_stray_cells
from coxbreak._terms.levels import recode
from coxbreak._terms.limits import MAX_COLUMNS
from coxbreak._terms.terms import Factor
from coxbreak._types import Floats
from coxbreak._wording import listed, plain, reason

# A small trial may have this many centres; with more, a level for every other row is an identifier.
_FEW_LEVELS = 20

Levels = tuple[Any, ...]

# Numeric columns by the suffix of their names, or each row's level.
Values = dict[str, Floats] | Positions


class Coding(NamedTuple):
    """What was learnt about a factor, in plain values.

    `levels` and `contrasts` belong to a categorical factor; no `contrasts` means treatment coding
    against the first level. An expression has the levels of its text `inputs` and the `state` of
    its transforms, and is `rowwise` unless a row's value depends on the other rows.
    """

    factor: Factor
    levels: Levels | None = None
    contrasts: dict[str, tuple[float, ...]] | None = None
    inputs: tuple[Levels | None, ...] = ()
    state: dict[str, Any] | None = None
    rowwise: bool = True


def learn(factor: Factor, columns: Mapping[str, Column]) -> tuple[Coding, Values]:
    if factor.code is None:
        coding, parts = Coding(factor), {"": columns[factor.columns[0]]}
    else:
        coding, parts = _learn_expression(factor, [columns[name] for name in factor.columns])
    column = next(iter(parts.values()))
    if factor.contrast is None and column.kind not in ("text", "category", "date", "clock"):
        return coding, {suffix: as_floats(part) for suffix, part in parts.items()}
    if len(parts) > 1:
        raise DataError(f"Term {factor.label!r} gives several columns to C(); give it one.")
    if factor.contrast is None:
        refuse_dates(column)
        refuse_stray_cells(column)
    return _learn_levels(coding, column)


def repeat(coding: Coding, columns: Mapping[str, Column]) -> Values:
    """The values for new subjects, under the cohort's levels, means and knots."""
    factor = coding.factor
    if not coding.rowwise:
        raise DataError(
            f"Term {factor.label!r} depends on the other rows of its table, so it cannot be "
            "computed for new subjects; refit with center(), scale() or a fixed number in it."
        )
    inputs = [columns[name] for name in factor.columns]
    parts = {"": inputs[0]} if factor.code is None else _evaluate(_unshared(coding), inputs)
    if coding.levels is None:
        return {suffix: as_floats(part) for suffix, part in parts.items()}
    return recode(parts[""], coding.levels)


def _learn_levels(coding: Coding, column: Column) -> tuple[Coding, Positions]:
    codes, found = observed(column)
    if len(found) > MAX_COLUMNS + 1 or len(found) > max(_FEW_LEVELS, len(codes) / 2):
        raise DataError(
            f"Column {column.name!r} has {len(found):,} levels in {len(codes):,} rows "
            f"({listed(found, 3)}), too many for a factor; if it is an identifier, leave it out "
            "or use it as cluster_col or strata."
        )
    if len(found) == 1:
        raise DataError(constant_term(coding.factor.label, found[0]))
    coding = coding._replace(levels=tuple(map(plain, found)))
    if not coding.factor.contrast:
        return coding, codes
    coding = _learn_contrasts(coding)
    return coding, recode(column, coding.levels)


def constant_term(name: str, value: Any) -> str:
    return (
        f"Term {name!r} is constant ({listed([value])} in every row used), so its effect cannot "
        "be estimated; remove it."
    )


def _learn_contrasts(coding: Coding) -> Coding:
    from coxbreak._terms.transforms import contrast_arguments, contrast_weights

    assert coding.levels is not None and coding.factor.contrast is not None
    levels = coding.levels
    try:
        contrasts, order = contrast_arguments(coding.factor.contrast)
        if order is not None:
            left_out = [level for level in levels if level not in order]
            if left_out:
                raise ValueError(f"its list of levels lacks {listed(left_out)}")
            levels = tuple(sorted(levels, key=order.index))
        return coding._replace(levels=levels, contrasts=contrast_weights(contrasts, levels))
    except Exception as error:
        raise DataError(
            f"Term {coding.factor.label!r} cannot be coded ({reason(error)}); the levels are "
            f"{listed(levels)}, and C(x, contr.treatment({listed(levels[:1])})) sets a reference."
        ) from error


def _learn_expression(factor: Factor, inputs: list[Column]) -> tuple[Coding, dict[str, Column]]:
    for column in inputs:
        refuse_dates(column)
    levels = tuple(
        tuple(map(plain, observed(column)[1])) if column.kind in ("text", "category") else None
        for column in inputs
    )
    coding = Coding(factor, inputs=levels, state={})
    parts = _evaluate(coding, inputs)
    return coding._replace(rowwise=_is_rowwise(coding, inputs, parts)), parts


def _unshared(coding: Coding) -> Coding:
    """A copy whose state a transform may write to."""
    return coding._replace(state=copy.deepcopy(coding.state))


def _is_rowwise(coding: Coding, inputs: list[Column], parts: dict[str, Column]) -> bool:
    """Whether the extreme rows, each on its own, get the values that they got in the table."""
    arrays = [column.values for column in (*inputs, *parts.values())]
    for row in {int(find(array)) for array in arrays for find in (np.argmin, np.argmax)}:
        at = np.array([row])
        try:
            alone = _evaluate(_unshared(coding), [column.take(at) for column in inputs])
        except DataError:
            return False
        if alone.keys() != parts.keys():
            return False
        if not all(_same_cell(alone[suffix], part, row) for suffix, part in parts.items()):
            return False
    return True


def _same_cell(alone: Column, whole: Column, row: int) -> bool:
    if alone.levels is not None and whole.levels is not None:
        return bool(alone.levels[alone.values[0]] == whole.levels[whole.values[row]])
    return bool(np.isclose(alone.values[0], whole.values[row], rtol=1e-9, atol=1e-12))


def _operand(column: Column, levels: Levels | None) -> "pd.Series[Any]":
    if levels is not None:
        codes: Any = recode(column, levels)
        return pd.Series(pd.Categorical.from_codes(codes, dtype=pd.CategoricalDtype(list(levels))))
    return pd.Series(column.values if column.values.dtype == bool else as_floats(column))


def _evaluate(coding: Coding, inputs: Sequence[Column]) -> dict[str, Column]:
    from coxbreak._terms.transforms import evaluate

    assert coding.factor.code is not None and coding.state is not None
    label, rows = coding.factor.label, inputs[0].rows
    operands = [_operand(*pair) for pair in zip(inputs, coding.inputs, strict=True)]
    try:
        results = evaluate(coding.factor.code, operands, coding.state)
    except Exception as error:
        for column in inputs:
            refuse_stray_cells(column)
        raise DataError(
            f"Term {label!r} cannot be computed ({reason(error)}); correct the formula or the data."
        ) from error
    if not results or any(np.shape(part) != (len(operands[0]),) for part in results.values()):
        raise DataError(f"Term {label!r} does not give one value a row; correct the formula.")
    return {key: _defined(as_column(part, label, rows)) for key, part in results.items()}


def _defined(result: Column) -> Column:
    bad = np.isinf(result.values)
    if result.missing is not None:
        bad |= result.missing
    if bad.any():
        raise DataError(
            f"Term {result.name!r} is undefined or infinite in {result.rows.describe(bad)}; "
            "change the transform, as in log(x + 1), or drop those rows."
        )
    return result
