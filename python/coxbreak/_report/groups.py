"""The groups of a survival figure: which rows each holds, and its name."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from coxbreak._data.groupings import Grouping
from coxbreak._errors import DataError
from coxbreak._inference.fitted import FittedModel
from coxbreak._model.rows import Rows
from coxbreak._report import names, phrases
from coxbreak._terms.design import ModelColumn
from coxbreak._terms.factors import Coding
from coxbreak._types import Flags, Floats
from coxbreak._wording import listed, nearest, shown

# More curves than this cannot be told apart. A number with more values is cut into thirds.
_MOST_LEVELS, _MOST_VALUES = 12, 6
# Undoing the standardization leaves rounding error of about this share of a column's range.
_ROUNDING = 1e-12


class Groups(NamedTuple):
    """Each one's `members` among the sample's rows. Bare levels as labels have a `title`."""

    title: str | None
    labels: list[str]
    members: list[Flags]


def groups(fit: FittedModel, rows: Rows, by: Any) -> Groups:
    """`rows` are the sample's own."""
    known = dict(_variables(fit, rows))
    if by is None:
        name, (values, levels) = _usual(fit, rows, known)
    elif (name := str(by)) in known:
        values, levels = known[name]()
    else:
        raise _unknown(by, list(known))
    if levels is None:
        return _of_numbers(name, values)
    counts = np.bincount(values, minlength=len(levels))
    kept = np.flatnonzero(counts)
    if len(kept) > _MOST_LEVELS:
        kept = np.sort(np.argsort(-counts, kind="stable")[: _MOST_LEVELS - 1])
    bare = all(isinstance(level, str) for level in levels)
    labels = [levels[at] if bare else f"{name} = {levels[at]}" for at in kept]
    members = [values == at for at in kept]
    if others := np.count_nonzero(counts) - len(kept):
        labels.append(f"{others:,} other levels")
        members.append(~np.isin(values, kept))
    return Groups(name if bare else None, labels, members)


def _variables(fit: FittedModel, rows: Rows) -> Iterator[tuple[str, Callable[[], Grouping]]]:
    """All that the rows can be grouped by. Of two with one name, the later is the better."""
    schema, at = fit.sample.schema, 0
    codings = {coding.factor: coding for coding in schema.design.codings}
    columns = schema.design.varying + schema.design.constant
    for factors, run in groupby(columns, lambda column: list(dict(column.pieces))):
        own = dict(enumerate(run, at))
        at += len(own)
        if factors[1:]:
            continue
        if (coding := codings[factors[0]]).levels is not None:
            yield names.of_factor(coding.factor), partial(_levels, fit, rows, own, coding)
        elif len(own) == 1:
            read = _condition if names.is_condition(coding.factor) else _numbers
            yield names.of_factor(coding.factor), partial(read, fit, rows, at - 1)
    if (strata := schema.strata) is not None:
        for name, codes, own_levels in zip(
            strata.columns, strata.members.T, strata.levels, strict=True
        ):
            yield name, partial(_taken, Grouping.of_levels(codes, own_levels), rows.strata)
    if (observed := fit.observed) is not None:
        for name, hidden in observed.hidden.items():
            yield name, partial(_taken, hidden, observed.order)


def _usual(
    fit: FittedModel, rows: Rows, known: dict[str, Callable[[], Grouping]]
) -> tuple[str, Grouping]:
    """The first varying term if it has few values, or else the column that it is made from."""
    first = fit.sample.schema.design.varying[0]
    factor = first.pieces[0][0]
    found = [
        (name, known[name]())
        for name in (names.of_factor(factor), *factor.columns)
        if name in known
    ]
    if not found:
        return names.in_figure(fit.sample.schema, 0), _numbers(fit, rows, 0)
    values, levels = found[0][1]
    few = levels is not None or len(np.unique(values)) <= 2
    return found[0 if few or len(found) != 2 else 1]


def _unknown(by: Any, known: list[str]) -> DataError:
    close = nearest(str(by), known)
    advice = f"did you mean {close!r}?" if close else f"name one of {listed(known, 20)}."
    return DataError(
        f"by is {shown(by)}, but a fit holds only the columns of its terms and strata; {advice}"
    )


def _taken(grouping: Grouping, positions: Any) -> Grouping:
    return grouping._replace(values=grouping.values[positions])


def _numbers(fit: FittedModel, rows: Rows, column: int) -> Grouping:
    spreads = fit.sample.spreads
    values = rows.columns[column][:] * spreads.scale[column] + spreads.centre[column]
    values[abs(values) < _ROUNDING * np.ptp(values)] = 0.0
    return Grouping(values)


def _condition(fit: FittedModel, rows: Rows, column: int) -> Grouping:
    values = _numbers(fit, rows, column).values
    if not (np.isclose(values, 1) | (values == 0)).all():
        return Grouping(values)
    return Grouping((values > 0).view(np.uint8), ("false", "true"))


def _levels(
    fit: FittedModel, rows: Rows, columns: dict[int, ModelColumn], coding: Coding
) -> Grouping:
    """With the reference first. Under any coding, a random sum of a factor's columns has its own
    value for each level.
    """
    assert coding.levels is not None
    first, weights = names.reference(coding) or 0, np.random.default_rng(0).random(len(columns))
    places = [first, *(at for at in range(len(coding.levels)) if at != first)]
    marks = (weights @ np.array([column.pieces[0][1] for column in columns.values()]))[places]
    sums = sum(w * _numbers(fit, rows, at).values for w, at in zip(weights, columns, strict=True))
    order = np.argsort(marks)
    codes = order[np.searchsorted((marks[order[1:]] + marks[order[:-1]]) / 2, sums)]
    return Grouping(codes, tuple(coding.levels[at] for at in places))


def _texts(values: Floats, step: int = 1) -> list[str]:
    return [text.replace("-", "−") for text in phrases.told_apart(values, step)]


def _of_numbers(name: str, values: Floats) -> Groups:
    if len(distinct := np.unique(values)) <= _MOST_VALUES:
        labels = [f"{name} = {text}" for text in _texts(distinct)]
        return Groups(None, labels, [values == value for value in distinct])
    # Where most rows have the highest value, it gets a group of its own.
    thirds = np.unique(np.quantile(values, [1 / 3, 2 / 3], method="lower").clip(max=distinct[-2]))
    members = [
        (low < values) & (values <= high) for low, high in pairwise([-np.inf, *thirds, np.inf])
    ]
    ends = [(values[own].min(), values[own].max()) for own in members]
    texts = iter(_texts(np.ravel(ends), step=2))
    spans = [
        f"= {low}" if low == high else f"{low} to {high}"
        for low, high in zip(texts, texts, strict=True)
    ]
    return Groups(None, [f"{name} {span}" for span in spans], members)
