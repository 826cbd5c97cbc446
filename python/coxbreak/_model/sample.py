"""A cohort as the core holds it: sorted, standardized, and safe from changes to the input."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import numpy as np

from coxbreak._core import RiskSets, Runner
from coxbreak._data.cohort import Cohort
from coxbreak._data.schema import Schema
from coxbreak._errors import DataError
from coxbreak._model.clock import Clock
from coxbreak._model.estimates import Covariances, Estimate
from coxbreak._model.layout import CutId, Layout
from coxbreak._model.scan import AnchoredScan
from coxbreak._model.smooth import expanded_fits
from coxbreak._model.weights import WeightSummary, summarise_weights
from coxbreak._terms.indicators import ColumnValues, Indicators, packed, rows_of, unpacked
from coxbreak._types import Codes, Cuts, Flags, Floats

# No column of a law with ordinary tails spans this many typical distances.
_FAR = 30
# Up to this many cells, sweeping each piece of a curve on its own takes under 50 ms in all.
_EXACT_CURVE_CELLS = 3000


class Spreads(NamedTuple):
    """For each column: it was standardized as (x − `centre`) / `scale`. After that `typical` is its
    usual distance from 0, `range` its whole spread, and `reach` that without its thin tails.
    """

    centre: Floats
    scale: Floats
    typical: Floats
    range: Floats
    reach: Floats

    def standardized(self, rows: Floats, out: Floats | None = None) -> Floats:
        return np.divide(np.subtract(rows, self.centre, out=out), self.scale, out=out)


class Rows(NamedTuple):
    """A sample as columns again, in the sweep's order and standardized.

    Times are moved back to event times, which changes no risk set; earlier ones are negative.
    """

    duration: Floats
    event: Flags
    columns: list[ColumnValues]
    entry: Floats | None
    strata: Codes
    weights: Floats | None
    clusters: Codes | None

    @classmethod
    def of(cls, arrays: Mapping[str, Any], spreads: Spreads) -> Self:
        """From the core's export, in which a factor is a dict of its codes and their count."""
        terms = [Indicators(**c) if isinstance(c, dict) else c for c in arrays["columns"]]
        fields: dict[str, Any] = {**arrays, "columns": unpacked(terms, 1 / spreads.scale)}
        return cls(**fields)

    def risk_sets(self, runner: Runner, varying: int, efron: bool, spreads: Spreads) -> RiskSets:
        """These rows are standardized and their times tied already, so neither is done again."""
        return RiskSets(
            runner, _for_core(self), varying=varying, efron=efron, timefix=False, spreads=spreads
        )


def _for_core(rows: Cohort | Rows) -> object:
    arrays = {name: getattr(rows, name) for name in Rows._fields}
    return SimpleNamespace(**arrays | {"columns": packed(rows.columns)})


