"""The words and tables of a report, before they are laid out as text or HTML."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from coxbreak._inference.analysis import Analysis
from coxbreak._inference.fitted import FittedModel
from coxbreak._inference.shape import DECISIVE_LEAD, Shape
from coxbreak._inference.sparse_curves import is_sparse
from coxbreak._inference.term_tests import is_resampled
from coxbreak._model.segments import printed_bound
from coxbreak._report import phrases, remedies, shapes, tables
from coxbreak._wording import counted


class Section(NamedTuple):
    """A table and the sentences under it. `align` has a "<" or ">" for each column."""

    title: str
    header: tuple[str, ...]
    align: str
    rows: list[tuple[str, ...]]
    remarks: tuple[str, ...] = ()

    def with_first(self, name: str, cells: Sequence[str]) -> "Section":
        """With one more column before the others."""
        rows = [(cell, *row) for cell, row in zip(cells, self.rows, strict=True)]
        return self._replace(header=(name, *self.header), align=f"<{self.align}", rows=rows)


def title(fit: FittedModel) -> str:
    name = _title(fit)
    return f"{name}, on {fit.sample.time_label}" if fit.sample.schema.exposures else name


def _title(fit: FittedModel) -> str:
    bases = [block.basis for block in fit.layout.varying if block.varies]
    nouns = {basis.noun for basis in bases if basis.has_cuts}
    noun, estimated, count = (
        nouns.pop() if len(nouns) == 1 else "changepoint",
        len(fit.regions),
        len(fit.changepoints),
    )
    curves = [b.basis.name for b in fit.layout.varying if b.varies and not b.cuts]
    parts = list(dict.fromkeys(curves))
    if estimated:
        some = "" if estimated == count else f"{estimated} of them "
        method = fit.analysis.options.method.replace("_", " ")
        parts.append(f"{counted(count, noun)}, {some}estimated by {method}")
    elif count:
        parts.append(counted(count, f"given {noun}"))
    return f"Cox model with {phrases.listed(parts or ['no changepoint'], 'and')}"


def counts(fit: FittedModel) -> str:
    sample, log_likelihood = fit.sample, fit.analysis.estimate.log_likelihood
    dropped = f" ({sample.schema.n_dropped:,} more dropped)" if sample.schema.n_dropped else ""
    return (
        f"{counted(sample.n, 'row')}{dropped}, {counted(sample.n_events, 'event')}; "
        f"{'Efron' if sample.efron else 'Breslow'} ties; "
        f"partial log-likelihood {log_likelihood:.3f}"
    )


def sections(fit: FittedModel) -> list[Section]:
    """Where the data support no changepoint, the plain Cox model comes first."""
    found = [
        _changepoints(fit),
        _hazard_ratios("Hazard ratios", fit.analysis),
        _periods(fit),
        _selection(fit),
        *map(_competing, fit.causes[1:]),
    ]
    if not found[0].rows:  # a curve without bends has its tests under its ratios
        found[1] = found[1]._replace(
            remarks=(*found[1].remarks, *found[0].remarks * fit.layout.varies)
        )
    first = 0 if fit.layout.varies and fit.claim.finds_nothing else 1
    if first == 0:
        how = "by segment" if fit.layout.stepwise else "over time"
        found[1] = found[1]._replace(title=f"Hazard ratios {how}, which the data do not call for")
        found.insert(0, _hazard_ratios("Constant hazard ratios", fit.constant))
    found[first] = found[first]._replace(remarks=(*found[first].remarks, *_constant_terms(fit)))
    return [section for section in found if section.rows]


def _constant_terms(fit: FittedModel, whose: str = "") -> Iterator[str]:
    """Those that seem to change, unless the conclusion has named them as rivals. A fit `whose`
    conclusion is not printed has that prefix.
    """
    claim = fit.claim
    terms = [term for term in claim.changing if whose or term not in claim.all_rivals]
    if not terms or fit.sample.earlier_release:
        return
    named = [f"{term} ({phrases.p_clause(claim.constants[term].p_value)})" for term in terms]
    text = (
        f"The effects of {phrases.listed(named, 'and')} are held constant, but seem to change"
        if terms[1:]
        else f"The effect of {named[0]} is held constant, but seems to change"
    )
    if whose:
        text += "; risks do not allow for that"
    elif claim.supported and not any(finding.rivals for finding in claim.findings.values()):
        text += "; that does not explain the finding"
    elif claim.finds_nothing:
        text += "; that can hide a change in a correlated term"
    yield f"{text}. See {whose}constant_check()."


def _by_term(fit: FittedModel, section: Section, blocks: list[int]) -> Section:
    """With own cuts, each row starts with the term of its block."""
    if not fit.own_cuts:
        return section
    return section.with_first("term", [str(fit.analysis.plans[block].term) for block in blocks])


def _competing(other: FittedModel) -> Section:
    section = _hazard_ratios("Hazard ratios of the competing events", other.analysis)
    remark, count = "Both fits are of cause-specific hazards.", len(other.changepoints)
    if all(plan.automatic for plan in other.analysis.plans):
        chosen = counted(count, "changepoint") if count else "no changepoint"
        remark += f' For this one, "auto" chose {chosen}.'
    remarks = (remark, *section.remarks, *_constant_terms(other, "competing."))
    return section._replace(remarks=remarks)


def _changepoints(fit: FittedModel) -> Section:
    cuts, regions = fit.layout.cut_ids, fit.regions
    header: tuple[str, ...] = (fit.sample.time_label,)
    columns = [[phrases.cut(time) for time in fit.changepoints]]
    if regions:
        header += (f"{phrases.percent(fit.conf_level)} region",)
        columns.append(
            [phrases.region(regions[cut]) if cut in regions else "given" for cut in cuts]
        )
    rows, remarks = list(zip(*columns, strict=True)), (*_tests(fit), *_shape(fit))
    section = Section(
        "Changepoints" if fit.layout.has_steps else "Bends",
        header,
        "><"[: len(header)],
        rows,
        remarks,
    )
    return _by_term(fit, section, [cut.block for cut in cuts])


def _tests(fit: FittedModel) -> Iterator[str]:
    """Each block's own, and then the conclusion's if that is none of them."""
    for block, test in fit.reported_tests.items():
        if fit.layout.blocks[block].varies:
            term = f"{fit.analysis.plans[block].term}: " if fit.own_cuts else ""
            figures = f"statistic {test.statistic:.2f}, {phrases.p_clause(test.p_value)}"
            yield f"{term}{test.name}: {figures}"
    terms, p_value = len(fit.claim.findings), fit.claim.p_value
    if (
        terms
        and not fit.sample.earlier_release
        and (terms > 1 or [test.p_value for test in fit.reported_tests.values()] != [p_value])
    ):
        held = {bool(fit.layout.blocks[block].basis.no_effect) for block in fit.claim.findings}
        null = " or ".join(
            "no effect at any time" if own else "no change at all" for own in sorted(held)
        )
        allowing = f", allowing for {terms} terms" if terms > 1 else ""
        yield f"The conclusion's test of {null}{allowing}: {phrases.p_clause(p_value)}"
        if any(
            is_resampled(test) and fit.claim.findings[block].p_value != min(terms * test.p_value, 1)
            for block, test in fit.reported_tests.items()
        ):
            yield "That test is resampled only for a term with exactly one step, or a spline."


def _shape(fit: FittedModel) -> Iterator[str]:
    """The conclusion has said it if the change is gradual, unless it had to speak of slivers."""
    if not fit.claim.supported or (shape := fit.reported_shape) is None:
        return
    if fit.layout.varies and not fit.layout.has_steps:
        yield _shape_of_curve(fit, shape)
        return
    if shape.verdict == "gradual" and not fit.has_slivers:
        return
    if shape.verdict == "gradual":
        yield "Shape check: gradual, or more changepoints are needed. A smooth curve fits better."
    elif shape.curve is None and any(is_sparse(fit.sample, j) for j in range(fit.sample.n_varying)):
        yield "Shape check: undecided. A curve has too few events for a line or a spline."
    elif shape.curve is None:
        yield "Shape check: undecided. There are too few distinct times for a smooth curve."
    elif shape.verdict == "abrupt":
        yield f"Shape check: abrupt. Steps beat any smooth curve by {shape.lead:,.1f} in AIC."
    else:
        yield "Shape check: undecided. A smooth drift fits about as well as these steps."


def _shape_of_curve(fit: FittedModel, shape: Shape) -> str:
    if shape.verdict == "abrupt":
        call = remedies.refit(shapes.arguments(fit, shape, "steps"))
        return f"Shape check: abrupt. A step beats any curve by {shape.lead:,.1f} in AIC; {call}."
    fitted = (fit.layout.dimension, fit.analysis.estimate.log_likelihood)
    own = next(row for row in shape.scores[1:] if (row.parameters, row.log_likelihood) == fitted)
    if (lead := own.aic - (best := shape.best_curve).aic) >= DECISIVE_LEAD:
        call = remedies.refit(shapes.arguments(fit, shape, best.model))
        better = f"{shapes.NAMES[best.model]} beats this curve by {lead:,.1f} in AIC"
        return f"Shape check: {shape.verdict}, and {better}; {call}."
    if shape.verdict == "gradual":
        return f"Shape check: gradual. A curve beats one step by {-shape.lead:,.1f} in AIC."
    return "Shape check: undecided. One step fits about as well as a curve."


def _hazard_ratios(name: str, analysis: Analysis) -> Section:
    blocks, rows = analysis.estimate.layout.blocks, []
    for row in tables.rows(analysis):
        segment = "all"
        if blocks[row.slot.block].knots:
            segment = f"at {phrases.time(row.start)}"
        elif blocks[row.slot.block].cuts:
            segment = phrases.segment(analysis.sample.clock, row.start, row.stop)
        figures: tuple[str, ...] = ("1", "fixed", "-", "0", "-")
        if row.slot.has_effect:
            ratios, p_value = phrases.ratios(row.coef, row.lower, row.upper), phrases.p_value(row.p)
            figures = (*ratios, p_value, phrases.number(row.coef), phrases.number(row.error, 3))
        rows.append((row.term, segment, f"{row.events:,}", *figures))
    interval = f"{phrases.percent(analysis.options.conf_level)} interval"
    header = (
        "term",
        "segment" if analysis.estimate.layout.stepwise else "time",
        "events",
        "HR",
        interval,
        "p",
        "coef",
        "se",
    )
    remarks = [_kind_of_intervals(analysis)]
    if not analysis.estimate.layout.stepwise:
        remarks.append(
            "Each knot counts the events since the one before, and the last also the rest."
        )
    if any(located.rule.caution > 1 for located in analysis.located.values()):
        remarks.append(
            "They are widened, like the regions, since several changepoints are uncertain."
        )
    return Section(name, header, "<<>>>>>>", rows, tuple(remarks))


def _kind_of_intervals(analysis: Analysis) -> str:
    errors = ", with robust errors" if analysis.sample.robust else ""
    if not analysis.estimate.layout.cuts:
        return f"Intervals and p are Wald's{errors}."
    if not analysis.located:
        return f"Intervals and p are Wald's{errors}; they hold if the cuts were chosen in advance."
    how = "are averaged over" if analysis.estimate.layout.stepwise else "allow for all"
    cuts = "changepoints" if analysis.estimate.layout.has_steps else "bends"
    return f"Intervals and p {how} the plausible {cuts}{errors}; se takes them as known."


def _periods(fit: FittedModel) -> Section:
    clock = fit.sample.clock
    rows: list[tuple[str, ...]] = [
        (
            "unexposed" if start is None or stop is None else phrases.segment(clock, start, stop),
            f"{events:,}",
            phrases.amount(person_time),
        )
        for start, stop, events, person_time, _ in fit.periods
    ]
    header = (fit.sample.time_label, "events", "person-time")
    remarks = () if fit.roles["weights_col"] is None else ("Neither is weighted.",)
    section = Section("Events and person-time", header, "<>>", rows, remarks)
    terms = [period.term or "" for period in fit.periods]
    return section.with_first("term", terms) if fit.sample.n_varying > 1 else section


def _selection(fit: FittedModel) -> Section:
    analysis = fit.analysis
    found = [(block, row) for block, rows in sorted(analysis.evidence.items()) for row in rows]
    rows: list[tuple[str, ...]] = [
        (
            str(row.n_changepoints),
            ", ".join(printed_bound(fit.sample.clock, time) for time in row.changepoints) or "-",
            f"{row.log_likelihood:.3f}",
            "-" if math.isnan(row.statistic) else f"{row.statistic:.2f}",
            phrases.p_value(row.p_value),
            phrases.p_value(row.p_value_two),
            "chosen" if row.n_changepoints == len(analysis.changepoints[block]) else "",
        )
        for block, row in found
    ]
    header: tuple[str, ...] = (
        "K",
        "changepoints",
        "log-likelihood",
        "statistic",
        "p (K-1)",
        "p (K-2)",
        "",
    )
    remarks = [
        "The p-values test K - 1 and K - 2 changepoints against K, each placed by likelihood."
    ]
    if all(analysis.plans[block].shape == "lines" for block in analysis.evidence):
        header, rows = (*header[:5], ""), [(*row[:5], row[6]) for row in rows]
        remarks = ["The p-values test K - 1 bends against K."]
    if (terms := len(analysis.evidence)) > 1:
        remarks.append(
            f"Other terms keep their number of changepoints. To allow for {terms} terms, each p "
            f"counts {terms}-fold."
        )
    section = Section(
        "Number of changepoints", header, f"><{'>' * (len(header) - 3)}<", rows, tuple(remarks)
    )
    return _by_term(fit, section, [block for block, _ in found])
