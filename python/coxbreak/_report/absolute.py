"""Results at chosen times, as parts of a report."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from coxbreak._inference.fitted import FittedModel
from coxbreak._report import meanings, phrases
from coxbreak._report.sections import Section
from coxbreak._wording import counted

_FIGURES = ["estimate", "lower", "upper"]


class Contrast(NamedTuple):
    """`table` is that of `fit.contrast`, over so many `rows`."""

    column: str
    values: list[str]
    rows: int
    table: pd.DataFrame


class Absolute(NamedTuple):
    """What was asked for at chosen times. `survival` names its subjects by their values."""

    survival: pd.DataFrame | None = None
    contrast: Contrast | None = None
    hazard_ratio: pd.DataFrame | None = None

    def members(self) -> dict[str, Any]:
        """For the JSON."""
        found = self._asdict() | {"contrast": self.contrast and self.contrast._asdict()}
        return {name: value for name, value in found.items() if value is not None}

    def sections(self, fit: FittedModel) -> Iterator[Section]:
        interval = f"{phrases.percent(fit.conf_level)} interval"
        allowing = ("Intervals allow for the estimated changepoints.",) if fit.regions else ()
        meaning, caveats = meanings.meaning(fit.sample.schema), meanings.caveats(fit.analysis)
        rows: list[tuple[str, ...]]
        if self.hazard_ratio is not None:
            rows = [
                (term, phrases.time(time), *_figures(*figures))
                for time, term, *figures in self.hazard_ratio.to_numpy().tolist()
            ]
            yield Section(
                "Hazard ratios by time", ("term", "time", "HR", interval), "<>>>", rows, allowing
            )
        if self.survival is not None:
            rows = [
                (subject, phrases.time(time), *_figures(*figures))
                for subject, time, *figures in self.survival.to_numpy().tolist()
            ]
            header = ("subject", "time", meaning.name, interval)
            yield Section(meaning.title, header, "<>>>", rows, (*allowing, *caveats))
        if self.contrast is not None:
            column, (first, second), count, table = self.contrast
            names = {
                "survival_difference": meaning.name,
                "restricted_mean_difference": "restricted mean",
            }
            rows = [
                (phrases.time(time), names[measure], *_figures(*figures))
                for time, measure, *figures in table[["time", "measure", *_FIGURES]].to_numpy()
            ]
            title = f"Contrast, {column} = {second} less {column} = {first}"
            over = f"Means over {counted(count, 'row')}, each counted once and taken as fixed."
            header = ("time", "measure", "difference", interval)
            yield Section(title, header, "><>>", rows, (" ".join([over, *allowing]), *caveats))


def _figures(estimate: float, lower: float, upper: float) -> tuple[str, str]:
    return phrases.number(estimate), f"{phrases.number(lower)} to {phrases.number(upper)}"
