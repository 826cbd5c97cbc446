"""`fit_since` beside `coxph` on split rows. The designs and results are in reference/since.json."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal

import coxbreak as cb
from coxbreak._api.result import fitted_of
from coxbreak._core import conditional_drop

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")

DESIGNS = json.loads((reference.HERE / "since.json").read_text(encoding="utf-8"))
CASES = [(name, ties) for name in DESIGNS for ties in ("efron", "breslow")]


def jasa():
    return reference.table("jasa").query("`fu.date` != `accept.dt`")


def fit_jasa(**options):
    columns = {"exposure_col": "tx.date", "origin": "accept.dt", "constant": ["age", "surgery"]}
    return cb.fit_since(jasa(), "fu.date", "fustat", **columns, **options)


def table_of(name):
    if name == "jasa":
        rows = jasa()
        days = {
            c: pd.to_datetime(rows[c]) - pd.to_datetime(rows["accept.dt"])
            for c in rows.filter(like=".date")
        }
        return rows.assign(
            day=days["fu.date"].dt.days, exposed_day=days["tx.date"].dt.days, event=rows["fustat"]
        )
    table = reference.table("since")
    if name == "cohort":
        return table
    if name == "same_day":
        rows = table.query("event == 1 and exposed_day.isna() and day < 45").index[:6]
        return table.assign(exposed_day=table["exposed_day"].fillna(table.loc[rows, "day"]))
    table = table.assign(id=table.index, entry=0)
    first = table.assign(
        day=table["day"].clip(upper=30), event=table["event"] * (table["day"] <= 30)
    )
    return pd.concat([first, table.query("day > 30").assign(entry=30, male=0)])


@functools.cache
def fitted(name, ties, kind):
    design = DESIGNS[name]
    given = {"changepoints": design[ties]["given"]["cuts"]} if kind == "given" else {}
    return cb.fit_since(table_of(design["table"]), ties=ties, **design["options"], **given)


@pytest.mark.parametrize(
    ("options", "cuts", "coef", "se", "log_likelihood"),
    [
        (
            {"changepoints": [30, 180]},
            [30, 180],
            [-0.1746156, 0.2218901, -0.5516121, 0.0308937, -0.8765163],
            [0.3941157, 0.3991602, 0.6438584, 0.0140548, 0.3795175],
            -286.763551,
        ),
        (
            {"min_segment": 8},
            [68],
            [0.2723793, -1.0532911, 0.0334709, -0.8203544],
            [0.3211276, 0.4647904, 0.0141468, 0.3800047],
            -284.202717,
        ),
    ],
)
def test_heart_transplants_from_their_dates(options, cuts, coef, se, log_likelihood):
    fit = fit_jasa(**options)
    assert_array_equal(fit.changepoints, cuts)
    assert_allclose(fit.summary["coef"], coef, rtol=0, atol=1e-7)
    assert_allclose(fit.summary["se(coef)"], se, rtol=0, atol=1e-7)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-6)


@pytest.mark.parametrize("kind", ["given", "estimated"])
@pytest.mark.parametrize(("name", "ties"), CASES)
def test_estimates(name, ties, kind):
    fit, expected = fitted(name, ties, kind), DESIGNS[name][ties][kind]
    free = fit.summary[fit.summary["se(coef)"] > 0]
    assert_allclose(fit.changepoints, expected["cuts"], rtol=0, atol=1e-9)
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-8)
    assert_allclose(free["coef"], expected["coef"], rtol=1e-6, atol=1e-8)
    assert_allclose(free["se(coef)"], expected["se"], rtol=1e-5)
    periods = pd.DataFrame(json.loads(fit.to_json())["periods"])
    assert_array_equal(periods["events"], expected["events"])
    assert_allclose(periods["person_time"], expected["person_time"], rtol=1e-5)


@pytest.mark.parametrize(("name", "ties"), CASES)
def test_the_profile_is_that_of_one_fit_for_each_candidate(name, ties):
    found, expected = fitted(name, ties, "estimated").profile(), DESIGNS[name][ties]["profile"]
    assert_allclose(found["time"], expected["time"], rtol=0, atol=1e-9)
    assert_allclose(found["log_likelihood"], expected["log_likelihood"], rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", ["daily", "no_terms", "strata_and_entry", "counts", "same_time"])
def test_the_region_holds_the_days_within_the_cut_off(name):
    fit, expected = fitted(name, "efron", "estimated"), DESIGNS[name]["efron"]["profile"]
    values = np.array(expected["log_likelihood"])
    (located,) = fitted_of(fit).analysis.located.values()
    fixed, ratio = -2 * np.log(1 - np.sqrt(0.95)), fit.test().statistic
    conditional = conditional_drop(ratio, 1, located.rule.span / 2, 0.05) if ratio > fixed else 0
    members = 2 * (values.max() - values) <= max(fixed, conditional)
    assert_array_equal([day in fit.confidence_region() for day in expected["time"]], members)


@pytest.mark.parametrize(("name", "ties"), [c for c in CASES if "curves" in DESIGNS[c[0]][c[1]]])
def test_survival_for_a_given_time_of_exposure(name, ties):
    curves, column = DESIGNS[name][ties]["curves"], DESIGNS[name]["options"]["exposure_col"]
    subjects = pd.DataFrame({column: curves["exposure"], "age": 65, "male": 1, "centre": 0})
    found = fitted(name, ties, "given").predict_survival_function(subjects, curves["times"])
    assert_allclose(found.T, curves["survival"], rtol=1e-6)
    limits = fitted(name, ties, "given").predict_survival_interval(subjects, curves["times"])
    for end in ("lower", "upper"):
        assert_allclose(limits[end], np.ravel(curves[end]), rtol=1e-6)
