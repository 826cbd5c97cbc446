"""Known values on public data, from R's survival and KMsurv packages."""

import numpy as np
import pytest
import reference
import slow

import coxbreak as cb

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.OpenRegionWarning")

VETERAN = {"varying": "karno", "constant": ["trt", "prior"]}
KIDNEY = {"varying": "percutaneous", "ties": "breslow"}
PROCESSES = [
    ("ovarian", "futime", "fustat", "age", 12, 3.3382858),
    ("veteran", "time", "status", "karno", 127, -6.2046395),
]


def to_places(expected, places):
    return pytest.approx(expected, abs=0.5 * 10.0**-places)


@pytest.fixture(scope="module")
def veteran():
    return cb.fit(reference.table("veteran"), "time", "status", **VETERAN)


@pytest.fixture(scope="module")
def kidney():
    return cb.fit(reference.table("kidney"), "time", "delta", **KIDNEY)


@pytest.mark.parametrize(("name", "duration", "event", "term", "k", "end"), PROCESSES)
def test_end_of_the_score_process(name, duration, event, term, k, end):
    process = cb.score_process(reference.table(name), duration, event, varying=term)
    assert process.values.shape == (k + 1, 1)
    assert process.values[0, 0] == 0
    assert process.values[-1, 0] == to_places(end, 7)
    assert process.scaled_time == pytest.approx(np.arange(k + 1) / k)


@pytest.mark.parametrize(("name", "duration", "event", "term", "k", "end"), PROCESSES)
def test_end_of_the_slow_score_process(name, duration, event, term, k, end):
    times, path = slow.score_process(
        slow.Model(reference.table(name), duration, event, varying=term)
    )
    assert len(times) == k
    assert path[-1, 0] == to_places(end, 7)


def test_veteran_at_the_cuts_of_the_survival_vignette():
    fit = cb.fit(reference.table("veteran"), "time", "status", changepoints=[90, 180], **VETERAN)
    summary = fit.summary
    assert list(summary["term"]) == ["karno", "karno", "karno", "trt", "prior"]
    assert list(summary["start"]) == [0, 90, 180, 0, 0]
    assert list(summary["stop"]) == [90, 180, np.inf, np.inf, np.inf]
    coef = [-0.048755, 0.008050, -0.008349, -0.011025, -0.006107]
    assert list(summary["coef"]) == to_places(coef, 6)
    assert list(summary["se(coef)"])[:3] == to_places([0.006222, 0.012823, 0.014620], 6)


def test_veteran_at_the_estimated_cut(veteran):
    assert list(veteran.changepoints) == [82]
    assert veteran.log_likelihood == to_places(-474.0314179, 7)
    assert list(veteran.summary["coef"])[:2] == to_places([-0.0496498, 0.0003032], 7)


def test_veteran_likelihood_ratio(veteran):
    assert veteran.test().statistic == to_places(19.79266, 5)


def test_veteran_region_has_two_pieces(veteran):
    region = veteran.confidence_region()
    times = np.unique(reference.table("veteran").query("status == 1")["time"])
    assert [t for t in times if t in region] == [
        t for t in times if 49 <= t <= 53 or 59 <= t <= 103
    ]
    assert region.intervals == ((49, 54), (59, times[times > 103][0]))


def test_kidney_at_the_estimated_cut(kidney):
    assert list(kidney.changepoints) == [3.5]
    assert kidney.log_likelihood == to_places(-97.5009, 4)
    assert list(kidney.summary["coef"]) == to_places([1.0818, -2.0889], 4)


def test_kidney_profile_is_finite_where_a_coefficient_is_not(kidney):
    assert kidney.profile().set_index("time")["log_likelihood"][0.5] == to_places(-97.8778, 4)
    with pytest.warns(cb.InfiniteCoefficientWarning):
        fit = cb.fit(reference.table("kidney"), "time", "delta", changepoints=[0.5], **KIDNEY)
    assert fit.log_likelihood == to_places(-97.8778, 4)
    assert list(np.isposinf(fit.summary["coef"])) == [True, False]
