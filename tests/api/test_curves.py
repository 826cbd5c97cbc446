"""Lines and splines as a user meets them: arguments, comparisons, words and outputs."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import slow_gradual as slow
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.stats import chi2

import coxbreak as cb
from coxbreak._cli import main

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")

VETERAN = cb.datasets.load_veteran().rename(columns={"status": "event"})
GRID = np.arange(1, 100) * 0.03
TIMES = np.array([10.0, 90.0, 300.0])


def fit(table=VETERAN, **options):
    return cb.fit(table, "time", "event", **{"varying": "karno"} | options)


def following(knots, values, n=6000, **options):
    beta = np.interp(np.append(0, GRID) + 0.015, knots, values)
    return cb.simulate(n, beta, GRID, seed=0, **options)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"shape": "curve"}, "shape must be one of"),
        ({"shape": {"trt": "lines"}}, "not a varying term"),
        ({"knots": 4}, "set shape='spline'"),
        ({"shape": "lines", "knots": {"karno": 4}}, "only a spline has knots"),
        *(
            ({"shape": "spline", "knots": knots}, "knots must be")
            for knots in (1, 2.5, 21, True, None, "5", [30], [30, 30], [-1, 30], [7, np.inf])
        ),
        ({"shape": "spline", "n_changepoints": 2}, "spline has no changepoints"),
        ({"shape": "spline", "changepoints": [30]}, "spline has no changepoints"),
        ({"shape": "spline", "no_effect": "before"}, "a spline has none"),
        ({"no_effect": "start"}, "is for lines and splines"),
        ({"shape": "lines", "n_changepoints": 0, "no_effect": "after"}, "needs a changepoint"),
        ({"shape": "lines", "method": "least_squares"}, "Least squares cannot"),
        ({"changepoints": [30, 90, 200], "n_changepoints": 2}, "counts the given ones"),
        ({"changepoints": [30, 90, 200], "n_changepoints": "auto"}, "nothing to add"),
        ({"shape": "lines", "changepoints": [5000]}, "no event"),
    ],
    ids=str,
)
def test_options_that_make_no_model_are_refused(options, text):
    with pytest.raises(cb.DataError, match=text):
        fit(**options)


@pytest.mark.parametrize(
    ("options", "functions"),
    [
        ({"shape": "spline", "knots": [7, 30, 100, 400]}, slow.spline([7, 30, 100, 400])),
        ({"shape": "lines", "changepoints": 90}, slow.lines([90])),
        ({"changepoints": 90}, slow.steps([90])),
    ],
    ids=["spline", "lines", "steps"],
)
def test_two_subjects_are_compared_through_an_interaction(options, functions):
    table = VETERAN.assign(both=VETERAN["karno"] * VETERAN["trt"])
    columns = slow.ordinary(["age"], karno=functions, trt=functions, both=functions)
    _, coef, covariance = slow.Twin(table, columns).fit
    of, against = {"karno": 80, "trt": 2, "age": 50}, {"karno": 80, "trt": 1, "age": 60}
    pair = slow.as_arrays(pd.DataFrame([of, against]).eval("both = karno * trt"))
    rows = np.array([np.subtract(*columns(pair, time)) for time in TIMES])
    errors = np.sqrt(np.diag(rows @ covariance @ rows.T))
    found = fit(varying="karno * trt", constant="age", **options)
    found = found.hazard_ratio(TIMES, of=of, against=against)
    expected = (rows @ coef)[:, None] + np.outer(errors, [0, -1.959964, 1.959964])
    assert_allclose(np.log(found[["hazard_ratio", "lower", "upper"]]), expected, atol=1e-6)


@pytest.mark.parametrize("shape", ["steps", "lines", "spline"])
def test_subjects_one_unit_apart_have_the_terms_own_band(shape):
    found = fit(constant="age", shape=shape)
    pair = {"of": {"karno": 61, "age": 50}, "against": {"karno": 60, "age": 50}}
    pd.testing.assert_frame_equal(found.hazard_ratio(TIMES, **pair), found.hazard_ratio(TIMES))


def test_a_comparison_needs_two_single_subjects_of_one_stratum():
    found, one = fit(strata="trt", shape="spline"), {"karno": 60, "trt": 1}
    for pair, text in (
        ({"of": one}, "both or neither"),
        ({"of": one, "against": VETERAN}, "must be one subject"),
        ({"of": one, "against": one | {"trt": 2}}, "different strata"),
    ):
        with pytest.raises(cb.DataError, match=text):
            found.hazard_ratio(TIMES, **pair)


@pytest.mark.parametrize(
    ("options", "freedom"),
    [({"shape": "spline", "knots": 4}, 3), ({"shape": "lines", "changepoints": [30, 90]}, 3)],
    ids=str,
)
def test_the_conclusion_compares_a_given_curve_with_a_constant_effect(options, freedom):
    found, plain = fit(**options), fit(n_changepoints=0)
    expected = chi2.sf(2 * (found.log_likelihood - plain.log_likelihood), freedom)
    assert found.conclusion.p_value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (following([0, 3], [1.5, -1.5]), {"shape": "spline"}, ["curve falls from"]),
        (
            following([0, 0.3, 3], [0, -1.5, 1]),
            {"shape": "lines", "no_effect": "start"},
            ["line falls from 1 at time 0 to", "a bend at about time", "and then rises to"],
        ),
        (
            following([0, 0.3, 1, 3], [0, 0, -1, -1]),
            {"shape": "lines", "changepoints": [0.3, 1], "no_effect": "before"},
            ["is taken as 1 up to a bend at time 0.3, falls to", "and then goes to"],
        ),
    ],
    ids=["spline", "from 1", "level at each end"],
)
def test_the_first_sentence_follows_the_curve(table, options, words):
    conclusion = fit(table, varying="z", **options).conclusion
    assert conclusion.supported and all(own in conclusion.text for own in words), conclusion.text


@pytest.mark.parametrize("shape", ["lines", "spline"])
def test_a_constant_effect_is_not_described_as_a_curve(shape):
    conclusion = fit(cb.simulate(2000, 0.5, seed=0), varying="z", shape=shape).conclusion
    assert not conclusion.supported and "the fitted" not in conclusion.text


def test_a_splines_turning_point_is_the_curves_and_lies_among_the_events():
    table = following([0, 0.2, 3], [0, -1.5, 3])
    found = fit(table, varying="z", shape="spline", knots=[0.02, 0.5, 30])
    band = found.hazard_ratio(np.linspace(0.01, 2, 2000))
    time, _, ratio, *_ = band.loc[band["hazard_ratio"].idxmin()]
    numbers = re.findall(r"([\d.]+) at time ([\d.]*\d)", found.conclusion.text)
    assert_allclose(np.array(numbers[1], float), [ratio, time], rtol=0.02)
    assert float(numbers[2][1]) < table["time"].max()
    assert any("knot at 30 lies after the last event" in note for note in found.notes)


def test_a_poor_curve_is_told_of_a_better_one():
    table = following([0, 0.3, 3], [0, -1.5, 3])
    text = " ".join(str(fit(table, varying="z", shape="lines", n_changepoints=0)).split())
    assert re.search(r"beats this curve by [\d.]+ in AIC; fit again with", text)


def test_a_drift_after_a_delay_does_not_put_the_delay_in_doubt():
    found = fit(
        following([0, 0.6, 3], [0, 0, 3]), varying="z", changepoints=0.6, no_effect="before"
    )
    assert found.conclusion.text.endswith('To see it, fit again with shape="lines".')


def test_a_held_curve_that_misses_a_constant_effect_does_not_deny_it():
    text = fit(shape="lines", no_effect="before").conclusion.text
    assert text.startswith("There is no evidence of an effect of this shape")


@pytest.mark.parametrize("no_effect", ["start", "before"])
@pytest.mark.parametrize("count", [1, 2])
def test_a_pinned_line_may_bend_before_any_exposed_event(no_effect, count):
    table = following([0, 0.1, 3], [0, -1.5, 1], 600, exposure=(0, 0.4))
    table.loc[(table["time"] - table["exposure"]).between(0, 0.15), "event"] = 0
    options = {"shape": "lines", "changepoints": 0.1, "n_changepoints": count}
    found = cb.fit_since(
        table, "time", "event", exposure_col="exposure", no_effect=no_effect, **options
    )
    twin = slow.Twin(table, slow.since(slow.lines(found.changepoints, no_effect)))
    assert found.log_likelihood == pytest.approx(twin.fit[0], abs=1e-6)
    assert found.summary["start"].is_monotonic_increasing and "bend" in str(found)


def test_infinite_coefficients_that_cancel_leave_the_curve_finite_among_the_events():
    knots = [0, 500, 5000, 6000]
    found, twin = fit(shape="spline", knots=knots), fit(shape="spline", knots=knots[:3])
    assert np.isinf(found.summary["coef"]).any()
    ratios = (own.hazard_ratio(TIMES)["hazard_ratio"] for own in (found, twin))
    assert_allclose(*ratios, atol=0.02)


def test_an_infinite_knot_beside_an_estimated_bend_claims_nothing():
    table = cb.simulate(400, 0.0, seed=0).assign(z=np.arange(400) % 20 == 0)
    table.loc[table["z"] & (table["time"] < 0.8), "event"] = 0
    rows = fit(table, varying="z", shape="lines").summary.query("coef == -inf")
    assert len(rows) and (rows["p"] == 1).all() and (rows["coef upper 95%"] == np.inf).all()


def test_a_curve_on_few_events_is_warned_of():
    with pytest.warns(cb.CalibrationWarning, match="64 events for 4 degrees of freedom"):
        fit(VETERAN[VETERAN["trt"] == 1], shape="spline")
    assert not fit(shape="spline").warnings


def test_a_resampled_test_of_a_curve_agrees_with_the_limit_law():
    for options in ({"shape": "spline", "knots": 3}, {"shape": "lines"}):
        found = fit(following([0, 0.4, 3], [0, 0.5, -0.5], n=250), varying="z", **options)
        limit, resampled = found.test(), found.test(n_resamples=399, seed=0)
        assert resampled.statistic == pytest.approx(limit.statistic)
        assert resampled.p_value == pytest.approx(limit.p_value, abs=0.08)


@pytest.mark.parametrize("options", [{"shape": "spline"}, {"shape": "lines", "changepoints": 0.5}])
def test_an_arm_without_events_has_no_finite_curve(options):
    table = cb.simulate(300, 0.0, seed=0).assign(event=lambda t: t["event"] * (1 - t["z"]))
    with pytest.warns(cb.InfiniteCoefficientWarning):
        found = fit(table, varying="z", **options)
    band = found.hazard_ratio([0.2, 0.5, 1.0])
    assert (band["hazard_ratio"] == 0).all() and (band["lower"] == 0).all()


@pytest.mark.parametrize("clock", ["ordinary", "since"])
@pytest.mark.parametrize("shape", ["lines", "spline"])
def test_every_output_shows_the_same_curve(shape, clock):
    exposure = (0, 0.4) if clock == "since" else None
    table = following([0, 0.3, 3], [0, -1.2, 0.3], 800, exposure=exposure)
    if clock == "since":
        found = cb.fit_since(table, "time", "event", exposure_col="exposure", shape=shape)
    else:
        found = fit(table, varying="z", shape=shape)
    summary, stored = found.summary, json.loads(found.to_json())
    assert summary["start"].equals(summary["stop"])
    assert_allclose(found.hazard_ratio(summary["start"])["hazard_ratio"], summary["exp(coef)"])
    assert_allclose([row["coef"] for row in stored["summary"]], summary["coef"])
    assert stored["settings"]["shape"] == shape
    assert str(pickle.loads(pickle.dumps(found))) == str(found)
    assert found.conclusion.text[:40] in found.to_html()
    times, ratios = found.plot_hazard_ratio(Figure().subplots()).lines[1].get_data()
    assert_allclose(ratios, found.hazard_ratio(times)["hazard_ratio"], rtol=1e-9)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--shape spline --knots 7,30,100", {"shape": "spline", "knots": [7, 30, 100]}),
        (
            "--shape lines --changepoints 90 --n-changepoints 2 --no-effect start",
            {"shape": "lines", "changepoints": 90, "n_changepoints": 2, "no_effect": "start"},
        ),
        (
            "--shape age=spline --knots age=3 --no-effect karno=after",
            {"shape": {"age": "spline"}, "knots": {"age": 3}, "no_effect": {"karno": "after"}},
        ),
    ],
)
def test_the_command_line_fits_and_compares_as_python_does(flags, options, tmp_path, capsys):
    VETERAN.to_csv(path := tmp_path / "v.csv", index=False)
    flags += " --duration time --event event --varying karno+age --json --times 10,90,300"
    flags += " --of karno=80 age=50 --against karno=60 age=70"
    assert main(["fit", str(path), *flags.split()]) == 0
    stored, found = json.loads(capsys.readouterr().out), fit(varying=["karno", "age"], **options)
    pair = {"of": {"karno": 80, "age": 50}, "against": {"karno": 60, "age": 70}}
    assert stored["log_likelihood"] == pytest.approx(found.log_likelihood)
    pd.testing.assert_frame_equal(
        pd.DataFrame(stored["hazard_ratio"]), found.hazard_ratio(TIMES, **pair)
    )
