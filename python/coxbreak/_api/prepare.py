"""The steps that every public analysis starts with."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from coxbreak._core import Runner
from coxbreak._data.cohort import Cohort
from coxbreak._data.options import TIES, one_of, read_flag
from coxbreak._data.ties import merged_time_warnings
from coxbreak._errors import CoxbreakWarning, DataError
from coxbreak._model.execution import Execution
from coxbreak._model.sample import Sample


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

    def warnings(self, cohort: Cohort, sample: Sample) -> list[CoxbreakWarning]:
        """Those from reading the table, and from tying its times."""
        clock = sample.clock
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
