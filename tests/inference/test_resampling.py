"""The resampled test, and the samples that it draws."""

import itertools
import os
import pickle
import threading
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import slow
from interrupts import interrupted_after
from scipy import stats

import coxbreak as cb
from coxbreak._api.result import fitted_of
from coxbreak._core import Runner
from coxbreak._model.rows import rows_in

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")

VETERAN = cb.datasets.load_veteran()


def drawn_rows(fit, count):
    """Samples of the fitted model, each as a table in the terms' own units."""
    fitted, rng = fitted_of(fit), np.random.default_rng(0)
    draw = fitted.sample.resampler(Runner(1), fitted.analysis.estimate, ())
    spreads = fitted.sample.spreads
    for _ in range(count):
        rows = rows_in(draw(Runner(1), rng).risk_sets)
        z = (rows.columns[0] * spreads.scale[0] + spreads.centre[0]).round(9)
        yield rows, z


def test_each_order_of_events_has_its_partial_likelihood():
    table = pd.DataFrame({"time": [1, 2, 3, 4], "event": 1, "z": [3.0, 0.0, 2.0, 1.0]})
    fit = cb.fit(table, "time", "event", varying="z", n_changepoints=0)
    found = Counter(tuple(z[np.argsort(rows.duration)]) for rows, z in drawn_rows(fit, 3000))
    orders, coef = list(itertools.permutations(table["z"])), fit.summary["coef"].to_numpy()
    models = [slow.Model(table.assign(z=order), "time", "event", varying="z") for order in orders]
    chances = np.exp([slow.likelihood(model, [], coef)[0] for model in models])
    assert stats.chisquare([found[order] for order in orders], 3000 * chances).pvalue > 0.001


def test_samples_keep_the_design_and_follow_the_steps():
    rng = np.random.default_rng(0)
    table = cb.simulate(1500, (1.5, -0.5), 0.4, covariate="uniform", seed=rng)
    table = table.assign(entry=table["time"] * rng.uniform(-1, 0.8, 1500), site=np.arange(1500) % 3)
    options = {"varying": "z", "entry_col": "entry", "strata": "site", "changepoints": 0.4}
    fit = cb.fit(table, "time", "event", **options)
    own, estimates = rows_in(fitted_of(fit).sample.risk_sets), []
    for rows, z in drawn_rows(fit, 40):
        assert (rows.duration == own.duration).all() and (rows.event == own.event).all()
        assert sorted(zip(rows.columns[0], rows.strata, rows.entry, strict=True)) == sorted(
            zip(own.columns[0], own.strata, own.entry, strict=True)
        )
        again = pd.DataFrame({"time": rows.duration, "event": rows.event, "z": z})
        again = again.assign(entry=rows.entry, site=rows.strata).query("entry < time and time > 0")
        estimates.append(cb.fit(again, "time", "event", **options).summary["coef"])
    errors = fit.summary["se(coef)"]
    assert (abs(np.mean(estimates, axis=0) - fit.summary["coef"]) < 3 * errors / np.sqrt(40)).all()


@pytest.mark.parametrize(
    ("options", "term"),
    [
        ({}, None),
        ({"changepoints": [30, 120]}, None),
        ({"n_changepoints": 0}, None),
        ({"no_effect": "before"}, None),
        ({"varying": ["karno", "age"], "n_changepoints": {"karno": 1, "age": 1}}, "age"),
    ],
)
def test_the_p_value_is_near_the_limit_laws_on_ordinary_data(options, term):
    fit = cb.fit(VETERAN, "time", "status", **{"varying": "age"} | options)
    limit, resampled = fit.test(term), fit.test(term, n_resamples=299, seed=0)
    assert resampled.statistic == limit.statistic and "299 resamples" in resampled.name
    # Three Monte Carlo errors, and as much again for the limit law with 128 events.
    error = np.sqrt(limit.p_value * (1 - limit.p_value) / 299)
    assert resampled.p_value == pytest.approx(limit.p_value, abs=6 * error)


def test_the_seed_alone_decides():
    table = cb.simulate(2500, 0.3, seed=0)
    fits = [cb.fit(table, "time", "event", varying="z", n_jobs=n_jobs) for n_jobs in (1, 3)]
    one, three = (fit.test(n_resamples=30, seed=5) for fit in fits)
    assert one == three
    assert len({fits[0].test(n_resamples=30, seed=seed).p_value for seed in range(5)}) > 1


