"""Lines and splines at given bends and knots: against R's tt(), and against sums taken afresh."""

import json

import numpy as np
import pandas as pd
import pytest
import reference
import slow_gradual as slow
from numpy.testing import assert_allclose, assert_array_equal

import coxbreak as cb
from coxbreak._model import course

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")

DESIGNS = json.loads((reference.HERE / "gradual.json").read_text(encoding="utf-8"))
Z = 1.959963984540054
ROLES = {"entry": "entry_col", "stratum": "strata", "weight": "weights_col"}


def fit_design(design, ties):
    table, options = reference.table(design["table"]), dict(design["options"] or {}, ties=ties)
    outcome, effects = (design["duration"], design["event"]), design["effects"]
    if "entry_col" in options:
        table = table[table[options["entry_col"]] < table[outcome[0]]]
    if (first := next(iter(effects))).startswith("exposed"):
        return cb.fit_since(table, *outcome, exposure_col=first, **effects[first], **options)
    for name in ("shape", "knots", "changepoints", "no_effect"):
        options[name] = {term: own[name] for term, own in effects.items() if name in own}
    return cb.fit(table, *outcome, varying=list(effects), **options)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("name", DESIGNS)
def test_it_equals_rs_time_transform(name, ties):
    design = DESIGNS[name]
    fit, expected = fit_design(design, ties), design[ties]
    curve = np.log(fit.hazard_ratio(design["times"])[["hazard_ratio", "upper"]]).to_numpy()
    constants = fit.summary[~fit.summary["term"].isin(design["effects"])]
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-6)
    assert_allclose([*curve[:, 0], *constants["coef"]], expected["values"], rtol=1e-6, atol=1e-9)
    errors = [*(curve[:, 1] - curve[:, 0]) / Z, *constants["se(coef)"]]
    assert_allclose(errors, expected["errors"], rtol=1e-6, atol=1e-9)


def cohort(n, seed, *, roles=(), spread=1.0, days=None):
    rng = np.random.default_rng(seed)
    table = cb.simulate(n, (1.0, 0.5, 0.0), (0.2, 0.6), covariate="normal", seed=seed)
    table = table.assign(
        z=table["z"] * np.exp((spread - 1) * rng.normal(size=n)),
        w=table["z"] / 2 + rng.normal(size=n),
    )
    table["exposure"] = np.where(rng.random(n) < 0.7, rng.uniform(-0.1, 0.8, n), np.nan)
    if days:
        table[["time", "exposure"]] = np.ceil(days * table[["time", "exposure"]]) / days
    extras = {
        "entry": table["time"] * rng.random(n) * (rng.random(n) < 0.6),
        "stratum": rng.integers(3, size=n),
        "weight": rng.integers(1, 4, size=n),
    }
    return table.assign(**{role: extras[role] for role in roles})


def both(table, clock, shape, **options):
    """The fit and its twin."""
    knots = [0.05, 0.3, 0.7, 1.6]
    functions = slow.spline(knots) if shape == "spline" else slow.lines([0.3])
    options |= {"knots": knots} if shape == "spline" else {"changepoints": [0.3]}
    options |= {name: role for role, name in ROLES.items() if role in table}
    options |= {"shape": shape, "constant": "w", "timefix": False}
    if clock == "since":
        fit = cb.fit_since(table, "time", "event", exposure_col="exposure", **options)
        return fit, slow.Twin(table, slow.since(functions, ["w"]), options.get("ties", "efron"))
    fit = cb.fit(table, "time", "event", varying="z", **options)
    return fit, slow.Twin(table, slow.ordinary(["w"], z=functions), options.get("ties", "efron"))


def assert_alike(fit, twin):
    value, coef, covariance = twin.fit
    assert fit.log_likelihood == pytest.approx(value, abs=1e-7)
    last = fit.summary.iloc[-1]
    assert_allclose(
        [last["coef"], last["se(coef)"]], [coef[-1], covariance[-1, -1] ** 0.5], rtol=1e-6
    )


@pytest.mark.parametrize("roles", [(), tuple(ROLES)], ids=["plain", "all roles"])
@pytest.mark.parametrize("shape", ["lines", "spline"])
@pytest.mark.parametrize("clock", ["ordinary", "since"])
def test_interpolated_risk_sets_are_those_summed_afresh(clock, shape, roles):
    """Thousands of distinct times and exposures leave no way but through panels and cells."""
    assert_alike(*both(cohort(2500, 1, roles=roles), clock, shape))


@pytest.mark.parametrize("clock", ["ordinary", "since"])
@pytest.mark.parametrize("case", ["heavy tails", "far outlier", "short rows", "pairs"])
def test_hard_risk_sets_too(clock, case):
    table = cohort(600, 2, spread=2.5 if case == "heavy tails" else 1.0)
    if case == "far outlier":
        table.loc[table["time"].idxmin(), ["z", "w", "event"]] = [300.0, 300.0, 1]
        table.loc[table["time"].idxmax(), ["z", "w"]] = [-300.0, -3000.0]
    elif case == "short rows":
        table["entry"] = table["time"] * 0.8
        table["w"] = -4 * np.log(table["time"]) + table["w"]
    elif case == "pairs":
        table["stratum"] = np.arange(len(table)) // 2
    assert_alike(*both(table, clock, "spline"))


