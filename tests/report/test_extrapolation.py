"""Every method that predicts says where the data end, and what it left out."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import coxbreak as cb
from coxbreak._cli import main
from coxbreak._stored.document import _unpacked, restored

pytestmark = [
    pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning"),
    pytest.mark.filterwarnings("error::coxbreak.ExtrapolationWarning"),
]

VETERAN = cb.datasets.load_veteran()
SHORT = VETERAN.copy()
SHORT.loc[(SHORT["trt"] == 2) & (SHORT["time"] > 100), ["time", "status"]] = (100, 0)
METHODS = {
    "curve": lambda fit, rows, time: fit.predict_survival_function(rows, [time / 2, time]),
    "interval": lambda fit, rows, time: fit.predict_survival_interval(rows, [time]),
    "mean": lambda fit, rows, time: fit.predict_restricted_mean(rows, time),
    "contrast": lambda fit, rows, time: fit.contrast(rows, "karno", (40, 80), time),
}
each_method = pytest.mark.parametrize("predict", METHODS.values(), ids=METHODS)


def veteran(table=VETERAN, **options):
    return cb.fit(table, "time", "status", **{"varying": "karno", "changepoints": 90} | options)


def beyond(text):
    return pytest.warns(cb.ExtrapolationWarning, match=text)


@each_method
def test_the_end_of_each_stratum_that_is_used(predict):
    fit = veteran(SHORT, strata="trt")
    predict(fit, SHORT, 100)
    predict(fit, SHORT[SHORT["trt"] == 1], 365)
    for own in (fit, pickle.loads(pickle.dumps(fit))):
        with beyond("365 lies past the end of follow-up at 100 in the stratum trt=2,"):
            predict(own, SHORT, 365)
    with beyond("1000 lies past the end of follow-up at 999,"):
        predict(veteran(), VETERAN, 1000)


def test_other_ways_past_the_end_of_a_stratum():
    fit, first_arm = veteran(SHORT, strata="trt"), SHORT[SHORT["trt"] == 1]
    with beyond("at 100 in the stratum trt=2"):
        fit.contrast(first_arm, "trt", (1, 2), 365)
    with beyond("at 100 in the stratum trt=2"):
        fit.baseline_cumulative_hazard([365])
    with beyond("time 120 lies past"):
        fit.predict_survival_function(SHORT, [60], conditional_after=60)
    for table in (fit.predict_survival_function(SHORT), fit.baseline_cumulative_hazard()):
        assert "at 100 in the stratum trt=2" in table.attrs["notes"][0]


def test_a_fit_of_the_first_format_knows_its_strata_too():
    content = _unpacked(veteran(SHORT, strata="trt").__reduce__()[1][0]["content"])
    del content["analysis"]["sample"]["followed"]
    fit = restored("fit", content)
    fit.predict_restricted_mean(SHORT[SHORT["trt"] == 1], 553)
    with beyond("past the last event at 99 in the stratum trt=2"):
        fit.predict_restricted_mean(SHORT, 365)


@pytest.fixture(scope="module")
def by_age():
    table = cb.datasets.load_rotterdam().query("age >= 50")
    table = table.assign(exit=table["age"] + table["dtime"] / 365.25, karno=table["nodes"] * 5)
    return cb.fit(table, "exit", "death", entry_col="age", varying="karno", changepoints=70), table


@each_method
def test_nobody_was_followed_before_the_first_entry(predict, by_age):
    with beyond("The first entry is at 50, so the prediction presumes that no event"):
        predict(*by_age, 85)


def test_a_curve_from_the_first_entry_is_supported(by_age):
    fit, table = by_age
    fit.predict_survival_function(table[:3], [10, 35], conditional_after=50)
    fit.hazard_ratio([50, 85])
    with beyond("first entry is at 50"):
        fit.predict_survival_function(table[:3], [10, 25], conditional_after=[60, 60, 30])
    for time in (20, 120):
        with beyond(f"The time {time} lies outside follow-up, which runs from 50 to"):
            fit.hazard_ratio([60, time])


@each_method
def test_early_entries_need_no_warning(predict):
    table = VETERAN.assign(entry=VETERAN["time"] * 0.3)
    assert len(predict(veteran(table, entry_col="entry"), table, 200))


@pytest.mark.parametrize("values", [(0, 1), (1, 1.5), (2, 3)])
@pytest.mark.parametrize(
    "terms",
    [
        {"varying": "trt"},
        {"constant": "trt"},
        {"constant": "trt*age"},
        {"constant": "I(trt == 2)"},
        {"constant": "trt:age"},
        {"varying": "scale(trt)"},
    ],
)
def test_an_arm_that_does_not_exist(values, terms):
    fit = pickle.loads(pickle.dumps(veteran(**terms)))
    fit.contrast(VETERAN, "trt", (1, 2), 90)
    with beyond(f"trt = {max(set(values) - {1, 2}):g}, but .* is only ever 1 or 2"):
        fit.contrast(VETERAN, "trt", values, 90)


@each_method
def test_a_subject_unlike_any_in_the_data(predict):
    fit = veteran(constant="ns(age, 2) + prior + celltype")
    predict(fit, VETERAN.assign(age=85), 90)
    with beyond("age = 999, but in the fitted data it runs from 34 to 81"):
        predict(fit, VETERAN.assign(age=999), 90)
    with beyond("prior = 1, but in the fitted data it is only ever 0 or 10"):
        predict(fit, VETERAN.assign(prior=1), 90)


def test_the_cohorts_own_rows_may_change_arms_in_a_product():
    table = VETERAN.assign(
        drug=VETERAN["trt"] - 1, dose=VETERAN["age"].where(VETERAN.index > 0, 900)
    )
    fit = veteran(table, constant="drug * dose")
    assert len(fit.contrast(table, "drug", (0, 1), 90)) == 2


def test_time_since_an_exposure_ends_too():
    table = cb.simulate(500, [-1, 0], [0.3], exposure=(0.5, 1), seed=0)
    table["time"] = pd.to_timedelta(table["time"].clip(upper=2) * 100, unit="D")
    table["exposure"] = pd.to_timedelta(table["exposure"] * 100, unit="D")
    fit = cb.fit_since(table, "time", "event", exposure_col="exposure", changepoints=30)
    fit.predict_restricted_mean({"exposure": [60, None]}, 200)
    fit.hazard_ratio([0, 140])
    assert (
        "after the exposure" in fit.predict_survival_function({"exposure": [0]}).attrs["notes"][0]
    )
    with beyond("runs to 200 after the exposure 'exposure' for 1 subject"):
        fit.predict_restricted_mean({"exposure": [0, 60, None]}, 200)
    with beyond("The time 160 lies outside"):
        fit.hazard_ratio(160)
    with pytest.warns(cb.CodingWarning, match="decades outside follow-up"):
        fit.predict_survival_function({"exposure": [20210315]})


@pytest.mark.parametrize(("gaps", "rows"), [("karno", 137), ("age", 107), ("celltype", 107)])
def test_a_contrast_averages_the_same_rows_everywhere(gaps, rows, tmp_path, capsys):
    table = VETERAN.assign(**{gaps: VETERAN[gaps].mask(VETERAN.index < 30)})
    fit = veteran(table, constant="age", strata="celltype")
    expected = fit.contrast(VETERAN[-rows:], "karno", (40, 80), 90)
    if rows < len(table):
        with pytest.warns(cb.DroppedRowsWarning, match=f"mean over 107 rows.*30 in '{gaps}'"):
            fit.contrast(table, "karno", (40, 80), 90)
    found = fit.contrast(table, "karno", (40, 80), 90)
    assert found.equals(expected) and found.attrs["n_rows"] == rows
    table.to_csv(tmp_path / "data.csv")
    flags = "--duration time --event status --varying karno --changepoints 90 --constant age"
    flags += " --strata celltype --contrast karno 40 80 --times 90 --json"
    assert main(["fit", str(tmp_path / "data.csv"), *flags.split()]) == 0
    printed = json.loads(capsys.readouterr().out)["contrast"]
    assert printed["rows"] == rows
    np.testing.assert_allclose([row["estimate"] for row in printed["table"]], found["estimate"])
