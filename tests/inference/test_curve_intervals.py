"""Survival intervals and contrasts at estimated cuts, and in hard cases."""

import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import slow
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import coxbreak as cb
from coxbreak._api.result import fitted_of
from coxbreak._core import Runner
from coxbreak._inference import curve_laws, mixtures
from coxbreak._inference.curve_intervals import CurveIntervals
from coxbreak._inference.representatives import representatives
from coxbreak._model import standardized
from coxbreak._model.standardized import log_hazards
from coxbreak._report import means as row_means
from coxbreak._report import predictions

pytestmark = [
    pytest.mark.filterwarnings("ignore::coxbreak.OpenRegionWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

VETERAN = cb.datasets.load_veteran()
TIMES = [20, 85, 200]
LIMITS = ["lower", "upper"]
Z = stats.norm.ppf(0.975)


def fit(table=VETERAN, varying="karno", **options):
    return cb.fit(table, "time", "status", varying=varying, **options)


@pytest.fixture(scope="module")
def estimated():
    return fit(constant="trt")


# Estimated cuts


def mixture_limits(weights, means, errors):
    def quantile(level, mean, error):
        excess = lambda x: weights @ stats.norm.cdf(x, mean, error) - level  # noqa: E731
        return optimize.brentq(excess, -1e3, 1e3, xtol=1e-12)

    laws = list(zip(np.transpose(means), np.transpose(errors), strict=True))
    return np.array([[quantile(level, *law) for law in laws] for level in (0.025, 0.975)])


@pytest.fixture(scope="module")
def every_cut():
    """The limits of a survival curve and a contrast, mixed over one fit for each admissible cut,
    and widened to hold those at the best cut.
    """
    scan = slow.profile(slow.Model(VETERAN, "time", "status", varying="karno", constant="trt"), 35)
    weights = np.exp(scan.log_likelihood - scan.log_likelihood.max())
    means, errors = [], []
    for time in scan.time:
        given = fit(constant="trt", changepoints=time)
        survival = given.predict_survival_interval(VETERAN.head(1), TIMES)
        contrast = given.contrast(VETERAN, "karno", (50, 70), TIMES)
        logs = np.log(-np.log(survival[["survival", "lower"]].to_numpy()))
        mean, upper = np.vstack([logs, contrast[["estimate", "upper"]]]).T
        means.append(mean)
        errors.append((upper - mean) / Z)
    lower, upper = mixture_limits(weights / weights.sum(), means, errors)
    own = stats.norm.interval(0.95, means[scan.best], errors[scan.best])
    limits = np.array([np.minimum(lower, own[0]), np.maximum(upper, own[1])])
    return np.exp(-np.exp(limits[::-1, : len(TIMES)])).T, limits[:, len(TIMES) :].T


@pytest.mark.parametrize(("exact", "share"), [(True, 1e-4), (False, 0.02)])
def test_limits_are_those_of_the_mixture_over_every_cut(every_cut, monkeypatch, exact, share):
    for module in (predictions, row_means):
        monkeypatch.setattr(module, "CurveIntervals", partial(CurveIntervals, exact=exact))
    result = fit(constant="trt", min_segment=35)
    survival = result.predict_survival_interval(VETERAN.head(1), TIMES)
    contrast = result.contrast(VETERAN, "karno", (50, 70), TIMES)
    for found, expected in zip((survival, contrast), every_cut, strict=True):
        assert (np.abs(found[LIMITS] - expected) < share * np.diff(expected)).all(axis=None)


def test_several_cuts_add_up_as_they_do_for_coefficients():
    rng, cells = np.random.default_rng(0), 30
    parts, none = [], np.zeros(cells)
    for count in (3, 5, 4):
        weights = np.tile(rng.dirichlet(np.ones(count))[:, None], cells)
        means, variances = rng.normal(size=(count, cells)), rng.uniform(0.5, 2, (count, cells))
        parts.append(curve_laws.Laws(weights, means, variances, none, none))
    at_fit = curve_laws.Laws(np.ones((1, cells)), none[None], np.ones((1, cells)), none, none)
    found = np.transpose(curve_laws.combined(parts, at_fit).limits(0.9))
    for cell in range(cells):
        own = [mixtures.Normals(*(values[:, cell] for values in part[:3])) for part in parts]
        assert_allclose(found[cell], mixtures.combined(own, 0.0, 1.0).interval(0.9)[:2], atol=1e-5)


def test_a_law_without_variance_is_hit_exactly_and_an_unbounded_share_opens_its_side():
    weights, means = np.array([[0.9, 0.9], [0.1, 0.1]]), np.array([[0.0, 0.0], [3.0, 3.0]])
    laws = curve_laws.Laws(weights, means, means / 3, np.array([0, 0.03]), np.zeros(2))
    lower, upper = laws.limits(0.95)
    assert lower.tolist() == [0.0, -np.inf]
    assert_allclose(upper, 3 + stats.norm.ppf(0.75), atol=1e-6)


def test_a_cut_that_is_all_but_certain_needs_no_refits(estimated):
    analysis = fitted_of(estimated).analysis
    sample, [(cut, mixture)] = analysis.sample, analysis.uncertainty.mixtures.items()
    weights = 1e-5 * mixture.weights + (1 - 1e-5) * (mixture.weights == mixture.weights.max())
    sharp = replace(analysis.uncertainty, mixtures={cut: replace(mixture, weights=weights)})
    assert 8 <= len(representatives(analysis.uncertainty, cut, exact=False)) < len(weights) / 4
    assert representatives(sharp, cut, exact=False) == []
    hazards = partial(log_hazards, sample.subjects(VETERAN.head(2)), np.array([20.0, 60.0]))
    intervals = partial(CurveIntervals, [replace(analysis, uncertainty=sharp)], Runner(1))
    assert_allclose(intervals().hazards(hazards), intervals(exact=True).hazards(hazards), rtol=1e-4)


def test_answers_repeat_after_pickling_and_in_any_batches(monkeypatch):
    result = fit(n_changepoints=2, min_segment=20, strata="trt", robust=True)

    def answers(result):
        survival = result.predict_survival_interval(VETERAN[::30], TIMES)
        contrast = result.contrast(VETERAN, "karno", (50, 70), TIMES)
        return np.vstack([survival[LIMITS], contrast[LIMITS]])

    expected = answers(result)
    assert_array_equal(answers(result), expected)
    assert_allclose(answers(pickle.loads(pickle.dumps(result))), expected, atol=1e-10)
    monkeypatch.setattr(predictions, "_INTERVALS_AT_ONCE", 7)
    monkeypatch.setattr(standardized, "_CELLS_AT_ONCE", 1)
    assert_allclose(answers(result), expected, atol=1e-6)


def test_a_given_cut_beside_an_estimated_one_stays_where_it_is(monkeypatch):
    monkeypatch.setattr(row_means, "CurveIntervals", partial(CurveIntervals, exact=True))
    options = {"varying": ["karno", "age"], "min_segment": 55}
    result = fit(changepoints={"age": [30]}, **options)
    profile = result.profile(0)
    weights = np.exp(profile["log_likelihood"] - result.log_likelihood).to_numpy()
    given = [
        fit(changepoints={"karno": [time], "age": [30]}, **options) for time in profile["time"]
    ]
    tables = [own.contrast(VETERAN, "karno", (50, 70), 85) for own in given]
    means, upper = np.array([table[["estimate", "upper"]] for table in tables]).transpose(2, 0, 1)
    ends = mixture_limits(weights / weights.sum(), means, (upper - means) / Z)
    ends = np.vstack([ends, tables[weights.argmax()][LIMITS].T])
    found = result.contrast(VETERAN, "karno", (50, 70), 85)
    assert_allclose(found[LIMITS].T, [ends.min(axis=0), ends.max(axis=0)], rtol=1e-4)


# Edges


def test_the_table_is_by_subject_and_holds_the_predicted_curves(estimated):
    subjects, times = VETERAN.iloc[[5, 2]].set_axis(["b", "a"]), [200, 0, 0.5, 999]
    found = estimated.predict_survival_interval(subjects, times)
    assert found.columns.tolist() == ["subject", "time", "survival", *LIMITS]
    assert (
        found["subject"].tolist() == ["b"] * 4 + ["a"] * 4 and found["time"].tolist() == times * 2
    )
    expected = estimated.predict_survival_function(subjects, times)
    assert_allclose(found["survival"], expected.T.to_numpy().ravel(), rtol=1e-12)
    assert (found.loc[found["time"] < 1, ["survival", *LIMITS]] == 1).all(axis=None)


def test_past_follow_up_curves_stay_flat_with_a_warning(estimated):
    with pytest.warns(cb.ExtrapolationWarning, match="time 5000 lies past the end"):
        found = estimated.predict_survival_interval(VETERAN.head(1), [999, 5000])
    assert_array_equal(found[LIMITS].iloc[0], found[LIMITS].iloc[1])
    with pytest.warns(cb.ExtrapolationWarning, match="end of follow-up at 999"):
        found = estimated.contrast(VETERAN, "karno", (50, 70), [999, 1999])["estimate"]
    assert found[3] == pytest.approx(found[1] + 1000 * found[0])


@pytest.mark.parametrize("robust", [False, True])
def test_a_stratum_without_events_has_survival_1(robust):
    table = VETERAN.assign(site=np.where(VETERAN["status"], 1, VETERAN["trt"]))
    result = fit(table, strata="site", robust=robust)
    found = result.predict_survival_interval({"karno": 60, "site": [1, 2]}, 100)
    assert found.iloc[1, 2:].tolist() == [1, 1, 1]
    contrast = result.contrast({"karno": 60}, "site", (1, 2), 100)
    assert contrast["estimate"][0] == pytest.approx(1 - found["survival"][0])
    assert_allclose(1 - contrast[LIMITS].iloc[0, ::-1], found[LIMITS].iloc[0], atol=0.01)


@pytest.mark.parametrize("karno", [-1e6, 1e6])
def test_an_absurd_subject_gets_limits_and_no_nan(estimated, karno):
    found = estimated.predict_survival_interval({"karno": karno, "trt": 1}, TIMES)
    assert (found["lower"] >= 0).all() and (found["lower"] <= found["upper"]).all()
    contrast = estimated.contrast(VETERAN, "karno", (60, karno), TIMES)
    assert (contrast["lower"] <= contrast["upper"]).all()


def test_the_level_is_the_fits():
    usual, narrow = (
        fit(changepoints=90, conf_level=level).contrast(VETERAN, "karno", (50, 70), 100)
        for level in (0.95, 0.8)
    )
    assert_allclose(np.diff(narrow[LIMITS]) / np.diff(usual[LIMITS]), stats.norm.ppf(0.9) / Z)


@pytest.fixture(scope="module")
def vaccine():
    """300 vaccinated have no event before 0.25, and are then like the 300 others."""
    z = np.arange(600) % 2
    time = np.random.default_rng(0).exponential(1, 600) + 0.25 * z
    return pd.DataFrame({"time": np.minimum(time, 1.5), "status": time < 1.5, "z": z})


@pytest.mark.filterwarnings("ignore::coxbreak.InfiniteCoefficientWarning")
@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("cuts", [0.25, None])
def test_an_arm_without_events_has_the_limit_of_a_zero_count(vaccine, cuts, robust):
    result = fit(vaccine, "z", changepoints=cuts, robust=robust)
    with pytest.warns(cb.InfiniteCoefficientWarning, match="these intervals are rough"):
        found = result.predict_survival_interval({"z": [0, 1]}, 0.24)
    # The other arm's interval is Nelson and Aalen's.
    jumps = 1 / (300 - np.arange((vaccine["time"] <= 0.24).sum()))
    error = np.sqrt(jumps @ jumps) / jumps.sum()
    assert_allclose(
        found.iloc[0, 2:], np.exp(-jumps.sum() * np.exp([0, Z * error, -Z * error])), atol=2e-3
    )
    # Between the profile likelihood's limit for a count of 0 and the Wald limit for a count of 1.
    assert 0.9 * Z**2 / 2 < -300 * np.log(found["lower"][1]) < np.exp(Z)
    assert_allclose(found.loc[1, ["survival", "upper"]].to_numpy(float), 1, atol=1e-8)
    contrast = result.contrast({}, "z", (0, 1), 0.24).iloc[0]
    assert_allclose(1 - contrast[LIMITS].to_numpy(float), found[LIMITS].iloc[0, ::-1], atol=0.01)


@pytest.mark.parametrize("times", [None, [], -1, [1, np.inf], np.nan, "soon"])
def test_bad_times_are_refused(estimated, times):
    with pytest.raises(cb.DataError, match="times"):
        estimated.contrast(VETERAN, "karno", (40, 80), times)
    with pytest.raises(cb.DataError, match="times"):
        estimated.predict_survival_interval(VETERAN, times)
