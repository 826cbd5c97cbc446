"""Several exposures beside `coxph` on split rows. The designs are in reference/doses.json."""

import json

import numpy as np
import pandas as pd
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal

import coxbreak as cb

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")

DESIGNS = json.loads((reference.HERE / "doses.json").read_text(encoding="utf-8"))
Z = 1.959963984540054


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("name", DESIGNS)
def test_estimates(name, ties):
    options, expected = DESIGNS[name]["options"], DESIGNS[name][ties]
    fit = cb.fit_since(reference.table("doses"), ties=ties, **options)
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-8)
    ratios = fit.hazard_ratio(expected["times"])
    ratios = pd.concat([own for _, own in ratios.groupby("term", sort=False)])
    logs, constant = np.log(ratios[["hazard_ratio", "upper"]]), fit.summary.query("term == 'age'")
    coef = np.append(logs["hazard_ratio"], constant["coef"])
    errors = np.append((logs["upper"] - logs["hazard_ratio"]) / Z, constant["se(coef)"])
    assert_allclose(coef, expected["coef"], rtol=1e-6, atol=1e-8)
    assert_allclose(errors, expected["se"], rtol=1e-6)
    periods = pd.DataFrame(json.loads(fit.to_json())["periods"])
    assert_array_equal(periods["events"], expected["events"])
    assert_allclose(periods["person_time"], expected["person_time"], rtol=1e-9)
