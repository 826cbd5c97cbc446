"""Fits, profiles, regions and curves against R's survSplit, coxph and survfit.

The designs and R's results are in reference/expected.json.
"""

import functools
import json
from dataclasses import dataclass

import conditional
import numpy as np
import pytest
import reference
import slow
from numpy.testing import assert_allclose, assert_array_equal

import coxbreak as cb

pytestmark = [
    pytest.mark.filterwarnings("ignore::coxbreak.OpenRegionWarning"),
    pytest.mark.filterwarnings("ignore::coxbreak.CalibrationWarning"),
    pytest.mark.filterwarnings("ignore::coxbreak.InfiniteCoefficientWarning"),
    pytest.mark.filterwarnings("error::coxbreak.ConvergenceWarning"),
]


@dataclass(frozen=True)
class Case:
    name: str
    ties: str

    def __str__(self):
        return f"{self.name}-{self.ties}"

    @property
    def design(self):
        return reference.DESIGNS[self.name]

    @property
    def expected(self):
        return self.design[self.ties]

    @functools.cached_property
    def table(self):
        return reference.table(self.design["table"])


CASES = [Case(name, ties) for name in reference.DESIGNS for ties in ("efron", "breslow")]


def for_cases(wanted=lambda case: True):
    return pytest.mark.parametrize("case", list(filter(wanted, CASES)), ids=str)


with_curves = for_cases(lambda case: "curves" in case.expected)
# The twin is too slow for Rotterdam, and does not tie times that differ by rounding.
within_reach_of_the_twin = for_cases(lambda case: case.name not in ("large", "timefix_on"))


