"""Screens: each row is a fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import coxbreak as cb

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.OpenRegionWarning")


def biomarkers(n, count):
    table, rng = cb.simulate(n, (1.2, 0.0), 0.4, seed=0), np.random.default_rng(0)
    table = table.assign(age=rng.normal(size=n), site=rng.choice(list("abc"), n))
    return table.join(type(table)(rng.normal(size=(n, count))).add_prefix("x"))


@pytest.mark.filterwarnings("ignore::coxbreak.DroppedRowsWarning")
@pytest.mark.parametrize(
    "design", [{}, {"constant": "age + site"}, {"strata": "site", "weights_col": "weight"}]
)
def test_each_row_is_the_fit_of_that_exposure(design):
    table = biomarkers(200, 2)
    table.loc[:9, "age"] = np.nan
    table.loc[table["site"] == "a", "x0"] = np.nan  # takes a whole level with it
    table = table.assign(arm=np.where(table["z"], "new", "control"), weight=1.5 + table["z"])
    names = ["z", "x0", "x1", "arm"]
    found = cb.screen(table, "time", "event", exposures=names, **design)
    assert found["exposure"].tolist() == names and found["error"].isna().all()
    for row in found.itertuples():
        fit = cb.fit(table, "time", "event", varying=row.exposure, **design)
        region, test = fit.confidence_region(), fit.test()
        assert (row.n, row.n_events, row.n_dropped) == (fit.n, fit.n_events, fit.n_dropped)
        assert (row.changepoint, row.region_lower, row.region_upper) == (
            *fit.changepoints,
            region.lower,
            region.upper,
        )
        ratios = fit.summary.filter(like="exp(coef)").to_numpy()[:2].ravel()
        assert_allclose(row[8:16], [*ratios, test.statistic, test.p_value], rtol=1e-4)
    assert_allclose(found["p_adjusted"], stats.false_discovery_control(found["p_value"]))


def test_one_failure_does_not_stop_the_rest():
    table = biomarkers(100, 1)
    table = table.assign(
        flat=1.0, empty=np.nan, twin=2 * table["age"], stray=[">120", *range(99)],
        few=table["x0"].where(table.index < 6),
    )  # fmt: skip
    found = cb.screen(table, "time", "event", constant="age").set_index("exposure")
    assert found["error"].isna().to_dict() == {name: name in ("z", "x0") for name in found.index}
    reasons = {"site": "3 levels", "twin": "collinear", "stray": ">120", "few": "Too few events"}
    assert all(reason in found["error"][name] for name, reason in reasons.items())
    assert found["p_adjusted"].notna().sum() == 2


def test_faults_that_all_exposures_share_are_errors():
    table = biomarkers(100, 1)
    with pytest.raises(cb.DataError, match="did you mean 'x0'"):
        cb.screen(table, "time", "event", exposures=["z", "x00"])
    with pytest.raises(cb.DataError, match="collinear"):
        cb.screen(table.assign(twin=table["age"]), "time", "event", constant=["age", "twin"])
