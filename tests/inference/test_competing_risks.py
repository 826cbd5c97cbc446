"""The study's twin of R's finegray, against reference/competing.R."""

import json

import numpy as np
import pandas as pd
import reference
from reference.inputs import assert_as_r
from studies.competing import ROLES, Competing, fine_gray_rows

import coxbreak as cb


def test_the_twins_rows_fit_as_those_of_finegray():
    data = cb.datasets.load_rotterdam()
    days = data["rtime"].where(data["recur"] == 1, data["dtime"])
    cause = np.where(data["recur"], 1, 2 * data["death"])
    rows = fine_gray_rows(data.assign(time=np.ceil(days / 30.4375), cause=cause))
    fit = cb.fit(rows, "stop", "event", varying="nodes", constant="chemo", changepoints=24, **ROLES)
    assert_as_r(fit, json.loads((reference.HERE / "competing.json").read_text(encoding="utf-8")))


def test_the_studys_samples_have_proportional_subdistribution_hazards():
    table = Competing(200_000, 0.7, share=0.3, lost=1e-9).draw(np.random.default_rng(0))
    for time in (0.3, 1.0, 5.0):
        failed = pd.Series((table["cause"] == 1) & (table["time"] <= time)).groupby(table["z"])
        expected = 1 - (1 + 0.3 * np.expm1(-time)) ** np.exp([0, 0.7])
        np.testing.assert_allclose(failed.mean(), expected, atol=0.005)
