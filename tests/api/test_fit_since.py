"""What `fit_since` takes, refuses and reports."""

import json
import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
import slow_since
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import coxbreak as cb
from coxbreak._cli import main

matplotlib.use("agg")
START = pd.Timestamp("2021-01-01")


@pytest.fixture(scope="module")
def table():
    """Whole days, with no event on the day of exposure."""
    cohort = cb.simulate(3000, [-1.5, 0], [0.3], exposure=(0, 0.5), seed=1)
    days = np.ceil(100 * cohort[["time", "exposure"]])
    days.loc[days["exposure"] == days["time"], "exposure"] = np.nan
    age = np.random.default_rng(0).normal(60, 10, len(days))
    return days.assign(event=cohort["event"], age=age, centre=cohort.index % 2)


def fit_since(table, **options):
    return cb.fit_since(table, "time", "event", **{"exposure_col": "exposure"} | options)


@pytest.fixture(scope="module")
def fit(table):
    return fit_since(table, constant="age")


def test_the_summary_has_the_periods_and_then_the_constant_terms(fit, table):
    since = (table["time"] - table["exposure"])[table["event"] == 1]
    (cut,) = fit.changepoints
    # Both times were rounded up, so day 30 lies half in each period.
    assert cut in (29, 30)
    assert list(fit.summary["term"]) == ["exposure", "exposure", "age"]
    assert list(fit.summary["events"]) == [(since <= cut).sum(), (since > cut).sum(), len(since)]
    assert fit.n_events == len(since)
    assert fit.shape_check().verdict == "abrupt"
    assert fit.test("exposure") == fit.test()
    ratios = fit.hazard_ratio([-5, 0, 1, 90])["hazard_ratio"]
    assert_allclose(ratios, [1, 1, *fit.summary["exp(coef)"][:2]])


def test_reports_give_events_and_person_time(fit, table):
    periods = json.loads(fit.to_json())["periods"]
    assert [period["stop"] for period in periods] == [None, fit.changepoints[0], "Infinity"]
    assert sum(period["person_time"] for period in periods) == table["time"].sum()
    row = f"unexposed {periods[0]['events']:,} {periods[0]['person_time']:,.0f}"
    assert row in " ".join(str(fit).split())
    assert str(fit).startswith("The hazard ratio changes with the time since exposure")
    assert "person-time" in fit.to_html()
    assert (fit.settings["exposure_col"], fit.settings["same_time"]) == ("exposure", "unexposed")


def test_the_plot_runs_on_time_since_exposure_and_can_show_efficacy(fit):
    ratio, efficacy = (
        fit.plot_hazard_ratio(Figure().add_subplot(), efficacy=flag) for flag in (False, True)
    )
    assert ratio.get_xlabel() == efficacy.get_xlabel() == "time since exposure"
    (steps,) = (line for line in efficacy.lines if len(line.get_xdata()) == 4)
    assert_allclose(steps.get_ydata(), 1 - np.repeat(fit.summary["exp(coef)"][:2], 2))


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.plot_score_process(Figure().add_subplot()),
        lambda fit: fit.plot_survival(Figure().add_subplot()),
        lambda fit: fit.confidence_region(method="davies"),
    ],
)
def test_members_without_meaning_say_so(fit, ask):
    with pytest.raises(cb.DataError, match="no meaning when changepoints lie in time since"):
        ask(fit)


def test_predictions_agree_with_each_other(table):
    fit = fit_since(table, strata="centre", changepoints=[30])
    subjects, days = pd.DataFrame({"exposure": [None, 20], "centre": 1}), np.arange(101.0)
    curves = fit.predict_survival_function(subjects, days)
    assert_allclose(curves[0], np.exp(-fit.baseline_cumulative_hazard(days)["centre=1"]))
    assert_array_equal(curves[0][:20], curves[1][:20])
    assert_allclose(fit.predict_restricted_mean(subjects, 101), curves.sum())
    later = fit.predict_survival_function(subjects, days[:61], conditional_after=40)
    assert_allclose(later, curves[40:] / curves.loc[40])


