"""The calls that a report recommends: to settle a finding, or to fit another shape."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from coxbreak._data.options import Options
from coxbreak._data.plans import Plan, term_formulas, term_inputs, varying_terms
from coxbreak._inference.fitted import FittedModel
from coxbreak._report import phrases

# More constant terms than this are not spelled out.
_MOST_SPELLED = 12


def remedy(fit: FittedModel, rivals: Sequence[str]) -> str:
    if fit.sample.schema.exposures:
        names = phrases.listed(term_inputs(fit.sample.schema, rivals), "and", most=_MOST_SPELLED)
        return (
            f"To settle it, move {names} from constant to strata, which allows for any change; "
            "divide a continuous term into bands first."
        )
    return f"To settle it, {refit(_arguments(fit, rivals))}."


def refit(arguments: Sequence[str]) -> str:
    return f"fit again with {phrases.listed(arguments, 'and', most=len(arguments))}"


def _arguments(fit: FittedModel, rivals: Sequence[str]) -> list[str]:
    """Each varying term keeps its effect, as its own, and each rival gets one more changepoint.
    With "auto" it might get none, since the finding's cut already stands in for it. Beside a curve,
    a rival gets a spline.
    """
    schema, plans = fit.sample.schema, {}
    for term, columns in varying_terms(schema).items():
        block = fit.layout.block_of(columns.start)
        plans[term] = fit.analysis.plans[block]._replace(term=term, no_effect=None)
        if term in rivals:
            plans[term] = Plan(term, columns, len(fit.analysis.changepoints[block]) + 1, None)
    new = (
        Plan(None, range(0), 1, None)
        if fit.layout.stepwise
        else Plan(None, range(0), 0, None, "spline")
    )
    plans |= {term: new._replace(term=term) for term in rivals if term not in plans}
    formulas = term_formulas(schema)
    arguments = [_spelled("varying", [formulas.pop(term) for term in plans])]
    few = len(constant := list(formulas.values())) <= _MOST_SPELLED
    arguments.append(_spelled("constant", constant) if few else "the other terms constant")
    return arguments + changed_arguments(fit.analysis.options, list(plans.values()))


def changed_arguments(options: Options, plans: Sequence[Plan]) -> list[str]:
    """Those that must replace or join the `options` to give these `plans`."""

    def by_term(values: Mapping[Any, Any], usual: Any) -> Any:
        return values.get(None, usual) if plans[0].term is None else dict(values)

    shapes = {plan.term: plan.shape for plan in plans if plan.shape != "steps"}
    knots = {plan.term: plan.knots for plan in plans if plan.knots != Options.knots}
    given = {plan.term: plan.given for plan in plans if plan.given}
    held = {plan.term: plan.no_effect for plan in plans if plan.no_effect}
    counts = {plan.term: plan.number for plan in plans if plan.searched or not plan.given}
    counts = {term: count for term, count in counts.items() if shapes.get(term) != "spline"}
    wanted = {
        "shape": by_term(shapes, "steps") or "steps",
        "knots": by_term(knots, Options.knots) or Options.knots,
        "changepoints": by_term(given, None) if given or plans[0].term else None,
        "method": "likelihood",
        "no_effect": by_term(held, None) or None,
        "n_changepoints": by_term(counts, plans[0].number),
    }
    same = {name for name, value in wanted.items() if value == getattr(options, name)}
    same |= {"changepoints"} if options.changepoints is None else set()
    # The default number is no obstacle to a spline, but one that was set to match given times would
    # be.
    if not counts and options.n_changepoints in (0, 1) and not options.changepoints:
        same.add("n_changepoints")
    elif counts and (plans[0].term or options.changepoints is not None):
        same.discard("n_changepoints")
    return [_spelled(name, value) for name, value in wanted.items() if name not in same]


def _spelled(name: str, value: Any) -> str:
    """For lists and dicts of text and numbers, JSON is Python too."""
    return f"{name}={'None' if value is None else json.dumps(value, ensure_ascii=False)}"
