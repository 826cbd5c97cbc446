"""Results at chosen times, as parts of a report."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from coxbreak._inference.fitted import FittedModel
from coxbreak._report import meanings, phrases
from coxbreak._report.sections import Section
from coxbreak._wording import counted

_FIGURES = ["estimate", "lower", "upper"]


class Means(NamedTuple):
    """`table` is that of a method such as `fit.contrast`, over so many `rows`."""

    column: str
    values: list[str]
    rows: int
    table: pd.DataFrame


class Absolute(NamedTuple):
    """What was asked for at chosen times. `survival` and `risk` name subjects by their values."""

    survival: pd.DataFrame | None = None
    risk: pd.DataFrame | None = None
    standardize: Means | None = None
    contrast: Means | None = None
    excess_risk: Means | None = None
    hazard_ratio: pd.DataFrame | None = None

    def members(self) -> dict[str, Any]:
        """For the JSON."""
        found = {name: value for name, value in self._asdict().items() if value is not None}
        return found | {
            name: own._asdict() for name, own in found.items() if isinstance(own, Means)
        }

    def sections(self, fit: FittedModel) -> Iterator[Section]:
        if self.hazard_ratio is not None:
            rows: list[tuple[str, ...]] = [
                (term, phrases.time(time), *_figures(*figures))
                for time, term, *figures in self.hazard_ratio.to_numpy().tolist()
            ]
            header = ("term", "time", "HR", _interval(fit))
            yield Section("Hazard ratios by time", header, "<>>>", rows, _allowing([fit]))
        for table, risk in ((self.survival, False), (self.risk, True)):
            if table is not None:
                yield _of_subjects(fit, table, risk)
        if (means := self.standardize) is not None:
            yield _of_means(fit, means, f"Standardized, by {means.column}", "estimate")
        if (means := self.contrast) is not None:
            first, second = (f"{means.column} = {value}" for value in means.values)
            yield _of_means(fit, means, f"Contrast, {second} less {first}", "difference")
        if (means := self.excess_risk) is not None:
            yield _of_means(fit, means, f"Excess risk, since {means.column}", "estimate")


def _of_subjects(fit: FittedModel, table: pd.DataFrame, risk: bool) -> Section:
    meaning = (meanings.risk_meaning if risk else meanings.meaning)(fit.sample.schema)
    rows: list[tuple[str, ...]] = [
        (subject, phrases.time(time), *_figures(*figures))
        for subject, time, *figures in table.to_numpy().tolist()
    ]
    allowing = _allowing(fit.behind(risk=risk))
    remarks = (*allowing, *meanings.caveats(fit, risk=risk))
    header = ("subject", "time", meaning.name, _interval(fit))
    return Section(meaning.title, header, "<>>>", rows, remarks)


def _of_means(fit: FittedModel, means: Means, title: str, estimate: str) -> Section:
    def measure(name: str) -> str:
        name = name.removesuffix("_difference").replace("_", " ")
        return meanings.meaning(fit.sample.schema).name if name == "survival" else name

    rows: list[tuple[str, ...]] = [
        (phrases.time(time), measure(name), *_figures(*figures))
        for time, name, *figures in means.table[["time", "measure", *_FIGURES]].to_numpy()
    ]
    over = f"Means over {counted(means.rows, 'row')}, each counted once and taken as fixed."
    remarks = (
        " ".join([over, *_allowing(fit.causes)]),
        *meanings.caveats(fit, risk=bool(fit.competing)),
    )
    section = Section(title, ("time", "measure", estimate, _interval(fit)), "><>>", rows, remarks)
    if "value" not in means.table:
        return section
    each = len(rows) // len(means.values)
    return section.with_first(means.column, [value for value in means.values for _ in range(each)])


def _interval(fit: FittedModel) -> str:
    return f"{phrases.percent(fit.conf_level)} interval"


def _allowing(causes: list[FittedModel]) -> tuple[str, ...]:
    estimated = any(own.regions for own in causes)
    return ("Intervals allow for the estimated changepoints.",) if estimated else ()


def _figures(estimate: float, lower: float, upper: float) -> tuple[str, str]:
    return phrases.number(estimate), f"{phrases.number(lower)} to {phrases.number(upper)}"
