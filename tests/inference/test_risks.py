"""Risks under competing events: against R's multi-state model, and against a slow twin."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import reference
import slow_gradual as slow
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from studies.risks import Causes

import coxbreak as cb
from coxbreak._model import course
from coxbreak._report import means

pytestmark = [
    pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

FROM_R = json.loads((reference.HERE / "risks.json").read_text(encoding="utf-8"))
Z = 1.959963984540054
TIMES = [0.2, 0.55, 1.3]
LIMITS = ["lower", "upper"]
ROLES = {
    "entry": "entry_col",
    "stratum": "strata",
    "weight": "weights_col",
    "family": "cluster_col",
}
SHAPES = {
    "steps": ({"changepoints": [0.4]}, slow.steps([0.4])),
    "lines": ({"changepoints": [0.4]}, slow.lines([0.4])),
    "spline": ({"knots": [0.1, 0.5, 1.2]}, slow.spline([0.1, 0.5, 1.2])),
}


def rotterdam():
    data = cb.datasets.load_rotterdam()
    time, row = (
        np.ceil(data["rtime"].where(data["recur"] == 1, data["dtime"]) / 30.4375),
        data.index + 1,
    )
    cause = np.where(data["recur"], 1, 2 * data["death"])
    extras = {"entry": np.floor(time * (row % 3) / 4), "weight": 1 + row % 4 / 2}
    return data.assign(time=time, cause=cause, x=np.log(data["pgr"] + 1), **extras)


@pytest.mark.parametrize("name", FROM_R["designs"])
def test_the_three_states_are_those_of_r(name):
    design, subjects, times = FROM_R["designs"][name], FROM_R["subjects"], FROM_R["times"]
    causes = {"event_value": design["event"], "competing": 3 - design["event"]}
    terms = {"varying": "x", "constant": ["age", "chemo"], "changepoints": design["cuts"][0]}
    fit = cb.fit(
        rotterdam(), "time", "cause", ties="breslow", **causes, **terms, **dict(design["options"])
    )
    assert fit.competing.changepoints.tolist() == design["cuts"][1]
    risks = [own.predict_risk(subjects, times)["risk"] for own in (fit, fit.competing)]
    free = np.multiply(
        *(own.predict_survival_function(subjects, times) for own in (fit, fit.competing))
    )
    states = np.column_stack([free.to_numpy().T.ravel(), *risks])
    assert_allclose(states, np.reshape(design["states"], (-1, 3)), atol=1e-7)
    assert_allclose(states.sum(axis=1), 1, atol=1e-12)


def cohort(n, roles=(), seed=0, **design):
    rng = np.random.default_rng(seed)
    table = Causes(n, **design).draw(rng)
    table["time"] = np.ceil(table["time"] * 40) / 40
    table = table.assign(
        entry=table["time"] * rng.random(n) * (rng.random(n) < 0.3),
        stratum=rng.integers(2, size=n),
        weight=rng.uniform(0.5, 2, n),
        family=rng.integers(15, size=n),
        exposure=np.where(table["z"], rng.uniform(-0.1, 0.3, n), np.nan),
    )
    return table.drop(columns=[role for role in ROLES if role not in roles])


def with_twins(table, shape="steps", since=False):
    """The competing hazard ratio is constant."""
    own, functions = SHAPES[shape]
    options = {name: role for role, name in ROLES.items() if role in table} | own
    options |= {"competing": 2, "constant": "w", "shape": shape, "max_changepoints": 0}
    if since:
        fit = cb.fit_since(table, "time", "cause", exposure_col="exposure", **options)
    else:
        fit = cb.fit(table, "time", "cause", varying="z", **options)
    twins = [
        slow.Twin(
            table.assign(event=table["cause"] == cause),
            slow.since(basis, ["w"]) if since else slow.ordinary(["w"], z=basis),
        )
        for cause, basis in ((1, functions), (2, slow.steps()))
    ]
    return fit, twins


def slow_risks(jumps, times=TIMES):
    """By subject, time and measure, from each cause's event times and the subjects' jumps."""
    steps = np.union1d(jumps[0][0], jumps[1][0])
    own, other = ((steps[:, None] == at) @ sizes for at, sizes in jumps)
    alive = np.exp(own + other - (own + other).cumsum(axis=0))
    taken = alive * -np.expm1(-own - other) * own / np.maximum(own + other, 1e-300)
    left = np.subtract.outer(times, steps)
    return np.stack([(left >= 0) @ taken, left.clip(min=0) @ taken]).transpose(2, 1, 0)


def log_log(risk):
    return np.log(-np.log1p(-np.asarray(risk)))


@pytest.mark.parametrize("since", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_with_efrons_rule_every_shape_has_the_twins_risks(shape, since):
    table = cohort(200, ["entry", "stratum", "weight"])
    (fit, twins), subjects = with_twins(table, shape, since), table.head(7)

    def expected(rows):
        return slow_risks([twin.jumps(rows) for twin in twins])

    assert_allclose(
        fit.predict_risk(subjects, TIMES)["risk"], expected(subjects)[..., 0].ravel(), atol=1e-7
    )
    column, values = ("exposure", [np.nan, 0.1]) if since else ("z", [0, 1])
    each = np.array([expected(subjects.assign(**{column: own})).mean(axis=0) for own in values])
    assert_allclose(
        fit.standardize(subjects, column, values, TIMES)["estimate"], each.ravel(), atol=1e-7
    )
    contrast = fit.contrast(subjects, column, values, TIMES)
    assert_allclose(contrast["estimate"], (each[1] - each[0]).ravel(), atol=1e-7)
    assert contrast["measure"][:2].tolist() == ["risk_difference", "time_lost_difference"]


def quantities(jumps):
    """Of three subjects, with z = 0 and then 1: one's risk, the means, and their difference."""
    risks = slow_risks(jumps)
    arms = risks.reshape(2, 3, -1).mean(axis=1)
    units = np.column_stack([np.ones(3), TIMES]).ravel()
    return np.concatenate(
        [log_log(risks[0, :, 0]), log_log(arms / units).ravel(), arms[1] - arms[0]]
    )


