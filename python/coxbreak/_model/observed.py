"""What figures need of a table, beyond what the likelihood does."""

from typing import NamedTuple, Self

from coxbreak._data.cohort import Cohort
from coxbreak._data.groupings import Grouping
from coxbreak._model.model import Model
from coxbreak._types import Codes, Floats


class Observed(NamedTuple):
    """Exact times, and the cohort's `hidden` columns, in the table's order.

    `order` has the position there of each of a sample's rows.
    """

    duration: Floats
    entry: Floats | None
    hidden: dict[str, Grouping]
    order: Codes

    @classmethod
    def of(cls, cohort: Cohort, sample: Model) -> Self:
        """A copy, since the cohort's arrays may be the user's."""
        entry = None if cohort.entry is None else cohort.entry.copy()
        hidden = {
            name: own._replace(values=own.values.copy()) for name, own in cohort.hidden.items()
        }
        return cls(cohort.duration.copy(), entry, hidden, sample.likelihood.sources())
