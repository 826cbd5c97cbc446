"""The search for several changepoints against the exhaustive maximum."""

from functools import partial

import numpy as np
import pytest
import slow
from searches import assert_reaches_the_exhaustive_maximum

import coxbreak as cb
from coxbreak._api.simulate import event_times

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")


def small_study(seed):
    """From a clear pair of changes to none at all, half of them with a constant term."""
    rng = np.random.default_rng(seed)
    beta = rng.choice([0.0, 1.0, 2.0]) * np.array([1.0, 0.0, -1.0])
    law = rng.choice(["binary", "uniform", "normal"])
    table = cb.simulate(int(rng.integers(60, 151)), beta, (0.2, 0.6), covariate=law, seed=rng)
    table["w"] = rng.normal(table["z"])
    return table, {"varying": "z", "constant": "w" if seed % 2 else None}


def two_cuts(table, options, **more):
    return cb.fit(table, "time", "event", n_changepoints=2, **options, **more)


@pytest.mark.parametrize("seed", range(3))
def test_the_exhaustive_search_equals_one_refit_per_pair(seed):
    table, options = small_study(seed)
    table = table.head(40)
    _, best = slow.exhaustive_search(slow.Model(table, "time", "event", **options))
    assert two_cuts(table, options).log_likelihood == pytest.approx(best, abs=1e-6)


def test_the_search_reaches_the_exhaustive_maximum(monkeypatch):
    studies = [small_study(seed) for seed in range(100)]
    assert_reaches_the_exhaustive_maximum(lambda study: two_cuts(*study), studies, monkeypatch)


def weak_changes(seed):
    """20,000 rows, with one varying column and ten constant ones."""
    rng = np.random.default_rng(seed)
    z, others = rng.integers(0, 2, 20_000), rng.normal(size=(20_000, 10))
    predictors = np.outer(z, [0.2, 0.05, 0.2, 0.05]) + 0.1 * others.sum(axis=1, keepdims=True)
    times = event_times(predictors, (0.2, 0.6, 1.2), rng.exponential(size=20_000))
    table = {f"x{j}": column for j, column in enumerate(others.T)}
    return table | {"time": times.clip(max=2), "event": times < 2, "z": z}


@pytest.mark.parametrize("seed", range(6))
def test_more_columns_do_not_weaken_the_search(seed):
    fit = partial(cb.fit, weak_changes(seed), "time", "event", varying="z")
    names = [f"x{j}" for j in range(10)]
    found = fit(constant=names, n_changepoints=3).log_likelihood
    for fewer in (0, 8):
        cuts = fit(constant=names[:fewer], n_changepoints=3).changepoints
        assert found >= fit(constant=names, changepoints=cuts).log_likelihood - 1e-6


def test_three_changepoints_in_a_large_cohort():
    truth = (0.15, 0.4, 0.9)
    table = cb.simulate(220_000, (1.0, 0.0, -0.5, 0.5), truth, seed=0)
    fit = cb.fit(table, "time", "event", varying="z", n_changepoints=3)
    assert np.allclose(fit.changepoints, truth, atol=0.01)
    rivals = [{"changepoints": truth}, {"n_changepoints": 3, "method": "least_squares"}]
    for rival in rivals:
        other = cb.fit(table, "time", "event", varying="z", **rival)
        assert other.log_likelihood <= fit.log_likelihood
    for index, time in enumerate(fit.changepoints):
        assert time in fit.confidence_region(index)


def test_cuts_that_only_just_fit():
    table = cb.simulate(20, 0.0, covariate="normal", censoring=0, seed=0)
    fit = cb.fit(table, "time", "event", varying="z", n_changepoints=3)
    assert fit.summary["events"].tolist() == [5, 5, 5, 5]
    with pytest.raises(
        cb.DataError, match=r"20 events at 20 distinct times\. At most 3 changepoints"
    ):
        cb.fit(table, "time", "event", varying="z", n_changepoints=4)


@pytest.mark.filterwarnings("ignore::coxbreak.OpenRegionWarning")
@pytest.mark.parametrize("late", [0.0, 0.12])
def test_auto_on_a_large_cohort_finds_what_the_counted_searches_do(late):
    table = cb.simulate(220_000, (1.0, 0.0, late), (0.3, 1.5), seed=0)
    fit = cb.fit(table, "time", "event", varying="z", n_changepoints="auto")
    assert len(fit.changepoints) == 1 + (late > 0)
    counted = cb.fit(table, "time", "event", varying="z", n_changepoints=2)
    assert fit.selection["log_likelihood"][2] == pytest.approx(counted.log_likelihood, abs=0.01)
    for index, time in enumerate(fit.changepoints):
        profile = fit.profile(index)
        assert profile["time"][profile["log_likelihood"].idxmax()] == time
