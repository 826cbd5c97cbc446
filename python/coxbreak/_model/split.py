"""A model as an ordinary Cox model, whose cuts lie on the clock of the baseline hazard."""

from typing import Any, NamedTuple

from coxbreak._core import RiskSets, Runner
from coxbreak._model.estimates import Covariances, Estimate, maximize
from coxbreak._model.layout import Layout
from coxbreak._types import Cuts, Floats


class Binned(NamedTuple):
    """The columns' `scores` and `information` in each of some consecutive stretches of time."""

    scores: Floats
    information: Floats


class Split(NamedTuple):
    """On the second clock the rows are split into periods; on the ordinary one they are as given.

    The parameters of `layout` are those of the model. Its last columns are the constant terms'.
    """

    risk_sets: RiskSets
    layout: Layout

    def columns(self, own: range, width: int) -> range:
        """Where the columns `own`, of a model with `width`, now are. None may be an exposure."""
        shift = self.layout.blocks[-1].columns.stop - width
        return range(own.start + shift, own.stop + shift)

    def maximize(self, runner: Runner, start: Floats, **options: Any) -> Estimate | None:
        return maximize(self.risk_sets.likelihood(), runner, self.layout, start, **options)

    def binned(self, runner: Runner, theta: Floats, edges: Cuts) -> Binned:
        return Binned(**self.risk_sets.binned(runner, self.layout, theta, edges))

    def covariances(self, runner: Runner, theta: Floats) -> Covariances:
        found = self.risk_sets.sandwich(runner, self.layout, theta)
        return Covariances(found["bread"], found["bread"] @ found["meat"] @ found["bread"])
