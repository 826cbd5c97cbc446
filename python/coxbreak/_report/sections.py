"""The words and tables of a report, before they are laid out as text or HTML."""

from typing import NamedTuple

from coxbreak._inference.fitted import FittedModel
from coxbreak._report import phrases, tables
from coxbreak._wording import counted


class Section(NamedTuple):
    """A table and the sentences under it. `align` has a "<" or ">" for each column."""

    title: str
    header: tuple[str, ...]
    align: str
    rows: list[tuple[str, ...]]
    remarks: tuple[str, ...] = ()


def title(fit: FittedModel) -> str:
    count = len(fit.changepoints)
    if not count:
        return "Cox model with no changepoint"
    if not tables.settings(fit)["estimated"]:
        return f"Cox model with {counted(count, 'given changepoint')}"
    method = tables.settings(fit)["method"].replace("_", " ")
    return f"Cox model with {counted(count, 'changepoint')}, estimated by {method}"


def counts(fit: FittedModel) -> str:
    sample, log_likelihood = fit.sample, fit.analysis.estimate.log_likelihood
    dropped = f" ({sample.schema.n_dropped:,} more dropped)" if sample.schema.n_dropped else ""
    return (
        f"{counted(sample.n, 'row')}{dropped}, {counted(sample.n_events, 'event')}; "
        f"{'Efron' if sample.efron else 'Breslow'} ties; "
        f"partial log-likelihood {log_likelihood:.3f}"
    )


def sections(fit: FittedModel) -> list[Section]:
    found = (_changepoints(fit), _hazard_ratios(fit), _selection(fit))
    return [section for section in found if section.rows]


def _changepoints(fit: FittedModel) -> Section:
    header: tuple[str, ...] = (fit.sample.schema.time_label,)
    columns = [[phrases.cut(time) for time in fit.changepoints]]
    if found := list(fit.regions.values()):
        header += (f"{phrases.percent(fit.conf_level)} region",)
        columns.append([phrases.region(region) for region in found])
    rows = list(zip(*columns, strict=True))
    return Section("Changepoints", header, "><"[: len(header)], rows, _test(fit) if rows else ())


def _test(fit: FittedModel) -> tuple[str, ...]:
    if (test := fit.reported_test) is None:
        return ()
    return (f"{test.name}: statistic {test.statistic:.2f}, {phrases.p_clause(test.p_value)}",)


def _hazard_ratios(fit: FittedModel) -> Section:
    rows: list[tuple[str, ...]] = [
        (
            row.term,
            phrases.segment(row.start, row.stop)
            if fit.layout.blocks[row.slot.block].cuts
            else "all",
            f"{row.events:,}",
            *phrases.ratios(row.coef, row.lower, row.upper),
            phrases.p_value(row.p),
            phrases.number(row.coef),
            phrases.number(row.error, 3),
        )
        for row in tables.rows(fit.analysis)
    ]
    interval = f"{phrases.percent(fit.conf_level)} interval"
    header = ("term", "segment", "events", "HR", interval, "p", "coef", "se")
    return Section("Hazard ratios", header, "<<>>>>>>", rows, (_kind_of_intervals(fit),))


def _kind_of_intervals(fit: FittedModel) -> str:
    errors = ", with robust errors" if tables.settings(fit)["robust"] else ""
    if not len(fit.changepoints):
        return f"Intervals and p are Wald's{errors}."
    if not tables.settings(fit)["estimated"]:
        return f"Intervals and p are Wald's{errors}; they hold if the cuts were chosen in advance."
    return (
        f"Intervals and p are averaged over the plausible changepoints{errors}; se takes them "
        "as known."
    )


def _selection(fit: FittedModel) -> Section:
    selection = tables.selection(fit.analysis)
    rows: list[tuple[str, ...]] = [
        (
            str(row["n_changepoints"]),
            ", ".join(map(phrases.time, row["changepoints"])) or "-",
            f"{row['log_likelihood']:.3f}",
            f"{row['statistic']:.2f}" if row["n_changepoints"] else "-",
            phrases.p_value(row["p_value"]),
            phrases.p_value(row["p_value_two"]),
            "chosen" if row["chosen"] else "",
        )
        for row in ([] if selection is None else selection.to_dict("records"))
    ]
    header = ("K", "changepoints", "log-likelihood", "statistic", "p (K-1)", "p (K-2)", "")
    remark = "The p-values test K - 1 and K - 2 changepoints against K, each placed by likelihood."
    return Section("Number of changepoints", header, "><>>>><", rows, (remark,))
