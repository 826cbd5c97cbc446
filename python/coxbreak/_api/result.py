"""The result of `coxbreak.fit`."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
from numpy.typing import ArrayLike

from coxbreak._api import predict as _predict
from coxbreak._api.prepare import Rules
from coxbreak._data.options import one_of, read_horizon, read_index, read_level
from coxbreak._errors import DataError, emit
from coxbreak._files.numbers import as_times
from coxbreak._inference import profiles, tables
from coxbreak._inference.analysis import Analysis
from coxbreak._inference.regions import ConfidenceRegion
from coxbreak._inference.results import TestResult
from coxbreak._model.baseline import Baseline
from coxbreak._model.curves import GroupCurves, group_curves
from coxbreak._model.process import Path, standardized_steps, without_effect
from coxbreak._types import Floats, frozen

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class ChangepointFit:
    """A Cox model with step coefficients. It is made by `coxbreak.fit`, and never changes.

    It holds a copy of the columns that it used, and so does its pickle.
    """

    _analysis: Analysis
    _rules: Rules
    _roles: dict[str, Any]
    _warnings: tuple[str, ...]

    @property
    def changepoints(self) -> Floats:
        """The last event time of each segment but the final one, or the times that were given."""
        return frozen(self._analysis.changepoints.copy())

    @property
    def log_likelihood(self) -> float:
        """The partial log-likelihood at the changepoints."""
        return self._analysis.estimate.log_likelihood

    @property
    def covariance(self) -> pd.DataFrame:
        """The coefficients' covariance at known changepoints, in the order of `summary`."""
        return tables.covariance(self._analysis)

    @property
    def n(self) -> int:
        """The rows used."""
        return self._analysis.sample.n

    @property
    def n_events(self) -> int:
        """The events among them, unweighted."""
        return self._analysis.sample.n_events

    @property
    def n_dropped(self) -> int:
        """The rows left out for a missing value or a weight of zero."""
        return self._analysis.sample.schema.n_dropped

    @property
    def summary(self) -> pd.DataFrame:
        """Each varying term by segment, then the constant terms.

        The intervals and `p` allow for the changepoints having been estimated.
        """
        return tables.summary(self._analysis, averaged=True)

    @property
    def wald_summary(self) -> pd.DataFrame:
        """As `summary`, with Wald intervals and p-values, which take the cuts as known."""
        return tables.summary(self._analysis, averaged=False)

    @property
    def selection(self) -> pd.DataFrame | None:
        """The evidence for each number of changepoints, if `n_changepoints` was "auto"."""
        return tables.selection(self._analysis)

    @property
    def settings(self) -> Mapping[str, Any]:
        """The options as they were applied; `min_segment` is in events."""
        sample, options = self._analysis.sample, self._analysis.options
        applied = {
            "varying": list(sample.schema.varying),
            "constant": list(sample.schema.constant),
            "strata": list(sample.schema.strata_cols),
            "n_changepoints": options.n_changepoints,
            "max_changepoints": options.max_changepoints,
            "estimated": options.changepoints is None,
            "method": options.method,
            "min_segment": self._analysis.min_events,
            "ties": self._rules.ties,
            "robust": sample.robust,
            "timefix": self._rules.timefix,
            "conf_level": options.conf_level,
        }
        return MappingProxyType(self._roles | applied)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The texts of the warnings that fitting raised."""
        return self._warnings

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know before trusting the figures, in plain words."""
        from coxbreak._report.notes import notes

        return notes(self)

    def profile(self, index: int = 0) -> pd.DataFrame:
        """The log-likelihood at each admissible time of a changepoint, the others held fixed."""
        index = read_index(index, len(self.changepoints))
        with self._rules.working(self.n) as runner:
            time, values, _ = profiles.profile(self._analysis, runner, index, sketch=False)
        return pd.DataFrame({"time": time, "log_likelihood": values})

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
        analysis = self._analysis
        index = read_index(index, len(analysis.changepoints))
        level = analysis.options.conf_level if conf_level is None else read_level(conf_level)
        one_of(method, ("likelihood", "davies"), "method")
        if not analysis.regions:
            raise DataError("The changepoints were given, not estimated, so they have no region.")
        if (method, level) == ("likelihood", analysis.options.conf_level):
            return analysis.regions[index]
        with self._rules.working(self.n) as runner:
            region, doubts = profiles.region(analysis, runner, index, level, method)
        emit(doubts)
        return region

    def test(self) -> TestResult:
        """Test K − 1 against this fit's K changepoints; for K = 0, none against one.

        For estimated changepoints it is the sup-likelihood-ratio test, whichever method found
        them. For given ones it is the plain χ² test of the one that the data need least.
        """
        return self._test

    def hazard_ratio(self, times: ArrayLike) -> pd.DataFrame:
        """Each varying term's hazard ratio at `times`, with a pointwise band.

        The band allows for the changepoints having been estimated, so it widens around them.
        """
        return tables.hazard_ratios(self._analysis, as_times(times, "times"))

    def baseline_cumulative_hazard(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """The cumulative hazard with every model column at 0: a column for each stratum."""
        emit(_predict.doubts(self._analysis))
        return _predict.cumulative_hazard(self._baseline, times)

    def predict_survival_function(
        self, X: Any, times: ArrayLike | None = None, *, conditional_after: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Survival curves: a row for each time, a column for each subject of the table `X`.

        `times` are by default 0 and the event times. With `conditional_after`, one time or one a
        subject, the curves are those of subjects alive then, and `times` count from then.
        """
        emit(_predict.doubts(self._analysis))
        return _predict.survival(self._baseline, X, times, conditional_after)

    def predict_restricted_mean(self, X: Any, horizon: Any) -> "pd.Series[float]":
        """Each subject's mean survival time up to `horizon`."""
        end = read_horizon(horizon)
        emit(_predict.doubts(self._analysis, end))
        return _predict.restricted_mean(self._baseline, X, end)

    def plot(self) -> "Figure":
        """The score process with its segments, the hazard ratio over time, and the profiles."""
        from coxbreak._report import plots

        return plots.overview(self)

    def plot_score_process(self, ax: "Axes | None" = None) -> "Axes":
        """The score process with a fitted line for each segment."""
        from coxbreak._report import plots

        return plots.score_process(self, ax)

    def plot_hazard_ratio(self, ax: "Axes | None" = None) -> "Axes":
        """The hazard ratio over time, on a log scale, with its band."""
        from coxbreak._report import plots

        return plots.hazard_ratio(self, ax)

    def plot_profile(self, index: int = 0, ax: "Axes | None" = None) -> "Axes":
        """A changepoint's profile log-likelihood and its region."""
        from coxbreak._report import plots

        return plots.profile(self, read_index(index, len(self.changepoints)), ax)

    def plot_survival(self, ax: "Axes | None" = None) -> "Axes":
        """Fitted survival over Kaplan–Meier, for a few groups of the varying terms."""
        from coxbreak._report import plots

        return plots.survival(self, ax)

    def to_json(self) -> str:
        """The results and settings as strict JSON, with a `format_version`."""
        from coxbreak._report.as_json import to_json

        return to_json(self)

    def to_html(self) -> str:
        """One self-contained page with the tables, plots, warnings and settings."""
        from coxbreak._report.as_html import page

        return page(self)

    def _repr_html_(self) -> str:
        from coxbreak._report.as_html import fragment

        return fragment(self)

    def __repr__(self) -> str:
        from coxbreak._report.as_text import to_text

        return to_text(self)

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in self.__dataclass_fields__}

    @cached_property
    def _test(self) -> TestResult:
        with self._rules.working(self.n) as runner:
            return self._analysis.test(runner)

    @cached_property
    def _baseline(self) -> Baseline:
        with self._rules.working(self.n) as runner:
            return Baseline.of(self._analysis.sample, runner, self._analysis.estimate)

    # The rest serves the reports; `report.view.FitView` says what each gives.

    def _reported_test(self) -> TestResult | None:
        if len(self.changepoints) or self._analysis.evidence:
            with suppress(DataError):
                return self._test
        return None

    def _time_label(self) -> str:
        return self._analysis.sample.schema.time_label

    def _follow_up(self) -> tuple[float, float]:
        return self._analysis.sample.follow_up

    def _design_effects(self) -> tuple[float, ...]:
        return self._analysis.dispersions

    def _outlying_terms(self) -> list[str]:
        return self._analysis.sample.outlying_terms()

    def _path(self) -> Path:
        sample = self._analysis.sample
        theta = without_effect(sample, self._analysis.fits[0].theta)
        with self._rules.working(self.n) as runner:
            return standardized_steps(sample, runner, theta).path(sample)

    def _sketched_profile(self, index: int) -> tuple[Floats, Floats, float]:
        with self._rules.working(self.n) as runner:
            return profiles.profile(self._analysis, runner, index, sketch=True)

    def _group_curves(self) -> list[GroupCurves]:
        return group_curves(self._baseline)
