"""`simulate` against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import coxbreak as cb
from coxbreak._api.simulate import _censoring_scale, event_times

LAWS = {
    "uniform": stats.uniform(),
    "normal": stats.norm(0.5, 0.5),
    "exponential": stats.expon(scale=2),
}


def cumulative_hazard(time, predictors, cuts):
    edges = np.array([0, *cuts, np.inf])
    gathered = np.clip(time[:, None] - edges[:-1], 0, np.diff(edges))
    return (gathered * np.exp(predictors)).sum(axis=1)


def test_a_seed_fixes_the_table():
    first = cb.simulate(50, [1, 0], [0.3], seed=1)
    assert list(first.columns) == ["time", "event", "z"]
    pd.testing.assert_frame_equal(first, cb.simulate(50, (1, 0), 0.3, seed=1))
    pd.testing.assert_frame_equal(
        first, cb.simulate(50, [1, 0], 0.3, covariate="bernoulli", seed=1)
    )
    assert not first.equals(cb.simulate(50, [1, 0], [0.3], seed=2))


def test_event_times_invert_the_cumulative_hazard():
    predictors, cuts = np.random.default_rng(1).normal(size=(500, 4)), [0.1, 0.5, 1.2]
    time = event_times(
        predictors, cuts, np.random.default_rng(2).standard_exponential(len(predictors))
    )
    expected = np.random.default_rng(2).standard_exponential(500)
    np.testing.assert_allclose(cumulative_hazard(time, predictors, cuts), expected, rtol=1e-12)


@pytest.mark.parametrize("covariate", LAWS)
def test_covariates_and_times_follow_their_laws(covariate):
    data = cb.simulate(70_000, [1, 0, -0.5], [0.2, 0.7], covariate=covariate, censoring=0, seed=3)
    gathered = cumulative_hazard(data.time.to_numpy(), np.outer(data.z, [1, 0, -0.5]), [0.2, 0.7])
    assert data.event.all()
    assert stats.kstest(data.z, LAWS[covariate].cdf).pvalue > 0.001
    assert stats.kstest(gathered, "expon").pvalue > 0.001


def test_censoring_without_an_effect_has_a_closed_form():
    assert _censoring_scale((0.0,), (), "normal", 0.3, "exponential") == pytest.approx(7 / 3)
    end = optimize.brentq(lambda c: -np.expm1(-c) / c - 0.3, 0.1, 100)
    assert _censoring_scale((0.0, 0.0), (0.4,), "binary", 0.3, "uniform") == pytest.approx(end)


@pytest.mark.parametrize("covariate", LAWS)
def test_censoring_is_solved_from_the_population(covariate):
    rate, law = 1 / _censoring_scale((1.5,), (), covariate, 0.5, "exponential"), LAWS[covariate]
    share, _ = integrate.quad(
        lambda z: law.pdf(z) * rate / (rate + np.exp(1.5 * z)), *law.ppf([1e-12, 1 - 1e-12])
    )
    assert share == pytest.approx(0.5, abs=1e-8)


@pytest.mark.parametrize("law", ["exponential", "uniform"])
@pytest.mark.parametrize("covariate", ["binary", *LAWS])
@pytest.mark.parametrize("share", [0.1, 0.7])
def test_the_censored_share_is_on_target(covariate, law, share):
    data = cb.simulate(
        100_000, [2, -1], [0.3], covariate=covariate, censoring=share, censoring_law=law, seed=4
    )
    assert 1 - data.event.mean() == pytest.approx(share, abs=0.006)


@pytest.mark.filterwarnings("error")
def test_extreme_coefficients_give_finite_times():
    data = cb.simulate(200, [900, -900], [1], covariate="normal", seed=5)
    assert np.isfinite(data.time).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": 0}, "n must be a whole number"),
        ({"n": 2.5}, "n must be a whole number"),
        ({"n": 10**11}, "100,000,000,000 subjects do not fit in this machine's memory"),
        ({"n": 10**30}, "do not fit"),
        ({"beta": 1}, "one value a segment, which is 2"),
        ({"beta": [1, np.nan]}, "finite numbers"),
        ({"beta": "steep"}, "finite numbers"),
        ({"changepoints": [0]}, "positive, finite and increasing"),
        ({"beta": [1, 0, 1], "changepoints": [2, 1]}, "increasing"),
        ({"censoring": 1}, "below 1"),
        ({"covariate": "gamma"}, "covariate must be one of 'binary'"),
        ({"censoring_law": "weibull"}, "censoring_law must be one of"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(cb.DataError, match=message):
        cb.simulate(**{"n": 10, "beta": [1, 0], "changepoints": [0.5]} | change)


def test_whole_floats_count_as_whole_numbers():
    assert cb.simulate(50.0, 1.0, seed=3.0).equals(cb.simulate(50, 1.0, seed=3))
