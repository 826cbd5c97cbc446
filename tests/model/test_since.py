"""The second clock beside its slow twins: split rows, one refit a candidate, and `fit`."""

import itertools

import numpy as np
import pandas as pd
import pytest
import reference
import slow_since
from numpy.testing import assert_allclose, assert_array_equal
from studies.since import Rollout

import coxbreak as cb
from coxbreak._api.result import fitted_of
from coxbreak._core import Runner
from coxbreak._inference.bridges import bridge
from coxbreak._model.layout import CutId
from coxbreak._model.profile import Accuracy

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")

RUNNER = Runner(1)


def drawn(n, daily, exposure="by age", beta=(-1.0, 0.2), constants=2, risk=0.8):
    design = Rollout(n, beta, (100,) * (len(beta) - 1), exposure, daily, constants, risk)
    return design.draw(np.random.default_rng(0))


def fit_since(table, **options):
    constant = [name for name in table if name.startswith("w")]
    return cb.fit_since(
        table, "time", "event", exposure_col="exposure", constant=constant, **options
    )


def assert_is_twin(table, cuts, atol=1e-7, **options):
    fit, constant = fit_since(table, changepoints=cuts, **options), list(table.filter(regex="^w"))
    design = {name: value for name, value in options.items() if name != "entry_col"}
    twin, free = (
        slow_since.refit(table, cuts, constant=constant, **design),
        fit.summary["se(coef)"] > 0,
    )
    finite = np.isfinite(fit.summary["coef"][free]).to_numpy()
    assert fit.log_likelihood == pytest.approx(twin.log_likelihood, abs=atol)
    assert_allclose(fit.summary["coef"][free][finite], twin.coef[finite], rtol=1e-6, atol=atol)
    assert_allclose(fit.summary["se(coef)"][free][finite], twin.se[finite], rtol=1e-5)
    return fit


@pytest.mark.parametrize("constants", [0, 3, 7, 13])
@pytest.mark.parametrize("daily", [True, False])
def test_every_width_of_the_sweep_matches_split_rows(daily, constants):
    table, rng = drawn(300, daily, "spread out", constants=constants), np.random.default_rng(1)
    table["entry"] = np.floor(table["time"] * rng.random(len(table)) / 2)
    table = table.assign(s=rng.integers(0, 3, len(table)), case=rng.integers(1, 4, len(table)))
    assert_is_twin(table, [30, 120], entry_col="entry", strata="s", weights_col="case")


@pytest.mark.parametrize("no_effect", ["before", "after"])
def test_heavy_ties_and_a_period_without_effect(no_effect):
    table = drawn(400, daily=True)
    table[["time", "exposure"]] = np.ceil(table[["time", "exposure"]] / 40)
    assert_is_twin(table, [0, 3], same_time="exposed", no_effect=no_effect)


def test_risks_that_differ_hugely():
    """The first to fail has a risk of e⁴⁰ and enters late, and the last has one of e⁻⁴⁰."""
    table = drawn(300, daily=False).assign(entry=0.0)
    table.loc[0, ["entry", "time", "event", "w0", "exposure"]] = [50, 50.001, 1, 200, 20]
    table.loc[1, ["time", "event", "w0", "exposure"]] = [400, 1, -200, 10]
    assert_is_twin(table, [60], entry_col="entry")


def test_an_infinite_coefficient():
    """Whoever is in the first hour after exposure at an event time has that event."""
    table = drawn(200, daily=False)
    victims = table.index[table["event"] == 1][:6]
    table.loc[victims, "exposure"] = table.loc[victims, "time"] - 1e-4
    fit = assert_is_twin(table, [2e-4], atol=1e-6)
    assert fit.summary["coef"][0] == np.inf
    assert fit.summary["coef lower 95%"][0] > 3
    subjects = pd.DataFrame({"exposure": [np.nan, 1e3], "w0": 0.0, "w1": 0.0})
    never, too_late = fit.predict_survival_function(subjects).to_numpy().T
    assert_allclose(never, too_late, rtol=1e-12)


def refits(fit):
    """The log-likelihood from a refit at every admissible candidate."""
    fitted = fitted_of(fit)
    over, theta = fitted.analysis.rules[0].anywhere(), fitted.analysis.estimate.restart
    layouts = (fitted.layout.moved(CutId(0, 0), cut) for cut in over)
    return over, np.array(
        [fitted.sample.refit(RUNNER, own, theta).log_likelihood for own in layouts]
    )


