"""The `competing` argument: how statuses are read, and where the second fit shows."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from studies.risks import Causes

import coxbreak as cb
from coxbreak._cli import main

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.OpenRegionWarning")

TABLE = Causes(600, gamma="steps later").draw(np.random.default_rng(0))
WORDS = np.array(["alive", "relapse", "died", "transplant"])
NAMED = TABLE.assign(cause=WORDS[TABLE["cause"] + (TABLE["cause"] == 2) * (TABLE.index % 2)])


def fit(table=TABLE, **options):
    return cb.fit(table, "time", "cause", **{"varying": "z", "constant": "w"} | options)


def test_each_fit_is_that_of_its_cause_alone():
    both = fit(NAMED, event_value="relapse", competing=["died", "transplant"], shape="lines")
    pd.testing.assert_frame_equal(both.summary, fit(event_value=1, shape="lines").summary)
    pd.testing.assert_frame_equal(
        both.competing.summary, fit(event_value=2, n_changepoints="auto").summary
    )
    assert sorted(both.settings["competing"]) == ["died", "transplant"]
    assert both.competing.settings["competing"] == ["relapse"]
    assert str(both.competing.competing) == str(both)


def test_sampling_weights_give_the_fit_without_competing_events():
    own, alone = (
        fit(weights_col="weight", **options) for options in ({"competing": 2}, {"event_value": 1})
    )
    pd.testing.assert_frame_equal(own.summary, alone.summary, rtol=1e-7)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"competing": 1}, "competing names 1, which is the event's own status.*set event_value"),
        ({"competing": [2, "1"], "event_value": 1}, "the event's own status"),
        ({"competing": True, "event_value": 1}, "the event's own status"),
        ({"competing": 3}, "competing=3 matches nothing in column 'cause', which holds 0, 1, 2"),
        ({"competing": [2, np.nan]}, "matches nothing"),
        ({"competing": [[2]]}, "competing must be numbers or words"),
        ({"competing": 0}, "holds 1, 2 beside those that compete, not 0/1.*set event_value"),
    ],
)
def test_a_bad_status_says_what_would_work(options, text):
    with pytest.raises(cb.DataError, match=text):
        fit(**options)


def test_a_table_without_the_event_is_refused():
    for table in (TABLE[TABLE["cause"] != 1], TABLE[TABLE["cause"] == 2]):
        with pytest.raises(cb.DataError, match=r"no events.*censored or competing"):
            fit(table, competing=2)


def test_what_goes_wrong_in_the_second_fit_is_called_its_own():
    table = TABLE.assign(cause=TABLE["cause"].mask((TABLE["cause"] == 2) & (TABLE["z"] == 1), 0))
    with pytest.warns(cb.InfiniteCoefficientWarning, match="^In the fit of the competing events"):
        found = fit(table, competing=2)
    with pytest.warns(cb.InfiniteCoefficientWarning, match="the competing events' fit is infinite"):
        assert np.isfinite(found.predict_risk(table[:5], 1.0).iloc[:, 2:]).all(axis=None)
    with pytest.raises(
        cb.DataError, match=r"^In the fit of the competing events.*no exposed events"
    ):
        cb.fit_since(table, "time", "cause", exposure_col="exposure", competing=2)


def test_risks_need_no_caveat_but_survival_does():
    both, alone = fit(competing=2), fit(event_value=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "notes" not in both.predict_risk(TABLE[:2], 1.0).attrs
        assert "notes" not in both.standardize(TABLE, "z", [0, 1], 1.0).attrs
    with pytest.warns(cb.CodingWarning, match="Use predict_risk"):
        both.predict_survival_function(TABLE[:2], 1.0)
    with pytest.warns(cb.CodingWarning, match="Name it in competing"):
        alone.predict_risk(TABLE[:2], 1.0)


def test_every_report_shows_the_second_fit_and_a_pickle_keeps_it():
    both, counts = fit(competing=2), TABLE["cause"].value_counts()
    for text in (str(both), both.to_html()):
        assert f"Events: 1 ({counts[1]}). Competing: 2 ({counts[2]}). Censored: 0" in text
        assert "Hazard ratios of the competing events" in text
    assert "Aalen" in both.to_html()
    inner = json.loads(both.to_json())["competing"]
    assert inner["changepoints"] == both.competing.changepoints.tolist() != []
    assert json.loads(fit(event_value=1).to_json())["competing"] is None
    for own in (both, both.competing):
        opened = pickle.loads(pickle.dumps(own))
        assert opened.to_json() == own.to_json()
        pd.testing.assert_frame_equal(
            opened.predict_risk(TABLE[:2], 1.0), own.predict_risk(TABLE[:2], 1.0)
        )


def test_the_command_line_gives_the_methods_results(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    NAMED.to_csv("t.csv", index=False)
    flags = "fit t.csv --duration time --event cause --varying z --constant w --event-value relapse"
    flags += " --competing died transplant --risk z=1 w=0 --standardize z 0 1 --contrast z 0 1"
    assert main(f"{flags} --times 0.5,1 --json out.json".split()) == 0
    both, found = fit(competing=2), json.loads(Path("out.json").read_bytes())
    text = capsys.readouterr().out
    for ours, theirs in (
        (found["risk"], both.predict_risk({"z": 1, "w": 0}, [0.5, 1])),
        (found["standardize"]["table"], both.standardize(TABLE, "z", [0, 1], [0.5, 1])),
        (found["contrast"]["table"], both.contrast(TABLE, "z", [0, 1], [0.5, 1])),
    ):
        np.testing.assert_allclose(pd.DataFrame(ours).iloc[:, -3:], theirs.iloc[:, -3:], rtol=1e-6)
        assert all(
            f"{low:.4g} to {high:.4g}" in text for low, high in theirs.iloc[:, -2:].to_numpy()
        )
    assert "Cumulative incidence" in text and "time lost" in text


def test_rows_that_go_on_after_a_competing_event_are_refused():
    first = TABLE.assign(id=TABLE.index, entry=0.0)
    later = first[first["cause"] == 2].assign(cause=1)
    rows = pd.concat([first, later.assign(entry=later["time"], time=later["time"] + 1)])
    for table, cluster in ((rows, "id"), (rows.sort_values(["id", "time"]), None)):
        with pytest.raises(cb.DataError, match="go on in a later row"):
            fit(table, competing=2, entry_col="entry", cluster_col=cluster)


def test_the_second_fits_risks_name_what_the_first_assumes():
    other = fit(competing=2, no_effect="after", changepoints=[0.4]).competing
    assert set(other.contrast(TABLE, "z", [0, 1], 1.0)["assumes"]) == {'no_effect="after"'}
    assert "no_effect" in other.predict_risk(TABLE[:1], 1.0).attrs["notes"][0]
    assert '"auto" chose' not in str(other).partition("of the competing events")[2]
