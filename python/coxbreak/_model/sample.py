"""A cohort as the core holds it: sorted, standardized, and safe from changes to the input."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from coxbreak._core import RiskSets, Runner
from coxbreak._data.cohort import Cohort
from coxbreak._data.schema import Schema
from coxbreak._model.weights import WeightSummary, summarise_weights
from coxbreak._types import Codes, Cuts, Floats


@dataclass(frozen=True, eq=False)
class Sample:
    """Coefficients in this layer are those of the standardized columns, (x − centre) / scale.

    A model's parameters, `theta`, are each segment's β in turn and then α. `typical` and `range`
    are a standardized column's usual distance from its centre, and its whole spread.
    """

    risk_sets: RiskSets
    schema: Schema
    efron: bool
    robust: bool
    n: int
    n_clusters: int | None
    weights: WeightSummary
    follow_up: tuple[float, float]
    centre: Floats
    scale: Floats
    typical: Floats
    range: Floats
    tie_tolerance: float
    times: Floats = field(repr=False)
    events_before: Codes = field(repr=False)

    @classmethod
    def of(
        cls, cohort: Cohort, runner: Runner, *, ties: str, timefix: bool, robust: bool | None
    ) -> Self:
        """With `robust=None`, clusters or fractional weights make it robust, as in R."""
        efron = ties == "efron"
        weights, clusters = cohort.weights, cohort.clusters
        risk_sets = RiskSets(
            runner, cohort.duration, cohort.event, cohort.columns, cohort.entry, cohort.strata,
            weights, clusters, len(cohort.schema.varying), efron, timefix,
        )  # fmt: skip
        if robust is None:
            robust = clusters is not None or (weights is not None and bool((weights % 1).any()))
        n_clusters = None if clusters is None else int(clusters.max()) + 1
        start = 0.0 if cohort.entry is None else float(cohort.entry.min())
        times, events_before, tolerance = risk_sets.timeline()
        return cls(
            risk_sets, cohort.schema, efron, bool(robust), len(cohort.duration), n_clusters,
            summarise_weights(cohort),
            (start, float(cohort.duration.max())), *risk_sets.spreads(), tolerance, times,
            events_before,
        )  # fmt: skip

    @property
    def n_varying(self) -> int:
        return len(self.schema.varying)

    @property
    def width(self) -> int:
        return len(self.scale)

    @property
    def n_events(self) -> int:
        return int(self.events_before[-1])

    def outlying_terms(self) -> list[str]:
        """The varying terms that have a value far from the rest, with most of their variance."""
        far = (self.range**2 > self.n / 2) & (self.range > 30 * self.typical)
        return [term for term, flag in zip(self.schema.varying, far, strict=False) if flag]

    def bounds(self, cuts: Cuts) -> Cuts:
        """Segment k holds the event times from `bounds[k]` up to `bounds[k + 1]`."""
        return (0, *cuts, len(self.times))

    def cut_times(self, cuts: Cuts) -> Floats:
        """The last event time before each cut."""
        return np.array([self.times.item(cut - 1) for cut in cuts])

    def snapped(self, times: Floats) -> Floats:
        """`times`, each moved to the nearest event time if it is tied with that."""
        after = self.times.searchsorted(times).clip(max=len(self.times) - 1)
        later, earlier = self.times[after], self.times[(after - 1).clip(min=0)]
        nearest = np.where(np.abs(later - times) < np.abs(times - earlier), later, earlier)
        return np.where(np.abs(nearest - times) <= self.tie_tolerance, nearest, times)

    def passed(self, times: Floats) -> Any:
        """The number of event times at or before each of `times`, rounding error aside."""
        return self.times.searchsorted(self.snapped(times), "right")

    def per_parameter(self, values: Floats, n_cuts: int) -> Floats:
        """One value a column as one value a parameter; a plain fit's `theta`, for instance."""
        return np.concatenate([*[values[: self.n_varying]] * n_cuts, values])

    def in_segment(self, theta: Floats, segment: int) -> Floats:
        """The coefficient of each column during `segment`."""
        if len(theta) == self.width:
            return theta
        q = self.n_varying
        alpha = theta[len(theta) - self.width + q :]
        return np.concatenate([theta[segment * q : (segment + 1) * q], alpha])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"risk_sets": self.risk_sets.export()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        duration, event, columns, entry, strata, weights, clusters = state["risk_sets"]
        risk_sets = RiskSets(
            Runner(1), duration, event, columns, entry, strata, weights, clusters,
            len(state["schema"].varying), state["efron"], False,
        )  # fmt: skip
        vars(self).update(state, risk_sets=risk_sets)
