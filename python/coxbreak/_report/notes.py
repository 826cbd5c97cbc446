"""What a reader should know before trusting a fit's figures."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

from coxbreak._inference.choice import chooser
from coxbreak._inference.fitted import FittedModel
from coxbreak._report import meanings, phrases, tables
from coxbreak._report.conclusion import conclusion, constant_ratio, lack_of_support, name_of
from coxbreak._report.sections import Section
from coxbreak._wording import counted

# A note with more names than this is not read.
_MOST_NAMED = 4


def notes(fit: FittedModel) -> tuple[str, ...]:
    return (
        *lack_of_support(fit),
        *_earlier_release(fit),
        *_selection(fit),
        *_least_squares(fit),
        *_knots(fit),
        *_overall(fit),
        *_unbounded(fit),
        *_design(fit),
        *meanings.caveats(fit, risk=True),
    )


def _earlier_release(fit: FittedModel) -> Iterator[str]:
    claim = fit.claim
    if (
        fit.sample.earlier_release
        and claim.significant
        and (claim.constants or fit.changepoints[1:])
    ):
        yield (
            "This fit was stored by an earlier release, whose conclusion did not allow for several "
            "changepoints or for a change in a constant term. Fit again to check it."
        )


def _selection(fit: FittedModel) -> Iterator[str]:
    analysis, most = fit.analysis, fit.analysis.options.max_changepoints
    for block, rows in sorted(analysis.evidence.items()):
        term, count = analysis.plans[block].term, len(analysis.changepoints[block])
        auto = '"auto"' if term is None else f'For {term}, "auto"'
        for before, after in pairwise(chooser(analysis.options, analysis.plans, block).stops(rows)):
            if after == before + 2:
                p_value = rows[after - rows[0].n_changepoints].p_value_two
                yield (
                    f"{auto} went from {before} to {after} changepoints in one step: the data do "
                    "not support adding one alone, but do support two "
                    f"({phrases.p_clause(p_value)}), as when an effect rises and "
                    "then falls back."
                )
        if count >= most:
            yield f"{auto} stopped at max_changepoints={most}; raise it to look for more."
        elif count == rows[-1].n_changepoints:
            yield (
                f"{auto} stopped at {counted(count, 'changepoint')}, as the events leave no room "
                "for another; lower min_segment to look for more."
            )


def _overall(fit: FittedModel) -> Iterator[str]:
    """An effect that is clear over all of follow-up can vanish among uncertain segments."""
    if fit.claim.finds_nothing or fit.layout.references:
        return
    rows, level = tables.rows(fit.analysis), 1 - fit.conf_level
    for column in (j for block in fit.layout.varying if block.varies for j in block.columns):
        if any(row.p < level for row in rows if row.slot.column == column):
            continue
        if (overall := tables.rows(fit.constant)[column]).p < level:
            sentence = constant_ratio(fit, overall)
            part = "segment" if fit.layout.stepwise else "row"
            yield f"No {part}'s interval for {name_of(fit, column)} excludes 1. {sentence}"


def _least_squares(fit: FittedModel) -> Iterator[str]:
    for cut, region in fit.regions.items():
        if fit.analysis.options.method == "least_squares" and fit.time_of(cut) not in region:
            yield (
                f"The least-squares estimate {phrases.cut(fit.time_of(cut))} lies outside its "
                'likelihood region, so it is probably biased; prefer method="likelihood".'
            )


def _knots(fit: FittedModel) -> Iterator[str]:
    for plan, block in zip(fit.analysis.plans, fit.layout.varying, strict=True):
        if plan.shape == "spline" and isinstance(plan.knots, int) and len(block.knots) < plan.knots:
            whose = "" if plan.term is None else f" of {plan.term}"
            yield f"Tied times leave the spline{whose} {len(block.knots)} knots, not {plan.knots}."
        if plan.shape == "spline" and block.knots[-1] > (last := block.clock.event_span[1]):
            yield (
                f"The knot at {phrases.time(block.knots[-1])} lies after the last "
                f"{block.clock.counted}, at {phrases.time(last)}. No data lie behind its ratio."
            )


def further_notes(fit: FittedModel, more: Sequence[Section] = ()) -> list[str]:
    """Those that neither the conclusion nor `more` sections have given."""
    said = {*conclusion(fit), *(remark for section in more for remark in section.remarks)}
    return [note for note in notes(fit) if note not in said]


def _unbounded(fit: FittedModel) -> Iterator[str]:
    names = [
        f"{row.term} at {phrases.time(row.start)}"
        if fit.layout.blocks[row.slot.block].knots
        else f"{row.term} in {phrases.segment(fit.sample.clock, row.start, row.stop)}"
        if fit.layout.blocks[row.slot.block].cuts
        else row.term
        for row in tables.rows(fit.analysis)
        if math.isfinite(row.coef) and math.isinf(row.upper - row.lower)
    ]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED:] = [f"and {len(names) - _MOST_NAMED} more"]
    if names:
        yield (
            f"The interval lacks an end for {', '.join(names)}: some plausible "
            "changepoints give an infinite coefficient."
        )


def _design(fit: FittedModel) -> Iterator[str]:
    for term in fit.sample.outlying_terms():
        yield (
            f"One value of {term} lies so far from the rest that its row alone can decide the "
            "result. Check that it is not a code for missing, or transform the term."
        )
    if fit.sample.robust:
        yield _correction(fit)
    elif fit.roles["weights_col"] is not None:
        knots = ", the knots' places" * any(plan.shape == "spline" for plan in fit.analysis.plans)
        yield (
            f"The weights were taken as counts of repeated rows, though min_segment{knots} and "
            "Efron's rule count each row once. If they are sampling weights, set robust=True."
        )


def _correction(fit: FittedModel) -> str:
    roles = {"weights_col": "the weights", "cluster_col": "the clusters"}
    causes = " and ".join(name for role, name in roles.items() if fit.roles[role] is not None)
    text = f"Errors are robust, to allow for {causes}." if causes else "Errors are robust."
    if effects := fit.design_effects:
        sizes = ", ".join(phrases.number(effect, 3) for effect in effects)
        return f"{text} Regions, tests and intervals were corrected by a design effect ({sizes})."
    if fit.reported_tests:
        return f"{text} Tests were corrected by a design effect."
    return text
