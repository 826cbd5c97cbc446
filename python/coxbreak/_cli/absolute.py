"""The flags that ask for survival intervals and a contrast."""

from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from coxbreak._data.counterfactuals import model_inputs
from coxbreak._errors import CoxbreakWarning, DataError, emit
from coxbreak._files.tables import Table
from coxbreak._inference.fitted import FittedModel
from coxbreak._report import predictions
from coxbreak._report.absolute import Absolute, Contrast
from coxbreak._types import Floats
from coxbreak._wording import listed


@dataclass(frozen=True)
class Request:
    """Each of the `subjects` is pairs of a column and a value. `contrast` is a column and two."""

    times: Floats
    subjects: list[list[tuple[str, str]]]
    contrast: list[str] | None

    @classmethod
    def take(cls, options: dict[str, Any]) -> Self | None:
        """Checked as far as it can be before the fit."""
        subjects, (contrast, *more) = options.pop("survival", []), options.pop("contrast", [None])
        if more:
            raise DataError("--contrast is given more than once; run the command once for each.")
        times = [time for some in options.pop("times", []) for time in some]
        if bool(times) != bool(subjects or contrast):
            raise DataError(
                "--survival and --contrast need --times, and --times needs one of them, as in "
                "--contrast trt 1 2 --times 90 180."
            )
        return cls(predictions.interval_times(times), subjects, contrast) if times else None

    def answer(self, fit: FittedModel, table: Table) -> tuple[FittedModel, Absolute]:
        """The results, and the fit with their warnings added. `table` is the file."""
        survival = contrast = None
        warnings: list[CoxbreakWarning] = []
        if self.subjects:
            subjects = pd.concat([_subject(fit, table, pairs) for pairs in self.subjects])
            survival, warnings = predictions.survival_intervals(fit, subjects, self.times)
        if self.contrast:
            name, *values = self.contrast
            column = table.spelling(name) or name
            found, more = predictions.contrast(fit, table, column, values, self.times)
            contrast = Contrast(column, values, found.attrs["n_rows"], found)
            warnings += more
        emit(warnings)
        fit = replace(fit, warnings=(*fit.warnings, *dict.fromkeys(map(str, warnings))))
        return fit, Absolute(survival, contrast)


def _subject(fit: FittedModel, table: Table, pairs: list[tuple[str, str]]) -> pd.DataFrame:
    needed = model_inputs(fit.sample.schema, fit.sample.counted_from)
    names = [table.spelling(name) or name for name, _ in pairs]
    # A date of exposure needs the origin too.
    if sorted(names) not in (sorted(needed), sorted([*needed, str(fit.sample.schema.origin)])):
        raise DataError(
            f"--survival gives {listed(names)}; give one value for each of {listed(needed, 20)}, "
            "and repeat the flag for another subject."
        )
    label = " ".join(f"{name}={value}" for name, value in pairs)
    values = [_value(fit, name, value) for name, (_, value) in zip(names, pairs, strict=True)]
    return pd.DataFrame([values], [label], names)


def _value(fit: FittedModel, column: str, text: str) -> str | None:
    return None if column == fit.sample.counted_from and text.lower() == "never" else text
