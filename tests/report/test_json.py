"""`fit.to_json()`, and CSV exports."""

import csv
import io
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coxbreak as cb
from coxbreak._report.as_csv import to_csv

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")

VETERAN = cb.datasets.load_veteran()
STORED = Path(__file__).parents[1] / "stored" / "fit_v1.json"


def veteran(**options):
    return cb.fit(VETERAN, "time", "status", **{"varying": "karno"} | options)


def strict(fit):
    return json.loads(fit.to_json(), parse_constant=lambda token: pytest.fail(token))


def assert_keeps(stored, now, where):
    """Every stored key is still there, with the same type of value."""
    assert type(now) is type(stored), where
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert key in now, f"{where}.{key}"
            assert_keeps(value, now[key], f"{where}.{key}")
    elif isinstance(stored, list):
        for old, new in zip(stored, now, strict=False):
            assert_keeps(old, new, f"{where}[]")


def test_every_key_of_version_1_stays():
    stored = json.loads(STORED.read_text())
    now = strict(veteran(constant=["trt", "prior"], n_changepoints="auto", max_changepoints=2))
    assert_keeps(stored, now, "fit")
    assert now["format_version"] == 1 and now["coxbreak_version"] == cb.__version__
    for old, new in zip(stored["wald_summary"], now["wald_summary"], strict=True):
        for key in old.keys() - {"term"}:
            assert float(new[key]) == pytest.approx(float(old[key]), rel=1e-4), key


def test_numbers_survive_exactly_and_keys_ignore_the_level():
    fit = veteran(constant="trt", conf_level=0.9)
    result = strict(fit)
    summary = pd.DataFrame(result["summary"]).set_index("term").astype(float)
    np.testing.assert_array_equal(summary, fit.summary.set_index("term"))
    assert summary["hazard_ratio_lower"].tolist() == fit.summary["exp(coef) lower 90%"].tolist()
    assert result["covariance"]["matrix"] == fit.covariance.to_numpy().tolist()
    assert result["regions"][0]["intervals"] == list(map(list, fit.confidence_region().intervals))
    assert result["test"]["p_value"] == fit.test().p_value
    assert result["settings"] == dict(fit.settings)


def test_infinities_keep_their_sign_and_differ_from_missing():
    fit = veteran(varying="celltype", changepoints=[82, 99, 112])
    result = strict(fit)
    rising, falling = result["summary"][1:3]
    assert (rising["coef"], falling["coef"]) == ("Infinity", "-Infinity")
    assert strict(veteran(no_effect="after"))["summary"][1]["p"] is None
    assert float(falling["coef"]) == -math.inf
    assert result["regions"] == [] and result["warnings"] == list(fit.warnings) != []


def test_a_plain_cox_fit_has_the_same_keys():
    result = strict(veteran(n_changepoints=0, event_value=np.int8(1)))
    assert result.keys() >= json.loads(STORED.read_text()).keys()
    assert (result["changepoints"], result["test"], result["selection"]) == ([], None, None)


def test_csv_neutralises_text_but_not_numbers():
    texts = ["=1+1", "+x", "-x", "@x", "\t=x", "a\r=x", "a-b", None]
    table = pd.DataFrame({"term": texts, "coef": [-1.5] * 7 + [-math.inf]})
    terms, coefs = zip(*csv.reader(io.StringIO(to_csv(table), newline="")), strict=True)
    assert terms[1:] == ("'=1+1", "'+x", "'-x", "'@x", "'\t=x", "a\r=x", "a-b", "")
    assert coefs[1:] == ("-1.5",) * 7 + ("-inf",)
