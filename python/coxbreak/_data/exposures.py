"""Many cohorts that differ only in one varying column."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from coxbreak._data.cohort import Cohort, cohort_of
from coxbreak._data.groups import refuse_constant_within
from coxbreak._data.loading import Loaded
from coxbreak._data.roles import Roles
from coxbreak._data.warnings import coding_warnings
from coxbreak._errors import DataError
from coxbreak._files.columns import Column, Positions, Rows
from coxbreak._files.foreign import UNNAMED_INDEX
from coxbreak._files.tables import Table
from coxbreak._terms.arguments import as_names
from coxbreak._terms.design import learn_design
from coxbreak._terms.terms import Factor


def exposure_names(table: Table, roles: Roles, exposures: Any) -> list[str]:
    """The columns asked for; by default, all that play no other part."""
    if exposures is None:
        used = {*roles.columns(), *table.index_names}
        names = [name for name in table.names if name not in used and not _labels_rows(name)]
    else:
        names = as_names(exposures, table, "exposures")
    if not names:
        raise DataError("There are no exposures to screen; name at least one column.")
    return list(dict.fromkeys(map(table.require, names)))


def _labels_rows(name: str) -> bool:
    """Whether it is what becomes of R's row names or a pandas index in a file."""
    return name == "Unnamed: 0" or name.startswith(UNNAMED_INDEX)


@dataclass(frozen=True, eq=False)
class Background:
    """Everything but the exposure: checked, encoded and sorted by time once.

    `cohort` has no varying term. `order` holds the positions of its rows in the input.
    """

    cohort: Cohort
    columns: dict[str, Column]
    roles: Roles
    order: Positions
    rows: Rows
    n_rows: int

    @classmethod
    def of(cls, loaded: Loaded, roles: Roles) -> Self:
        columns = loaded.columns
        unsorted = cohort_of(columns, roles, loaded.warnings)
        order = np.argsort(unsorted.duration, kind="stable")
        order = order if unsorted.rows is None else unsorted.rows[order]
        n_rows = len(columns[roles.duration].values)
        columns = {name: column.take(order) for name, column in columns.items()}
        cohort = replace(cohort_of(columns, roles), warnings=unsorted.warnings)
        return cls(
            cohort=cohort,
            columns=columns,
            roles=roles,
            order=order,
            rows=loaded.table.rows,
            n_rows=n_rows,
        )

    def with_exposure(self, column: Column) -> Cohort:
        """The cohort in which `column` varies. Its `warnings` are those about `column` alone."""
        self._check(column)
        missing = None if column.missing is None else column.missing[self.order]
        exposure = {column.name: replace(column, rows=self.rows).take(self.order)}
        term = (Factor(column.name, (column.name,)),)
        if missing is not None and missing.any():
            # Levels and transforms of the constant terms depend on which rows remain.
            exposure[column.name].missing = missing
            roles = self.roles._replace(varying=[term])
            cohort = cohort_of(self.columns | exposure, roles)
            design = cohort.schema.design
            exposure[column.name] = exposure[column.name].take(np.flatnonzero(~missing))
        else:
            design, model = learn_design([term], [], exposure, ())
            schema = replace(self.cohort.schema, varying=tuple(c.name for c in design.varying))
            cohort = replace(self.cohort, columns=model + self.cohort.columns, schema=schema)
            if schema.strata is not None and cohort.strata is not None:
                refuse_constant_within(schema.strata, cohort.strata, schema.varying, model)
        if len(design.varying) > 1:
            raise DataError(
                f"Column {column.name!r} has {len(design.varying) + 1} levels, and an exposure "
                "must be a number or have two; analyse it with fit."
            )
        return replace(cohort, warnings=tuple(coding_warnings(design.codings[0], exposure)))

    def _check(self, column: Column) -> None:
        if len(column.values) != self.n_rows:
            raise DataError(
                f"Column {column.name!r} has {len(column.values):,} values, not {self.n_rows:,}."
            )
        for argument, name in self.roles.uses():
            if name == column.name and argument not in ("weights_col", "entry_col"):
                raise DataError(f"Column {name!r} is also used as {argument}.")