def our_errors(fit, subjects):
    own, arms = (
        fit.predict_risk(subjects.head(1), TIMES),
        fit.standardize(subjects[:3], "z", [0, 1], TIMES),
    )
    shares = arms[LIMITS].div(arms["time"].where(arms["measure"] == "time_lost", 1), axis=0)
    ends = [
        log_log(own[LIMITS]),
        log_log(shares),
        fit.contrast(subjects[:3], "z", [0, 1], TIMES)[LIMITS],
    ]
    return np.diff(np.vstack(ends)).ravel() / 2 / Z


def both_arms(table):
    return pd.concat([table.head(3).assign(z=z) for z in (0, 1)])


@pytest.mark.parametrize("shape", ["steps", "spline"])
def test_the_errors_are_the_delta_methods_over_both_fits(shape):
    table = cohort(120, ["entry"])
    table["time"] += np.arange(120) * 1e-4
    (fit, twins), subjects = with_twins(table, shape), both_arms(table)
    jumps, variances = [twin.jumps(subjects) for twin in twins], 0.0
    for cause, twin in enumerate(twins):

        def slope(moved, cause=cause):
            return (
                quantities([*jumps[:cause], moved, *jumps[cause + 1 :]]) - quantities(jumps)
            ) / 1e-6

        (_, coef, covariance), (times, sizes) = twin.fit, jumps[cause]
        gradient = np.array(
            [slope(twin.jumps(subjects, coef + step)) for step in 1e-6 * np.eye(len(coef))]
        )
        variances += np.einsum("iq,ij,jq->q", gradient, covariance, gradient)
        # Without ties, each log jump has the variance 1.
        variances += sum(
            slope((times, sizes * (1 + step[:, None]))) ** 2 for step in 1e-6 * np.eye(len(times))
        )
    assert_allclose(our_errors(fit, subjects), np.sqrt(variances), rtol=1e-4)


