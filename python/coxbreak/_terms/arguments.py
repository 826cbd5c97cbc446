"""Arguments that name columns or terms."""

from typing import Any

import pandas as pd

from coxbreak._errors import DataError
from coxbreak._files.tables import Table
from coxbreak._terms.terms import Factor, Term
from coxbreak._wording import no_such_column

_FORMULA_SIGNS = frozenset("+-*/:^()`{}~|%")


def as_names(spec: Any, table: Table, argument: str) -> list[str]:
    """An argument that is one name or several, as a list of text."""
    if spec is None:
        return []
    if isinstance(spec, str):
        return [spec]
    if isinstance(spec, int) or (isinstance(spec, tuple) and str(spec) in table):
        return [str(spec)]
    if isinstance(spec, list | tuple | pd.Index) or _is_text_array(spec):
        return [str(name) for name in spec]
    if pd.api.types.is_scalar(spec):
        return [str(spec)]
    raise DataError(
        f"{argument} must be a column's name or a list of names, not a {type(spec).__name__}."
    )


def read_terms(spec: Any, table: Table, argument: str) -> list[Term]:
    """The terms of a column, a formula, or a list of either. A column's name is never parsed."""
    terms: list[Term] = []
    for text in as_names(spec, table, argument):
        if text in table:
            name = table.require(text)
            terms.append((Factor(name, (name,)),))
        elif _FORMULA_SIGNS.isdisjoint(text):
            raise DataError(no_such_column(text, table.names))
        else:
            from coxbreak._terms.formulas import parse_formula

            terms.extend(parse_formula(text, table))
    return list(dict.fromkeys(terms))


def _is_text_array(spec: Any) -> bool:
    if not pd.api.types.is_list_like(spec, allow_sets=False) or not hasattr(spec, "__len__"):
        return False
    return not isinstance(spec, dict | pd.DataFrame) and all(isinstance(s, str) for s in spec)