class FollowUp(NamedTuple):
    """From 0, or the first entry, to the largest duration."""

    start: float
    end: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """The partial likelihood of a cohort, for any `Layout` of its standardized columns."""

    risk_sets: RiskSets
    schema: Schema
    clock: Clock
    spreads: Spreads
    efron: bool
    timefix: bool
    robust: bool
    n: int
    n_clusters: int | None
    weights: WeightSummary
    follow_up: FollowUp

    @classmethod
    def of(
        cls, cohort: Cohort, runner: Runner, *, ties: str, timefix: bool, robust: bool | None
    ) -> Self:
        """With `robust=None`, clusters or fractional weights make it robust, as in R."""
        weights, clusters, efron = cohort.weights, cohort.clusters, ties == "efron"
        varying = len(cohort.schema.varying)
        risk_sets = RiskSets(
            runner, _for_core(cohort), varying=varying, efron=efron, timefix=timefix
        )
        if robust is None:
            robust = clusters is not None or (weights is not None and bool((weights % 1).any()))
        start = 0.0 if cohort.entry is None else float(cohort.entry.min())
        return cls(
            risk_sets=risk_sets,
            schema=cohort.schema,
            clock=Clock(**risk_sets.timeline()),
            spreads=Spreads(**risk_sets.spreads()),
            efron=efron,
            timefix=timefix,
            robust=bool(robust),
            n=len(cohort.duration),
            n_clusters=None if clusters is None else int(clusters.max()) + 1,
            weights=summarise_weights(cohort),
            follow_up=FollowUp(start, float(cohort.duration.max())),
        )

    @property
    def n_varying(self) -> int:
        return len(self.schema.varying)

    @property
    def width(self) -> int:
        return len(self.spreads.scale)

    @property
    def n_events(self) -> int:
        return self.clock.n_events

    @property
    def independent_rows(self) -> bool:
        """Whether each row is one independent subject."""
        return not self.robust and self.weights.effect == 1

    def rows(self) -> Rows:
        return Rows.of(self.risk_sets.export(), self.spreads)

    def outlying_terms(self) -> list[str]:
        """The varying terms that have a value far from the rest, with most of their variance."""
        spreads = self.spreads
        far = (spreads.range**2 > self.n / 2) & (spreads.range > _FAR * spreads.typical)
        return [term for term, flag in zip(self.schema.varying, far, strict=False) if flag]

    def layout(self, cuts: Cuts = ()) -> Layout:
        """The layout in which all varying columns share `cuts`."""
        layout = Layout.constant([range(self.n_varying)], self.width, self.clock.end)
        return layout.with_cuts(0, cuts) if cuts else layout

    def resolution(self, log_likelihood: float) -> float:
        """Log-likelihoods near this one that differ by less are tied."""
        return self.risk_sets.resolution(log_likelihood)

    def refit(
        self,
        runner: Runner,
        layout: Layout,
        start: Floats,
        *,
        rough: bool = False,
        held: int | None = None,
    ) -> Estimate:
        """A `rough` fit may skip the last sweep, which would only sharpen the covariance.
        The parameter `held` stays at its start.
        """
        found = self.risk_sets.refit(runner, layout, start, rough=rough, held=held)
        assert found is not None
        return Estimate(layout, **found)

    def refit_above(
        self, runner: Runner, layout: Layout, start: Floats, floor: float
    ) -> Estimate | None:
        """A rough fit, or None as soon as it is clear that it cannot reach `floor`."""
        found = self.risk_sets.refit(runner, layout, start, floor=floor, rough=True)
        return None if found is None else Estimate(layout, **found)

    def smooth_fits(self, runner: Runner, layouts: list[Layout], near: Estimate) -> list[Estimate]:
        """The fits of curves on the same many pieces, the richest last. `near` gives the starts."""
        starts = [layout.carried(near.restart, near.layout) for layout in layouts]
        if (cells := self.n * self.width) > _EXACT_CURVE_CELLS:
            return expanded_fits(self.risk_sets, runner, layouts, starts[-1], cells)
        pairs = zip(layouts, starts, strict=True)
        return [self.refit(runner, layout, start, rough=True) for layout, start in pairs]

    def resampler(self, model: Estimate) -> Callable[[Runner, np.random.Generator], "Sample"]:
        """Draws samples from `model`, with these covariates, strata, entries and times."""
        rows = self.rows()

        def draw(runner: Runner, rng: np.random.Generator) -> Sample:
            uniforms = rng.random(self.n_events)
            holders = self.risk_sets.resample(runner, model.layout, model.theta, uniforms)
            drawn = rows._replace(
                columns=rows_of(rows.columns, holders),
                entry=None if rows.entry is None else rows.entry[holders],
            )
            return replace(
                self, risk_sets=drawn.risk_sets(runner, self.n_varying, self.efron, self.spreads)
            )

        return draw

    def profile(
        self,
        runner: Runner,
        layout: Layout,
        theta: Floats,
        cut: CutId,
        candidates: range,
        *,
        keep_coefficients: bool = False,
    ) -> AnchoredScan:
        """The profile of one cut. `theta` is a guess at the parameters."""
        if not candidates:
            raise DataError(
                "No time is admissible for this changepoint: the segments beside it hold too few "
                "events. Lower min_segment."
            )
        return AnchoredScan(
            self.risk_sets,
            runner,
            layout,
            theta,
            cut=cut,
            candidates=candidates,
            rows=self.n,
            keep_coefficients=keep_coefficients,
        )

    def covariances(self, runner: Runner, layout: Layout, theta: Floats) -> Covariances:
        found = self.risk_sets.sandwich(runner, layout, theta)
        return Covariances(found["bread"], found["bread"] @ found["meat"] @ found["bread"])

    def information(self, runner: Runner, layout: Layout, theta: Floats, edges: Cuts) -> Floats:
        """A matrix of the columns' information for each stretch between the cuts `edges`."""
        return self.risk_sets.information(runner, layout, theta, edges)

    def plain_information(self, runner: Runner, coefficients: Floats) -> Floats:
        """The same for all of follow-up, with one coefficient for each column."""
        layout = self.layout()
        whole: Floats = self.information(runner, layout, coefficients, layout.bounds(0))[0]
        return whole
