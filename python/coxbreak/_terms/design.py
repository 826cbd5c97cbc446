"""Terms become model columns, each a product of pieces of factors."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from coxbreak._errors import DataError
from coxbreak._files.columns import Column
from coxbreak._terms.factors import Coding, Values, constant_term, learn, repeat
from coxbreak._terms.indicators import ColumnValues, Indicators, unpacked
from coxbreak._terms.limits import MAX_COLUMNS, MAX_VARYING, check_width
from coxbreak._terms.terms import Factor, Term, term_label
from coxbreak._types import Floats
from coxbreak._wording import listed

# The suffix of one of a numeric factor's columns, or a value for each level of a categorical one.
Piece = str | tuple[float, ...]

# Factors whose pieces multiply, each marked True if it keeps a column for every level.
_Block = dict[Factor, bool]


class _Identity(NamedTuple):
    """What a factor measures, however it is coded: `x` and `C(x, ...)` agree when x is text."""

    columns: tuple[str, ...]
    code: str | None
    categorical: bool


class ModelColumn(NamedTuple):
    name: str
    pieces: tuple[tuple[Factor, Piece], ...]


class Design(NamedTuple):
    """The recipe for the model columns. It holds no rows of the data."""

    codings: tuple[Coding, ...]
    varying: tuple[ModelColumn, ...]
    constant: tuple[ModelColumn, ...]

    def repeat(self, columns: Mapping[str, Column]) -> list[Floats]:
        """The model columns of new subjects."""
        values = {coding.factor: repeat(coding, columns) for coding in self.codings}
        return [_product(column, values) for column in self.varying + self.constant]


def learn_design(
    varying: list[Term], constant: list[Term], columns: Mapping[str, Column], strata: Sequence[str]
) -> tuple[Design, tuple[ColumnValues, ...]]:
    """The design and the cohort's model columns, varying then constant."""
    terms = varying + constant
    codings: dict[Factor, Coding] = {}
    values: dict[Factor, Values] = {}
    for factor in dict.fromkeys(itertools.chain(*terms)):
        codings[factor], values[factor] = learn(factor, columns)
    if all(len(t) == 1 and t[0].code is None and codings[t[0]].levels is None for t in terms):
        model = tuple([ModelColumn(factor.label, ((factor, ""),)) for (factor,) in terms])
        split = len(varying)
    else:
        model, split = _model_columns(varying, constant, codings, values, strata)
    arrays: list[ColumnValues] = [_varied(c.name, _product(c, values)) for c in model[:split]]
    for _, run in itertools.groupby(model[split:], lambda column: list(dict(column.pieces))):
        arrays += _constant_columns(list(run), values)
    return Design(tuple(codings.values()), model[:split], model[split:]), tuple(arrays)


def _constant_columns(
    run: list[ModelColumn], values: Mapping[Factor, Values]
) -> list[ColumnValues]:
    """Columns that are made of the same factors. One factor's indicators keep its codes."""
    (factor, _), *others = run[0].pieces
    levels = values[factor]
    if len(run) > 1 and not others and not isinstance(levels, dict):
        marks = np.array([column.pieces[0][1] for column in run])
        if (
            np.isin(marks, (0, 1)).all()
            and marks.sum(axis=0).max() == 1
            and marks.any(axis=1).all()
        ):
            codes = (np.arange(1, len(run) + 1) @ marks).astype(np.uint16)
            return unpacked([Indicators(codes.take(levels), len(run))])
    return [_varied(column.name, _product(column, values)) for column in run]


def _model_columns(
    varying: list[Term],
    constant: list[Term],
    codings: Mapping[Factor, Coding],
    values: Mapping[Factor, Values],
    strata: Sequence[str],
) -> tuple[tuple[ModelColumn, ...], int]:
    """The model columns and how many of them vary, counted before any is computed."""
    terms = varying + constant
    blocks = _blocks(terms, codings, strata)
    widths = [(term_label(term), _width(blocks[term], codings, values)) for term in terms]
    check_width(widths[: len(varying)], MAX_VARYING, "varying columns")
    check_width(widths, MAX_COLUMNS, "columns")
    model = _expand([block for term in terms for block in blocks[term]], codings, values)
    _refuse_same_names([column.name for column in model])
    return model, sum(width for _, width in widths[: len(varying)])