@pytest.mark.parametrize("roles", [["family", "stratum"], ["weight"]])
def test_robust_errors_add_each_clusters_influences_on_both_fits(roles):
    table = cohort(60, roles, seed=1)
    (fit, twins), subjects = with_twins(table), both_arms(table)
    units, squares = table.get("family", pd.Series(table.index)), 0.0
    for unit in units.unique():
        weights = (table.get("weight", 1.0) * (1 + h * (units == unit)) for h in (1e-4, -1e-4))
        up, down = (
            quantities(
                [
                    replace(t, table=t.table.assign(weight=own), start=t.fit[1]).jumps(subjects)
                    for t in twins
                ]
            )
            for own in weights
        )
        squares += ((up - down) / 2e-4) ** 2
    for own in (fit, pickle.loads(pickle.dumps(fit))):
        assert_allclose(our_errors(own, subjects), np.sqrt(squares), rtol=1e-4)


def test_the_competing_fits_changepoint_widens_the_interval():
    table = cohort(1200, gamma="steps later", beta="is constant")
    fit = cb.fit(table, "time", "cause", varying="z", competing=2, n_changepoints=0)
    (cut,) = fit.competing.changepoints
    given = cb.fit(
        table, "time", "cause", varying="z", event_value=2, competing=1, changepoints=[cut]
    )
    assert not len(given.competing.changepoints)
    estimated, known = (own.predict_risk({"z": 1}, [cut]) for own in (fit.competing, given))
    assert_allclose(estimated["risk"], known["risk"], rtol=1e-6)
    assert np.diff(estimated[LIMITS]) > 1.02 * np.diff(known[LIMITS])


@pytest.mark.parametrize("shape", SHAPES)
def test_merged_jumps_of_two_causes_give_the_exact_means(shape, monkeypatch):
    table = Causes(4000).draw(np.random.default_rng(0))
    fit = cb.fit(
        table,
        "time",
        "cause",
        varying="z",
        constant="w",
        competing=2,
        shape=shape,
        **SHAPES[shape][0],
    )
    exact = fit.standardize(table[:301], "z", [0, 1], TIMES).iloc[:, 3:]
    monkeypatch.setattr(course, "_EXACT_CELLS", 0)
    merged = fit.standardize(table[:301], "z", [0, 1], TIMES).iloc[:, 3:]
    assert not merged.equals(exact)
    assert_allclose(merged, exact, atol=1e-5)


def test_refits_keep_the_bins_of_the_fit(monkeypatch):
    table = Causes(3000).draw(np.random.default_rng(0))
    fit = cb.fit(table, "time", "cause", varying="z", constant="w", competing=2)
    exact, searches = fit.standardize(table, "z", [0, 1], TIMES), []
    monkeypatch.setattr(course, "_EXACT_CELLS", 0)
    monkeypatch.setattr(means, "_SUBSAMPLE_ROWS", 1000)
    monkeypatch.setattr(course, "_probes", lambda own: searches.append(own) or np.arange(200))
    found = fit.standardize(table, "z", [0, 1], TIMES)
    assert len(searches) == 4  # for each arm: of all rows, and of the subsample
    assert (abs(found[LIMITS] - exact[LIMITS]) < 0.005 * np.diff(exact[LIMITS])).all(axis=None)


