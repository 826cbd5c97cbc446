"""R's values for the tests of the input layers, from inputs.R."""

import json
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
R = json.loads((HERE / "inputs.json").read_text(encoding="utf-8"))
JASA = HERE / "jasa.csv"


def assert_as_r(fit, expected):
    """For a fit without changepoints."""
    np.testing.assert_allclose(fit.summary["coef"], expected["coef"], rtol=1e-6)
    np.testing.assert_allclose(fit.summary["se(coef)"], expected["se"], rtol=1e-6)
    np.testing.assert_allclose(fit.log_likelihood, expected["loglik"], rtol=1e-9)