def _blocks(
    terms: list[Term], codings: Mapping[Factor, Coding], strata: Sequence[str]
) -> dict[Term, list[_Block]]:
    """Code each term so that it adds only what simpler terms, varying or constant, do not span."""
    identity = {
        factor: _Identity(factor.columns, factor.code, categorical=coding.levels is not None)
        for factor, coding in codings.items()
    }
    baseline = {_Identity((name,), code=None, categorical=True) for name in strata}
    spanned: set[frozenset[_Identity]] = set()
    blocks = {}
    for term in sorted(terms, key=len):
        parts = {frozenset(identity[f] for f in part): part for part in _margins(term, codings)}
        new = [part for key, part in parts.items() if key not in spanned and not key <= baseline]
        if not new:
            raise DataError(
                f"Term {term_label(term)!r} adds nothing to the other terms and the strata; "
                "give each term once, in either varying or constant."
            )
        spanned.update(parts)
        blocks[term] = _merged(new, codings)
    return blocks


def _margins(term: Term, codings: Mapping[Factor, Coding]) -> list[Term]:
    """The term with each subset of its categorical factors left out, shortest first."""
    categorical = [factor for factor in term if codings[factor].levels is not None]
    if 2 ** len(categorical) > 2 * MAX_COLUMNS:
        raise DataError(
            f"Term {term_label(term)!r} crosses {len(categorical)} factors, and the limit is "
            f"{MAX_COLUMNS} model columns; cross fewer."
        )
    return [
        tuple(factor for factor in term if factor not in left_out)
        for size in range(len(categorical), -1, -1)
        for left_out in itertools.combinations(categorical, size)
    ]


def _merged(parts: Iterable[Term], codings: Mapping[Factor, Coding]) -> list[_Block]:
    """Join `x` and `x:g`, with g in contrasts, into `x:g` with a column for each level of g."""
    blocks: list[_Block] = []
    for part in parts:
        block = dict.fromkeys(part, False)
        for factor in part:
            margin = {other: full for other, full in block.items() if other != factor}
            if codings[factor].levels is not None and margin in blocks:
                blocks.remove(margin)
                block[factor] = True
        blocks.append(block)
    return blocks


def _width(
    blocks: list[_Block], codings: Mapping[Factor, Coding], values: Mapping[Factor, Values]
) -> int:
    total = 0
    for block in blocks:
        total += math.prod([len(_pieces(codings[f], values[f], full)) for f, full in block.items()])
    return total


def _pieces(coding: Coding, values: Values, full: bool) -> Mapping[str, Piece]:
    """A factor's pieces, by the suffix of their names."""
    if coding.levels is None:
        return {suffix: suffix for suffix in values}
    if coding.contrasts is not None and not full:
        return coding.contrasts
    indicators = zip(coding.levels, map(tuple, np.eye(len(coding.levels)).tolist()), strict=True)
    if full:
        return {f"[{level}]": piece for level, piece in indicators}
    return {f"[T.{level}]": piece for level, piece in list(indicators)[1:]}


def _expand(
    blocks: list[_Block], codings: Mapping[Factor, Coding], values: Mapping[Factor, Values]
) -> tuple[ModelColumn, ...]:
    model: list[ModelColumn] = []
    for block in blocks:
        products: list[tuple[str, tuple[tuple[Factor, Piece], ...]]] = [("", ())]
        for factor, full in block.items():
            products = [
                (f"{name}:{factor.label}{suffix}", (*pieces, (factor, piece)))
                for suffix, piece in _pieces(codings[factor], values[factor], full).items()
                for name, pieces in products
            ]
        model += [ModelColumn(name[1:], pieces) for name, pieces in products]
    return tuple(model)


def _product(column: ModelColumn, values: Mapping[Factor, Values]) -> Floats:
    arrays = [_piece_values(values[factor], piece) for factor, piece in column.pieces]
    if len(arrays) == 1:
        return arrays[0]
    with np.errstate(over="ignore", invalid="ignore"):
        product = math.prod(arrays[1:], start=arrays[0])
    if not np.isfinite(product).all():
        raise DataError(f"Term {column.name!r} is too large to represent; rescale its columns.")
    return product


def _piece_values(values: Values, piece: Piece) -> Floats:
    if isinstance(values, dict):
        return values[str(piece)]
    return np.array(piece, dtype=np.float64)[values]


def _varied(name: str, values: Floats) -> Floats:
    if values[0] == values[-1] and not np.count_nonzero(values != values[0]):
        raise DataError(constant_term(name, values[0]))
    return values


def _refuse_same_names(names: list[str]) -> None:
    if len(set(names)) < len(names):
        twice = sorted({name for name in names if names.count(name) > 1})
        raise DataError(f"Two model columns are both named {listed(twice)}; rename a column.")
