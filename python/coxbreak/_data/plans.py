"""Which varying columns share their changepoints, and how those are to be found."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from coxbreak._data.options import Options
from coxbreak._data.schema import Schema
from coxbreak._errors import CodingWarning, DataError
from coxbreak._terms.design import ModelColumn
from coxbreak._terms.terms import Factor
from coxbreak._wording import in_formula, listed, shown


class Plan(NamedTuple):
    """The changepoints of some columns: those of one `term`, or with None of all varying terms.

    Their times are `given`, or else their `number` is, which may be "auto".
    """

    term: str | None
    columns: range
    number: int | str
    given: tuple[float, ...] | None

    @property
    def automatic(self) -> bool:
        return self.number == "auto"

    @property
    def searched(self) -> bool:
        return self.given is None and self.number != 0


def read_plans(options: Options, schema: Schema) -> tuple[Plan, ...]:
    counts, times = options.n_changepoints, options.changepoints
    plans: tuple[Plan, ...]
    if not isinstance(counts, dict) and not isinstance(times, dict):
        plans = (Plan(None, range(len(schema.varying)), counts, times),)
    else:
        assert not isinstance(times, tuple)
        own_counts = _by_term(counts, schema, "n_changepoints") if isinstance(counts, dict) else {}
        own_times = _by_term(times or {}, schema, "changepoints")
        usual = 1 if isinstance(counts, dict) else counts
        plans = tuple(
            _own_plan(term, columns, own_counts.get(term), own_times.get(term), usual)
            for term, columns in varying_terms(schema).items()
        )
    if options.no_effect is not None and not any(plan.number for plan in plans):
        raise DataError(
            f"no_effect={options.no_effect!r} needs a changepoint; ask for at least one, or drop "
            "no_effect."
        )
    return plans


def _own_plan(
    term: str,
    columns: range,
    count: int | str | None,
    given: tuple[float, ...] | None,
    usual: int | str,
) -> Plan:
    if given is None:
        return Plan(term, columns, usual if count is None else count, None)
    if count not in (None, len(given)):
        raise DataError(
            f"n_changepoints is {count!r} for {term!r}, but changepoints gives it {len(given)}; "
            "name each term in only one of them."
        )
    return Plan(term, columns, len(given), given)


def varying_terms(schema: Schema) -> dict[str, range]:
    """The model columns of each varying term. A factor is one term, and so is a spline."""
    return _terms(schema.design.varying)


def all_terms(schema: Schema) -> dict[str, range]:
    """The same of the varying terms, and then of the constant ones."""
    return _terms(schema.design.varying + schema.design.constant)


def term_formulas(schema: Schema) -> dict[str, str]:
    """All the terms, as `varying` or `constant` would take them."""

    def formula(factors: list[Factor]) -> str:
        names = [f.label if f.columns != (f.label,) else in_formula(f.label) for f in factors]
        return ":".join(names) if factors[1:] else factors[0].label

    return {_label(c): formula(_factors(c)) for c in schema.design.varying + schema.design.constant}


def term_inputs(schema: Schema, terms: Sequence[str]) -> list[str]:
    """The columns of the table that these constant `terms` are made from."""
    used = [_uses(column) for column in schema.design.constant if _label(column) in terms]
    return sorted(set[str]().union(*used))


def _terms(columns: Sequence[ModelColumn]) -> dict[str, range]:
    """A term's columns are neighbours."""
    terms: dict[str, range] = {}
    for column, term in enumerate(map(_label, columns)):
        terms[term] = range(terms[term].start if term in terms else column, column + 1)
    return terms


def find_term(key: Any, schema: Schema, argument: str) -> str:
    """The varying term that `key` names: by its label, or by the one column that it uses."""
    terms = list(varying_terms(schema))
    found = [term for term in terms if _squeezed(term) == _squeezed(str(key))]
    if not found:
        found = list({_label(c) for c in schema.design.varying if _uses(c) == {str(key)}})
    if str(key) in terms or len(found) == 1:
        return str(key) if str(key) in terms else found[0]
    constant = any(str(key) in {c.name, *_uses(c)} for c in schema.design.constant)
    advice = "move it from constant to varying, or name" if constant else "name"
    raise DataError(
        f"{argument} names {shown(key)}, which is not a varying term; {advice} one of "
        f"{listed(terms)}."
    )


def _by_term(values: Mapping[str, Any], schema: Schema, argument: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in values.items():
        if (term := find_term(key, schema, argument)) in found:
            raise DataError(f"{argument} names the term {term!r} twice; keep one of them.")
        found[term] = value
    return found


def _label(column: ModelColumn) -> str:
    """That of the column's term."""
    return ":".join(factor.label for factor in _factors(column))


def _factors(column: ModelColumn) -> list[Factor]:
    return [factor for factor, _ in column.pieces]


def _uses(column: ModelColumn) -> set[str]:
    return {name for factor in _factors(column) for name in factor.columns}


def _squeezed(label: str) -> str:
    return "".join(label.replace("`", "").replace('"', "'").split())


def series_warnings(changepoints: Any, schema: Schema) -> list[CodingWarning]:
    """A Series is a list of shared changepoints, whatever its index."""
    if not isinstance(changepoints, pd.Series) or changepoints.empty:
        return []
    if not set(changepoints.index) <= {*varying_terms(schema), *schema.varying}:
        return []
    text = (
        "changepoints is a Series, so all varying terms share its times. To give each term its "
        "own, pass a dict."
    )
    return [CodingWarning(text)]
