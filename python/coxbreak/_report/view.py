"""What a report reads from a fit. The public result types satisfy these protocols."""

from collections.abc import Mapping
from typing import Any, Protocol

import pandas as pd

from coxbreak._inference.regions import ConfidenceRegion
from coxbreak._inference.results import TestResult
from coxbreak._model.curves import GroupCurves
from coxbreak._model.process import Path
from coxbreak._types import Floats


class FitView(Protocol):
    """A fitted model. `ChangepointFit` documents each member."""

    @property
    def changepoints(self) -> Floats: ...
    @property
    def log_likelihood(self) -> float: ...
    @property
    def covariance(self) -> pd.DataFrame: ...
    @property
    def n(self) -> int: ...
    @property
    def n_events(self) -> int: ...
    @property
    def n_dropped(self) -> int: ...
    @property
    def summary(self) -> pd.DataFrame: ...
    @property
    def wald_summary(self) -> pd.DataFrame: ...
    @property
    def selection(self) -> pd.DataFrame | None: ...
    @property
    def settings(self) -> Mapping[str, Any]: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...
    @property
    def notes(self) -> tuple[str, ...]: ...

    def confidence_region(self, index: int = 0) -> ConfidenceRegion: ...

    def hazard_ratio(self, times: Floats) -> pd.DataFrame: ...

    def _reported_test(self) -> TestResult | None:
        """The test to print, or None where the fit has none."""

    def _time_label(self) -> str:
        """An axis label for time, such as "time" or "follow_up (days)"."""

    def _follow_up(self) -> tuple[float, float]:
        """Where follow-up starts (0, or the first entry) and ends (the largest duration)."""

    def _design_effects(self) -> tuple[float, ...]:
        """What each estimated changepoint's log-likelihood is divided by; 1 if not robust."""

    def _outlying_terms(self) -> list[str]:
        """The varying terms in which one row holds most of the variance."""

    def _path(self) -> Path:
        """The standardized score process at β = 0."""

    def _sketched_profile(self, index: int) -> tuple[Floats, Floats, float]:
        """Times, log-likelihoods good to plotting accuracy, and the region's cut-off height."""

    def _group_curves(self) -> list[GroupCurves]:
        """Kaplan–Meier and fitted survival for a few groups of the varying terms."""