def fresh_profile(fit):
    ascent = fitted_of(fit).analysis.ascent(RUNNER)
    return ascent.scan(ascent.start(fitted_of(fit).layout), CutId(0, 0))


@pytest.mark.parametrize("exposure", ["bunched", "by age"])
@pytest.mark.parametrize(("n", "daily"), [(90, True), (600, True), (1200, False)])
def test_the_scan_keeps_within_the_error_that_is_asked_for(n, daily, exposure):
    fit = fit_since(drawn(n, daily, exposure))
    (_, exact), profile, errors = refits(fit), fresh_profile(fit), []
    for allowed in (1.0, 0.1, 1e-3, 1e-7):
        errors.append(np.abs(profile.log_likelihoods(Accuracy(allowed, 0), 0.0) - exact).max())
        assert errors[-1] <= allowed + 1e-8
    assert errors[0] > 1e-3, "nothing was approximated"


@pytest.mark.parametrize("beta", [(-0.7, 0.0), (-0.3,)])
@pytest.mark.parametrize("exposure", ["spread out", "bunched"])
def test_interpolation_gives_the_answers_of_all_candidates(exposure, beta, monkeypatch):
    table = drawn(1200, False, exposure, beta, constants=1)
    fit = fit_since(table)
    (over, exact), profile = refits(fit), fresh_profile(fit)
    assert fit.changepoints[0] == fitted_of(fit).sample.clock.time_of(over[exact.argmax()])
    edges = np.flatnonzero(np.diff(exact >= exact.max() - 3, prepend=False, append=False))
    whole_runs = fitted_of(fit).sample.clock.whole_runs
    assert profile.runs(3.0) == whole_runs((over.start + edges).tolist(), over)
    assert len(profile.fits(1.0).cuts) < len(over), "nothing was interpolated"
    monkeypatch.setattr("coxbreak._model.profile._EXACT_WEIGHTS", np.inf)
    whole = fit_since(table)
    ends, errors = ["coef lower 95%", "coef upper 95%"], whole.summary[["se(coef)"]].to_numpy()
    assert (np.abs(fit.summary[ends] - whole.summary[ends]) < 0.03 * errors).all(axis=None)


@pytest.mark.parametrize("seed", range(8))
def test_the_profile_is_exact_where_tied_events_meet_an_infinite_coefficient(seed):
    """Late in the heart transplant study, nobody is left without a transplant."""
    table = pd.read_csv(reference.HERE / "jasa.csv").query("`fu.date` != `accept.dt`")
    options = {"exposure_col": "tx.date", "origin": "accept.dt", "constant": ["age", "surgery"]}
    fit = cb.fit_since(table.sample(frac=0.85, random_state=seed), "fu.date", "fustat", **options)
    assert_allclose(fit.profile()["log_likelihood"], refits(fit)[1], rtol=0, atol=1e-6)


def test_no_cut_between_untied_candidates_is_better():
    table = drawn(150, daily=False)
    fit, values = fit_since(table), []
    first, last = fit.profile()["time"].iloc[[0, -1]]
    for cut in np.linspace(first, last, 40):
        values.append(slow_since.refit(table, [cut], constant=["w0", "w1"]).log_likelihood)
    assert fit.log_likelihood - 1.5 < max(values) <= fit.log_likelihood + 1e-9


def test_a_term_that_is_infinite_at_every_candidate():
    table = drawn(500, daily=True)
    table["w2"] = ((table.index % 20 == 0) & (table["event"] == 0)).astype(float)
    fit, without = fit_since(table), fit_since(table[table["w2"] == 0].drop(columns="w2"))
    assert fit.summary["coef"].iloc[-1] == -np.inf
    assert_array_equal(fit.changepoints, without.changepoints)
    assert fit.confidence_region() == without.confidence_region()
    assert fit.log_likelihood == pytest.approx(without.log_likelihood, abs=1e-7)


