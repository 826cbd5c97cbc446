"""The result of `coxbreak.fit`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from coxbreak._api.conclusion import Conclusion
from coxbreak._api.shape import ShapeCheck
from coxbreak._data.options import (
    one_of,
    read_flag,
    read_horizon,
    read_index,
    read_level,
    read_seeds,
)
from coxbreak._data.plans import find_term, varying_terms
from coxbreak._errors import DataError, emit
from coxbreak._inference.fitted import FittedModel
from coxbreak._inference.regions import ConfidenceRegion
from coxbreak._inference.results import TestResult
from coxbreak._inference.term_tests import smallest_of
from coxbreak._model.layout import CutId
from coxbreak._report import means, predictions, shapes, tables
from coxbreak._types import Floats, frozen

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class ChangepointFit:
    """A Cox model whose effects change. It is made by `fit` or `fit_since`, and never changes.

    It holds a copy of the columns that it used, and so does its pickle.
    """

    _fitted: FittedModel

    @property
    def conclusion(self) -> Conclusion:
        """What the data show: the first sentences of the print, and the facts behind them."""
        from coxbreak._report.conclusion import conclusion

        claim, text = self._fitted.claim, " ".join(conclusion(self._fitted))
        return Conclusion(text, claim.p_value, bool(claim.supported), claim.rivals)

    @property
    def changepoints(self) -> Floats:
        """The last event time of each segment but the final one, or the times that were given.

        With own cuts they run by term, and then by time. Each `index` argument counts along them.
        """
        return frozen(np.array(self._fitted.changepoints))

    @property
    def changepoint_table(self) -> pd.DataFrame:
        """A row for each of `changepoints`, with its term and the outer ends of its region."""
        return tables.changepoints(self._fitted)

    @property
    def log_likelihood(self) -> float:
        """The partial log-likelihood at the changepoints."""
        return self._fitted.analysis.estimate.log_likelihood

    @property
    def covariance(self) -> pd.DataFrame:
        """The coefficients' covariance at known changepoints, in the order of `summary`."""
        return tables.covariance(self._fitted.analysis)

    @property
    def n(self) -> int:
        """The rows used."""
        return self._fitted.sample.n

    @property
    def n_events(self) -> int:
        """The events among them, unweighted."""
        return self._fitted.sample.n_events

    @property
    def n_dropped(self) -> int:
        """The rows left out for a missing value or a weight of zero."""
        return self._fitted.sample.schema.n_dropped

    @property
    def summary(self) -> pd.DataFrame:
        """Each varying term by segment, or at each knot of its curve, then the constant terms.

        The intervals and `p` allow for the changepoints having been estimated.
        """
        return tables.summary(tables.rows(self._fitted.analysis), self._fitted.conf_level)

    @property
    def wald_summary(self) -> pd.DataFrame:
        """As `summary`, with Wald intervals and p-values, which take the cuts as known."""
        return tables.summary(tables.wald_rows(self._fitted.analysis), self._fitted.conf_level)

    @property
    def constant_summary(self) -> pd.DataFrame:
        """The plain Cox fit, with no changepoint, in the columns of `summary`."""
        return tables.summary(tables.rows(self._fitted.constant), self._fitted.conf_level)

    @property
    def selection(self) -> pd.DataFrame | None:
        """The evidence for each number of changepoints, if `n_changepoints` was "auto"."""
        return tables.selection(self._fitted.analysis)

    @property
    def settings(self) -> Mapping[str, Any]:
        """The options as they were applied; `min_segment` is in events, by term with own cuts."""
        return MappingProxyType(tables.settings(self._fitted))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The texts of the warnings that fitting raised."""
        return self._fitted.warnings

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know before trusting the figures, in plain words."""
        from coxbreak._report.notes import notes

        return notes(self._fitted)

    @cached_property
    def competing(self) -> "ChangepointFit | None":
        """The fit of the competing events' hazard, if any were named. Its risks are theirs."""
        fitted = self._fitted
        return ChangepointFit(fitted.with_causes_swapped()) if fitted.competing else None

    def profile(self, index: int = 0) -> pd.DataFrame:
        """The log-likelihood at each admissible time of a changepoint, the others held fixed."""
        curve = self._fitted.profile(self._cut(index))
        return pd.DataFrame({"time": curve.times, "log_likelihood": curve.log_likelihoods})

    def confidence_region(
        self,
        index: int = 0,
        conf_level: float | None = None,
        method: Literal["likelihood", "davies"] = "likelihood",
    ) -> ConfidenceRegion:
        """The times that the data do not rule out for an estimated changepoint.

        The "davies" region is the paper's, for one varying term. It misses far more often than
        its level says.
        """
        cut = self._cut(index)
        level = self._fitted.conf_level if conf_level is None else read_level(conf_level)
        method_name = one_of(method, ("likelihood", "davies"), "method")
        region, warnings = self._fitted.region(cut, level, method_name)
        emit(warnings)
        return region

    def test(
        self,
        term: str | None = None,
        n_resamples: int | None = None,
        seed: int | np.random.SeedSequence | np.random.Generator | None = None,
    ) -> TestResult:
        """Test K − 1 against this fit's K changepoints; for K = 0, none against one.

        For estimated changepoints it is the sup-likelihood-ratio test, whichever method found
        them. For given ones it is the plain χ² test of the one that the data need least. With
        `no_effect` and one changepoint, it is of no effect at any time. A spline is tested against
        a constant effect.

        Args:
            term: With own cuts, the term to test; the others' cuts are estimated again without its
                own. By default the result is the clearest of the terms' tests, allowing for
                their number.
            n_resamples: Take the p-value from so many samples of the smaller model, such as 999,
                and not from the limit law. It is for small or lopsided samples.
            seed: Anything that `numpy.random.default_rng` takes. It alone decides the resamples.
        """
        fitted, seeds = self._fitted, read_seeds(n_resamples, seed)
        blocks = fitted.tested_blocks() if term is None else [self._block(term)]
        if seeds is None:
            emit(fitted.test_warnings(blocks))
            return fitted.whole_test() if term is None else fitted.test(blocks[0])
        tests = [fitted.resampled_test(block, seeds) for block in blocks]
        return smallest_of(tests)

    def constant_check(self) -> pd.DataFrame:
        """Does each constant term's effect change? A row for each: `term`, `statistic`, `p_value`.

        It plays the part of R's `cox.zph`. Each is the score test for one changepoint in that term,
        in the fitted model and on the clock of the baseline hazard. The p-values allow for the
        search over times, but not for the number of terms. A fitted changepoint absorbs the change
        of a correlated term, so a rival may pass; a fit with `n_changepoints=0` shows it.
        """
        return tables.constant_check(self._fitted)

    def shape_check(self) -> ShapeCheck:
        """Compare steps with a straight line, a bent line and a spline: is the change abrupt, or
        gradual?

        A fit without changepoints is checked with its best single one.
        """
        shape = self._fitted.shape()
        return ShapeCheck(
            shape.verdict, shapes.table(self._fitted, shape), shapes.curve(self._fitted, shape)
        )

    def hazard_ratio(self, times: ArrayLike, of: Any = None, against: Any = None) -> pd.DataFrame:
        """Each varying term's hazard ratio at `times`, with a pointwise band.

        The band allows for the changepoints having been estimated, so it widens around them.

        Args:
            times: On the clock of the changepoints.
            of: With `against`, two subjects to compare in place of the terms, as for an
                interaction. Each is a dict or a table of one row, with every column that the model
                uses. After `fit_since`, a subject with any time of exposure was exposed `times`
                ago.
            against: The subject whose hazard is the denominator.
        """
        table, warnings = predictions.hazard_ratios(self._fitted, times, of, against)
        emit(warnings)
        return table

    def baseline_cumulative_hazard(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """The cumulative hazard with every model column at 0: a column for each stratum."""
        table, warnings = predictions.cumulative_hazard(self._fitted, times)
        emit(warnings)
        return table

    def predict_survival_function(
        self, X: Any, times: ArrayLike | None = None, *, conditional_after: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Survival curves: a row for each time, a column for each subject of the table `X`.

        `times` are by default 0 and the event times. With `conditional_after`, one time or one a
        subject, the curves are those of subjects alive then, and `times` count from then.
        After `fit_since`, `X` has each subject's time of exposure, or a missing value for none.
        """
        table, warnings = predictions.survival(self._fitted, X, times, conditional_after)
        emit(warnings)
        return table

    def predict_restricted_mean(self, X: Any, horizon: Any) -> "pd.Series[float]":
        """Each subject's mean survival time up to `horizon`."""
        means, warnings = predictions.restricted_mean(self._fitted, X, read_horizon(horizon))
        emit(warnings)
        return means

    def predict_survival_interval(self, X: Any, times: ArrayLike) -> pd.DataFrame:
        """Each subject's survival at `times`, with pointwise limits on the log-log scale.

        The limits allow for the changepoints having been estimated, and for clusters and sampling
        weights if the fit is robust. Before a stratum's first event all three values are 1.
        """
        table, warnings = predictions.intervals(self._fitted, X, times, risk=False)
        emit(warnings)
        return table

    def predict_risk(self, X: Any, times: ArrayLike) -> pd.DataFrame:
        """Each subject's risk of the event by `times`, with pointwise limits.

        With `competing` it is the cumulative incidence, and its limits allow for both fits and
        their changepoints. Otherwise it is one less the survival.
        """
        table, warnings = predictions.intervals(self._fitted, X, times, risk=True)
        emit(warnings)
        return table

    def standardize(self, X: Any, column: str, values: Any, times: ArrayLike) -> pd.DataFrame:
        """The mean curve of `X` with `column` set to each of `values`: each arm's adjusted curve.

        The measures are `survival` and `restricted_mean`. With `competing` they are `risk`, and
        `time_lost` to the event, which is the area under the risk. The rest is as in `contrast`,
        which gives the difference between two of these curves.
        """
        table, warnings = means.standardize(self._fitted, X, column, values, times)
        emit(warnings)
        return table

    def contrast(self, X: Any, column: str, values: Any, times: ArrayLike) -> pd.DataFrame:
        """The differences in mean survival, and in restricted mean, that `column` makes to `X`.

        With `competing` they are those in risk, and in time lost to the event.
        Every row of `X` gets the first of two `values`, and then the second; the result is the
        second less the first. Rows count equally and are taken as fixed. Those that lack another
        of the model's columns are left out, and `attrs["n_rows"]` counts the rest. The intervals
        allow for the changepoints having been estimated. With `no_effect`, a last column says that
        the figures assume it. After `fit_since`, `column` may be the exposure, with None for never.
        """
        table, warnings = means.contrast(self._fitted, X, column, values, times)
        emit(warnings)
        return table

    def excess_risk(self, X: Any, times: ArrayLike) -> pd.DataFrame:
        """After `fit_since`: the mean risk of the exposed rows `X` within `times` of their
        exposure.

        Each row is followed from its own first exposure, free of the event, and keeps its later
        ones. `risk_unexposed` is the risk of the same rows over the same days with no exposure, and
        `excess_risk` is `risk` less that. Rows count equally and are taken as fixed. The intervals
        allow for the changepoints having been estimated.
        """
        table, warnings = means.excess_risk(self._fitted, X, times)
        emit(warnings)
        return table

    def plot(self) -> "Figure":
        """The score process with its segments, the hazard ratio over time, and the profiles."""
        from coxbreak._report import plots

        return plots.overview(self._fitted)

    def plot_score_process(self, ax: "Axes | None" = None) -> "Axes":
        """The score process with a fitted line for each segment."""
        from coxbreak._report import plots

        return plots.score_process(self._fitted, ax)

    def plot_hazard_ratio(
        self, ax: "Axes | None" = None, *, smooth: bool | None = None, efficacy: bool = False
    ) -> "Axes":
        """The hazard ratio over time, on a log scale, with its band.

        `smooth` adds the shape check's curve; by default, if the conclusion is a gradual change.
        With `efficacy`, 1 − the hazard ratio is drawn, on a linear scale.
        """
        from coxbreak._report import plots

        smooth = None if smooth is None else read_flag(smooth, "smooth")
        return plots.hazard_ratio(self._fitted, ax, smooth, read_flag(efficacy, "efficacy"))

    def plot_profile(self, index: int = 0, ax: "Axes | None" = None) -> "Axes":
        """A changepoint's profile log-likelihood and its region."""
        from coxbreak._report import plots

        return plots.profile(self._fitted, self._cut(index), ax)

    def plot_survival(
        self,
        ax: "Axes | None" = None,
        *,
        by: str | None = None,
        risk: bool = False,
        at_risk: bool = True,
    ) -> "Axes":
        """Each group's fitted survival with its band, over its Kaplan–Meier curve.

        The curves describe the groups as they are. For adjusted ones, see `standardize`.

        Args:
            ax: Where to draw; by default, on a new figure.
            by: A column of the terms or the strata; by default, that of the first varying term.
                A number with more than six values is cut into thirds.
            risk: Whether to draw the risk instead. With `competing` that is the cumulative
                incidence, over the Aalen–Johansen curve.
            at_risk: Whether the numbers at risk stand under the axis.
        """
        from coxbreak._report import plots

        flags = read_flag(risk, "risk"), read_flag(at_risk, "at_risk")
        return plots.survival(self._fitted, ax, by, *flags)

    def to_json(self) -> str:
        """The results and settings as strict JSON, with a `format_version`."""
        from coxbreak._report.as_json import to_json

        return to_json(self._fitted)

    def to_html(self) -> str:
        """One self-contained page with the tables, plots, warnings and settings."""
        from coxbreak._report.as_html import page

        return page(self._fitted)

    def _repr_html_(self) -> str:
        from coxbreak._report.as_html import fragment

        return fragment(self._fitted)

    def __repr__(self) -> str:
        from coxbreak._report.as_text import to_text

        return to_text(self._fitted)

    def _block(self, term: Any) -> int:
        schema, plans = self._fitted.sample.schema, self._fitted.analysis.plans
        columns = varying_terms(schema)[find_term(term, schema, "term")]
        if columns not in (own := [plan.columns for plan in plans]):
            raise DataError(
                "The varying terms share their changepoints, so they have one test; leave out "
                "term, or give each its own with a dict for n_changepoints."
            )
        return own.index(columns)

    def _cut(self, index: Any) -> CutId:
        cuts = self._fitted.layout.cut_ids
        return cuts[read_index(index, len(cuts))]


def fitted_of(result: ChangepointFit) -> FittedModel:
    return result._fitted
