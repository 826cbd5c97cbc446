"""Regions and tests of clustered rows, where the design effect changes with the stretch of time."""

import numpy as np
import pandas as pd
import pytest
from studies.designs import Design

import coxbreak as cb
from coxbreak._api.result import fitted_of
from coxbreak._inference.design_effects import Splits
from coxbreak._model.estimates import Covariances

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")


def fit(table, **options):
    return cb.fit(table, "time", "event", varying="z", ties="breslow", **options)


def location_effect(fitted):
    (located,) = fitted_of(fitted).analysis.located.values()
    return located.rule.design_effect


def test_the_span_ratio_of_a_brownian_motion_with_a_random_drift():
    """Means of W(t) + √c Z t up to s < t have the correlation √((1/t + c) / (1/s + c))."""
    parts, drift = 4, 0.7
    contrasts = [np.where(np.arange(parts) < k, 1 / k, 0.0)[None] for k in range(1, parts + 1)]
    splits = Splits(Covariances(np.eye(parts), np.eye(parts) + drift), contrasts)
    assert splits.effects() == pytest.approx(1 + drift * np.arange(1, parts + 1))
    assert splits.span_ratio() == pytest.approx(
        np.log((1 + drift) / (1 / parts + drift)) / np.log(parts)
    )


@pytest.mark.parametrize(("side", "beta"), [("before", (0, 0.4)), ("after", (0.4, 0))])
def test_copies_within_a_cluster_add_nothing_beside_a_segment_without_effect(side, beta):
    table = cb.simulate(600, beta, 0.4, censoring=0, seed=3).assign(id=range(600))
    options = {"cluster_col": "id", "no_effect": side, "min_segment": 0.1}
    once, thrice = (fit(pd.concat([table] * k), **options) for k in (1, 3))
    assert location_effect(thrice) == pytest.approx(3 * location_effect(once), rel=0.02)
    assert thrice.test().statistic == pytest.approx(once.test().statistic, rel=0.02)


@pytest.mark.parametrize(("side", "beta"), [("before", (0.0, -1.0)), ("after", (-1.0, 0.0))])
def test_a_shared_frailty_widens_the_interval_more_than_the_region(side, beta):
    """Untied events of one cluster seldom fall together near the cut, so there λ is near to 1."""
    table = Design(5000, beta, (0.4,), "clusters").draw(np.random.default_rng(0))
    robust, plain = fit(table, cluster_col="cluster", no_effect=side), fit(table, no_effect=side)
    inflation = (robust.summary["se(coef)"].max() / plain.summary["se(coef)"].max()) ** 2
    assert 0.8 < location_effect(robust) < 1.5 < inflation


@pytest.mark.parametrize("no_effect", [None, "before", "after"])
def test_a_stretch_with_one_arm_has_no_design_effect(no_effect):
    """Rows that are their own clusters have a design effect near to 1."""
    table = cb.simulate(1000, (0.2,), censoring=0, seed=0).assign(id=range(1000))
    ended = (table["z"] == 1) & (table["time"] > 1.2)
    table.loc[ended, ["time", "event"]] = 1.2, table["event"].dtype.type(0)
    robust, plain = (fit(table, no_effect=no_effect, **o) for o in ({"cluster_col": "id"}, {}))
    assert robust.test().statistic == pytest.approx(plain.test().statistic, rel=0.1)
