"""Very unequal risks, infinite coefficients and collinear terms, against the slow twin."""

import numpy as np
import pandas as pd
import pytest
import slow
from numpy.testing import assert_allclose, assert_array_equal

import coxbreak as cb

pytestmark = [
    pytest.mark.filterwarnings("ignore::coxbreak.OpenRegionWarning"),
    pytest.mark.filterwarnings("error::coxbreak.ConvergenceWarning"),
]

both_tie_rules = pytest.mark.parametrize("ties", ["efron", "breslow"])
log_risk_ratios = pytest.mark.parametrize("log_ratio", [20, 40, 100, 400])


def waves(log_ratio):
    """Start–stop rows in eight windows, every other one at e^`log_ratio` times the risk.

    Some rows of low risk stay throughout. A running sum that adds and then subtracts a wave keeps
    nothing of them, whichever way it runs through time.
    """
    rng = np.random.default_rng(0)
    window = np.repeat(np.arange(8), 30)
    dose = rng.normal(size=len(window))
    wait = np.ceil(20 * rng.exponential(np.exp(-dose))) / 20
    passing = {
        "entry": window,
        "time": window + np.minimum(wait, 1),
        "event": wait < 0.4,
        "dose": dose + log_ratio * (window % 2),
    }
    staying = {"entry": 0, "time": 8.0, "event": False, "dose": rng.normal(size=15)}
    table = pd.concat([pd.DataFrame(passing), pd.DataFrame(staying)], ignore_index=True)
    return table.assign(age=rng.normal(size=len(table)))


@both_tie_rules
@log_risk_ratios
@pytest.mark.parametrize(("varying", "constant"), [("dose", "age"), ("age", "dose")])
def test_unequal_risks_at_given_cuts(log_ratio, varying, constant, ties):
    table, cuts = waves(log_ratio), [2.5, 5.125]
    options = {"varying": varying, "constant": constant, "entry_col": "entry", "ties": ties}
    expected = slow.refit(slow.Model(table, "time", "event", **options), cuts)
    fit = cb.fit(table, "time", "event", changepoints=cuts, **options)
    assert fit.summary.query("term == 'dose'")["coef"].min() > 0.5
    assert fit.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-6)
    assert_allclose(fit.summary["coef"], expected.coef, rtol=0, atol=1e-6)
    assert_allclose(fit.summary["se(coef)"], expected.se, rtol=1e-5)


@log_risk_ratios
def test_unequal_risks_in_the_profile(log_ratio):
    table = waves(log_ratio)
    options = {"varying": "dose", "entry_col": "entry"}
    expected = slow.profile(slow.Model(table, "time", "event", **options), min_segment=25)
    fit = cb.fit(table, "time", "event", min_segment=25, **options)
    assert list(fit.changepoints) == [expected.cut]
    assert_allclose(fit.profile()["log_likelihood"], expected.log_likelihood, rtol=0, atol=1e-6)


@log_risk_ratios
def test_unequal_risks_in_the_score_process(log_ratio):
    table = waves(log_ratio)
    options = {"varying": "age", "constant": "dose", "entry_col": "entry"}
    _, expected = slow.score_process(slow.Model(table, "time", "event", **options))
    process = cb.score_process(table, "time", "event", **options)
    assert_allclose(process.values, expected, rtol=0, atol=1e-6)


def trial():
    """Sixty subjects at times 1 to 60. All who fail by time 15 are treated."""
    rng = np.random.default_rng(1)
    time = np.arange(1.0, 61)
    return pd.DataFrame(
        {
            "time": time,
            "event": time % 7 != 0,
            "treated": np.where(time <= 13, 1.0, time % 3 == 0),
            "age": rng.normal(size=60),
            "dose": rng.normal(size=60),
        }
    )


def assert_one_infinite_coefficient(fit, expected, row, sign):
    summary = fit.summary
    infinite, finite = summary.iloc[row], np.arange(len(summary)) != row
    assert infinite["coef"] == sign * np.inf
    assert infinite["exp(coef)"] == np.exp(sign * np.inf)
    assert infinite["se(coef)"] == np.inf
    near, far = (infinite["coef lower 95%"], infinite["coef upper 95%"])[::sign]
    assert 0 < sign * near < sign * far == np.inf and 0 < infinite["p"] < 0.05
    assert fit.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-6)
    assert_allclose(summary["coef"][finite], expected.coef[finite], rtol=0, atol=1e-6)
    assert_allclose(summary["se(coef)"][finite], expected.se[finite], rtol=1e-5)


