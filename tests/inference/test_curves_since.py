"""Survival intervals and contrasts on the second clock."""

import numpy as np
import pandas as pd
import pytest
import reference
from numpy.testing import assert_allclose
from scipy import stats

import coxbreak as cb

pytestmark = [
    pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

COHORT = pd.read_csv(reference.HERE / "since.csv")
TIMES, LIMITS, Z = [8, 30, 55], ["lower", "upper"], stats.norm.ppf(0.975)


def fit(table=COHORT, **options):
    options = {"constant": ["age", "male"], "changepoints": [15]} | options
    return cb.fit_since(table, "day", "event", exposure_col="exposed_day", **options)


def means(result, rows):
    """Mean survival and restricted mean at each of the times, in the order of a contrast."""
    areas = [result.predict_restricted_mean(rows, time).mean() for time in TIMES]
    return np.ravel([result.predict_survival_function(rows, TIMES).mean(axis=1), areas], "F")


def slow_contrast(result, rows, column, values):
    first, second = (means(result, rows.assign(**{column: value})) for value in values)
    return second - first


@pytest.mark.parametrize("options", [{}, {"strata": "centre"}, {"no_effect": "after"}])
@pytest.mark.parametrize(
    ("column", "values"),
    [("exposed_day", (np.nan, 12)), ("exposed_day", (20, -4)), ("age", (50, 70))],
)
def test_a_contrast_is_the_difference_of_mean_predictions(column, values, options):
    result = fit(**options)
    found = result.contrast(COHORT, column, values, TIMES)
    assert found.attrs["n_rows"] == len(COHORT)
    assert_allclose(found["estimate"], slow_contrast(result, COHORT, column, values), atol=1e-7)


def test_before_the_exposure_the_difference_is_exactly_0():
    found = fit(changepoints=None).contrast(COHORT, "exposed_day", (None, 40), TIMES)
    figures = found[["estimate", *LIMITS]].to_numpy()
    assert (figures[:4] == 0).all() and (figures[4:] != 0).all()


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_robust_errors_are_the_infinitesimal_jackknifes(ties):
    table, rows = COHORT.head(120).assign(group=np.arange(120) // 5), COHORT.iloc[[0, 1, 2, 5]]
    options = {"ties": ties, "strata": "male", "constant": "age", "weights_col": "weight"}

    def figures(result):
        hazards = -np.log(result.predict_survival_function(rows, TIMES[1:]).to_numpy().T.ravel())
        exposure = slow_contrast(result, rows, "exposed_day", (np.nan, 5))
        return np.hstack([np.log(hazards), exposure, slow_contrast(result, rows, "age", (50, 70))])

    def influence(group):
        weights = (table["weight"] * (1 + by * (table["group"] == group)) for by in (1e-4, -1e-4))
        up, down = (figures(fit(table.assign(weight=own), **options)) for own in weights)
        return (up - down) / 2e-4

    expected = np.sqrt(sum(influence(group) ** 2 for group in range(24)))
    result = fit(table, cluster_col="group", **options)
    logs = np.log(-np.log(result.predict_survival_interval(rows, TIMES[1:])[["upper", "lower"]]))
    exposure = result.contrast(rows, "exposed_day", (np.nan, 5), TIMES)[LIMITS]
    ends = np.vstack([logs, exposure, result.contrast(rows, "age", (50, 70), TIMES)[LIMITS]])
    assert_allclose(np.diff(ends)[:, 0] / 2 / Z, expected, rtol=1e-4)


def test_an_estimated_cut_widens_the_limits():
    estimated = fit(changepoints=None)
    given = fit(changepoints=estimated.changepoints)
    for ask in (
        lambda result: result.predict_survival_interval(COHORT[:20], TIMES),
        lambda result: result.contrast(COHORT, "exposed_day", (None, 3), TIMES),
    ):
        margins = (ask(estimated)[LIMITS] - ask(given)[LIMITS]).to_numpy() * [-1, 1]
        assert margins.min() > -1e-9 and margins.max() > 0.005


def test_exposure_at_time_0_gives_the_limits_of_an_ordinary_fit():
    table = cb.simulate(300, (1.5, 0.0), 0.4, seed=0)
    table = table.assign(e=np.where(table["z"], 0.0, np.nan), w=np.cos(np.arange(300)))
    since = cb.fit_since(table, "time", "event", exposure_col="e", constant="w", changepoints=0.4)
    plain = cb.fit(table, "time", "event", varying="z", constant="w", changepoints=0.4)
    times = [0.1, 0.4, 1.5]
    found, expected = (own.predict_survival_interval(table[:4], times) for own in (since, plain))
    assert_allclose(found[LIMITS], expected[LIMITS], atol=1e-7)
    found = since.contrast(table, "e", (None, 0), times)
    assert_allclose(found[LIMITS], plain.contrast(table, "z", (0, 1), times)[LIMITS], atol=1e-7)


def test_dates_of_exposure_count_from_each_rows_origin():
    table = pd.read_csv(reference.HERE / "jasa.csv").query("`fu.date` != `accept.dt`")
    options = {"exposure_col": "tx.date", "origin": "accept.dt", "changepoints": 60}
    result = cb.fit_since(table, "fu.date", "fustat", constant="age", **options)
    for column, values in (("age", (40, 55)), ("tx.date", (None, pd.Timestamp("1970-06-01")))):
        expected = slow_contrast(result, table, column, values)
        assert_allclose(
            result.contrast(table, column, values, TIMES)["estimate"], expected, atol=1e-7
        )


def test_bad_contrasts_say_what_would_work():
    with pytest.raises(cb.DataError, match="at most one missing"):
        fit().contrast(COHORT, "exposed_day", (None, np.nan), TIMES)
    with pytest.raises(cb.DataError, match="neither missing"):
        fit().contrast(COHORT, "age", (None, 60), TIMES)
