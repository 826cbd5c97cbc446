"""The excess risk after an exposure, against a slow twin."""

import pickle

import numpy as np
import pandas as pd
import pytest
import reference
import slow_gradual as slow
from numpy.testing import assert_allclose

import coxbreak as cb
from coxbreak._model import course
from coxbreak._report import means

pytestmark = [
    pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

Z = 1.959963984540054
TIMES = [3, 20, 45]
DOSES = ["dose.1", "dose.2"]
LIMITS = ["lower", "upper"]
ROLES = {
    "entry": "entry_col",
    "stratum": "strata",
    "weight": "weights_col",
    "household": "cluster_col",
}
SHAPES = {
    "steps": ({"changepoints": [12]}, slow.steps([12])),
    "lines": ({"changepoints": [12]}, slow.lines([12])),
    "spline": ({"knots": [2, 10, 30]}, slow.spline([2, 10, 30])),
}


def cohort(n=900, roles=(), daily=True):
    table = reference.table("doses").head(n).rename(columns={"centre": "stratum"})
    if daily:
        table[["time", *DOSES]] = np.ceil(table[["time", *DOSES]])
    table["household"] %= 15
    return table[["time", "event", *DOSES, "product", "age", *roles]]


def fitted(table, shape="steps", **options):
    options |= {name: role for role, name in ROLES.items() if role in table} | SHAPES[shape][0]
    columns = {"exposure_col": DOSES, "by": "product", "constant": "age"}
    return cb.fit_since(table, "time", "event", shape=shape, **columns, **options)


def twin_of(table, shape="steps", onset=0.0):
    return slow.Twin(table, slow.doses(SHAPES[shape][1], DOSES, "product", "AB", ["age"], onset))


def exposed(table, count=9):
    return table.dropna(subset=DOSES[0]).head(count)


def both(subjects):
    return pd.concat([subjects, subjects.assign(**dict.fromkeys(DOSES, np.nan))])


def slow_risks(subjects, jumps, other=None, onset=0.0):
    """By time: the mean risk as they are, and with no dose, and the difference."""
    steps = jumps[0] if other is None else np.union1d(jumps[0], other[0])
    own, rest = ((steps[:, None] == at) @ sizes for at, sizes in (jumps, other or jumps))
    since = steps[:, None] - np.tile(subjects[DOSES[0]], 2)
    own, rest = own * (since > onset), rest * (since > onset) * (other is not None)
    alive = np.exp(own + rest - (own + rest).cumsum(axis=0))
    taken = alive * -np.expm1(-own - rest) * own / np.maximum(own + rest, 1e-300)
    risks = np.array([(taken * (since <= time)).sum(axis=0) for time in TIMES])
    risks = risks.reshape(len(TIMES), 2, -1).mean(axis=2)
    return np.column_stack([risks, risks[:, 0] - risks[:, 1]])


def on_our_scales(values):
    values = np.array(values).reshape(len(TIMES), 3)
    values[:, :2] = np.log(-np.log1p(-values[:, :2]))
    return values.ravel()


def our_errors(fit, subjects):
    found = fit.excess_risk(subjects, TIMES)
    return (on_our_scales(found["upper"]) - on_our_scales(found["lower"])) / 2 / Z


@pytest.mark.parametrize("daily", [True, False])
@pytest.mark.parametrize("shape", SHAPES)
def test_each_row_is_followed_from_its_own_first_dose(shape, daily):
    table = cohort(500, ["entry", "stratum", "weight"], daily)
    subjects = exposed(table, 40)
    assert (subjects[DOSES[0]] < 0).any()
    found = fitted(table, shape).excess_risk(subjects, TIMES)
    assert found.columns.tolist() == ["time", "measure", "estimate", *LIMITS]
    assert found["measure"].tolist() == ["risk", "risk_unexposed", "excess_risk"] * 3
    expected = slow_risks(subjects, twin_of(table, shape).jumps(both(subjects)))
    assert_allclose(found["estimate"], expected.ravel(), atol=1e-8)


def test_the_day_of_the_dose_counts_if_it_is_exposed():
    table = cohort()
    subjects = exposed(table, 40)
    found = fitted(table, same_time="exposed").excess_risk(subjects, TIMES)
    jumps = twin_of(table, onset=-0.5).jumps(both(subjects))
    assert_allclose(found["estimate"], slow_risks(subjects, jumps, onset=-0.5).ravel(), atol=1e-8)


def test_a_competing_event_ends_the_risk():
    table = cohort()
    table["event"] *= 1 + (table.index % 3 == 0)
    fit, subjects = fitted(table, competing=2, max_changepoints=0), exposed(table, 40)
    own = twin_of(table.assign(event=table["event"] == 1))
    constant = slow.doses(slow.steps(), DOSES, "product", "AB", ["age"])
    other = slow.Twin(table.assign(event=table["event"] == 2), constant)
    expected = slow_risks(subjects, own.jumps(both(subjects)), other.jumps(both(subjects)))
    assert_allclose(fit.excess_risk(subjects, TIMES)["estimate"], expected.ravel(), atol=1e-8)


@pytest.mark.parametrize("shape", ["steps", "lines"])
def test_the_errors_are_the_delta_methods(shape):
    table = cohort(300, ["entry"], daily=False)
    table["time"] += np.arange(300) * 1e-6 + 1e-4
    twin, subjects = twin_of(table, shape), exposed(table)
    (_, coef, covariance), (times, sizes) = twin.fit, twin.jumps(both(subjects))

    def slope(moved):
        at = (on_our_scales(slow_risks(subjects, own)) for own in (moved, (times, sizes)))
        return np.subtract(*at) / 1e-7

    steps = 1e-7 * np.eye(len(coef))
    gradient = np.array([slope(twin.jumps(both(subjects), coef + step)) for step in steps])
    variances = np.einsum("iq,ij,jq->q", gradient, covariance, gradient)
    # Without ties, each log jump has the variance 1.
    steps = 1e-7 * np.eye(len(times))
    variances += sum(slope((times, sizes * (1 + step[:, None]))) ** 2 for step in steps)
    assert_allclose(our_errors(fitted(table, shape), subjects), np.sqrt(variances), rtol=1e-4)


def test_robust_errors_add_each_clusters_influence():
    table = cohort(200, ["household"])
    fit, twin, subjects = fitted(table), twin_of(table), exposed(table)
    expected = twin.jackknife(
        lambda own: on_our_scales(slow_risks(subjects, own.jumps(both(subjects)))),
        table["household"],
    )
    for own in (fit, pickle.loads(pickle.dumps(fit))):
        assert_allclose(our_errors(own, subjects), expected, rtol=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
def test_merged_jumps_give_the_exact_means(shape, monkeypatch):
    windows = [(0, 0.3), (0.1, 0.4)]
    table = cb.simulate(6000, [[-0.5, 0], [-1, 0]], [0.2], exposure=windows, seed=0)
    own = {"knots": 3} if shape == "spline" else {"changepoints": [0.2]}
    fit = cb.fit_since(table, "time", "event", exposure_col=["dose1", "dose2"], shape=shape, **own)
    subjects = table.dropna(subset="dose1").head(301)
    exact = fit.excess_risk(subjects, [0.1, 0.5]).iloc[:, 2:]
    monkeypatch.setattr(course, "_EXACT_CELLS", 0)
    assert_allclose(fit.excess_risk(subjects, [0.1, 0.5]).iloc[:, 2:], exact, atol=1e-5)


def test_an_estimated_cut_widens_the_interval_near_it(monkeypatch):
    table = cohort()
    options = {"exposure_col": DOSES, "by": "product"}
    fit, subjects = cb.fit_since(table, "time", "event", **options), exposed(table, 600)
    given = cb.fit_since(table, "time", "event", changepoints=fit.changepoints, **options)
    estimated, known = (own.excess_risk(subjects, fit.changepoints) for own in (fit, given))
    assert_allclose(estimated["estimate"], known["estimate"], rtol=1e-6)
    assert np.diff(estimated[LIMITS])[2] > np.diff(known[LIMITS])[2]
    monkeypatch.setattr(means, "_SUBSAMPLE_ROWS", 200)
    subsampled = fit.excess_risk(subjects, fit.changepoints)
    assert not subsampled.equals(estimated)
    assert_allclose(subsampled[LIMITS], estimated[LIMITS], atol=0.002)


def test_what_has_no_excess_risk_is_refused():
    table = cohort()
    with pytest.raises(cb.DataError, match=r"'dose.1' is missing in \d+ rows"):
        fitted(table).excess_risk(table, TIMES)
    with pytest.raises(cb.DataError, match="needs a fit from fit_since"):
        cb.fit(table, "time", "event", varying="age").excess_risk(table, TIMES)
    with pytest.raises(cb.DataError, match="'Z'"):
        fitted(table).excess_risk(exposed(table).assign(product="Z"), TIMES)


def test_a_time_past_the_follow_up_is_warned_of():
    table = cohort()
    with pytest.warns(cb.ExtrapolationWarning):
        fitted(table).excess_risk(exposed(table).assign(**{"dose.1": 80, "dose.2": None}), [30])