@both_tie_rules
@pytest.mark.parametrize("scale", [1, -1, 1e-6, -1e6])
def test_only_one_arm_fails_in_the_first_segment(scale, ties):
    table = trial().assign(time=lambda t: np.ceil(t["time"] / 2))
    options = {"varying": "treated", "constant": "age", "ties": ties}
    expected = slow.refit(slow.Model(table, "time", "event", **options), [6])
    table["treated"] *= scale
    with pytest.warns(cb.InfiniteCoefficientWarning, match="treated"):
        fit = cb.fit(table, "time", "event", changepoints=[6], **options)
    assert list(fit.summary["coef"])[:1] == [np.sign(scale) * np.inf]
    assert fit.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-6)
    assert_allclose(fit.summary["coef"][1:] * [scale, 1], expected.coef[1:], rtol=0, atol=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_all_of_one_arm_fails_before_the_other_in_the_last_segment(sign):
    table = trial()
    table["treated"] = sign * np.where(table["time"] > 40, table["time"] <= 50, table["treated"])
    options = {"varying": "treated", "constant": "age"}
    expected = slow.refit(slow.Model(table, "time", "event", **options), [40])
    with pytest.warns(cb.InfiniteCoefficientWarning, match="treated"):
        fit = cb.fit(table, "time", "event", changepoints=[40], **options)
    assert_one_infinite_coefficient(fit, expected, row=1, sign=sign)


def test_the_best_cut_has_an_infinite_coefficient():
    options = {"varying": "treated", "constant": "age"}
    model = slow.Model(trial(), "time", "event", **options)
    expected = slow.profile(model)
    with pytest.warns(cb.InfiniteCoefficientWarning, match="treated"):
        fit = cb.fit(trial(), "time", "event", **options)
    assert list(fit.changepoints) == [expected.cut] == [15]
    assert_array_equal(fit.profile()["time"], expected.time)
    assert_allclose(fit.profile()["log_likelihood"], expected.log_likelihood, rtol=0, atol=1e-6)
    assert_one_infinite_coefficient(fit, slow.refit(model, [15]), row=0, sign=1)


def refusal(table, **options):
    with pytest.raises(cb.DataError) as raised:
        cb.fit(table, "time", "event", changepoints=[37], **options)
    return str(raised.value)


def test_a_term_constant_within_one_segment_is_named():
    table = trial()
    table.loc[table["time"] > 37, "treated"] = 0
    message = refusal(table, varying=["treated", "dose"])
    assert "treated" in message
    assert "37" in message
    assert "dose" not in message


def test_terms_collinear_within_one_segment_are_named():
    table = trial()
    table.loc[table["time"] > 37, "dose"] = 3 - 2 * table["age"]
    message = refusal(table, varying=["treated", "dose", "age"])
    assert "dose" in message
    assert "age" in message
    assert "37" in message
    assert "treated" not in message


def test_a_constant_term_needs_no_variance_in_every_segment():
    table = trial()
    table.loc[table["time"] > 37, "treated"] = 0
    options = {"varying": "dose", "constant": "treated"}
    expected = slow.refit(slow.Model(table, "time", "event", **options), [37])
    fit = cb.fit(table, "time", "event", changepoints=[37], **options)
    assert_allclose(fit.summary["coef"], expected.coef, rtol=0, atol=1e-6)


def test_the_profile_passes_over_cuts_that_leave_a_term_constant():
    """Past day 45 nobody at risk is treated, so the later coefficient has no bearing."""
    table = trial()
    table.loc[table["time"] > 45, "treated"] = 0
    table.loc[[2, 8], "treated"] = 0
    table.loc[table["time"].between(15, 30), "treated"] = 0
    options = {"varying": "treated", "constant": "age"}
    expected = slow.profile(slow.Model(table, "time", "event", **options))
    fit = cb.fit(table, "time", "event", **options)
    assert list(fit.changepoints) == [expected.cut]
    assert_array_equal(fit.profile()["time"], expected.time)
    assert_allclose(fit.profile()["log_likelihood"], expected.log_likelihood, rtol=0, atol=1e-6)


@pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")
@pytest.mark.parametrize("values", [[-1e5], [300], [1e5], [2e3, 2e3, -5e3]])
def test_far_outliers_leave_the_score_at_zero(values):
    table = cb.simulate(400, (1.0,), covariate="normal", seed=0).sort_values("time")
    table.iloc[300 : 300 + len(values), table.columns.get_loc("z")] = values
    fit = cb.fit(table, "time", "event", varying="z", changepoints=[0.2])
    model, coef = slow.Model(table, "time", "event", varying="z"), fit.summary["coef"].to_numpy()
    log_likelihood, score, information = slow.likelihood(model, [0.2], coef)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-8)
    assert score @ np.linalg.solve(information, score) < 1e-9


@pytest.mark.parametrize("value", [99_999, 1e6])
def test_an_outlier_that_fills_its_risk_set_leaves_the_fit_of_the_others(value):
    """It has the segment's first event, so all that it adds there is a term of log 1."""
    table = cb.simulate(2000, (0.5,), covariate="normal", seed=0).sort_values("time")
    row = table.index[table["event"] == 1][700]
    options = {"varying": "z", "entry_col": "entry", "changepoints": table["time"][row] - 1e-6}
    table["entry"] = np.where(table.index == row, options["changepoints"], 0.0)
    wild = table.assign(z=table["z"].mask(table.index == row, value))
    found, others = (cb.fit(rows, "time", "event", **options) for rows in (wild, table.drop(row)))
    assert found.log_likelihood == pytest.approx(others.log_likelihood, abs=1e-7)
    for column in ("coef", "se(coef)"):
        assert found.summary[column].tolist() == pytest.approx(others.summary[column], rel=1e-3)


def test_an_outlier_that_is_never_at_risk_changes_nothing():
    table = cb.simulate(200, (1.0, 0.0), 0.5, covariate="normal", seed=0)
    table = table.assign(entry=-1.0, centre=table.index % 2)
    early = pd.DataFrame({"time": [0.0], "event": 0, "z": 1e4, "entry": -1.0, "centre": 1})
    fits = [
        cb.fit(own, "time", "event", varying="z", entry_col="entry", strata="centre")
        for own in (table, pd.concat([table, early]))
    ]
    assert fits[0].log_likelihood == pytest.approx(fits[1].log_likelihood, abs=1e-8)
