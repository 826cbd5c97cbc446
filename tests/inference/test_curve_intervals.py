"""Survival intervals, contrasts and bands: estimated cuts, hard cases and bad input."""

import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import slow
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import coxbreak as cb
from coxbreak._api.result import fitted_of
from coxbreak._core import Runner
from coxbreak._inference import curve_laws, mixtures
from coxbreak._inference.curve_intervals import CurveIntervals
from coxbreak._inference.representatives import representatives
from coxbreak._model import curves, standardized
from coxbreak._model.log_hazards import log_hazards
from coxbreak._model.prediction import Subjects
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


@pytest.mark.parametrize(("most", "share"), [(None, 1e-4), (CurveIntervals.most, 0.02)])
def test_limits_are_those_of_the_mixture_over_every_cut(every_cut, monkeypatch, most, share):
    monkeypatch.setattr(predictions, "CurveIntervals", partial(CurveIntervals, most=most))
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
    assert len(representatives(analysis.uncertainty, sample.clock, cut, most=8)) == 8
    assert representatives(sharp, sample.clock, cut, most=8) == []
    hazards = partial(log_hazards, Subjects.of(sample, VETERAN.head(2)), np.array([20, 60]))
    intervals = partial(CurveIntervals, replace(analysis, uncertainty=sharp), Runner(1))
    assert_allclose(intervals().hazards(hazards), intervals(None).hazards(hazards), rtol=1e-4)


def test_a_sketch_of_many_rows_gives_the_limits_of_all(estimated, monkeypatch):
    many = VETERAN.sample(21_000, replace=True, random_state=0)
    sketched = estimated.contrast(many, "trt", (1, 2), TIMES)
    monkeypatch.setattr(predictions, "_SKETCH_ROWS", len(many))
    whole = estimated.contrast(many, "trt", (1, 2), TIMES)
    assert_array_equal(sketched["estimate"], whole["estimate"])
    errors = np.abs(sketched[LIMITS] - whole[LIMITS]) / np.diff(whole[LIMITS])
    assert 0 < errors.max(axis=None) < 0.002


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


# Contrasts


def slow_contrast(result, table, column, values, times):
    def means(value):
        rows = table.assign(**{column: value})
        areas = [result.predict_restricted_mean(rows, time).mean() for time in times]
        return np.column_stack([result.predict_survival_function(rows, times).mean(axis=1), areas])

    return (means(values[1]) - means(values[0])).ravel()


@pytest.mark.parametrize(
    ("column", "values", "terms"),
    [
        ("celltype", ("large", "adeno"), {"varying": "celltype", "constant": "karno"}),
        ("karno", (30, 85.5), {"varying": "log(karno)", "constant": "karno:trt + ns(age, 2)"}),
        ("trt", (2, 1), {"varying": "C(trt)", "constant": "C(trt):age", "strata": "celltype"}),
        ("celltype", ("large", "adeno"), {"strata": ["celltype", "trt"]}),
    ],
)
def test_a_contrast_is_the_difference_of_mean_predictions(column, values, terms):
    result, times = fit(changepoints=60, **terms), [200, 0, 0.5, 60, 999]
    found = result.contrast(VETERAN.drop(columns=column), column, values, times)
    assert found.columns.tolist() == ["time", "measure", "estimate", *LIMITS]
    assert found["time"].tolist() == np.repeat(times, 2).tolist()
    assert found["measure"][:2].tolist() == ["survival_difference", "restricted_mean_difference"]
    expected = slow_contrast(result, VETERAN, column, values, times)
    assert_allclose(found["estimate"], expected, atol=1e-7)


@pytest.mark.parametrize("cache", [1024, 2**20], ids=["steep rows apart", "all together"])
def test_interpolation_holds_where_risks_differ_a_millionfold(monkeypatch, cache):
    monkeypatch.setattr(standardized, "_CELLS_IN_CACHE", cache)
    table = cb.simulate(1500, (3.0, 1.0), 0.5, covariate="normal", seed=1)
    table["arm"] = np.arange(len(table)) % 2
    result = cb.fit(table, "time", "event", varying="z", constant="arm", changepoints=0.5)
    contrast = partial(result.contrast, table[:300], "arm", (0, 1), [1e-4, 0.01, 0.5, 2.5])
    found = contrast()
    monkeypatch.setattr(standardized, "_POINTS", len(table))
    exact = contrast()
    assert not found.equals(exact)
    assert_allclose(found[["estimate", *LIMITS]], exact[["estimate", *LIMITS]], atol=1e-8)


def test_before_any_effect_can_have_begun_the_difference_is_exactly_0():
    table = cb.simulate(600, (0.0, -1.5), 0.4, seed=0)
    result = cb.fit(table, "time", "event", varying="z", no_effect="before")
    cut = result.changepoints[0]
    found = result.contrast(table, "z", (0, 1), [0.01, cut])[["estimate", *LIMITS]].to_numpy()
    assert (found[:2] == 0).all() and (found[2:, :2] == 0).all()
    # At the estimated cut the effect may have begun already.
    assert (found[2:, 2] > 0).all()


def test_a_given_cut_beside_an_estimated_one_stays_where_it_is(monkeypatch):
    monkeypatch.setattr(predictions, "CurveIntervals", partial(CurveIntervals, most=None))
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


def test_with_no_other_column_any_table_will_do():
    result = fit(varying="trt", changepoints=100)
    expected = result.contrast(VETERAN, "trt", (1, 2), TIMES)
    for table in ({}, {"trt": [np.nan, 1]}, VETERAN.iloc[3]):
        pd.testing.assert_frame_equal(
            result.contrast(table, "trt", np.array([1, 2]), TIMES), expected
        )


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


