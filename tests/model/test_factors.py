"""Factors kept as codes, against the same model with its indicators given as numbers."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import coxbreak as cb
from coxbreak._api.simulate import event_times
from coxbreak._data.cohort import build_cohort
from coxbreak._data.roles import Names
from coxbreak._terms.indicators import Indicator

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.OpenRegionWarning")

DESIGNS = {
    "plain": ("time", {}),
    "ties": ("week", {}),
    "heavy Breslow ties": ("year", {"ties": "breslow"}),
    "entry and strata": ("time", {"entry_col": "entry", "strata": "set"}),
    "weights and clusters": ("week", {"weights_col": "weight", "cluster_col": "family"}),
    "two changepoints": ("week", {"n_changepoints": 2}),
}


def draw(n, levels=14):
    rng = np.random.default_rng(n)
    z, w = rng.integers(0, 2, n), rng.standard_normal(n)
    site, stage = rng.integers(0, levels, n), rng.integers(0, 4, n)
    offset = 0.3 * w + 0.3 * np.sin(site) + 0.2 * stage
    time = event_times(np.outer(z, (1, 0)) + offset[:, None], [0.3], rng.standard_exponential(n))
    table = pd.DataFrame({"time": time, "event": rng.random(n) < 0.8, "z": z, "w": w})
    return table.assign(
        site=np.char.add("s", (100 + site).astype(str)),
        stage=np.array(list("abcd"))[stage],
        week=np.ceil(time * 50),
        year=np.ceil(time * 4),
        entry=time * rng.uniform(0, 0.6, n),
        set=rng.integers(0, 5, n),
        weight=rng.uniform(0.5, 2, n),
        family=rng.integers(0, n // 4, n),
    )


def written_out(table):
    """The table with numbers for the factors, and the constant terms that those make."""
    site, stage = (
        pd.get_dummies(table[f], drop_first=True, dtype=float) for f in ("site", "stage")
    )
    return pd.concat([table, site, stage], axis=1), [*site, "w", *stage]


def both_fits(table, time="time", **options):
    numbers, terms = written_out(table)
    coded = cb.fit(table, time, "event", varying="z", constant=["site", "w", "stage"], **options)
    return coded, cb.fit(numbers, time, "event", varying="z", constant=terms, **options)


@pytest.mark.parametrize("design", DESIGNS)
def test_codes_give_the_fit_of_their_indicators(design):
    table, (time, options) = draw(900), DESIGNS[design]
    coded, dense = both_fits(table, time, **options)
    assert coded.changepoints.tolist() == dense.changepoints.tolist()
    assert coded.confidence_region(0) == dense.confidence_region(0)
    assert_allclose(coded.log_likelihood, dense.log_likelihood, rtol=1e-12)
    figures = ["coef", "se(coef)"]
    assert_allclose(coded.summary[figures], dense.summary[figures], rtol=1e-5, atol=1e-9)
    assert_allclose(coded.test().p_value, dense.test().p_value, rtol=1e-4)
    subjects, times = written_out(table)[0].head(5), table[time].quantile([0.2, 0.7]).to_numpy()
    survival = [fit.predict_survival_function(subjects, times) for fit in (coded, dense)]
    assert_allclose(*survival, rtol=1e-7)


@pytest.mark.parametrize(
    ("term", "coded"),
    [
        ("site", True),
        ("C(site, contr.treatment('s105'))", True),
        ("C(site, contr.sum)", False),
        ("site:w", False),
    ],
)
def test_only_indicators_are_kept_as_codes(term, coded):
    table = draw(200)
    cohort = build_cohort(table, Names("time", "event", varying="z", constant=term))
    assert {isinstance(column, Indicator) for column in cohort.columns[1:]} == {coded}
    assert np.array_equal(np.column_stack(cohort.columns), cohort.schema.encode(table)[0])


def test_a_pickle_holds_the_codes_and_gives_the_fit_back():
    coded, dense = both_fits(draw(3000, levels=30), changepoints=0.3)
    assert len(pickle.dumps(coded)) < len(pickle.dumps(dense)) / 4
    restored, subjects = pickle.loads(pickle.dumps(coded)), draw(3000, levels=30).head(3)
    assert restored.summary.equals(coded.summary)
    assert_allclose(restored.test().statistic, coded.test().statistic, rtol=1e-10)
    survival = [fit.predict_survival_function(subjects, [0.1, 1]) for fit in (restored, coded)]
    assert_allclose(*survival, rtol=1e-12)


def test_a_level_without_events_leaves_the_profile_of_the_other_rows():
    table = draw(900)
    table["event"] &= table["site"] != "s105"
    options = {"varying": "z", "constant": ["site", "w"]}
    with pytest.warns(cb.InfiniteCoefficientWarning, match="s105"):
        fit = cb.fit(table, "time", "event", **options)
    rest = cb.fit(table[table["site"] != "s105"], "time", "event", **options)
    assert fit.confidence_region() == rest.confidence_region()
    assert_allclose(fit.profile(), rest.profile(), rtol=0, atol=2e-6)


def test_no_bit_depends_on_the_threads():
    table, terms, _ = with_small_factors(140_000)
    options = {"varying": "z", "constant": terms}
    one, three = (cb.fit(table, "time", "event", n_jobs=jobs, **options) for jobs in (1, 3))
    assert one.summary.equals(three.summary)
    assert one.confidence_region() == three.confidence_region()


@pytest.mark.parametrize("design", ["plain", "entry", "light ties and weights", "a varying factor"])
def test_large_risk_sets_give_the_fit_of_the_indicators(design):
    """There one mean of the risk set serves a whole batch of events."""
    table = draw(90_000).assign(minute=lambda rows: np.ceil(rows["time"] * 20_000))
    # A level of one row that dies early has a large share of its risk set.
    table.loc[table["time"][table["event"]].nsmallest(400).index[-1], "site"] = "single"
    time, options = {
        "plain": ("time", {}),
        "entry": ("time", {"entry_col": "entry"}),
        "light ties and weights": ("minute", {"weights_col": "weight", "robust": False}),
        "a varying factor": ("time", {"varying": "C(set)"}),
    }[design]
    numbers, terms = written_out(table)
    coded, dense = (
        cb.fit(numbers, time, "event", **{"varying": "z", "constant": constant} | options)
        for constant in (["site", "w", "stage"], terms)
    )
    assert coded.changepoints.tolist() == dense.changepoints.tolist()
    assert coded.confidence_region() == dense.confidence_region()
    assert_allclose(coded.log_likelihood, dense.log_likelihood, rtol=1e-13)
    assert_allclose(coded.summary["coef"], dense.summary["coef"], rtol=0, atol=1e-9)
    assert_allclose(coded.summary["se(coef)"], dense.summary["se(coef)"], rtol=2e-6)


def with_small_factors(n):
    """Neighbours among these share one code, and on large data their sums are cross-tabulated."""
    table, rng = draw(n), np.random.default_rng(n + 1)
    levels = ("abc", "abc", "abcd", "abcdef", "abcdef", "abcde")
    factors = {f"f{k}": rng.choice(list(names), n) for k, names in enumerate(levels)}
    numbers = pd.get_dummies(pd.DataFrame(factors), drop_first=True, dtype=float)
    table, terms = written_out(pd.concat([table.assign(**factors), numbers], axis=1))
    return table, ["site", "w", "stage", *factors], [*terms, *numbers]


@pytest.mark.parametrize("design", DESIGNS)
def test_many_small_factors_give_the_fit_of_their_indicators(design):
    (table, *models), (time, options) = with_small_factors(20_000), DESIGNS[design]
    coded, dense = (
        cb.fit(table, time, "event", varying="z", constant=terms, **options) for terms in models
    )
    assert coded.changepoints.tolist() == dense.changepoints.tolist()
    assert coded.confidence_region(0) == dense.confidence_region(0)
    assert_allclose(coded.log_likelihood, dense.log_likelihood, rtol=1e-13)
    figures = ["coef", "se(coef)"]
    assert_allclose(coded.summary[figures], dense.summary[figures], rtol=1e-5, atol=1e-9)
    restored, subjects = pickle.loads(pickle.dumps(coded)), table.head(3)
    times = table[time].quantile([0.2, 0.7]).to_numpy()
    survival = [fit.predict_survival_function(subjects, times) for fit in (restored, dense)]
    assert_allclose(*survival, rtol=1e-7)