def test_two_changepoints_reach_the_exhaustive_maximum():
    table = Rollout(4000, (1.0, -0.8, 0.2), (40, 160), "spread out", True, risk=0.5)
    table = table.draw(np.random.default_rng(0))
    assert_allclose(fit_since(table, n_changepoints="auto").changepoints, [40, 160], rtol=0.1)
    table[["time", "exposure"]] = np.ceil(table[["time", "exposure"]] / 14)
    table["w1"], table["w2"], table["w3"], table["w4"] = np.random.default_rng(1).random(
        (4, len(table))
    )
    fit = fit_since(table, n_changepoints=2)
    fitted = fitted_of(fit)
    assert not fitted.analysis.ascent(RUNNER).exhaustive
    pairs = filter(
        fitted.analysis.rules[0].admits,
        itertools.combinations(fitted.analysis.rules[0].anywhere(), 2),
    )
    start = fitted.analysis.estimate.theta
    best = max(
        fitted.sample.refit(RUNNER, fitted.sample.layout(p), start).log_likelihood for p in pairs
    )
    assert fit.log_likelihood == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize("no_effect", [None, "after"])
@pytest.mark.parametrize("scale", [None, 40])
def test_exposure_at_time_0_is_an_ordinary_fit(scale, no_effect):
    """The first and last events are exposed, so that `min_segment` admits the same times."""
    table = cb.simulate(220, [1.2, 0.0], [0.4], seed=3).sort_values("time", ignore_index=True)
    table["time"] = table["time"] if scale is None else np.ceil(scale * table["time"])
    table["w"] = np.random.default_rng(0).standard_normal(len(table))
    times = table["time"][table["event"] == 1].to_numpy()
    table.loc[
        (table["event"] == 1) & ~table["time"].between(times[9], times[-10], "neither"), "z"
    ] = 1
    table["exposure"] = np.where(table["z"] == 1, 0.0, np.nan)
    options = {"min_segment": 8, "no_effect": no_effect}
    fit = fit_since(table, **options)
    plain = cb.fit(table, "time", "event", varying="z", constant="w", **options)
    assert_array_equal(fit.changepoints, plain.changepoints)
    assert fit.confidence_region() == plain.confidence_region()
    assert_allclose(fit.profile(), plain.profile(), rtol=0, atol=1e-6)
    numbers = plain.summary.columns.drop(["term", "events"])
    assert_allclose(fit.summary[numbers], plain.summary[numbers], rtol=1e-3, atol=1e-6)
    assert fit.test().statistic == pytest.approx(plain.test().statistic, abs=1e-7)
    assert fit.test().p_value == pytest.approx(plain.test().p_value, rel=1e-4)
    # A spline's knots lie among the exposed events alone.
    assert_allclose(
        *(own.shape_check().table["aic"][:3] for own in (fit, plain)), rtol=0, atol=1e-4
    )
    curves = [own.predict_survival_function(table.head(20)) for own in (fit, plain)]
    assert_allclose(*curves, rtol=1e-6)


def span_of(table):
    analysis = fitted_of(fit_since(table, min_segment=0.05)).analysis
    return bridge(analysis.search(RUNNER, 0), analysis.plain, 0).span


def test_the_span_of_nearly_simultaneous_exposures_is_the_ordinary_bridges():
    table = cb.simulate(3000, 0.0, exposure=(0, 0), seed=1)
    jittered = table.assign(exposure=table["exposure"] + 1e-9 * table.index)
    assert span_of(jittered) == pytest.approx(span_of(table), rel=1e-2)


def test_the_span_grows_where_periods_share_their_baseline():
    """Where nearly all are exposed within a short time, only the overlap tells periods apart."""
    table = cb.simulate(4000, 0.0, exposure=(0, 0.3), seed=1)
    mostly_exposed = table[table["exposure"].notna() | (table.index % 20 == 0)]
    assert span_of(mostly_exposed) > 1.2 * np.log(19)


def test_a_curve_is_exact_where_the_risk_set_jumps():
    """Nearly all enter at once, so no risk set can stand for those of neighbouring events."""
    table = cb.simulate(100_000, 0.0, exposure=(0, 0.4), censoring=0.9, seed=0)
    table["entry"] = np.where(table.index % 50 == 0, 0.0, 0.5)
    table = table[table["entry"] < table["time"]]
    fit = fit_since(table, entry_col="entry", changepoints=[0.4])
    plain = fit_since(table, entry_col="entry", n_changepoints=0)
    # Each curve holds the constant effect as a special case.
    assert (fit.shape_check().table["log_likelihood"] >= plain.log_likelihood).all()
    assert fit.shape_check().verdict == "undecided"


def test_threads_change_no_bit():
    table = drawn(150_000, daily=True, constants=1, risk=0.05).assign(s=lambda t: t.index % 3)
    one, two = (fit_since(table, strata="s", n_jobs=jobs) for jobs in (1, 2))
    assert one.summary.equals(two.summary)
    assert one.test() == two.test()
