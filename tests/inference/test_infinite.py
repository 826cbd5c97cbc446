"""Intervals and p-values where a coefficient is infinite, at the estimate or at a plausible cut."""

import json

import numpy as np
import pandas as pd
import pytest
import reference
import slow
from numpy.testing import assert_allclose
from scipy import optimize, stats

import coxbreak as cb
from coxbreak._inference import profile_limits

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")

GBSG = reference.table("gbsg")


def vaccine_trial():
    """48 early events against none, among so many that the risk sets stay even; then 30 each."""
    arm = np.r_[np.zeros(48), np.arange(60) % 2, np.ones(20_048), np.zeros(20_000)]
    time = np.minimum(np.arange(1, len(arm) + 1), 109)
    return pd.DataFrame({"time": time, "event": time < 109, "arm": arm})


@pytest.mark.parametrize("options", [{"changepoints": 48}, {"changepoints": 48, "robust": True}])
def test_no_events_in_one_arm_give_the_binomial_limit(options):
    fit = cb.fit(vaccine_trial(), "time", "event", varying="arm", **options)
    for summary in (fit.summary, fit.wald_summary):
        first = summary.iloc[0]
        assert (first["coef"], first["exp(coef) lower 95%"]) == (-np.inf, 0)
        # The likelihood of 48 against 0 is (1 + ratio)⁻⁴⁸.
        limit = np.expm1(stats.chi2.ppf(0.95, 1) / 96)
        assert first["exp(coef) upper 95%"] == pytest.approx(limit, rel=0.02)
        assert np.log(first["p"]) == pytest.approx(stats.chi2.logsf(96 * np.log(2), 1), rel=0.02)


def test_an_estimated_cut_keeps_the_limit_informative():
    fit = cb.fit(vaccine_trial(), "time", "event", varying="arm")
    first = fit.summary.iloc[0]
    assert first["coef"] == -np.inf and 0.04 < first["exp(coef) upper 95%"] < 0.15
    assert first["p"] < 1e-8
    band = fit.hazard_ratio(10).iloc[0]
    assert band["lower"] == 0 and band["upper"] == pytest.approx(
        first["exp(coef) upper 95%"], rel=1e-3
    )


def test_the_profile_limit_and_p_value_match_r():
    expected = json.loads((reference.HERE / "layouts.json").read_text())["profile_limits"]
    fit = cb.fit(GBSG, "rfstime", "status", varying="C(grade)", constant="age", changepoints=400)
    row = fit.summary.iloc[2]
    assert (row["coef"], row["coef upper 95%"]) == (np.inf, np.inf)
    assert row["coef lower 95%"] == pytest.approx(expected["lower"], abs=1e-5)
    assert row["p"] == pytest.approx(expected["p"], rel=1e-5)


def test_a_cut_with_an_infinite_coefficient_is_evidence_on_that_side():
    fit = cb.fit(GBSG, "rfstime", "status", varying="C(grade)", constant=["age", "hormon"])
    row = fit.summary.iloc[2]
    assert row["term"] == "C(grade)[T.3]" and row["exp(coef)"] == pytest.approx(16.7, abs=0.05)
    assert row["exp(coef) lower 95%"] > 2 and row["p"] < 0.001


def separated_trials(count):
    """The first few in which no treated subject has an early event."""
    tables = (cb.simulate(120, (-5.0, 0.5), 0.5, censoring=0, seed=seed) for seed in range(20))
    return [table for table in tables if table["time"][table["z"] == 1].min() > 0.45][:count]


@pytest.mark.parametrize("table", separated_trials(4), ids=range(4))
def test_the_end_is_that_of_the_exact_mixture(table):
    fit = cb.fit(table, "time", "event", varying="z")
    assert not fit.confidence_region().open_left
    model = slow.Model(table, "time", "event", varying="z")
    scan = slow.profile(model)
    weights = np.exp(scan.log_likelihood - scan.log_likelihood.max())
    infinite = scan.se[:, 0] > 100

    def above(value):
        """The two segments' likelihoods are apart, so the second keeps its estimate."""
        fits = zip(scan.time, scan.coef, strict=True)
        held = [slow.likelihood(model, [t], np.array([value, coef[1]]))[0] for t, coef in fits]
        roots = np.sqrt(2 * np.maximum(scan.log_likelihood - held, 0))
        normal = stats.norm.sf(np.sign(value - scan.coef[:, 0]) * roots)
        return weights @ np.where(infinite, np.exp(-(roots**2) / 2) / 2, normal) / weights.sum()

    assert weights @ infinite > 0.01 * weights.sum()
    upper = optimize.brentq(lambda value: above(value) - 0.025, -6, 2)
    # A twentieth of a standard error, which is about 1 here.
    assert fit.summary["coef upper 95%"][0] == pytest.approx(upper, abs=0.05)


@pytest.mark.parametrize("scale", [1e3, 1e7])
def test_separation_by_far_values_keeps_the_limit_near_the_profiles(scale):
    rng = np.random.default_rng(0)
    z = rng.standard_normal(80)
    z[:6], z[8::3] = scale * np.linspace(2, 1.75, 6), scale * rng.uniform(1, 1.7, 24)
    table = pd.DataFrame({"time": np.arange(1.0, 81), "event": 1, "z": z})
    fit = cb.fit(table, "time", "event", varying="z")
    averaged, known = fit.summary.iloc[0], fit.wald_summary.iloc[0]
    assert averaged["coef"] == np.inf and averaged["p"] < 1e-6
    assert 0 < averaged["coef lower 95%"] <= known["coef lower 95%"]


