"""Times that users give to a fit, and curves conditional on survival."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import coxbreak as cb

VETERAN = cb.datasets.load_veteran()


def fit(table, **options):
    return cb.fit(table, "time", "status", varying="karno", **options)


@pytest.mark.parametrize("day", [7, 21, 30, 51, 99])
def test_a_given_time_ties_with_an_event_time_as_the_data_do(day):
    origin = 1950.3 + 0.37 * np.arange(len(VETERAN))
    noisy = VETERAN.assign(time=(VETERAN["time"] / 365.25 + origin) - origin)
    days, years = fit(VETERAN, changepoints=day), fit(noisy, changepoints=day / 365.25)
    assert_allclose(years.summary[["events", "coef"]], days.summary[["events", "coef"]], rtol=1e-6)
    times = np.unique(VETERAN["time"])
    assert_allclose(
        years.predict_survival_function({"karno": 60}, times / 365.25),
        days.predict_survival_function({"karno": 60}, times),
        rtol=1e-6,
    )
    nudged = years.hazard_ratio(day / 365.25 * (1 + 1e-11))["hazard_ratio"]
    assert_allclose(nudged, days.summary["exp(coef)"][0], rtol=1e-6)


def test_a_region_takes_timedeltas():
    region = fit(VETERAN.assign(time=pd.to_timedelta(VETERAN["time"], "D"))).confidence_region()
    assert pd.Timedelta(days=82) in region and np.timedelta64(3, "W") not in region


def test_each_subject_may_have_survived_for_its_own_time():
    found, subjects = fit(VETERAN, strata="trt"), VETERAN.iloc[::20]
    origins, times = np.arange(len(subjects)) * 25.0, np.array([0, 10, 70])
    curves = found.predict_survival_function(subjects, times, conditional_after=origins)
    for label, origin in zip(subjects.index, origins, strict=True):
        whole = found.predict_survival_function(subjects, origin + times)[label].to_numpy()
        assert_allclose(curves[label], whole / whole[0])


def test_conditioning_on_an_unlikely_survival_loses_no_digits():
    found = fit(VETERAN, changepoints=90)
    late = found.summary["coef"][1]
    steps = np.diff(found.baseline_cumulative_hazard([100, 200]).iloc[:, 0])
    curve = found.predict_survival_function({"karno": -900}, [100], conditional_after=100)
    assert_allclose(curve.iloc[0], np.exp(-steps * np.exp(-900 * late)))


def test_a_horizon_past_follow_up_earns_a_warning():
    with pytest.warns(cb.ExtrapolationWarning, match="end of follow-up at 999"):
        fit(VETERAN).predict_restricted_mean({"karno": 60}, 2000)
