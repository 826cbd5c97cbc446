"""A curve that is not plain survival, or that rests on an assumption, says so wherever it is."""

import json
import warnings

import numpy as np
import pytest
import reference
from matplotlib.figure import Figure

import coxbreak as cb
from coxbreak._cli import main

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.OpenRegionWarning")

TRIAL = cb.simulate(400, (0.0, -0.9), 0.3, seed=0)
CAUSES = TRIAL.assign(event=TRIAL["event"] * (1 + (TRIAL.index % 3 == 0)))
CGD = reference.table("cgd")


def fit(table, **options):
    return cb.fit(table, "time", "event", varying="z", **options)


def predictions(fit, table, column, time):
    return [
        lambda: fit.predict_survival_function(table.head(2), time),
        lambda: fit.predict_restricted_mean(table.head(2), time),
        lambda: fit.predict_survival_interval(table.head(2), time),
        lambda: fit.contrast(table, column, table[column].unique()[:2], time),
    ]


def label(fit):
    return fit.plot_survival(Figure().add_subplot()).get_ylabel()


def command(table, flags, tmp_path, capsys):
    table.to_csv(path := tmp_path / "table.csv", index=False)
    flags += " --duration time --event event --varying z --survival z=1 --contrast z 0 1 --times 1"
    assert main(["fit", str(path), *flags.split()]) == 0
    return " ".join(capsys.readouterr().out.split())


def test_under_competing_events_survival_is_called_cause_specific(tmp_path, capsys):
    specific = fit(CAUSES, event_value=1)
    for predict in predictions(specific, CAUSES, "z", 1.0):
        with pytest.warns(cb.CodingWarning, match="not the cumulative incidence"):
            assert "cause-specific" in predict().attrs["notes"][0]
    assert label(specific) == "Cause-specific survival"
    assert json.loads(specific.to_json())["survival_meaning"] == "cause-specific survival"
    printed = command(CAUSES, "--event-value 1", tmp_path, capsys)
    assert "Cause-specific survival subject time cause-specific survival" in printed


@pytest.mark.parametrize("cluster", [None, "id"])
def test_recurrent_events_have_no_survival(cluster):
    roles = {"entry_col": "tstart", "cluster_col": cluster, "changepoints": 150}
    recurrent = cb.fit(CGD, "tstop", "status", varying="treated", **roles)
    for predict in predictions(recurrent, CGD, "treated", 200):
        with pytest.warns(cb.CodingWarning, match="stay at risk after an event"):
            predict()
    assert label(recurrent) == "exp(-mean number of events)"


def test_plain_survival_gets_no_caveat():
    """Not with one censoring code, split rows, or families that enter at whole ages."""
    days = TRIAL.assign(time=np.ceil(TRIAL["time"] * 10) + 5, family=TRIAL.index // 4)
    days["entry"] = (days.index * 7 % 9).to_numpy().clip(max=days["time"] - 1)
    heart = reference.table("heart")
    fits = [
        fit(TRIAL.assign(event=TRIAL["event"] + 1), event_value=2),
        fit(days, entry_col="entry", cluster_col="family"),
        cb.fit(heart, "stop", "event", varying="age", entry_col="start"),
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for own in fits:
            assert not own.predict_survival_function({"z": 1, "age": 0}, 1.0).attrs
            assert label(own) == "Survival"


def test_a_contrast_says_that_it_assumes_no_effect(tmp_path, capsys):
    delayed = fit(TRIAL, no_effect="before")
    assert (delayed.contrast(TRIAL, "z", (0, 1), 1.0)["assumes"] == 'no_effect="before"').all()
    assert "assumes" not in fit(TRIAL).contrast(TRIAL, "z", (0, 1), 1.0)
    for predict in predictions(delayed, TRIAL, "z", 1.0):
        assert "rest on the assumption" in predict().attrs["notes"][0]
    printed = command(TRIAL, "--no-effect before", tmp_path, capsys)
    assert "rest on the assumption" in printed.partition("Contrast,")[2]


@pytest.mark.parametrize(
    ("side", "words"),
    [("before", "is taken as 1 up to about time"), ("after", "and is taken as 1 after.")],
)
def test_a_segment_without_effect_is_not_said_to_be_estimated(side, words):
    beta = (0.0, -1.2) if side == "before" else (-1.2, 0.0)
    text = fit(cb.simulate(800, beta, 0.4, seed=0), no_effect=side).conclusion.text
    assert words in text and "at taken" not in text
