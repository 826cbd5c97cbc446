"""The package's one error and its named warnings."""

import warnings
from collections.abc import Iterable


class DataError(ValueError):
    """The data or the arguments cannot give a result. The text says why, and what to do."""


class TooFewEventsError(DataError):
    """The segments that were asked for do not have the events that they need."""


class CoxbreakWarning(UserWarning):
    """Base of every warning that coxbreak raises."""


class DroppedRowsWarning(CoxbreakWarning):
    """Rows were left out because a value is missing or their weight is zero."""


class CodingWarning(CoxbreakWarning):
    """A column may not mean what it was taken to mean."""


class InfiniteCoefficientWarning(CoxbreakWarning):
    """The likelihood has no maximum in a coefficient, so it is reported as infinite."""


class InestimableCoefficientWarning(CoxbreakWarning):
    """A term is constant or collinear within an estimated segment, so its coefficient is NaN."""


class ExtrapolationWarning(CoxbreakWarning):
    """A prediction reaches beyond follow-up, or is for a subject unlike any in the data."""


class ConvergenceWarning(CoxbreakWarning):
    """Newton's method stopped before it converged."""


class OpenRegionWarning(CoxbreakWarning):
    """A changepoint's region reaches the first or last admissible time."""


class CalibrationWarning(CoxbreakWarning):
    """Regions, intervals or p-values may not hold their stated level."""


def emit(found: Iterable[CoxbreakWarning]) -> None:
    """Raise these warnings against the caller of the public function that calls this."""
    for warning in found:
        warnings.warn(warning, stacklevel=3)
