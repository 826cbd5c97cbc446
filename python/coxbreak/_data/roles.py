"""Which column plays which part, settled from the names alone, before any row is read."""

from typing import Any, NamedTuple

from coxbreak._data.origin import read_origin
from coxbreak._errors import DataError
from coxbreak._files.columns import Column
from coxbreak._files.tables import Table
from coxbreak._terms.arguments import as_names, read_terms
from coxbreak._terms.limits import MAX_COLUMNS, MAX_VARYING, check_count
from coxbreak._terms.terms import Term, marked_columns, term_label


class Names(NamedTuple):
    """The arguments that say how to read a table, as a caller of `fit` gave them."""

    duration_col: Any
    event_col: Any
    varying: Any = None
    constant: Any = None
    event_value: Any = None
    entry_col: Any = None
    origin: Any = None
    strata: Any = None
    weights_col: Any = None
    cluster_col: Any = None
    competing: Any = None


class Use(NamedTuple):
    """A column, and the argument that names it."""

    argument: str
    column: str


class Roles(NamedTuple):
    """`origin` is a column's name, or one date for all rows."""

    duration: str
    event: str
    varying: list[Term]
    constant: list[Term]
    entry: str | None
    strata: tuple[str, ...]
    weights: str | None
    cluster: str | None
    origin: str | Column | None
    event_value: Any
    competing: Any

    def uses(self) -> list[Use]:
        """Each use of a column, the duration and the event first."""
        uses = [("duration_col", self.duration), ("event_col", self.event)]
        for argument, terms in (("varying", self.varying), ("constant", self.constant)):
            uses += [(argument, name) for term in terms for f in term for name in f.columns]
        uses += [("strata", name) for name in self.strata]
        optional = (
            ("entry_col", self.entry),
            ("weights_col", self.weights),
            ("cluster_col", self.cluster),
            ("origin", self.origin if isinstance(self.origin, str) else None),
        )
        return [Use(argument, name) for argument, name in (*uses, *optional) if name is not None]

    def columns(self) -> list[str]:
        return list(dict.fromkeys([use.column for use in self.uses()]))

    def label_columns(self) -> list[str]:
        """The columns whose values tell groups apart, even if they look like numbers."""
        marked = marked_columns(factor for term in self.varying + self.constant for factor in term)
        return [*self.strata, *marked, *([] if self.cluster is None else [self.cluster])]

    def time_columns(self) -> list[str]:
        """The columns that may hold dates."""
        return [name for name in (self.duration, self.entry, self.origin) if isinstance(name, str)]


def read_roles(table: Table, names: Names) -> Roles:
    def optional(argument: str) -> str | None:
        name = getattr(names, argument)
        return None if name is None else _one_name(name, table, argument)

    roles = Roles(
        duration=_one_name(names.duration_col, table, "duration_col"),
        event=_one_name(names.event_col, table, "event_col"),
        varying=read_terms(names.varying, table, "varying"),
        constant=read_terms(names.constant, table, "constant"),
        entry=optional("entry_col"),
        strata=tuple(dict.fromkeys(map(table.require, as_names(names.strata, table, "strata")))),
        weights=optional("weights_col"),
        cluster=optional("cluster_col"),
        origin=None if names.origin is None else read_origin(names.origin, table),
        event_value=names.event_value,
        competing=names.competing,
    )
    check_count(len(roles.varying), MAX_VARYING, "varying terms")
    check_count(len(roles.varying) + len(roles.constant), MAX_COLUMNS, "terms")
    _refuse_reused_outcome(roles)
    _refuse_repeated_terms(roles)
    return roles


def _one_name(spec: Any, table: Table, argument: str) -> str:
    if isinstance(spec, str):
        return table.require(spec)
    if spec is None or (hasattr(spec, "__len__") and not isinstance(spec, tuple)):
        raise DataError(f"{argument} must be one column's name, not a {type(spec).__name__}.")
    return table.require(spec)


def _refuse_reused_outcome(roles: Roles) -> None:
    outcome = {roles.event: "event_col", roles.duration: "duration_col"}
    for argument, name in roles.uses():
        if outcome.get(name, argument) != argument:
            raise DataError(
                f"Column {name!r} is given as both {outcome[name]} and {argument}; the outcome "
                "cannot play a second part, so choose another column."
            )
    if roles.entry is not None and roles.entry == roles.weights:
        raise DataError(
            f"Column {roles.entry!r} is given as both entry_col and weights_col; choose another "
            "column for one of them."
        )


def _refuse_repeated_terms(roles: Roles) -> None:
    for term in roles.constant:
        if term in roles.varying:
            raise DataError(
                f"Term {term_label(term)!r} is in both varying and constant; a varying term "
                "already has a coefficient in every segment, so remove it from one of them."
            )
    for term in roles.varying + roles.constant if roles.strata else ():
        if all(name in roles.strata for factor in term for name in factor.columns):
            raise DataError(
                f"Term {term_label(term)!r} is constant within the strata, so its effect cannot "
                "be estimated; use it as either a term or a stratum."
            )
