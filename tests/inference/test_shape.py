"""The shape check: steps beside smooth curves."""

import json

import numpy as np
import pytest
import slow_gradual as slow
from numpy.testing import assert_allclose

import coxbreak as cb

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")

VETERAN = cb.datasets.load_veteran()


def drifting(n, seed=0):
    times = np.arange(1, 80) * 0.05
    return cb.simulate(n, 1.5 * np.exp(-2 * np.append(0, times)), times, seed=seed)


def fit(table, **options):
    return cb.fit(table, "time", "event", varying="z", **options)


def test_the_table_and_curve_are_the_slow_twins():
    found = cb.fit(VETERAN, "time", "status", varying="karno", constant="trt")
    check, table = found.shape_check(), VETERAN.assign(event=VETERAN["status"])
    knots = np.quantile(table["time"][table["event"] == 1], [0.05, 0.275, 0.5, 0.725, 0.95])
    bend = cb.fit(VETERAN, "time", "status", varying="karno", constant="trt", shape="lines")
    shapes = [slow.lines(), slow.lines(bend.changepoints), *map(slow.spline, (knots[::2], knots))]
    fits = [slow.Twin(table, slow.ordinary(["trt"], karno=own)).fit for own in shapes]
    values = np.array([found.log_likelihood, *(own[0] for own in fits)])
    assert check.table["model"].tolist() == ["steps", "linear", "lines", "3-knot spline", "spline"]
    assert_allclose(check.table["log_likelihood"], values, rtol=0, atol=1e-6)
    aic = -2 * values + [2 * 3 + 6, 2 * 3, 2 * 4 + 4, 2 * 4, 2 * 6]
    assert_allclose(check.table["aic"], aic, rtol=0, atol=1e-5)
    assert abs(aic[0] - aic[1:].min()) < 4 and check.verdict == "undecided"
    (_, coef, covariance), times = fits[best := aic[1:].argmin()], check.curve["time"].to_numpy()
    rows = np.column_stack([*shapes[best](times), 0 * times])
    errors = np.sqrt(np.diag(rows @ covariance @ rows.T))
    assert_allclose(np.log(check.curve["hazard_ratio"]), rows @ coef, atol=1e-6)
    assert_allclose(
        np.log(check.curve["upper"] / check.curve["hazard_ratio"]), 1.96 * errors, rtol=5e-3
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"n_changepoints": "auto", "no_effect": "after"},
        {"changepoints": [30, 90], "method": "least_squares"},
        {"changepoints": [30], "n_changepoints": 2},
        {"shape": "spline", "knots": 4},
        {"shape": "lines", "changepoints": []},
        {"changepoints": [30], "no_effect": "after"},
        {"shape": "lines", "changepoints": 100, "no_effect": "start"},
        {"varying": ["karno", "age"], "n_changepoints": {"karno": 2, "age": 0}},
        {"varying": ["karno", "age"], "changepoints": {"karno": [50]}, "shape": {"age": "spline"}},
    ],
    ids=str,
)
def test_each_rows_call_fits_that_rows_model(options):
    options = {"varying": "karno", "constant": "trt"} | options
    table = cb.fit(VETERAN, "time", "status", **options).shape_check().table
    for call, expected in zip(table["call"], table["log_likelihood"], strict=True):
        found = cb.fit(VETERAN, "time", "status", **options | eval(f"dict({call})"))
        assert found.log_likelihood == pytest.approx(expected, abs=1e-6), call


def test_a_drift_is_called_gradual_wherever_the_fit_is_shown():
    found = fit(drifting(5000))
    assert found.shape_check().verdict == "gradual"
    for text in (str(found).split("\n\n")[0], found._repr_html_()):
        assert "looks gradual" in " ".join(text.split()) and "fit again with shape=" in " ".join(
            text.split()
        )
    assert json.loads(found.to_json())["shape_check"]["verdict"] == "gradual"
    assert fit(drifting(5000), n_changepoints=0).shape_check().verdict == "gradual"


def test_a_step_is_called_abrupt_and_no_change_gets_no_verdict():
    assert "Shape check: abrupt" in str(fit(cb.simulate(5000, (1, 0), 0.4, seed=0)))
    flat = fit(cb.simulate(500, 0.5, seed=0))
    assert flat.test().p_value > 0.05 and "Shape" not in str(flat)
    assert json.loads(flat.to_json())["shape_check"] is None


def test_only_estimated_cuts_cost_anything():
    table = drifting(400)
    estimated = fit(table)
    given = fit(table, changepoints=estimated.changepoints)
    assert_allclose(
        estimated.shape_check().table["aic"] - given.shape_check().table["aic"],
        [6, 0, 0, 0, 0],
        atol=1e-5,
    )


def test_the_scale_of_sampling_weights_changes_no_verdict():
    table = drifting(600).assign(weight=np.random.default_rng(0).uniform(0.5, 2, 600))
    tables = (table, table.assign(weight=1000 * table["weight"]))
    first, second = (fit(t, weights_col="weight").shape_check().table["aic"] for t in tables)
    assert_allclose(first - first[0], second - second[0], atol=1e-3)


def test_two_distinct_times_decide_nothing():
    table = cb.simulate(400, (2, 0), 0.2, seed=0)
    check = fit(table.assign(time=1 + (table["time"] > 0.2))).shape_check()
    assert check.verdict == "undecided" and len(check.table) == 1 and check.curve.empty


def test_least_squares_is_checked_with_the_likelihoods_best_steps():
    """Its own cut lies 3.5 below those, which would pass for a drift."""
    trial = cb.datasets.load_veteran()
    squares, best = (
        cb.fit(trial, "time", "status", varying="karno", method=method)
        for method in ("least_squares", "likelihood")
    )
    assert squares.log_likelihood < best.log_likelihood - 3
    np.testing.assert_allclose(squares.shape_check().table["aic"], best.shape_check().table["aic"])
    assert "gradual" not in squares.conclusion.text
