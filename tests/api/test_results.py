"""Results never change, survive pickling, and what a release stored opens in every later one."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import coxbreak as cb

STORED = Path(__file__).parents[1] / "stored"
OUTCOME = ("time", "status")

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.OpenRegionWarning")


def make_results():
    """One of each kind of result. Each release pickles this as `stored/results_VERSION.pickle`."""
    trial = cb.datasets.load_veteran()
    trial = trial.assign(entry=trial["time"] // 4 - 1, weight=1 + trial["age"] / 100)
    design = {"entry_col": "entry", "strata": "trt", "weights_col": "weight", "cluster_col": "age"}
    fit = cb.fit(
        trial, *OUTCOME, varying="karno", constant="C(celltype) + center(diagtime)",
        n_changepoints="auto", **design,
    )  # fmt: skip
    return {
        "fit": fit,
        "process": cb.score_process(trial, *OUTCOME, varying="karno", constant="age"),
        "values": [
            fit.test(),
            fit.confidence_region(),
            cb.crossing_test(trial, *OUTCOME, varying="karno"),
        ],
        "breakpoints": cb.breakpoints(trial["age"], 2),
    }


def assert_same(old, new):
    subjects = cb.datasets.load_veteran().iloc[::40]
    for read in (
        lambda fit: fit.summary,
        lambda fit: fit.covariance,
        lambda fit: fit.selection,
        lambda fit: fit.profile(),
        lambda fit: fit.hazard_ratio([5, 70, 300]),
        lambda fit: fit.predict_survival_function(subjects),
    ):
        assert_frame_equal(read(old["fit"]), read(new["fit"]), rtol=1e-4)
    assert str(old["fit"]) == str(new["fit"])
    assert old["fit"].confidence_region(0, 0.8) == new["fit"].confidence_region(0, 0.8)
    assert_allclose(old["process"].values, new["process"].values, atol=1e-9)
    assert_allclose(old["process"].area_test().statistic, new["process"].area_test().statistic)
    assert list(map(str, old["values"])) == list(map(str, new["values"]))
    assert old["breakpoints"].indices.tolist() == new["breakpoints"].indices.tolist()


@pytest.mark.parametrize("clone", [lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy])
def test_results_survive_copying(clone):
    results = make_results()
    assert_same(clone(results), results)


@pytest.mark.parametrize("path", sorted(STORED.glob("results_*.pickle")), ids=lambda p: p.name)
def test_results_stored_by_earlier_releases_open_whole(path):
    assert_same(pickle.loads(path.read_bytes()), make_results())


def test_results_cannot_be_changed():
    results = make_results()
    fit, process = results["fit"], results["process"]
    for result, name in ((fit, "n"), (fit, "other"), (process, "values"), (fit.test(), "p_value")):
        with pytest.raises(AttributeError):
            setattr(result, name, 0)
    for array in (fit.changepoints, process.values, process.time):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    before, table = fit.summary.copy(deep=True), fit.summary
    table.loc[0, ["term", "coef"]] = "other", 9.0
    table.columns.name = "other"
    assert_frame_equal(fit.summary, before)


def test_changing_the_table_afterwards_changes_no_result():
    columns = {
        name: column.to_numpy(float, copy=True)
        for name, column in cb.simulate(300, 0.5, covariate="normal", seed=0).items()
    }
    early, late = (cb.fit(columns, "time", "event", varying="z") for _ in range(2))
    expected = early.profile()
    for column in columns.values():
        column[:] = np.nan
    assert_frame_equal(late.profile(), expected)


@pytest.mark.parametrize(
    ("option", "text"),
    [
        ({"n_changepoints": -1}, "whole number from 0 or 'auto'"),
        ({"n_changepoints": 21}, "the limit is 20"),
        ({"n_changepoints": 2, "changepoints": [90]}, "pass only one"),
        ({"changepoints": [90, 90]}, "distinct"),
        ({"changepoints": [90, 2000]}, r"\(2000, inf\] has no events"),
        ({"method": "ls"}, "'likelihood', 'least_squares'"),
        ({"ties": "exact"}, "'efron', 'breslow'"),
        ({"min_segment": 2.5}, "whole number of events"),
        ({"conf_level": 95}, "such as 0.95"),
        ({"timefix": "no"}, "True or False"),
        ({"robust": False, "cluster_col": "age"}, "would ignore cluster_col"),
    ],
)
def test_bad_options_are_explained(option, text):
    with pytest.raises(cb.DataError, match=text):
        cb.fit(cb.datasets.load_veteran(), *OUTCOME, varying="karno", **option)