def test_the_one_exposed_row_failing_first_is_infinite_also_if_it_is_light():
    table = pd.DataFrame({"time": np.arange(1.0, 1001), "event": 1, "z": np.arange(1000) == 0})
    for weight in (100.0, 1.0, 0.1):
        table["weight"] = np.where(table["z"], weight, 100.0)
        with pytest.warns(cb.InfiniteCoefficientWarning):
            fit = cb.fit(
                table, "time", "event", varying="z", weights_col="weight", n_changepoints=0
            )
        assert fit.summary["coef"].item() == np.inf


LIMITS = ["coef lower 95%", "coef upper 95%"]


def assert_as_if_every_cut_were_profiled(table, **options):
    fit = cb.fit(table, "time", "event", varying="z", **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(profile_limits, "_TOLERANCE", -np.inf)
        exact = cb.fit(table, "time", "event", varying="z", **options).summary
    errors = exact[["se(coef)"]].replace(np.inf, 1).to_numpy()
    assert_allclose(fit.summary[LIMITS] / errors, exact[LIMITS] / errors, rtol=0, atol=0.05)


@pytest.mark.parametrize("beta", [(1, 0), (0.5, 0.5), (-2.5, 0), (0, 2)])
def test_small_trials_get_the_ends_of_profiling_every_cut(beta):
    """At late cuts one arm has no events left, and a little later no one at risk."""
    for seed in range(12):
        assert_as_if_every_cut_were_profiled(cb.simulate(60 + 10 * seed, beta, 0.5, seed=seed))


def with_sites(n, empty, seed=0):
    table = cb.simulate(n, (1.0, 0.0), 0.5, seed=seed)
    table["site"] = np.random.default_rng(seed).choice(list("abcde"), n)
    return table.assign(event=table["event"].astype(bool) & ~table["site"].isin(list(empty)))


@pytest.mark.parametrize("empty", ["c", "a", "bd"])
def test_the_limits_of_levels_without_events_are_those_of_a_slow_profile(empty):
    table, options = with_sites(200, empty), {"varying": "z", "constant": "site"}
    summary = cb.fit(table, "time", "event", changepoints=0.5, **options).summary
    model = slow.Model(table, "time", "event", **options)
    top = slow.refit(model, [0.5]).log_likelihood

    def held(at, value):
        def fall(others):
            found, score, _ = slow.likelihood(model, [0.5], np.insert(others, at, value))
            return -found, -np.delete(score, at)

        return -optimize.minimize(fall, np.zeros(5), jac=True, options={"gtol": 1e-9}).fun

    infinite = summary[np.isinf(summary["coef"])]
    assert len(infinite) == (4 if empty == "a" else len(empty))
    for at, row in infinite.iterrows():
        limit = row[LIMITS[int(row["coef"] < 0)]]
        assert 2 * (top - held(at, limit)) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)
        assert row["p"] == pytest.approx(stats.chi2.sf(2 * (top - held(at, 0.0)), 1), rel=1e-4)


@pytest.mark.parametrize("n", [150, 600])
@pytest.mark.parametrize("empty", ["c", "a"])
def test_a_level_without_events_gets_the_end_of_profiling_every_cut(n, empty):
    assert_as_if_every_cut_were_profiled(with_sites(n, empty), constant="site")


def test_so_does_one_whose_limit_moves_with_the_cut():
    """Its rows are all treated and leave early, so their expected events rest on the first β."""
    table = with_sites(300, "")
    table.loc[:29, ["site", "z", "time", "event"]] = ["f", 1, 0.15, False]
    assert_as_if_every_cut_were_profiled(table, constant="site")


@pytest.mark.parametrize(
    "options",
    [{}, {"n_changepoints": 2}, {"n_changepoints": "auto"}, {"no_effect": "after"}],
    ids=str,
)
@pytest.mark.parametrize("empty", ["c", "a", "ac"])
@pytest.mark.parametrize("n", [150, 2500])
def test_levels_without_events_leave_the_analysis_of_the_other_rows(n, empty, options):
    table = with_sites(n, empty, seed=n)
    fit, rest = (
        cb.fit(rows, "time", "event", varying="z", constant="site", **options)
        for rows in (table, table[~table["site"].isin(list(empty))])
    )
    assert fit.changepoints.tolist() == rest.changepoints.tolist()
    assert fit.log_likelihood == pytest.approx(rest.log_likelihood, abs=1e-7)
    for index in range(len(fit.changepoints)):
        assert fit.confidence_region(index) == rest.confidence_region(index)
    ours, theirs = (own.summary.query("term == 'z'") for own in (fit, rest))
    assert_allclose(ours[["coef", "se(coef)"]], theirs[["coef", "se(coef)"]], rtol=1e-5)
    errors = theirs[["se(coef)"]].replace([0, np.inf, np.nan], 1).to_numpy()
    assert_allclose(ours[LIMITS] / errors, theirs[LIMITS] / errors, rtol=0, atol=0.05)


def test_an_empty_reference_level_is_named_as_the_likely_cause():
    with pytest.warns(cb.InfiniteCoefficientWarning, match="reference level"):
        cb.fit(with_sites(200, "a"), "time", "event", varying="z", constant="site")