def test_a_clear_change_gets_the_smallest_p_value_with_a_progress_bar(capsys):
    table = cb.simulate(500, (2.0, -1.0), 0.2, seed=0)
    fit = cb.fit(table, "time", "event", varying="z", progress=True)
    assert fit.test(n_resamples=19.0, seed=1.0).p_value == 1 / 20
    assert "/19" in capsys.readouterr().err


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_it(n_jobs):
    table = cb.simulate(20_000, 0.0, seed=0)
    fit, threads = (
        cb.fit(table, "time", "event", varying="z", n_jobs=n_jobs),
        set(threading.enumerate()),
    )
    with interrupted_after(1.5):
        fit.test(n_resamples=20_000, seed=0)
    assert not [t for t in set(threading.enumerate()) - threads if "ThreadPool" in t.name]


@pytest.mark.parametrize(
    ("design", "arguments", "text"),
    [
        ({}, {"n_resamples": 0}, "whole number from 1"),
        ({}, {"n_resamples": True}, "whole number from 1"),
        ({}, {"n_resamples": 9, "seed": "x"}, "seed must be"),
        ({}, {"seed": 1}, "give n_resamples too"),
        ({"cluster_col": "age"}, {"n_resamples": 9}, "cannot allow for weights, clusters"),
        ({"weights_col": "trt"}, {"n_resamples": 9}, "repeat the rows"),
    ],
)
def test_what_cannot_be_resampled_is_explained(design, arguments, text):
    with pytest.raises(cb.DataError, match=text):
        cb.fit(VETERAN, "time", "status", varying="karno", **design).test(**arguments)


@pytest.mark.parametrize("options", [{}, {"strata": "celltype"}, {"constant": "celltype"}])
def test_a_seed_gives_the_same_draws_after_pickling(options):
    fit = cb.fit(cb.datasets.load_veteran(), "time", "status", varying="age", **options)
    once = pickle.loads(pickle.dumps(fit))
    fits = (fit, once, pickle.loads(pickle.dumps(once)))
    for seed in range(3):
        assert len({own.test(n_resamples=49, seed=seed).p_value for own in fits}) == 1


# The second clock


def exposed(n, beta=(0.8,), cuts=(), seed=0):
    table = cb.simulate(n, beta, cuts, exposure=(0, 1), seed=seed)
    return table.assign(entry=table["time"] * (np.arange(n) % 3) / 4, site=np.arange(n) % 2)


def fit_since(table, **options):
    return cb.fit_since(table, "time", "event", exposure_col="exposure", **options)


def test_on_the_second_clock_each_event_is_drawn_from_its_own_risk_set():
    table = exposed(60)
    fit = fit_since(table, entry_col="entry", strata="site", n_changepoints=0)
    fitted, rng, ratio = fitted_of(fit), np.random.default_rng(0), fit.summary["exp(coef)"][0]
    chances = []
    for _, event in table[table["event"] == 1].iterrows():
        at_risk = table.query("site == @event.site and entry < @event.time <= time")
        risks = np.where(at_risk["exposure"] < event["time"], ratio, 0.0)
        chances.append(risks.sum() / (risks.sum() + (risks == 0).sum()))
    draw = fitted.sample.resampler(Runner(1), fitted.analysis.estimate, ())
    samples = [draw(Runner(1), rng) for _ in range(1000)]
    counts, variance = (
        [own.clock.n_events for own in samples],
        np.dot(chances, 1 - np.array(chances)),
    )
    assert abs(np.mean(counts) - sum(chances)) < 3 * np.sqrt(variance / 1000)
    assert np.var(counts) == pytest.approx(variance, rel=0.15)
    # Without an effect the likelihood depends on the sizes of the risk sets alone.
    nulls = [
        own.refit(Runner(1), own.layout(), np.zeros(1), held=0).log_likelihood
        for own in (fitted.sample, *samples[:20])
    ]
    assert np.ptp(nulls) < 1e-9


@pytest.mark.parametrize("options", [{}, {"changepoints": 0.3}, {"no_effect": "after"}])
def test_on_the_second_clock_it_is_near_to_the_limit_law(options):
    fit = fit_since(exposed(400, (0.3, 0.0), (0.3,)), **options)
    limit, found = fit.test(), fit.test(n_resamples=199, seed=0)
    assert found.statistic == limit.statistic
    error = np.sqrt(limit.p_value * (1 - limit.p_value) / 199)
    assert abs(found.p_value - limit.p_value) < 0.03 + 3 * error


def test_an_effect_so_strong_that_no_resample_has_its_events_is_significant():
    # All 20 who are exposed fail soon after, and one in fifty of the others.
    rows, times = np.arange(1000), np.linspace(1, 2, 1000)
    exposure = np.where(rows % 50 == 0, times - rows / 1e4 - 0.01, np.nan)
    table = pd.DataFrame({"time": times, "event": rows % 25 == 0, "exposure": exposure})
    fit = fit_since(table, no_effect="after")
    assert fit.test().p_value < 1e-10
    assert fit.test(n_resamples=99, seed=0).p_value == 0.01
