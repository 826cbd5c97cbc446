"""Results never change, and bad options are explained."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import coxbreak as cb

OUTCOME = ("time", "status")

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.OpenRegionWarning")


def test_results_cannot_be_changed():
    trial = cb.datasets.load_veteran()
    fit, process = (run(trial, *OUTCOME, varying="karno") for run in (cb.fit, cb.score_process))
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
        ({"n_changepoints": 2, "changepoints": [30, 60, 90]}, "counts the given"),
        ({"changepoints": [90, 90]}, "distinct"),
        ({"changepoints": [90, 2000]}, r"\(2000, inf\) has no events"),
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
