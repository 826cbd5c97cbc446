"""The steps that every public analysis starts with."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from coxbreak._core import Runner
from coxbreak._data.cohort import Cohort
from coxbreak._data.options import TIES, one_of, read_flag
from coxbreak._data.schema import Schema
from coxbreak._data.ties import merged_time_warnings
from coxbreak._errors import CoxbreakWarning, DataError
from coxbreak._model.execution import Execution
from coxbreak._model.model import Model
from coxbreak._model.sample import Sample
from coxbreak._wording import plain

_BUILT_INS = (bool, int, float, bytes)


@dataclass(frozen=True)
class Rules:
    """How a cohort becomes a sample, and how long work on it is run."""

    ties: str
    timefix: bool
    robust: bool | None
    execution: Execution

    def working(self, rows: int) -> AbstractContextManager[Runner]:
        return self.execution.working(rows)

    def check(self, cohort: Cohort) -> None:
        if self.robust is False and cohort.clusters is not None:
            raise DataError("robust=False would ignore cluster_col; drop one of the two.")

    def sample(self, cohort: Cohort, runner: Runner) -> Sample:
        self.check(cohort)
        return Sample.of(cohort, runner, ties=self.ties, timefix=self.timefix, robust=self.robust)

    def warnings(self, cohort: Cohort, sample: Model) -> list[CoxbreakWarning]:
        """Those from reading the table, and from tying its times."""
        clock = sample.event_clock
        return [*cohort.warnings, *merged_time_warnings(cohort, clock.times, clock.tie_tolerance)]

    def constants(self, cohort: Cohort, runner: Runner) -> Sample | None:
        """The sample of the constant terms alone, if there are any."""
        return self.sample(cohort.constants_alone(), runner) if cohort.schema.constant else None


def read_rules(ties: Any, timefix: Any, robust: Any, n_jobs: Any, progress: Any) -> Rules:
    return Rules(
        ties=one_of(ties, TIES, "ties"),
        timefix=read_flag(timefix, "timefix"),
        robust=None if robust is None else read_flag(robust, "robust"),
        execution=Execution(n_jobs, None if progress is None else read_flag(progress, "progress")),
    )


def roles_of(columns: dict[str, Any], event_value: Any, schema: Schema) -> dict[str, Any]:
    """The settings that say how the table was read, as built-ins that can be stored."""
    value = plain(event_value)
    return {role: None if name is None else str(name) for role, name in columns.items()} | {
        "event_value": value if value is None or type(value) in _BUILT_INS else str(value),
        "origin": schema.origin,
        "time_unit": schema.time_unit,
    }
