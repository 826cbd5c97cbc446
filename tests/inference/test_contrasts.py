"""Contrasts between two values of a column."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import coxbreak as cb
from coxbreak._model import course
from coxbreak._report import means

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


def test_merged_jumps_hold_where_risks_differ_a_millionfold(monkeypatch):
    table = cb.simulate(5000, (3.0, 1.0), 0.5, covariate="normal", seed=1)
    table["arm"] = np.arange(len(table)) % 2
    result = cb.fit(table, "time", "event", varying="z", constant="arm", changepoints=0.5)
    contrast = partial(result.contrast, table[:300], "arm", (0, 1), [1e-4, 0.01, 0.5, 2.5])
    exact = contrast()
    monkeypatch.setattr(course, "_EXACT_CELLS", 0)
    found = contrast()
    assert not found.equals(exact)
    assert_allclose(found[["estimate", *LIMITS]], exact[["estimate", *LIMITS]], atol=5e-6)


def test_before_any_effect_can_have_begun_the_difference_is_exactly_0():
    table = cb.simulate(600, (0.0, -1.5), 0.4, seed=0)
    result = cb.fit(table, "time", "event", varying="z", no_effect="before")
    cut = result.changepoints[0]
    found = result.contrast(table, "z", (0, 1), [0.01, cut])[["estimate", *LIMITS]].to_numpy()
    assert (found[:2] == 0).all() and (found[2:, :2] == 0).all()
    # At the estimated cut the effect may have begun already.
    assert (found[2:, 2] > 0).all()


def test_with_no_other_column_any_table_will_do():
    result = fit(varying="trt", changepoints=100)
    expected = result.contrast(VETERAN, "trt", (1, 2), TIMES)
    for table in ({}, {"trt": [np.nan, 1]}, VETERAN.iloc[3]):
        pd.testing.assert_frame_equal(
            result.contrast(table, "trt", np.array([1, 2]), TIMES), expected
        )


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


def test_a_contrast_that_overflows_is_refused():
    veteran = cb.datasets.load_veteran()
    fit = cb.fit(veteran, "time", "status", varying="karno", constant="age", changepoints=[90])
    with pytest.raises(cb.DataError, match="overflows"):
        fit.contrast(veteran, "karno", (40, 1e300), 90)


def test_a_subsample_of_many_rows_gives_the_limits_of_all(monkeypatch):
    estimated = fit(constant="trt")
    many = VETERAN.sample(21_000, replace=True, random_state=0)
    thinned = estimated.contrast(many, "trt", (1, 2), TIMES)
    monkeypatch.setattr(means, "_SUBSAMPLE_ROWS", len(many))
    whole = estimated.contrast(many, "trt", (1, 2), TIMES)
    assert_array_equal(thinned["estimate"], whole["estimate"])
    errors = np.abs(thinned[LIMITS] - whole[LIMITS]) / np.diff(whole[LIMITS])
    assert 0 < errors.max(axis=None) < 0.002


def test_a_subsample_that_misses_the_fits_variance_is_not_used(monkeypatch):
    result = fit(constant="trt")
    whole = result.contrast(VETERAN, "trt", (1, 2), TIMES)
    monkeypatch.setattr(means, "_SUBSAMPLE_ROWS", 1)
    pd.testing.assert_frame_equal(result.contrast(VETERAN, "trt", (1, 2), TIMES), whole)
