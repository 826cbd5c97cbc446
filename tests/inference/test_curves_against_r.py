"""Survival intervals and contrasts at given cuts, against reference/curves.R."""

import functools
import json
from dataclasses import replace

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy import stats

import coxbreak as cb
from coxbreak._api.result import fitted_of
from coxbreak._inference.intervals import Uncertainty

DESIGNS = json.loads((reference.HERE / "curves.json").read_text(encoding="utf-8"))
Z = stats.norm.ppf(0.975)

pytestmark = [
    pytest.mark.filterwarnings("ignore::coxbreak.CalibrationWarning"),
    pytest.mark.parametrize("ties", ["efron", "breslow"]),
]
every_design = pytest.mark.parametrize("name", DESIGNS)
robust_designs = pytest.mark.parametrize("name", [n for n in DESIGNS if DESIGNS[n]["robust"]])


@functools.cache
def fitted(name, ties, robust):
    design = DESIGNS[name]
    options = design["options"] | {"ties": ties, "robust": robust}
    if not robust:
        options.pop("cluster_col", None)
    cuts = list(design["cuts"].values())
    cuts = cuts[0] if cuts.count(cuts[0]) == len(cuts) else design["cuts"]
    table = reference.table(design["table"])
    return cb.fit(table, **options, changepoints=cuts, no_effect=design["no_effect"])


def intervals(name, ties, robust):
    design = DESIGNS[name]
    subjects = reference.table(design["table"]).iloc[design["subjects"]]
    return fitted(name, ties, robust).predict_survival_interval(subjects, design["times"])


def assert_contrast(name, ties, robust, errors):
    design = DESIGNS[name]
    population = reference.table(design["table"]).iloc[design["population"]]
    found = fitted(name, ties, robust).contrast(
        population, design["arm"], design["values"], design["times"]
    )
    expected, errors = np.array(design[ties]["contrast"]), np.array(design[ties][errors])
    units = np.where(found["measure"] == "survival_difference", 1, np.maximum(found["time"], 1))
    for column, z in (("estimate", 0), ("lower", -Z), ("upper", Z)):
        assert_allclose(found[column] / units, (expected + z * errors) / units, rtol=0, atol=1e-7)


def column_of(curves, name):
    return np.concatenate([curve[name] for curve in curves])


@every_design
def test_survival_intervals_are_those_of_survfit(name, ties):
    found = intervals(name, ties, robust=False)
    for column in ("survival", "lower", "upper"):
        assert_allclose(found[column], column_of(DESIGNS[name][ties]["survfit"], column), atol=1e-6)


@every_design
def test_contrasts_have_the_errors_of_the_delta_method(name, ties):
    assert_contrast(name, ties, robust=False, errors="contrast_errors")


@robust_designs
def test_robust_survival_intervals_have_the_errors_of_the_jackknife(name, ties):
    found = intervals(name, ties, robust=True)
    hazards = -np.log(column_of(DESIGNS[name][ties]["survfit"], "survival"))
    errors = np.array(DESIGNS[name][ties]["jackknife_hazard_errors"]) / np.where(
        hazards, hazards, 1
    )
    assert_allclose(found["lower"], np.exp(-hazards * np.exp(Z * errors)), atol=1e-6)
    assert_allclose(found["upper"], np.exp(-hazards * np.exp(-Z * errors)), atol=1e-6)


@robust_designs
def test_robust_contrasts_have_the_errors_of_the_jackknife(name, ties):
    assert_contrast(name, ties, robust=True, errors="jackknife_contrast_errors")


@robust_designs
def test_survfit_makes_only_the_coefficients_part_robust(name, ties):
    """As the manual says: its limits are ours without `robust`, but with the sandwich for V."""
    model, design = fitted_of(fitted(name, ties, robust=False)), DESIGNS[name]
    estimate = model.analysis.estimate
    sandwich = fitted_of(fitted(name, ties, robust=True)).analysis.uncertainty.covariance
    uncertainty = Uncertainty(
        replace(estimate, covariance=sandwich), sandwich, {}, model.sample.spreads.typical
    )
    mixed = cb.ChangepointFit(
        replace(model, analysis=replace(model.analysis, uncertainty=uncertainty))
    )
    subjects = reference.table(design["table"]).iloc[design["subjects"]]
    found = mixed.predict_survival_interval(subjects, design["times"])
    for column in ("lower", "upper"):
        assert_allclose(found[column], column_of(design[ties]["robust_survfit"], column), atol=1e-6)
