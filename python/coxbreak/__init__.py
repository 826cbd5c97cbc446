"""Changepoints in the hazard ratios of a Cox model.

The names in `__all__` are the public interface. Every submodule but `datasets` is private.
"""

from coxbreak import datasets
from coxbreak._api.breakpoints import Breakpoints, breakpoints
from coxbreak._api.conclusion import Conclusion
from coxbreak._api.crossing import crossing_test
from coxbreak._api.fit import fit
from coxbreak._api.pickles import load as _load  # noqa: F401 (pickles name it)
from coxbreak._api.read_table import read_table
from coxbreak._api.result import ChangepointFit
from coxbreak._api.score_process import ScoreProcess, rescale_time, score_process
from coxbreak._api.screen import screen
from coxbreak._api.shape import ShapeCheck
from coxbreak._api.simulate import simulate
from coxbreak._api.since import fit_since
from coxbreak._core import __version__
from coxbreak._errors import (
    CalibrationWarning,
    CodingWarning,
    ConvergenceWarning,
    CoxbreakWarning,
    DataError,
    DroppedRowsWarning,
    ExtrapolationWarning,
    InestimableCoefficientWarning,
    InfiniteCoefficientWarning,
    OpenRegionWarning,
)
from coxbreak._inference.crossing import CrossingResult
from coxbreak._inference.regions import ConfidenceRegion
from coxbreak._inference.results import TestResult

__all__ = [
    "Breakpoints",
    "CalibrationWarning",
    "ChangepointFit",
    "CodingWarning",
    "Conclusion",
    "ConfidenceRegion",
    "ConvergenceWarning",
    "CoxbreakWarning",
    "CrossingResult",
    "DataError",
    "DroppedRowsWarning",
    "ExtrapolationWarning",
    "InestimableCoefficientWarning",
    "InfiniteCoefficientWarning",
    "OpenRegionWarning",
    "ScoreProcess",
    "ShapeCheck",
    "TestResult",
    "__version__",
    "breakpoints",
    "crossing_test",
    "datasets",
    "fit",
    "fit_since",
    "read_table",
    "rescale_time",
    "score_process",
    "screen",
    "simulate",
]
