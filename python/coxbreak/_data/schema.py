"""What a fit remembers about its table: names, levels and transforms, but no rows."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from coxbreak._data.containers import open_subjects
from coxbreak._data.groups import Strata
from coxbreak._data.histories import Exposure
from coxbreak._data.ranges import Range
from coxbreak._data.status import Status
from coxbreak._errors import DataError
from coxbreak._files.columns import Column
from coxbreak._terms.design import Design
from coxbreak._types import Codes, Floats


@dataclass(frozen=True, eq=False)
class Schema:
    """Stored with every fit, so it holds only plain values and this package's own records.

    `time_unit` is "days" if times came from dates or timedeltas, and `origin` names the column or
    the date that they count from. `statuses` are given if an argument sorted the status values,
    and leave out the competing ones. Events are `recurrent` if subjects stay at risk after one.
    `hidden_ranges` are those of the table's columns that are no model column. With `exposures`, the
    varying columns are their curves; the last `n_sparse` of those have too few events to share the
    others' changepoints or shape, and are constant.
    """

    varying: tuple[str, ...]
    constant: tuple[str, ...]
    strata_cols: tuple[str, ...]
    time_label: str
    n_dropped: int
    design: Design
    strata: Strata | None
    time_unit: str | None = None
    origin: str | None = None
    statuses: tuple[Status, ...] = ()
    competing_statuses: tuple[Status, ...] = ()
    recurrent: bool = False
    hidden_ranges: dict[str, Range] = field(default_factory=dict)
    exposures: tuple[Exposure, ...] = ()
    n_sparse: int = 0

    @cached_property
    def strata_labels(self) -> tuple[str, ...]:
        """One label a stratum code, such as "centre=Leiden, sex=2"; empty without strata."""
        return () if self.strata is None else self.strata.labels()

    def encode(self, subjects: Any) -> tuple[Floats, Codes | None]:
        """New subjects' model columns (rows × columns, varying first) and their strata."""
        columns = self.complete_columns(subjects)
        matrix = np.array(self.design.repeat(columns), dtype=np.float64).T
        if self.strata is None:
            return matrix, None
        return matrix, self.strata.locate([columns[name] for name in self.strata_cols])

    def complete_columns(self, subjects: Any) -> dict[str, Column]:
        """Those of new subjects that the terms and the strata use."""
        names = [name for coding in self.design.codings for name in coding.factor.columns]
        names += self.strata_cols
        columns = open_subjects(subjects).select(names).columns(names)
        for column in columns.values():
            if not len(column.values):
                raise DataError("The table of new subjects has no rows; give at least one.")
            if column.missing is not None:
                raise DataError(
                    f"Column {column.name!r} is missing in {column.rows.describe(column.missing)} "
                    "of the new subjects; fill in or drop those rows."
                )
        return columns
