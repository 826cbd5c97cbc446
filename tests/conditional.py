"""The members of a likelihood region, for any number of varying columns.

The ratio and the span come from the slow twin or from R. The cut-off for them is the core's, whose
own tests compare it with simulated paths and with a closed form.
"""

import numpy as np
import slow

from coxbreak._core import conditional_drop


def members(model, times, log_likelihood, plain, conf_level=0.95, design_effect=1.0):
    """`plain` has the `coef` and `log_likelihood` of the fit without a changepoint."""
    fixed = slow.region_members(np.divide(log_likelihood, design_effect), conf_level)
    if model is None or model.n_varying == 1:
        return fixed
    ratios = 2 * (np.array(log_likelihood) - plain["log_likelihood"]) / design_effect
    span = slow.bridge_span(model, times, np.array(plain["coef"]))
    drop = conditional_drop(ratios.max(), model.n_varying, span / 2, 1 - conf_level)
    return fixed | (ratios >= ratios.max() - drop - 1e-6)
