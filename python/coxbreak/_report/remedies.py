"""The call that settles whether a finding is its own, or its rivals'."""

import json
from collections.abc import Sequence
from typing import Any

from coxbreak._data.plans import term_formulas, term_inputs, varying_terms
from coxbreak._inference.fitted import FittedModel
from coxbreak._report import phrases

# More constant terms than this are not spelled out.
_MOST_SPELLED = 12


def remedy(fit: FittedModel, rivals: Sequence[str]) -> str:
    if fit.sample.counted_from:
        names = phrases.listed(term_inputs(fit.sample.schema, rivals), "and", most=_MOST_SPELLED)
        return (
            f"To settle it, move {names} from constant to strata, which allows for any change; "
            "divide a continuous term into bands first."
        )
    *arguments, last = _arguments(fit, rivals)
    return f"To settle it, fit again with {', '.join(arguments)} and {last}."


def _arguments(fit: FittedModel, rivals: Sequence[str]) -> list[str]:
    """Each varying term keeps its changepoints, as its own, and each rival gets one more. With
    "auto" it might get none, since the finding's cut already stands in for it.
    """
    schema, options = fit.sample.schema, fit.analysis.options
    counts: dict[str, int | str] = {}
    times: dict[str, tuple[float, ...]] = {}
    for term, columns in varying_terms(schema).items():
        block = fit.layout.slot(columns.start, 0).block
        if term in rivals:
            counts[term] = len(fit.analysis.changepoints[block]) + 1
        elif given := fit.analysis.plans[block].given:
            times[term] = given
        else:
            counts[term] = fit.analysis.plans[block].number
    counts |= {term: 1 for term in rivals if term not in counts}
    formulas = term_formulas(schema)
    varying = [formulas.pop(term) for term in dict.fromkeys([*varying_terms(schema), *rivals])]
    constant = list(formulas.values())
    arguments = [_spelled("varying", varying)]
    few = len(constant) <= _MOST_SPELLED
    arguments.append(_spelled("constant", constant) if few else "the other terms constant")
    arguments += [] if options.changepoints is None else [_spelled("changepoints", times)]
    # Least squares has no own cuts, and the rivals' effects are not known to start late or end.
    arguments += ['method="likelihood"'] if options.method != "likelihood" else []
    arguments += ["no_effect=None"] if fit.layout.reference else []
    return [*arguments, _spelled("n_changepoints", counts)]


def _spelled(name: str, value: Any) -> str:
    """For lists and dicts of text and numbers, JSON is Python too."""
    return f"{name}={json.dumps(value, ensure_ascii=False)}"
