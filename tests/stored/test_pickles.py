"""A result is the same after any number of round trips, and its pickle is plain data."""

import copy
import io
import pickle

import joblib
import members
import numpy as np
import pandas as pd
import pytest
import store
from matplotlib.figure import Figure

import coxbreak as cb
from coxbreak._api.simulate import event_times

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")

# Rows of one time may change places, so sums differ by rounding and refits by their tolerance.
RTOL = 1e-7


def arbitrary(seed):
    """A table with skewed columns, and arguments for it; every third has thousands of rows."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2000, 6000) if seed % 3 == 0 else rng.integers(80, 400))
    table = pd.DataFrame(
        {
            "arm": rng.random(n) < rng.uniform(0.2, 0.5),
            "dose": rng.lognormal(3, 1, n).round(1),
            "count": rng.geometric(0.3, n) * 1000,
            "stage": rng.choice(["I", "II", "III"], n, p=[0.6, 0.25, 0.15]),
            "site": rng.choice(["north", "south", "east"], n),
            "family": rng.integers(0, n // 3, n),
            "weight": rng.uniform(0.5, 3, n) if seed % 2 else rng.integers(1, 4, n),
        }
    )
    predictors = np.outer(table["arm"], rng.normal(0, 1, 2)) + table[["count"]].to_numpy() / 2e4
    time = event_times(predictors, [0.4], rng.standard_exponential(n))
    table["time"] = np.ceil(time * 30) if rng.random() < 0.4 else time
    table["entry"] = table["time"] * rng.uniform(-0.5, 0.6, n)
    table["event"] = rng.random(n) < 0.75
    optional = {
        "constant": rng.choice(["count", "bs(count, df=3)", "center(count) * site"]),
        "entry_col": "entry",
        "strata": ["stage"],
        "weights_col": "weight",
        "cluster_col": "family",
        "ties": "breslow",
    }
    arguments = {name: value for name, value in optional.items() if rng.random() < 0.45}
    varying = rng.choice(["arm", "dose", "arm + log(dose)"])
    return table, {"duration_col": "time", "event_col": "event", "varying": varying, **arguments}


SEARCHES = [
    {},
    {"n_changepoints": 2},
    {"n_changepoints": "auto", "max_changepoints": 2},
    {"n_changepoints": 0},
    {"changepoints": [1.0]},
    {"method": "least_squares"},
    {"conf_level": 0.8, "min_segment": 0.2},
    {"no_effect": "before"},
    {"n_changepoints": 2, "min_duration": 0.2, "min_segment": 2},
    {"varying": ["arm", "dose"], "n_changepoints": {"arm": "auto"}, "max_changepoints": 1},
    {"varying": ["arm", "dose"], "changepoints": {"dose": 1.0}, "no_effect": "after"},
]
CURVES = [
    {"shape": "spline"},
    {"shape": "lines"},
    {"shape": "lines", "n_changepoints": "auto", "max_changepoints": 2, "no_effect": "start"},
    {"changepoints": [1.0], "n_changepoints": 2},
    {"shape": "lines", "changepoints": [1.0], "n_changepoints": 2},
    {"varying": ["arm", "dose"], "shape": {"dose": "spline"}, "knots": {"dose": 3}},
]


def assert_survives(result, *arguments):
    # Pickled before anything is asked of it, so that no answer can come from a cache.
    once = pickle.loads(pickle.dumps(result))
    twice = pickle.loads(pickle.dumps(once, protocol=2))
    expected = members.read(result, *arguments)
    for copied in (once, twice):
        members.assert_matches(members.read(copied, *arguments), expected, RTOL)
        assert repr(copied) == repr(result)


@pytest.mark.parametrize("seed", range(22))
def test_every_member_of_a_fit_survives(seed):
    table, arguments = arbitrary(seed)
    fit = cb.fit(table, **arguments | SEARCHES[seed % len(SEARCHES)])
    assert_survives(fit, table.head(4), table["time"].quantile([0.1, 0.4, 0.8]).tolist())


@pytest.mark.parametrize("index", range(len(CURVES)))
def test_every_member_of_a_curves_fit_survives(index):
    table, arguments = arbitrary(40 + index + index // 2)
    fit = cb.fit(table, **arguments | CURVES[index])
    assert_survives(fit, table.head(4), table["time"].quantile([0.1, 0.4, 0.8]).tolist())


@pytest.mark.parametrize("seed", range(30, 36))
def test_every_member_of_a_score_process_survives(seed):
    table, arguments = arbitrary(seed)
    beta, standardized = (0.0, "fit")[seed % 2], seed % 4 < 2
    assert_survives(cb.score_process(table, **arguments, beta=beta, standardized=standardized))


def test_a_shape_check_survives():
    fit = store.CALLS["rotterdam"](store.table_of("rotterdam"), "time", "status")
    assert_survives(fit.shape_check())
    assert copy.deepcopy(fit).shape_check().table.equals(fit.shape_check().table)


def test_plots_survive():
    fit = store.CALLS["rotterdam"](store.table_of("rotterdam"), "time", "status")
    drawn = [result.plot_survival(Figure().add_subplot()) for result in (fit, copy.deepcopy(fit))]
    for ours, theirs in zip(drawn[0].lines, drawn[1].lines, strict=True):
        np.testing.assert_allclose(ours.get_xydata(), theirs.get_xydata(), rtol=RTOL)


def test_a_fit_returns_whole_from_a_worker_process():
    table, call = store.table_of("rotterdam"), store.CALLS["rotterdam"]
    remote = joblib.Parallel(2)(joblib.delayed(call)(table, "time", "status") for _ in range(2))
    expected = store.reading("rotterdam", call(table, "time", "status"))
    members.assert_matches(store.reading("rotterdam", remote[0]), expected, RTOL)


def test_a_fit_opens_from_memory_mapped_arrays(tmp_path):
    fit = store.CALLS["everything"](store.table_of("veteran"), "time", "status")
    joblib.dump(fit, tmp_path / "fit")
    opened = joblib.load(tmp_path / "fit", mmap_mode="r")
    members.assert_matches(store.reading("veteran", opened), store.reading("veteran", fit), RTOL)


@pytest.mark.parametrize("protocol", [4, 5])
def test_a_pickle_names_only_the_loader(protocol):
    """So it opens under any version of NumPy."""
    named = set()

    class Recording(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    Recording(io.BytesIO(pickle.dumps(store.results(), protocol))).load()
    assert named == {("coxbreak", "_load")}


@pytest.fixture
def document():
    fit = cb.fit(store.table_of("veteran"), "time", "status", varying="karno", n_changepoints=2)
    load, (document,) = fit.__reduce__()
    return load, document


def test_the_stored_test_is_reported_and_not_computed_again(document, monkeypatch):
    load, stored = document
    monkeypatch.setattr("coxbreak._inference.term_tests.last_changepoint", None)
    assert load(stored).test().p_value == stored["content"]["answers"]["tests"][0]["p_value"]


def test_the_stored_conclusion_is_reported_and_not_decided_again(document, monkeypatch):
    load, stored = document
    monkeypatch.setattr("coxbreak._inference.fitted.decide", None)
    monkeypatch.setattr("coxbreak._inference.fitted.check_shape", None)
    conclusion = load(stored).conclusion
    assert conclusion.p_value == stored["content"]["answers"]["claim"]["findings"][0]["p_value"]
    assert pickle.loads(pickle.dumps(conclusion)) == conclusion


def test_arrays_from_a_machine_of_the_other_byte_order_open(document):
    load, stored = document
    expected, spreads = repr(load(stored)), stored["content"]["analysis"]["sample"]["spreads"]
    for array in spreads.values():
        swapped = np.frombuffer(array["bytes"], array["array_type"]).astype(">f8")
        array.update(array_type=">f8", bytes=swapped.tobytes())
    assert repr(load(stored)) == expected


def test_a_later_format_is_refused(document):
    load, stored = document
    with pytest.raises(cb.DataError, match=r"format version 99, from a later release.*Upgrade"):
        load(stored | {"format_version": 99})


def swap_fields(content):
    spreads = content["analysis"]["sample"]["spreads"]
    spreads["centre"], spreads["scale"] = spreads["scale"], spreads["centre"]


def flip_one_bit(content):
    column = content["analysis"]["sample"]["rows"]["columns"][0]
    column["bytes"] = bytes(byte ^ (at == 560) for at, byte in enumerate(column["bytes"]))


@pytest.mark.parametrize("damage", [swap_fields, flip_one_bit, dict.popitem, dict.clear])
def test_damage_is_noticed(document, damage):
    load, stored = document
    damage(stored["content"])
    with pytest.raises(cb.DataError, match=r"damaged.*restore it from a copy"):
        load(stored)