def test_a_factor_of_many_levels_is_its_indicators(table):
    table = table.assign(region=pd.Categorical(table.index % 20), family=table.index // 2)
    spelled = pd.get_dummies(table, columns=["region"], drop_first=True, dtype=float)
    options = {"changepoints": [30], "cluster_col": "family"}
    coded = pickle.loads(pickle.dumps(fit_since(table, constant="region", **options)))
    plain = fit_since(spelled, constant=list(spelled.filter(like="region")), **options)
    assert_allclose(coded.summary[["coef", "se(coef)"]], plain.summary[["coef", "se(coef)"]])
    expected = plain.predict_survival_function(spelled.head())
    assert_allclose(coded.predict_survival_function(table.head()), expected)


def dated(table):
    dates = {name: START + pd.to_timedelta(table[name], "D") for name in ("time", "exposure")}
    return table.assign(**dates)


def test_dates_and_timedeltas_give_the_same_fit(fit, table):
    spans = {name: pd.to_timedelta(table[name], "D") for name in ("time", "exposure")}
    by_date = fit_since(dated(table), constant="age", origin="2021-01-01")
    assert_frame_equal(by_date.summary, fit.summary)
    assert_frame_equal(fit_since(table.assign(**spans), constant="age").summary, fit.summary)
    assert "days since exposure" in str(by_date)
    expected = fit.predict_survival_function(table.head(9))
    assert_frame_equal(by_date.predict_survival_function(dated(table).head(9)), expected)
    assert_frame_equal(by_date.predict_survival_function(table.head(9)), expected)


def test_an_incomplete_row_is_dropped_with_its_exposure(table):
    with pytest.warns(cb.DroppedRowsWarning):
        found = fit_since(table.assign(age=table["age"].mask(table.index < 100)), constant="age")
    assert_frame_equal(found.summary, fit_since(table[100:], constant="age").summary)


def test_an_exposure_after_follow_up_counts_as_none(fit, table):
    late = table.assign(exposure=table["exposure"].fillna(table["time"] + 0.5))
    count = table["exposure"].isna().sum()
    with pytest.warns(cb.CodingWarning, match=f"after the end of follow-up in {count:,} rows"):
        assert_frame_equal(fit_since(late, constant="age").summary, fit.summary)


@pytest.mark.filterwarnings("error")
def test_start_stop_rows_change_nothing_and_raise_no_warning(fit, table):
    first = table.assign(entry=0, time=table["time"].clip(upper=15))
    first["event"] *= table["time"] <= 15
    rows = pd.concat([first, table[table["time"] > 15].assign(entry=15)])
    found = fit_since(rows, constant="age", entry_col="entry")
    assert found.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-7)
    assert_array_equal(found.changepoints, fit.changepoints)


def test_events_at_the_time_of_exposure(table):
    tied = table.copy()
    rows = tied.index[(tied["event"] == 1) & (tied["time"] < 40) & tied["exposure"].isna()][:7]
    tied.loc[rows, "exposure"] = tied.loc[rows, "time"]
    with pytest.warns(cb.CodingWarning, match="very time of the exposure 'exposure' in 7 rows"):
        assert_frame_equal(fit_since(tied).summary, fit_since(table).summary)
    own_day = fit_since(tied, same_time="exposed", changepoints=[0, 30])
    assert (own_day.summary["events"][0], own_day.warnings) == (7, ())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"exposure": np.nan}, {}, r"no exposed events: all [\d,]+ events .* 0 of 3,000 rows"),
        ({"event": lambda t: t["event"] * t["exposure"].isna()}, {}, "no exposed events"),
        ({}, {"min_segment": 2000}, r"Too few exposed events .* have [\d,]+ exposed events"),
        ({}, {"changepoints": [0]}, r"\(0, 0\] has no exposed events; they run from \d+ to"),
        ({}, {"changepoints": [30, 30.5]}, r"\(30, 30.5\] has no exposed events"),
        ({}, {"changepoints": [9000]}, r"\(9000, inf\) has no exposed events"),
        ({"exposure": lambda t: t["exposure"].notna()}, {}, "holds booleans"),
        ({"exposure": lambda t: t["exposure"].notna() * 1}, {}, "holds only 0 and 1"),
        ({"exposure": lambda t: t["exposure"].fillna(np.inf)}, {}, "is infinite"),
        ({"exposure": lambda t: dated(t)["exposure"]}, {}, "holds dates. Give origin"),
        ({"exposure": lambda t: pd.to_timedelta(t["exposure"], "D")}, {}, "Only one of"),
        ({"exposure": "soon"}, {}, "should hold numbers"),
        ({"exposure": -1.0}, {}, "'exposure' cannot be estimated"),
        ({}, {"constant": "exposure"}, "both exposure_col and constant"),
        ({}, {"exposure_col": "dose"}, "no column 'dose'"),
        ({}, {"exposure_col": []}, "one column's name"),
        ({}, {"same_time": "both"}, "same_time must be one of"),
        ({}, {"n_changepoints": {"dose": 1}}, "'dose'"),
    ],
)
def test_bad_input_is_explained(table, change, options, message):
    with pytest.raises(cb.DataError, match=message):
        fit_since(table.assign(**change), **options)


@pytest.mark.parametrize("options", [{}, {"cluster_col": "family", "strata": "centre"}])
def test_a_pickle_reports_and_answers_as_the_fit_did(table, options):
    fit = fit_since(table.assign(family=table.index // 2), constant="age", **options)
    text, copy = fit.to_json(), pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(fit))))
    assert (str(copy), copy.settings) == (str(fit), fit.settings)
    assert json.loads(copy.to_json())["periods"] == json.loads(text)["periods"]
    assert copy.confidence_region(0, 0.8) == fit.confidence_region(0, 0.8)
    assert_frame_equal(*(own.predict_survival_function(table.head()) for own in (copy, fit)))


def test_the_command_gives_the_functions_result(table, tmp_path, capsys):
    dated(table).to_csv(path := tmp_path / "cohort.csv", index=False)
    flags = "--duration time --event event --exposure exposure --origin 2021-01-01 --constant age"
    given = "--changepoints 10,30 --no-effect after --same-time exposed --json"
    assert main(["since", str(path), *flags.split(), *given.split()]) == 0
    expected = fit_since(
        table, constant="age", changepoints=[10, 30], no_effect="after", same_time="exposed"
    )
    found = json.loads(capsys.readouterr().out)
    assert found["log_likelihood"] == pytest.approx(expected.log_likelihood, abs=1e-8)


