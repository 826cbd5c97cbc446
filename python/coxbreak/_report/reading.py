"""What several reports derive from a fit in the same way."""

import numpy as np
import pandas as pd

from coxbreak._inference.regions import ConfidenceRegion
from coxbreak._report.view import FitView
from coxbreak._types import Floats


def regions(fit: FitView) -> list[ConfidenceRegion]:
    """The region of each changepoint; none if they were given."""
    count = len(fit.changepoints) if fit.settings["estimated"] else 0
    return [fit.confidence_region(index) for index in range(count)]


def interval_ends(summary: pd.DataFrame) -> Floats:
    """Each coefficient's lower and upper limit, whose columns are named after the level."""
    names = [name for name in summary.columns if name.startswith(("coef lower", "coef upper"))]
    return summary[names].to_numpy(np.float64)
