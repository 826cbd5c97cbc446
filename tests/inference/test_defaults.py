"""The default min_segment, regions of several columns, min_duration, and their warnings."""

import numpy as np
import pandas as pd
import pytest
import slow

import coxbreak as cb
from coxbreak._core import conditional_drop

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")


def with_columns(n, count, beta=(1.0, 0.0), seed=0):
    rng = np.random.default_rng(seed)
    table = cb.simulate(n, beta, 0.3, censoring=0, seed=rng)
    return table.assign(**{f"x{k}": rng.normal(size=n) for k in range(1, count)})


def fit(table, **options):
    return cb.fit(table, "time", "event", **{"varying": list(table.columns[2:])} | options)


@pytest.mark.parametrize(
    ("events", "columns", "count", "expected"),
    [
        (60, 1, 1, 5),
        (400, 1, 1, 20),
        (9000, 1, 1, 50),
        (400, 5, 1, 60),
        (100, 5, 1, 37),
        (100, 5, 3, 18),
    ],
)
def test_the_default_min_segment(events, columns, count, expected):
    found = fit(with_columns(events, columns), n_changepoints=count)
    assert found.settings["min_segment"] == expected


def test_the_default_leaves_room_among_tied_times():
    table = with_columns(120, 4).assign(time=np.repeat([1, 2, 3], [10, 100, 10]))
    assert fit(table, n_changepoints=2).changepoints.tolist() == [1, 2]


def test_a_change_in_the_first_percent_of_events_is_found():
    table = cb.simulate(20_000, (1.5, 0.0), 0.004, seed=0)
    found = fit(table)
    assert 0.004 in found.confidence_region() and not found.confidence_region().open_left
    assert found.summary["coef lower 95%"][0] < 1.5 < found.summary["coef upper 95%"][0]
    assert fit(table, min_segment=0.05).changepoints[0] > 0.02


def test_several_columns_get_a_deeper_cut_off_and_never_a_shallower():
    found = fit(with_columns(500, 6))
    profile = found.profile()
    drops = 2 * (found.log_likelihood - profile["log_likelihood"]).to_numpy()
    inside = np.array([time in found.confidence_region() for time in profile["time"]])
    assert inside[slow.region_members(profile["log_likelihood"])].all()
    assert 8.5 < drops[inside].max() < drops[~inside].min(initial=np.inf)
    narrow, wide = (found.confidence_region(conf_level=level) for level in (0.8, 0.99))
    assert wide.lower <= found.confidence_region().lower <= narrow.lower


@pytest.mark.parametrize("columns", [2, 6])
def test_the_conditional_cut_off_tends_to_its_closed_form(columns):
    """Far out, the ratio drifts down at a rate that is 1 − columns / ratio times the usual."""
    fixed = -2 * np.log(1 - np.sqrt(0.95))
    assert conditional_drop(400, columns, 1, 0.05) == pytest.approx(
        fixed / (1 - columns / 400), rel=0.01
    )


def test_a_side_with_no_earlier_event_time_is_closed():
    table = cb.simulate(3000, (1.5, 0.0), 0.1, seed=0)
    for months in (np.floor, np.ceil):
        found = fit(table.assign(time=months(table["time"] * 10)))
        region, first = found.confidence_region(), months(0.5)
        assert region.intervals == ((first, first + 1),) and not region.open_left
        assert not found.warnings
        assert found.summary["p"][0] == pytest.approx(found.wald_summary["p"][0], rel=1e-3, abs=0)


def visits(seed=0):
    """No effect at all, but each arm's progressions are found at its own visit."""
    rng = np.random.default_rng(seed)
    table = cb.simulate(600, 0.0, seed=rng)
    found_late = table["event"].astype(bool) & table["time"].between(0.3, 0.5)
    return table.assign(time=table["time"].where(~found_late, 0.5 + 0.001 * table["z"]))


def test_heaped_times_are_named_and_min_duration_removes_the_slivers():
    with pytest.warns(cb.CalibrationWarning, match=r"heaped at 0\.5 \(\d+ events\).*min_duration"):
        slivers = fit(visits(), n_changepoints="auto")
    assert np.isinf(slivers.summary["coef"][1]) and "slivers around heaped times" in " ".join(
        str(slivers).split()
    )
    found = fit(visits(), n_changepoints=3, min_duration=0.3)
    assert np.diff(found.changepoints).min() >= 0.3 and np.isfinite(found.summary["coef"]).all()
    assert not any("heaped" in text for text in found.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_min_duration_gives_the_best_pair_that_keeps_to_it(seed):
    table = cb.simulate(
        36, (1.0, -1.0, 1.0), (0.2, 0.4), covariate="normal", censoring=0, seed=seed
    )
    model = slow.Model(table, "time", "event", varying="z")
    times = model.event_time
    pairs = [
        (a, b)
        for a in times
        for b in times
        if b - a >= 0.5 and slow.is_admissible(model, (a, b), 5)
    ]
    best = max(slow.refit(model, pair).log_likelihood for pair in pairs)
    found = fit(table, n_changepoints=2, min_duration=0.5)
    assert found.log_likelihood == pytest.approx(best, abs=1e-6)
    assert found.profile(0)["time"].max() <= found.changepoints[1] - 0.5


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"min_duration": -1}, "one finite time, not negative"),
        ({"min_duration": 99, "n_changepoints": 2}, "inner ones must last 99.*or min_duration"),
        ({"min_duration": 1, "method": "least_squares"}, "method='likelihood'"),
    ],
)
def test_a_bad_min_duration_is_explained(options, text):
    with pytest.raises(cb.DataError, match=text):
        fit(with_columns(100, 1), **options)


def test_min_duration_may_be_a_timedelta():
    assert (
        fit(with_columns(100, 1), min_duration=pd.Timedelta(hours=12)).settings["min_duration"]
        == 0.5
    )


def test_a_limit_law_that_rejects_too_often_points_to_resampling():
    pointer = r"may reject too often.*test\(n_resamples=999\)"
    with pytest.warns(cb.CalibrationWarning, match=pointer):
        fit(with_columns(200, 5), min_segment=7)
    skewed = with_columns(200, 1).assign(z=np.random.default_rng(0).lognormal(0, 1.5, 200))
    with pytest.warns(cb.CalibrationWarning, match=pointer):
        fit(skewed)
    plain = fit(skewed, n_changepoints=0)
    with pytest.warns(cb.CalibrationWarning, match=pointer):
        plain.test()
    assert not plain.warnings
    assert not any("too often" in text for text in fit(with_columns(200, 5)).warnings)
