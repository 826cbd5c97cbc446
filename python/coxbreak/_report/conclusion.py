"""What a fit found, in a sentence or two."""

from collections.abc import Iterator, Sequence

from coxbreak._data.plans import varying_terms
from coxbreak._inference.fitted import FittedModel
from coxbreak._model.layout import CutId
from coxbreak._report import phrases, tables
from coxbreak._report.tables import Row

# A sentence with more names than this is not read.
_MOST_NAMED = 4


def conclusion(fit: FittedModel) -> tuple[str, ...]:
    """Its sentences."""
    if not fit.support:
        asked = any(plan.number for plan in fit.analysis.plans)
        why = "The data leave no room to test for a change" if asked else "No change was looked for"
        return (f"{why}.", *(() if fit.layout.cuts else _constant(fit)))
    changed = [block for block, support in fit.support.items() if support.found]
    if not changed:
        return (*lack_of_support(fit), *_constant(fit))
    shape, p_value = fit.shape(), min(fit.support[block].p_value for block in changed)
    opening = _opening(fit, changed, p_value, "" if fit.periods else " over time")
    if fit.has_slivers:
        return (
            f"{opening}, but these changepoints are in doubt: they cut slivers around heaped times "
            "or runs of events. See the warning, and set min_duration.",
        )
    if shape.verdict == "gradual":
        lead = f"a smooth curve fits better than these steps, by {-shape.lead:,.1f} in AIC"
        if side := fit.analysis.options.no_effect:
            doubt = f"So it is doubtful that there is no effect {side} the changepoint"
            return (f"{opening}, but {lead}.", f"{doubt}; fit again without no_effect.")
        return (
            f"{opening}, and the change looks gradual: {lead}.",
            "Read the changepoints as a summary of a drift, or try more of them.",
        )
    return (*(_change(fit, block) for block in changed), *lack_of_support(fit))


def finds_no_change(fit: FittedModel) -> bool:
    return bool(fit.support) and not any(support.found for support in fit.support.values())


def lack_of_support(fit: FittedModel) -> Iterator[str]:
    """Where the data do not support the changepoints that were asked for."""
    level = 1 - fit.conf_level
    at_level = f"at the {phrases.percent(round(level, 12))} level"
    what = "an effect at any time" if fit.analysis.options.no_effect else "a change"
    absent = {block: s.p_value for block, s in fit.support.items() if not s.found}
    if absent and not fit.own_cuts:
        reason = f"the data do not support a changepoint {at_level}"
        reason = '"auto" chose no changepoint' if absent[0] < level else reason
        yield f"There is no evidence of {what}: {reason} ({phrases.p_clause(absent[0])})."
    elif absent:
        terms = [f"{fit.analysis.plans[b].term} ({phrases.p_clause(p)})" for b, p in absent.items()]
        count = len(fit.support)
        allowing = f", allowing for {count} terms" if min(absent.values()) < level else ""
        yield f"There is no evidence of {what} for {_listed(terms, 'or')}{allowing}."
    for block, test in fit.reported_tests.items():
        plan, count = fit.analysis.plans[block], len(fit.analysis.changepoints[block])
        if block not in absent and count > 1 and not plan.automatic and test.p_value >= level:
            yield (
                f"The data do not support {count} changepoints rather than {count - 1}"
                f"{'' if plan.term is None else f' for {plan.term}'} {at_level} "
                f"({phrases.p_clause(test.p_value)})."
            )


def _constant(fit: FittedModel) -> tuple[str, ...]:
    if fit.analysis.plain.aliased.any():
        return ()
    if fit.sample.n_varying > 1:
        return ("The constant hazard ratios come first below.",)
    return (constant_ratio(fit, tables.rows(fit.constant)[0]),)


def constant_ratio(fit: FittedModel, row: Row) -> str:
    ratio, interval = phrases.ratios(row.coef, row.lower, row.upper)
    return (
        f"The constant hazard ratio of {row.term} is {ratio} "
        f"({phrases.percent(fit.conf_level)} interval {interval}, {phrases.p_clause(row.p)})."
    )


def _opening(fit: FittedModel, blocks: Sequence[int], p_value: float, when: str = "") -> str:
    """What the test shows. With a segment of no effect that is an effect, and not a change."""
    p_clause = phrases.p_clause(p_value)
    if not fit.analysis.options.no_effect:
        return f"{_subject(fit, blocks)}{when} ({p_clause})"
    names, since = _listed(_names(fit, blocks), "and"), " since it" if fit.periods else ""
    return f"There is evidence of an effect of {names} at some time{since} ({p_clause})"


def _change(fit: FittedModel, block: int) -> str:
    plan, times = fit.analysis.plans[block], fit.analysis.changepoints[block]
    about = "" if plan.given else "about "
    places = [phrases.time(t) if plan.given else phrases.rough_time(t) for t in times]
    if region := fit.regions.get(CutId(block, 0)) if len(times) == 1 else None:
        ends = map(phrases.rough_time, (region.lower, region.upper))
        places[0] += f" ({phrases.percent(fit.conf_level)} region {' to '.join(ends)})"
    opening = _opening(fit, [block], fit.support[block].p_value)
    if len(plan.columns) > 1:
        steps_at = "steps at" if times[1:] else "a step at"
        return f"{opening}, with {steps_at} {about}time {_listed(places, 'and')}."
    ratios = [_ratio(row) for row in tables.rows(fit.analysis) if row.slot.block == block]
    steps = [
        f"{ratio} up to {about}time {place}" for ratio, place in zip(ratios, places, strict=False)
    ]
    it = "its hazard ratio" if fit.analysis.options.no_effect else "it"
    return f"{opening}: {it} is estimated at {', '.join(steps)}, and {ratios[-1]} after."


def _ratio(row: Row) -> str:
    if row.slot.parameter is None:
        return "taken as 1"
    return phrases.ratios(row.coef, row.lower, row.upper)[0]


def _names(fit: FittedModel, blocks: Sequence[int]) -> list[str]:
    """A factor goes by its own name, and a single column by the name that the table gives it."""
    columns = [column for block in blocks for column in fit.analysis.plans[block].columns]
    if len(columns) == 1:
        return [fit.sample.schema.varying[columns[0]]]
    terms = varying_terms(fit.sample.schema)
    return [term for term, own in terms.items() if own.start in columns]


def _subject(fit: FittedModel, blocks: Sequence[int]) -> str:
    names = _names(fit, blocks)
    if fit.periods:
        return f"The hazard ratio changes with the {fit.sample.time_label}"
    if sum(len(fit.analysis.plans[block].columns) for block in blocks) == 1:
        return f"The hazard ratio of {names[0]} changes"
    if fit.own_cuts or len(names) == 1:
        return f"The hazard ratios of {_listed(names, 'and')} change"
    return f"The hazard ratio of at least one of {_listed(names, 'and')} changes"


def _listed(names: Sequence[str], joint: str) -> str:
    if len(names) > _MOST_NAMED + 1:
        names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} more"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} {joint} {names[-1]}"
