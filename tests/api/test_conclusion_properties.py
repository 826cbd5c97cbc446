"""Random mixes of options: the conclusion is whole sentences that agree with the tables, and no
answer depends on how the call is spelled or on the unit of time.
"""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import coxbreak as cb
from coxbreak._api.simulate import event_times
from coxbreak._report import phrases

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")

SEEDS = range(48)
# A sentence starts with a capital, has no stray full stop, and ends with one.
SENTENCE = re.compile(r"[A-Z](?:[^.]|\.(?=\S))*\.")
BROKEN = re.compile(r"at (taken|not|infinite|-)|\b(nan|None|inf)\b(?<!=None)|  | [,.:)]|\(\)|\.\.")
ASSERTS = re.compile(r"(The|At least one) hazard ratio[^.(]*.*? changes|There is evidence of")


def drawn(seed):
    """A table in which z, w, both or neither change, and a call for it."""
    rng = np.random.default_rng(seed)
    n, since = int(rng.integers(250, 700)), seed % 4 == 3
    w, x = rng.normal(size=(2, n))
    z = (w + rng.normal(size=n) > 0) * 1.0
    change, drift = rng.choice([0.0, 1.5]), rng.choice([0.0, 1.0])
    predictors = np.outer(z, [change, 0.0]) + np.outer(w, [drift, 0.0]) + 0.3 * x[:, None]
    time, limit = event_times(predictors, [0.4], rng.standard_exponential(n)), rng.uniform(1, 3, n)
    table = pd.DataFrame({"time": np.minimum(time, limit), "event": time <= limit, "z": z, "w": w})
    table = table.assign(x=x, family=np.arange(n) // 3, site=np.arange(n) % 3)
    table["exposure"] = np.where(z == 1, rng.uniform(0, 0.2, n), np.nan)
    grid = 40 if since or rng.random() < 0.5 else None
    times = table[["time", "exposure"]]
    # Distinct times lie too far apart for the absolute part of the rule for ties.
    table[["time", "exposure"]] = np.ceil(times * grid) if grid else times.round(5) + 1e-5
    cuts = [{}, {"n_changepoints": 2}, {"n_changepoints": "auto", "max_changepoints": 2}]
    cuts.append({"changepoints": list(np.multiply([0.2, 0.45][rng.integers(2) :], grid or 1))})
    call = cuts[rng.integers(len(cuts))] | {"constant": ["w", "x"]}
    call |= {"exposure_col": "exposure"} if since else {"varying": "z"}
    if not since and rng.random() < 0.3:
        counts = {term: [1, "auto"][rng.integers(2)] for term in "zw"}
        call = {"varying": ["z", "w"], "constant": ["x"], "n_changepoints": counts}
        call["max_changepoints"] = 2
    optional = {
        "no_effect": str(rng.choice(["before", "after"])),
        "cluster_col": "family",
        "strata": "site",
        "conf_level": float(rng.choice([0.9, 0.99])),
    }
    return table, call | {name: value for name, value in optional.items() if rng.random() < 0.3}


def fitted(table, call):
    return (cb.fit_since if "exposure_col" in call else cb.fit)(table, "time", "event", **call)


def respelled(call):
    """The same model, with w varying but given no changepoint; or with the terms as a formula."""
    if "exposure_col" in call or isinstance(call.get("n_changepoints"), dict):
        names = [name for name in ("varying", "constant") if name in call]
        return call | {name: " + ".join(call[name]) + " + 0" for name in names}
    spelled = call | {"varying": ["z", "w"], "constant": "x"}
    if "changepoints" in call:
        return spelled | {"changepoints": {"z": call["changepoints"]}, "n_changepoints": {"w": 0}}
    return spelled | {"n_changepoints": {"z": call.get("n_changepoints", 1), "w": 0}}


def assert_same(found, expected, unit=1.0):
    ends, figures = ["time", "lower", "upper"], expected.summary.columns[3:]
    assert_allclose(found.changepoint_table[ends], expected.changepoint_table[ends] * unit, 1e-7)
    # The intervals' tails are worked out only to about a hundredth of a standard error.
    assert_allclose(found.summary[figures[:4]], expected.summary[figures[:4]], 1e-5, 1e-8)
    for name in figures[4:6]:
        assert_allclose(found.summary[name], expected.summary[name], atol=0.02 * errors(expected))
    assert_allclose(*(fit.constant_check()["p_value"] for fit in (found, expected)), rtol=1e-3)
    ours, theirs = found.conclusion, expected.conclusion
    assert ours.p_value == pytest.approx(theirs.p_value, rel=5e-3)
    assert (ours.supported, ours.rivals) == (theirs.supported, theirs.rivals)


def errors(fit):
    return fit.summary["se(coef)"].replace(np.inf, 1.0).max()


@pytest.mark.parametrize("seed", SEEDS)
def test_the_text_is_whole_sentences_that_agree_with_the_tables(seed):
    table, call = drawn(seed)
    fit = fitted(table, call)
    conclusion, level = fit.conclusion, 1 - fit.settings["conf_level"]
    text, printed = conclusion.text, " ".join(str(fit).split())
    assert " ".join(SENTENCE.findall(text)) == text and not BROKEN.search(text)
    assert text.count("(") == text.count(")") and printed.startswith(text)
    assert conclusion.supported == (conclusion.p_value < level and not conclusion.rivals)
    assert conclusion.supported == bool(ASSERTS.match(text))
    first, p_clause = SENTENCE.match(text).group(), phrases.p_clause(conclusion.p_value)
    assert p_clause in first and p_clause in printed.removeprefix(text)
    if "cannot tell whose" not in text:
        assert all(rival in text.partition("To settle it")[2] for rival in conclusion.rivals)
    ratios = pd.concat([fit.summary, fit.constant_summary])["exp(coef)"].to_numpy()
    for ratio in re.findall(r"(?:estimated at|ratio of \w+ is|\), and) (\d[\d.]*\d)", text):
        assert np.isclose(ratios, float(ratio), rtol=5e-3).any()
    for time in re.findall(r"up to (?:about )?time ([\d.]*\d)", text):
        assert np.isclose(fit.changepoints, float(time), rtol=5e-3).any()
    for lower, upper in re.findall(r"region ([\d.]+) to ([\d.]+)", text):
        ends = fit.changepoint_table[["lower", "upper"]].to_numpy()
        assert np.isclose(ends, [float(lower), float(upper)], rtol=0.011).all(axis=1).any()


@pytest.mark.parametrize("seed", SEEDS)
def test_no_answer_depends_on_the_spelling_or_the_unit(seed):
    table, call = drawn(seed)
    fit, other = fitted(table, call), fitted(table, respelled(call))
    assert_same(other, fit)
    assert other.conclusion.text.split("(")[0] == fit.conclusion.text.split("(")[0]
    unit = [1 / 7, 24.0, 1 / 365.25][seed % 3]
    table[["time", "exposure"]] *= unit
    if "changepoints" in call:
        call["changepoints"] = np.multiply(call["changepoints"], unit)
    assert_same(fitted(table, call), fit, unit)


def test_the_mixes_reach_every_kind_of_conclusion():
    openings = " ".join(fitted(*drawn(seed)).conclusion.text for seed in SEEDS)
    for words in ("changes (p", "is not established", "no evidence", "evidence of an effect of"):
        assert words in openings