def test_without_competing_events_risk_is_one_less_survival():
    data = cb.datasets.load_veteran()
    fit = cb.fit(data, "time", "status", varying="karno", constant="celltype")
    risk, survival = (
        fit.predict_risk(data[:3], [0, 90]),
        fit.predict_survival_interval(data[:3], [0, 90]),
    )
    assert risk.columns.tolist() == ["subject", "time", "risk", *LIMITS] and fit.competing is None
    assert_allclose(1 - risk.iloc[:, 2:], survival[["survival", "upper", "lower"]], atol=1e-12)
    alone = fit.standardize(data[:1], "karno", data["karno"][0], [0, 90])
    assert alone.columns.tolist() == ["value", "time", "measure", "estimate", *LIMITS]
    assert alone["measure"].tolist() == ["survival", "restricted_mean"] * 2
    assert_allclose(alone.iloc[::2, 3:], survival.iloc[:2, 2:], atol=1e-7)
    assert alone["estimate"][3] == pytest.approx(fit.predict_restricted_mean(data[:1], 90)[0])


def test_many_values_and_many_rows_give_what_few_do(monkeypatch):
    data = cb.datasets.load_veteran()
    fit, values = cb.fit(data, "time", "status", varying="karno", constant="age"), range(10, 100, 8)
    together = fit.standardize(data, "karno", values, [0, 90])
    apart = pd.concat([fit.standardize(data, "karno", [own], [0, 90]) for own in values])
    pd.testing.assert_frame_equal(together, apart.reset_index(drop=True), rtol=1e-6)
    monkeypatch.setattr(means, "_SUBSAMPLE_ROWS", 60)
    thinned = fit.standardize(data, "karno", values, [0, 90])
    errors = abs(thinned[LIMITS] - together[LIMITS]) / np.diff(together[LIMITS]).clip(min=1e-9)
    assert 0 < errors.max(axis=None) < 0.01


@pytest.mark.parametrize("values", [[], [1, 1.0], [1, None], [[1]], {1, 2}, range(2000)])
def test_bad_values_to_standardize_are_refused(values):
    fit = with_twins(table := cohort(100))[0]
    with pytest.raises(cb.DataError, match="values must be"):
        fit.standardize(table, "z", values, TIMES)


@pytest.mark.parametrize("roles", [[], ["family"], ["weight", "entry"]])
def test_an_arms_plotted_risk_is_its_subjects_interval(roles):
    table = cohort(300, roles)
    options = {name: role for role, name in ROLES.items() if role in table}
    fit = cb.fit(table, "time", "cause", varying="z", competing=2, **options)
    ax = pickle.loads(pickle.dumps(fit)).plot_survival(Figure().add_subplot(), risk=True)
    for z, band, line in zip((0, 1), ax.collections, ax.lines[1::2], strict=False):
        times, corners = line.get_xdata()[::5], band.get_paths()[0].vertices
        expected = fit.predict_risk({"z": z}, times)
        assert_allclose(line.get_ydata()[::5], expected["risk"], atol=1e-7)
        for time, *limits in expected[["time", *LIMITS]].to_numpy():
            misses = np.abs(corners[corners[:, 0] == time, 1][:, None] - limits).min(axis=0)
            assert misses.max() <= (0.025 * np.ptp(limits) if roles else 1e-6)


def test_the_observed_risk_is_aalen_and_johansens():
    table = cohort(300, ["entry", "weight"])
    fit = cb.fit(
        table, "time", "cause", varying="z", competing=2, entry_col="entry", weights_col="weight"
    )
    line, arm = (
        fit.plot_survival(Figure().add_subplot(), risk=True).lines[2],
        table[table["z"] == 1],
    )
    alive, risk, expected = 1.0, 0.0, {}
    for time in np.unique(line.get_xdata()):
        present = arm["weight"][(arm["entry"] < time) & (time <= arm["time"])].sum() or 1.0
        own, other = (
            arm["weight"][(arm["time"] == time) & (arm["cause"] == c)].sum() for c in (1, 2)
        )
        risk, alive = risk + alive * own / present, alive * (1 - (own + other) / present)
        expected[time] = risk
    assert_allclose(line.get_ydata(), [expected[time] for time in line.get_xdata()], atol=1e-12)