# Bands


@pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")
@pytest.mark.parametrize("options", [{}, {"n_changepoints": 2}, {"weights_col": "w"}])
def test_an_arms_band_is_its_subjects_interval(options):
    table = cb.simulate(120, (1.0, 0.0), 0.5, seed=3)
    table = table.assign(time=np.ceil(table["time"] * 10), w=1 + np.arange(120) % 3 / 2)
    result = cb.fit(table, "time", "event", varying="z", **options)
    ax = result.plot_survival(Figure().add_subplot())
    for z, band, line in zip((0, 1), ax.collections, ax.lines[1::2], strict=False):
        times, corners = line.get_xdata(), band.get_paths()[0].vertices
        expected = result.predict_survival_interval({"z": z}, times)
        assert_allclose(line.get_ydata(), expected["survival"], atol=1e-9)
        for time, *limits in expected[["time", *LIMITS]].to_numpy():
            heights = corners[corners[:, 0] == time, 1]
            assert np.abs(heights[:, None] - limits).min(axis=0).max() < 1e-6
    assert len(ax.collections) == 2


def test_a_mixed_groups_curve_has_the_variance_of_the_delta_method():
    table = VETERAN.assign(entry=VETERAN["time"] * (np.arange(len(VETERAN)) % 3) / 4)
    result = fit(table, constant="age", strata="trt", entry_col="entry", changepoints=90)
    model = fitted_of(result)
    group, estimate = curves.groups(model.baseline)[1], model.analysis.estimate

    def at(theta, bumped=None):
        moved = replace(estimate, theta=theta)
        linearized = curves.Linearized.of(model.sample, Runner(1), moved)
        if bumped is not None:
            linearized.baseline.log_jumps[bumped] += 1e-6
        return linearized, np.array([own[40] for own in group.log_hazard(linearized, None)[:2]])

    linearized, (value, variance) = at(estimate.theta)
    gradient = (
        np.array([at(estimate.theta + step)[1][0] - value for step in 1e-6 * np.eye(3)]) / 1e-6
    )
    slopes = np.array(
        [at(estimate.theta, j)[1][0] - value for j in range(len(linearized.variances))]
    )
    expected = (
        slopes / 1e-6
    ) ** 2 @ linearized.variances + gradient @ estimate.covariance @ gradient
    assert variance == pytest.approx(expected, rel=1e-5)


# Bad input


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((VETERAN, "Karno", (40, 80), 90), "does not use a column 'Karno'; did you mean 'karno'"),
        ((VETERAN, "diagtime", (1, 2), 90), "name one of 'karno', 'celltype'"),
        ((VETERAN, ["karno"], (1, 2), 90), "does not use a column"),
        ((VETERAN, "karno", 40, 90), "values must be a pair"),
        ((VETERAN, "karno", "ab", 90), "values must be a pair"),
        ((VETERAN, "karno", {40, 80}, 90), "values must be a pair"),
        ((VETERAN, "karno", (40, 60, 80), 90), "values must be a pair"),
        ((VETERAN, "karno", (40, [80]), 90), "values must be a pair"),
        ((VETERAN, "karno", (40, 40.0), 90), "two different values"),
        ((VETERAN, "karno", (40, None), 90), "neither missing"),
        ((VETERAN, "karno", (40, np.inf), 90), "cannot be set to inf"),
        ((VETERAN, "karno", (40, "high"), 90), "'high'"),
        ((VETERAN, "celltype", ("large", "tiny"), 90), "'tiny'.*use one of"),
        ((VETERAN[["karno"]], "karno", (40, 80), 90), "no column 'celltype'"),
        ((VETERAN[:0], "karno", (40, 80), 90), "has no rows"),
        ((VETERAN.assign(celltype=None), "karno", (40, 80), 90), "No row is complete"),
        ((5, "karno", (40, 80), 90), "must be a pandas"),
    ],
)
def test_a_bad_contrast_says_what_would_work(arguments, text):
    with pytest.raises(cb.DataError, match=text):
        fit(constant="celltype", changepoints=90).contrast(*arguments)


@pytest.mark.parametrize("times", [None, [], -1, [1, np.inf], np.nan, "soon"])
def test_bad_times_are_refused(estimated, times):
    with pytest.raises(cb.DataError, match="times"):
        estimated.contrast(VETERAN, "karno", (40, 80), times)
    with pytest.raises(cb.DataError, match="times"):
        estimated.predict_survival_interval(VETERAN, times)


def test_a_contrast_that_overflows_is_refused():
    veteran = cb.datasets.load_veteran()
    fit = cb.fit(veteran, "time", "status", varying="karno", constant="age", changepoints=[90])
    with pytest.raises(cb.DataError, match="overflows"):
        fit.contrast(veteran, "karno", (40, 1e300), 90)


@pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")
@pytest.mark.parametrize("strata", [None, "site"])
def test_a_sketch_of_many_event_times_gives_the_limits_of_all(strata, monkeypatch):
    table = cb.simulate(30_000, (0.5, 0.45), 0.4, seed=0).assign(site=np.arange(30_000) % 3)
    fit = cb.fit(table, "time", "event", varying="z", strata=strata)
    sketched = fit.contrast(table, "z", (0, 1), [0.1, 0.5, 2])
    monkeypatch.setattr(predictions, "_SKETCH_ROWS", len(table))
    whole = fit.contrast(table, "z", (0, 1), [0.1, 0.5, 2])
    errors = np.abs(sketched[LIMITS] - whole[LIMITS]) / np.diff(whole[LIMITS])
    assert 0 < errors.to_numpy().max() < 0.005
