"""The steps that every public analysis starts with."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from coxbreak._core import Runner
from coxbreak._data.cohort import Cohort
from coxbreak._data.options import TIES, one_of, read_flag
from coxbreak._data.roles import Names
from coxbreak._data.schema import Schema
from coxbreak._data.ties import merged_time_warnings
from coxbreak._errors import CoxbreakWarning, DataError
from coxbreak._model.execution import Execution
from coxbreak._model.model import Model
from coxbreak._model.sample import Sample
from coxbreak._wording import plain

_BUILT_INS = (bool, int, float, bytes)


@dataclass(frozen=True)
class Request:
    """How a table becomes a sample, and how long work on it is run."""

    names: Names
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

    def settings(self, schema: Schema, **more_columns: Any) -> dict[str, Any]:
        """Those that say how the table was read, as built-ins that can be stored."""
        own = [(role, name) for role, name in self.names._asdict().items() if role.endswith("_col")]
        columns, value = [*own[:2], *more_columns.items(), *own[2:]], plain(self.names.event_value)
        return {role: None if name is None else str(name) for role, name in columns} | {
            "event_value": value if value is None or type(value) in _BUILT_INS else str(value),
            "origin": schema.origin,
            "time_unit": schema.time_unit,
        }


def read_request(arguments: Mapping[str, Any]) -> Request:
    """From all the `arguments` of a public function, as `locals()` has them."""
    robust, progress = (
        None if arguments[name] is None else read_flag(arguments[name], name)
        for name in ("robust", "progress")
    )
    return Request(
        names=Names(*map(arguments.get, Names._fields)),
        ties=one_of(arguments["ties"], TIES, "ties"),
        timefix=read_flag(arguments["timefix"], "timefix"),
        robust=robust,
        execution=Execution(arguments["n_jobs"], progress),
    )