def test_a_factor_of_many_levels_is_swept_as_codes_and_as_numbers():
    table = cohort(1500, 3).assign(site=[f"s{k % 20:02}" for k in range(1500)])
    dummies = pd.get_dummies(table["site"], dtype=float).iloc[:, 1:]
    fits = [
        cb.fit(table.join(dummies), "time", "event", varying="z", shape="spline", constant=own)
        for own in ("site", list(dummies))
    ]
    assert_allclose(*(fit.summary[["coef", "se(coef)"]] for fit in fits), rtol=1e-7)


@pytest.mark.parametrize("clock", ["ordinary", "since"])
def test_threads_and_tasks_change_nothing(clock):
    table = cohort(150_000 if clock == "ordinary" else 8000, 4, roles=["entry"])
    one, two = (both(table, clock, "lines", n_jobs=n_jobs)[0] for n_jobs in (1, 2))
    assert_array_equal(one.summary[["coef", "se(coef)"]], two.summary[["coef", "se(coef)"]])
    # In two strata of the same rows, a cohort is cut into other tasks and has the same estimates.
    twice = both(pd.concat([table.assign(stratum=k) for k in (0, 1)]), clock, "lines")[0]
    assert twice.log_likelihood == pytest.approx(2 * one.log_likelihood, abs=1e-6)
    assert_allclose(twice.summary["se(coef)"] * 2**0.5, one.summary["se(coef)"], rtol=1e-6)


TIMES = [0.1, 0.3, 0.9]


@pytest.mark.parametrize("days", [None, 30])
@pytest.mark.parametrize("shape", ["lines", "spline"])
@pytest.mark.parametrize("clock", ["ordinary", "since"])
def test_predictions_follow_the_curve_at_every_event_time(clock, shape, days):
    table = cohort(300, 5, roles=tuple(ROLES), days=days)
    (fit, twin), some = both(table, clock, shape), table.head(12)
    expected = twin.survival(some, [*TIMES, 0.2, 0.5])
    assert_allclose(fit.predict_survival_function(some, TIMES), expected[:3], rtol=1e-6)
    found = fit.predict_survival_function(some, 0.3, conditional_after=0.2)
    assert_allclose(found.iloc[0], expected[4] / expected[3], rtol=1e-6)
    assert_allclose(
        fit.predict_restricted_mean(some, 0.9), twin.restricted_mean(some, 0.9), rtol=1e-6
    )
    zero = pd.DataFrame({"z": 0.0, "w": 0.0, "exposure": np.nan, "stratum": [0, 1, 2]})
    assert_allclose(
        fit.baseline_cumulative_hazard(TIMES), -np.log(twin.survival(zero, TIMES)), rtol=1e-6
    )


@pytest.mark.parametrize(("clock", "shape"), [("ordinary", "spline"), ("since", "lines")])
def test_robust_intervals_are_the_jackknifes(clock, shape):
    table = cohort(160, 6, roles=tuple(ROLES), days=12).assign(family=np.arange(160) % 16)
    (fit, twin), some = both(table, clock, shape, cluster_col="family"), table.head(6)

    def quantities(own):
        arms = [some.assign(w=w) for w in (0, 1)]
        gain = np.diff([own.survival(arm, [0.9]).mean() for arm in arms])
        area = np.diff([own.restricted_mean(arm, 0.9).mean() for arm in arms])
        return np.r_[np.log(-np.log(own.survival(some, [0.9])[0])), gain, area]

    interval, contrast = (
        fit.predict_survival_interval(some, 0.9),
        fit.contrast(some, "w", (0, 1), 0.9),
    )
    logs = np.log(-np.log(interval[["survival", "lower"]].to_numpy()))
    assert_allclose([*logs[:, 0], *contrast["estimate"]], quantities(twin), rtol=1e-6)
    errors = np.r_[logs[:, 1] - logs[:, 0], contrast["upper"] - contrast["estimate"]] / Z
    assert_allclose(errors, twin.jackknife(quantities, table["family"]), rtol=1e-4)


@pytest.mark.parametrize("clock", ["ordinary", "since"])
def test_merged_jumps_keep_to_their_tolerance(clock, monkeypatch):
    table = cohort(20_000, 7)
    fit, some = both(table, clock, "lines")[0], table.head(300)

    def results():
        survival = fit.predict_survival_interval(some, TIMES)[["survival", "lower", "upper"]]
        return np.vstack(
            [survival, fit.contrast(some, "w", (0, 1), TIMES)[["estimate", "lower", "upper"]]]
        )

    exact = results()
    monkeypatch.setattr(course, "_EXACT_CELLS", 0)
    assert 0 < np.abs(results() - exact).max() < 5e-6