def min_segment(case):
    """That of R's profiles: 5% of the events, and at least 5."""
    return max(5, case.table[case.design["options"]["event_col"]].sum() // 20)


@functools.cache
def fitted(case, cuts):
    """The fit that R's entry `cuts` describes."""
    searches = {"none": {"n_changepoints": 0}, "estimated": {"min_segment": min_segment(case)}}
    search = searches.get(cuts, {"changepoints": case.expected[cuts]["cuts"]})
    return cb.fit(case.table, **case.design["options"], ties=case.ties, **search)


def twin(case):
    options = case.design["options"]
    known = {key: options[key] for key in options.keys() - {"cluster_col", "timefix"}}
    return slow.Model(case.table, **known, ties=case.ties)


def assert_close(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-6)


def in_the_limit(coef):
    """R and the twin leave an infinite coefficient large, where the likelihood stopped rising."""
    return np.where(np.abs(coef) > 15, np.copysign(np.inf, coef), coef)


def members(case, effect):
    """The region of R's profile."""
    profile, several = case.expected["profile"], fitted(case, "none").settings["varying"][1:]
    model, plain = twin(case) if several else None, case.expected["none"]
    return conditional.members(
        model, profile["time"], profile["log_likelihood"], plain, 0.95, effect
    )


def in_region(fit):
    region = fit.confidence_region()
    return np.array([time in region for time in fit.profile()["time"]])


@for_cases()
@pytest.mark.parametrize("cuts", ["none", "one", "two", "estimated"])
def test_estimates(case, cuts):
    fit, expected = fitted(case, cuts), case.expected[cuts]
    assert_allclose(fit.changepoints, expected["cuts"], rtol=1e-12)
    assert_close(fit.log_likelihood, expected["log_likelihood"])
    coef = in_the_limit(expected["coef"])
    se = np.where(np.isfinite(coef), expected["se"], np.inf)
    assert_close(fit.summary["coef"], coef)
    assert_allclose(fit.summary["se(coef)"], se, rtol=1e-5)
    assert_allclose(np.sqrt(np.diag(fit.covariance)), se, rtol=1e-5)
    assert fit.settings["robust"] == case.design["robust"]


@for_cases()
def test_profile(case):
    profile, expected = fitted(case, "estimated").profile(), case.expected["profile"]
    assert_allclose(profile["time"], expected["time"], rtol=1e-12)
    assert_close(profile["log_likelihood"], expected["log_likelihood"])


@for_cases(lambda case: not case.design["robust"])
def test_region(case):
    fit = fitted(case, "estimated")
    expected = members(case, effect=1)
    assert_array_equal(in_region(fit), expected)
    region = fit.confidence_region()
    table, options = case.table, case.design["options"]
    first = table.loc[table[options["event_col"]] == 1, options["duration_col"]].min()
    earlier_times = case.expected["profile"]["time"][0] > first + 1e-9
    assert (region.open_left, region.open_right) == (expected[0] and earlier_times, expected[-1])


@for_cases(lambda case: case.design["robust"])
def test_robust_region_has_the_cut_off_of_the_design_effect(case):
    fit, effect = fitted(case, "estimated"), case.expected["estimated"]["design_effect"]
    assert_allclose(json.loads(fit.to_json())["design_effects"], [effect], rtol=1e-5)
    assert_array_equal(in_region(fit), members(case, effect))


@with_curves
def test_survival_curves(case):
    curves = case.expected["curves"]
    subjects = case.table.iloc[curves["rows"]]
    survival = fitted(case, "two").predict_survival_function(subjects, curves["times"])
    assert_array_equal(survival.index, curves["times"])
    assert_close(survival.T, curves["survival"])


@with_curves
def test_conditional_survival_curves(case):
    curves = case.expected["curves"]
    survival = fitted(case, "two").predict_survival_function(
        case.table.iloc[curves["rows"]],
        curves["later"],
        conditional_after=curves["conditional_after"],
    )
    assert_close(survival.T, curves["conditional"])


@with_curves
def test_baseline_cumulative_hazard(case):
    curves = case.expected["curves"]
    baseline = fitted(case, "two").baseline_cumulative_hazard(curves["times"])
    assert_allclose(baseline.sort_index(axis="columns").T, curves["baseline"], rtol=1e-6)


@with_curves
def test_restricted_means(case):
    curves = case.expected["curves"]
    subjects = case.table.iloc[curves["rows"]]
    means = fitted(case, "two").predict_restricted_mean(subjects, curves["horizon"])
    assert_allclose(means, curves["restricted_mean"], rtol=1e-6)


def test_a_factor_in_a_formula():
    case = Case("factor", "efron")
    expected = case.expected["estimated"]
    fit = cb.fit(
        case.table, "time", "status", varying="C(celltype)", constant="karno", min_segment=6
    )
    assert list(fit.changepoints) == expected["cuts"]
    assert_close(fit.summary["coef"], expected["coef"])


def test_a_full_newton_step_overshoots_on_the_outlier_design():
    model = twin(Case("outlier", "efron"))
    value, score, information = slow.likelihood(model, [], np.zeros(2))
    assert slow.likelihood(model, [], np.linalg.solve(information, score))[0] < value - 1


def test_the_timefix_designs_differ_by_rounding_alone():
    on, off = Case("timefix_on", "efron"), Case("timefix_off", "efron")
    assert {0.3, 0.1 + 0.2} <= set(on.table.query("status == 1")["rounded"])
    assert abs(fitted(on, "none").log_likelihood - fitted(off, "none").log_likelihood) > 1e-3


@within_reach_of_the_twin
def test_the_twin_refits_as_r_does(case):
    model = twin(case)
    for cuts in ("none", "one", "two", "estimated"):
        expected = case.expected[cuts]
        if cuts == "estimated":
            # The file holds too few digits to tell 0.1 + 0.2 from 0.3.
            best = np.argmax(case.expected["profile"]["log_likelihood"])
            fit = slow.refit(model, [slow.admissible_times(model, min_segment(case))[best]])
        else:
            fit = slow.refit(model, expected["cuts"])
        assert_close(fit.log_likelihood, expected["log_likelihood"])
        assert_close(in_the_limit(fit.coef), in_the_limit(expected["coef"]))
        if not case.design["robust"]:
            assert_allclose(fit.se, expected["se"], rtol=1e-5)


@within_reach_of_the_twin
def test_the_twin_profiles_as_r_does(case):
    model, expected = twin(case), case.expected["profile"]
    times = slow.admissible_times(model, min_segment(case))
    assert_allclose(times, expected["time"], rtol=1e-12)
    # Coefficients are infinite, if anywhere, at the ends.
    for index in (0, len(times) // 2, -1):
        value = slow.refit(model, [times[index]]).log_likelihood
        assert_close(value, expected["log_likelihood"][index])
