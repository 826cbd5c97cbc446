"""Tests and bands against their definitions, and what clusters and weights must not change."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import slow
from numpy.testing import assert_allclose
from scipy import stats

import coxbreak as cb

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.OpenRegionWarning")

OUTCOME = ("time", "event")


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(1)
    table = cb.simulate(150, (1.2, -0.3), 0.4, covariate="normal", seed=rng)
    return table.assign(w=rng.normal(table["z"]), id=range(150))


def fit(table, **options):
    return cb.fit(table, *OUTCOME, varying="z", **options)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("method", ["likelihood", "least_squares"])
def test_the_statistic_is_the_ratio_of_the_best_fits(trial, count, method):
    best = [fit(trial, n_changepoints=k, min_segment=10).log_likelihood for k in (count - 1, count)]
    test = fit(trial, n_changepoints=count, min_segment=10, method=method).test()
    assert test.statistic == pytest.approx(2 * (best[1] - best[0]), abs=1e-6)
    assert stats.chi2.sf(test.statistic, 1) < test.p_value <= 1


def test_given_changepoints_get_the_plain_test_and_wald_intervals(trial):
    given = fit(trial, changepoints=0.4)
    ratio = 2 * (given.log_likelihood - fit(trial, n_changepoints=0).log_likelihood)
    assert given.test().p_value == pytest.approx(stats.chi2.sf(ratio, 1))
    summary = given.summary
    assert_allclose(summary["coef upper 95%"], summary["coef"] + 1.959964 * summary["se(coef)"])
    assert_allclose(summary["p"], 2 * stats.norm.sf(abs(summary["coef"] / summary["se(coef)"])))
    with pytest.raises(cb.DataError, match="given, not estimated"):
        given.confidence_region()


def test_the_band_is_the_mixture_of_whichever_coefficient_applies():
    trial = cb.simulate(200, (2.5, -1.0), 0.2, covariate="normal", censoring=0, seed=1)
    found = fit(trial, min_segment=15)
    assert 0 < found.confidence_region().lower < found.confidence_region().upper < np.inf
    profile = found.profile()
    weights = np.exp(profile["log_likelihood"] - found.log_likelihood).to_numpy()
    refits = np.array(
        [fit(trial, changepoints=t).summary[["coef", "se(coef)"]] for t in profile["time"]]
    )
    times = [0.0, 0.17, found.changepoints[0], 0.23, 9.0]
    for time, row in zip(times, found.hazard_ratio(times).itertuples(), strict=True):
        means, errors = refits[np.arange(len(refits)), (time > profile["time"]).astype(int)].T
        below = stats.norm.cdf(np.log([[row.lower], [row.upper]]), means, errors) @ weights
        assert_allclose(below / weights.sum(), [0.025, 0.975], atol=2e-4)
        assert row.hazard_ratio == found.summary["exp(coef)"][int(time > found.changepoints[0])]


def test_the_band_ends_as_the_summary_does(trial):
    found = fit(trial, min_segment=15)
    assert found.confidence_region().open_right
    band = found.hazard_ratio([0, np.inf]).iloc[:, 2:]
    assert_allclose(band, found.summary.filter(like="exp(coef)"), rtol=1e-5)


def test_auto_finds_an_effect_that_rises_and_falls_back():
    table = cb.simulate(3000, (0.0, 0.6, 0.0), (0.35, 0.65), seed=0)
    found = fit(table, n_changepoints="auto")
    assert np.allclose(found.changepoints, (0.35, 0.65), atol=0.1)
    assert found.selection["chosen"].tolist() == [False, False, True, False]
    assert len(fit(table, n_changepoints="auto", max_changepoints=1).selection) == 2
    assert fit(table).selection is None


def everything(table, **options):
    """The figures that depend on how much independent information there is."""
    options |= {"varying": "z", "constant": "w", "ties": "breslow"}
    found = cb.fit(table, *OUTCOME, min_segment=0.1, **options)
    process = cb.score_process(table, *OUTCOME, **options)
    tests = [
        process.distance_test(),
        process.area_test(),
        cb.crossing_test(table, *OUTCOME, **options),
    ]
    ends = np.ravel(found.confidence_region().intervals)
    return [
        *found.summary.iloc[:, 4:].to_numpy().ravel(),
        *ends,
        found.test().statistic,
        *(t.statistic for t in tests),
    ]


def test_the_scale_of_sampling_weights_changes_nothing(trial):
    weights = np.random.default_rng(2).uniform(0.5, 2, len(trial))
    expected = everything(trial.assign(weight=weights), weights_col="weight")
    for scale in (1e-6, 5e4):
        assert_allclose(
            everything(trial.assign(weight=scale * weights), weights_col="weight"),
            expected,
            rtol=1e-4,
        )


def test_copies_within_a_cluster_add_no_information():
    table = cb.simulate(280, (1.2, -0.3), 0.4, censoring=0, seed=3)
    table = table.assign(w=np.random.default_rng(3).normal(size=280), id=range(280))
    once, thrice = (everything(pd.concat([table] * k), cluster_col="id") for k in (1, 3))
    assert_allclose(thrice, once, rtol=0.02, atol=2e-3)


def test_few_clusters_and_drifting_weights_earn_warnings(trial):
    with pytest.warns(cb.CalibrationWarning, match="only 10 independent units"):
        fit(trial.assign(id=trial["id"] % 10), cluster_col="id")
    with pytest.warns(cb.CalibrationWarning, match="mean weight of an event changes"):
        fit(trial.assign(weight=np.where(trial["time"] < 0.3, 1.1, 3.3)), weights_col="weight")
    with pytest.raises(cb.DataError, match="one cluster"):
        fit(trial.assign(id=1), cluster_col="id")


def test_distance_area_and_bridge_follow_their_definitions(trial):
    process = cb.score_process(trial, *OUTCOME, varying="z")
    path = process.values[:, 0]
    assert process.distance_test().statistic == pytest.approx(path[-1])
    assert process.distance_test().p_value == pytest.approx(2 * stats.norm.sf(abs(path[-1])))
    area = (path[1:] + path[:-1]).mean() / 2
    assert process.area_test().statistic == pytest.approx(area * np.sqrt(3), rel=1e-4)
    beta = fit(trial, n_changepoints=0).summary["coef"][0]
    fitted = slow.score_process(slow.Model(trial, *OUTCOME, varying="z"), beta)[1][:, 0]
    strays = fitted - process.scaled_time * fitted[-1]
    assert process.bridge_test().statistic == pytest.approx(np.abs(strays).max())


@pytest.mark.parametrize("beta", [0.0, "fit"])
@pytest.mark.parametrize("standardized", [True, False])
def test_the_process_leaves_its_band_just_when_the_test_rejects(trial, beta, standardized):
    process = cb.score_process(
        trial, *OUTCOME, varying=["z", "w"], beta=beta, standardized=standardized
    )
    p = process.bridge_test().p_value
    for alpha, leaves in ((1.01 * p, True), (0.99 * p, False)):
        lower, upper = process.bridge_band(1 - alpha)
        assert ((process.values < lower) | (process.values > upper)).any() == leaves


def test_weis_process_is_the_running_score():
    veteran = cb.datasets.load_veteran().rename(columns={"status": "event"})
    process = cb.score_process(veteran, *OUTCOME, varying="karno", beta="fit", standardized=False)
    model = slow.Model(veteran, *OUTCOME, varying="karno")
    beta = slow.refit(model).coef[0]
    for time in (10, 82, 999):
        score = slow.likelihood(model, [time], np.array([beta, beta]))[1][0]
        assert process.values[process.time <= time][-1, 0] == pytest.approx(score, abs=1e-6)


@pytest.mark.parametrize("constant", [None, "w"])
def test_the_crossing_statistic_is_the_largest_score_test(trial, constant):
    model = slow.Model(trial, *OUTCOME, varying="z", constant=constant)
    alpha = slow.refit(slow.Model(trial, *OUTCOME, varying="w")).coef if constant else []
    to_crossing = np.array([[1, -1, 0], [0, 0, 1]])[: 1 + len(alpha), : 2 + len(alpha)]
    scores = []
    for time in model.event_time:
        _, score, information = slow.likelihood(model, [time], np.array([0, 0, *alpha]))
        variance = 1 / np.linalg.inv(to_crossing @ information @ to_crossing.T)[0, 0]
        scores.append((score[0] - score[1]) / np.sqrt(variance))
    result = cb.crossing_test(trial, *OUTCOME, varying="z", constant=constant)
    largest = np.abs(scores).max()
    assert result.statistic == pytest.approx(largest)
    assert result.time == model.event_time[np.abs(scores).argmax()]
    variation = np.abs(np.diff([-scores[-1], *scores])).sum()
    davies = 2 * (
        stats.norm.sf(largest) + variation * np.exp(-(largest**2) / 2) / np.sqrt(8 * np.pi)
    )
    assert result.davies_bound == pytest.approx(davies)
    assert 2 * stats.norm.sf(largest) < result.p_value < result.davies_bound


def test_a_region_is_open_whenever_the_test_finds_no_change():
    closed_profiles = 0
    for seed in range(60):
        found = fit(cb.simulate(300, 0.5, covariate="normal", seed=seed), conf_level=0.9)
        region = found.confidence_region()
        if found.test().p_value >= 0.1:
            assert region.open_left and region.open_right and 0 in region and 1e9 in region
            times = found.profile()["time"]
            closed_profiles += times.iloc[-1] not in region
    assert closed_profiles > 0


def test_a_rare_level_does_not_distort_the_design_effect():
    for seed in range(25):
        rng = np.random.default_rng(seed)
        table = cb.simulate(1000, (1.5, 0.0), 0.4, seed=rng)
        table["z"] = np.where(rng.random(1000) < 0.01, "c", np.where(table["z"], "b", "a"))
        with warnings.catch_warnings(action="ignore", category=cb.CoxbreakWarning):
            (effect,) = json.loads(fit(table, robust=True).to_json())["design_effects"]
        assert 0.75 < effect < 1.33  # the rows are independent


def test_a_lone_outlier_is_noted(trial):
    wild = trial.assign(z=trial["z"].where(trial.index != 7, 999))
    assert any("One value of z" in note for note in fit(wild, changepoints=0.4).notes)
    assert not any("One value" in note for note in fit(trial, changepoints=0.4).notes)