@pytest.mark.parametrize("law", ["exponential", "uniform"])
def test_a_simulated_rollout_has_its_effects_and_its_censoring(law):
    options = {"exposure": (0.1, 0.6), "censoring": 0.4, "censoring_law": law, "seed": 2}
    cohort = cb.simulate(20_000, [-1.0, 0.5], [0.3], **options)
    assert 1 - cohort["event"].mean() == pytest.approx(0.4, abs=0.012)
    assert cohort["exposure"].dropna().between(0.1, 0.6).all()
    summary = fit_since(cohort, changepoints=[0.3]).summary
    assert (np.abs(summary["coef"] - [-1.0, 0.5]) < 3.5 * summary["se(coef)"]).all()


@pytest.mark.parametrize("window", [0.5, (0.5, 0.1), (-1, 1), (0, np.inf)])
def test_a_rollout_needs_two_times(window):
    with pytest.raises(cb.DataError, match="the first and the last time of exposure"):
        cb.simulate(10, 0.0, exposure=window)


@pytest.mark.parametrize("blanks", [0, 20])
def test_codes_for_never_are_not_taken_for_times_in_silence(table, blanks):
    never = table["exposure"].isna()
    blank = never & (never.cumsum() <= blanks)
    with pytest.raises(cb.DataError, match="only 0 and 1"):
        fit_since(table.assign(exposure=(~never).astype(float).mask(blank)))
    for column, message in (
        (table["exposure"].fillna(0).mask(blank), "its earliest time, 0, in"),
        (table["exposure"].fillna(-999).mask(blank), "its earliest time, -999, in"),
        (table["exposure"].where(never, 1), "holds only 1"),
    ):
        with pytest.warns(cb.CoxbreakWarning) as caught:
            fit_since(table.assign(exposure=column), changepoints=[30])
        assert any(message in str(warning.message) for warning in caught)


def test_a_gap_is_told_from_the_end_of_follow_up_by_the_cluster(table):
    gap = pd.DataFrame({"entry": [0, 30], "time": [20, 200], "event": 0, "exposure": 50.5})
    rows = pd.concat([table.assign(entry=0, id=table.index), gap.assign(id=-1)], ignore_index=True)
    assert not fit_since(rows, entry_col="entry", cluster_col="id").warnings
    with pytest.warns(cb.CodingWarning, match="end of follow-up in 1 row.*after a gap"):
        fit_since(rows, entry_col="entry")
    with pytest.warns(cb.CodingWarning, match="end of follow-up in 1 row"):
        fit_since(rows.assign(id=rows.index), entry_col="entry", cluster_col="id")


def test_the_day_of_exposure_has_person_time_whenever_it_has_events(table):
    rows = pd.DataFrame({"time": [10, 20.5], "event": [1, 0], "exposure": [10, None]})
    whole = pd.concat([table, rows])
    found = fit_since(whole, same_time="exposed", changepoints=[0, 30])
    assert json.loads(found.to_json())["periods"][1]["person_time"] == whole["exposure"].count()


@pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")
def test_a_cohort_without_unexposed_time_needs_a_period_without_effect(table):
    exposed = table.dropna().assign(entry=lambda rows: rows["exposure"])
    with pytest.raises(cb.DataError, match="no event has both exposed and unexposed rows"):
        fit_since(exposed, entry_col="entry")
    found = fit_since(exposed, entry_col="entry", no_effect="after")
    slow = slow_since.refit(exposed, found.changepoints, no_effect="after")
    assert found.log_likelihood == pytest.approx(slow.log_likelihood, abs=1e-6)
    assert found.constant_summary["coef"].isna().all()
    assert pickle.loads(pickle.dumps(found)).to_json() == found.to_json()
    exposed["exposure"] = -np.random.default_rng(0).integers(1, 99, len(exposed))
    nothing = fit_since(exposed, entry_col="entry", no_effect="after", conf_level=0.9999)
    assert str(nothing).startswith("There is no evidence of an effect")
    assert "nan" not in nothing.to_html().split("<svg")[0].lower()


@pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")
@pytest.mark.parametrize("no_effect", [None, "before", "after"])
def test_a_rollout_to_everyone_within_a_week_has_a_p_value(no_effect):
    """Only neighbouring periods meet, so the span of the limit law is dozens of units."""
    rng = np.random.default_rng(0)
    exposure = rng.integers(5, 12, 3000)
    since = np.arange(1, 201) - exposure[:, None]
    hit = rng.random(since.shape) < np.exp(np.select([since > 60, since > 0], [1, -1])) / 200
    time = np.where(hit.any(axis=1), hit.argmax(axis=1) + 1, 200)
    rows = {"time": time, "event": hit.any(axis=1), "exposure": exposure}
    assert 0 <= fit_since(rows, no_effect=no_effect).test().p_value < 1e-6
