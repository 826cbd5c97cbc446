"""The first sentence: its one test, and the terms that could explain its finding."""

import ast
import html
import json
import re
from functools import partial

import numpy as np
import pytest
import slow
from scipy import stats
from studies import conclusions
from studies.adjusters import Confounded, ConfoundedRollout, Twins
from studies.runner import Study, draw
from studies.since import Rollout

import coxbreak as cb
from coxbreak._cli import main
from coxbreak._inference import distributions, rivals
from coxbreak._model.basis import Steps
from coxbreak._model.clock import Clock

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")

VETERAN = cb.datasets.load_veteran()
LEAKING = Confounded(5000, (0.3,), kind="two arms", course="steps")


def veteran(**options):
    return cb.fit(VETERAN, "time", "status", **{"varying": "karno"} | options)


def fitted(design, sample=0, **options):
    return conclusions.fitted(design, draw(design, sample), **options)


def settling_arguments(text):
    call = text.partition("fit again with ")[2].removesuffix(".").replace(" and n_ch", ", n_ch")
    return {
        k.arg: ast.literal_eval(k.value) for k in ast.parse(f"f({call})").body[0].value.keywords
    }


# The headline


def test_with_one_cut_it_is_the_fits_own_test():
    fit = veteran(constant="trt")
    assert fit.conclusion == cb.Conclusion(fit.conclusion.text, fit.test().p_value, True, ())
    assert " ".join(str(fit).split()).startswith(str(fit.conclusion))


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("seed", [1, 127])
def test_with_several_cuts_it_is_the_clearer_of_two_tests_at_half_the_level(count, seed):
    table = cb.simulate(300, beta=[0.5], seed=seed)
    fit, auto = (
        cb.fit(table, "time", "event", varying="z", n_changepoints=k) for k in (count, "auto")
    )
    least = min(auto.selection["p_value"][1], auto.selection["p_value_two"][2])
    assert fit.conclusion.p_value == pytest.approx(min(2 * least, 1))


def test_given_cuts_are_tested_together():
    fit, model = (
        veteran(changepoints=[10, 90]),
        slow.Model(VETERAN, "time", "status", varying="karno"),
    )
    ratio = 2 * (slow.refit(model, [10, 90]).log_likelihood - slow.refit(model).log_likelihood)
    assert fit.conclusion.p_value == pytest.approx(stats.chi2.sf(ratio, 2), rel=1e-5)


def test_own_cuts_allow_for_the_number_of_terms():
    terms = ["karno", "age", "prior"]
    fit = veteran(varying=terms, n_changepoints=dict.fromkeys(terms, "auto"))
    assert fit.conclusion.p_value == fit.test().p_value == 3 * fit.test("karno").p_value
    assert "allowing for 3 terms" in fit.conclusion.text


@pytest.mark.parametrize("count", [2, "auto"])
@pytest.mark.parametrize("side", ["before", "after"])
def test_an_effect_that_passes_is_found_beside_a_segment_without_effect(count, side):
    for seed in range(8):
        table = cb.simulate(1000, [0, 0.9, 0], [0.3, 0.5], seed=seed)
        fit = cb.fit(table, "time", "event", varying="z", n_changepoints=count, no_effect=side)
        assert fit.conclusion.supported or fit.test().p_value > 0.01


@pytest.mark.parametrize("side", ["before", "after"])
@pytest.mark.parametrize("seed", range(4))
def test_beside_a_segment_without_effect_two_cuts_are_tested_against_no_effect(side, seed):
    """Without any effect the first cut has no true place, so a second cannot be held against it.

    The expected law takes shares of events for shares of information, so it is only near.
    """
    table = cb.simulate(400, [0, 0.9, 0], [0.3, 0.6], censoring=0.6, seed=seed)
    options = {"varying": "z", "no_effect": side, "min_segment": 0.1}
    one, two = (cb.fit(table, "time", "event", n_changepoints=k, **options) for k in (1, 2))
    at_risk = len(table) - np.flatnonzero(table.sort_values("time")["event"])
    ratio = 2 * (two.log_likelihood + np.log(at_risk).sum())
    tail = distributions.two_cut_tail(
        ratio, 1, 0.1, 0.9, 0.1, lambda place: 1 / len(at_risk), sides=Steps(side).outer_effects
    )
    expected = min(2 * tail, 2 * one.conclusion.p_value, 1)
    assert two.conclusion.p_value == pytest.approx(expected, rel=0.15)


def test_auto_does_not_deny_two_clear_changepoints_at_a_strict_level():
    design = conclusions.CHANGES[-1][1]
    fits = [fitted(design, k, n_changepoints="auto", conf_level=0.99) for k in range(20)]
    clear = [fit for fit in fits if fit.selection["p_value_two"][2] < 0.001]
    assert any(0.01 < fit.selection["p_value"][1] < 0.05 for fit in clear)
    assert all(fit.conclusion.supported for fit in clear)


def test_a_plain_fit_concludes_nothing():
    conclusion = veteran(n_changepoints=0).conclusion
    assert np.isnan(conclusion.p_value) and not conclusion.supported and not conclusion.rivals


EVENTS_AT_EACH_TIME = {
    "untied": [1] * 200,
    "visits that thin out": np.ceil(80 * 0.8 ** np.arange(25)),
    "a heap at the start": [50] + [1] * 50,
    "a heap in the middle": [1] * 30 + [60] + [1] * 30,
}


@pytest.mark.parametrize(
    ("terms", "no_effect"), [(1, None), (3, None), (1, "before"), (2, "after")]
)
@pytest.mark.parametrize("counts", EVENTS_AT_EACH_TIME.values(), ids=EVENTS_AT_EACH_TIME)
def test_the_law_of_two_cuts_is_that_of_simulated_walks(terms, no_effect, counts):
    """The largest χ² for two cuts in a normal walk with a step for each time.

    The formula is a leading term, so it is cautious, and more so the more terms there are.
    """
    before, rng = np.cumsum([0, *counts]).astype(np.uint32), np.random.default_rng(0)
    shares, clock = before / before[-1], Clock(np.arange(len(counts)), before, 0.0)
    first, second = np.triu_indices(len(shares))
    lengths = np.array([shares[first], shares[second] - shares[first], 1 - shares[second]])
    admissible = lengths.min(axis=0) > 0.05 - 1e-9
    first, second, lengths = first[admissible], second[admissible], lengths[:, admissible]
    maxima = []
    for _ in range(1500):
        steps = rng.normal(size=(terms, len(counts))) * np.sqrt(np.diff(shares))
        walk = np.vstack([np.zeros(terms), steps.T.cumsum(axis=0)])
        parts = np.array([walk[first], walk[second] - walk[first], walk[-1] - walk[second]])
        gains = (parts**2).sum(axis=2) / lengths
        forgone = {None: walk[-1] @ walk[-1], "before": gains[0], "after": gains[2]}[no_effect]
        maxima.append((gains.sum(axis=0) - forgone).max())
    ends, steps = (shares[first].min(), shares[second].max()), partial(clock.steps, 0, clock.end)
    tail = distributions.two_cut_tail(
        np.quantile(maxima, 0.95), terms, *ends, 0.05, steps, sides=Steps(no_effect).outer_effects
    )
    assert 0.04 < tail < 0.05 * (1 + terms)


def test_two_cuts_hold_their_level_with_few_exposed_events():
    """A cut on the second clock moves between events, and so can close in on a few of them."""
    design = Rollout(600, (-0.5,), (), "spread out", daily=True)
    found = Study(150, n_jobs=1).run(partial(conclusions.claims, n_changepoints=2), design)
    assert found["asserts"].sum() <= stats.binom.ppf(0.99, 150, 0.05)


# Rivals


def test_an_adjuster_that_changes_withholds_the_finding_until_the_call_settles_it():
    table = draw(LEAKING, 0)
    conclusion = conclusions.fitted(LEAKING, table).conclusion
    assert conclusion.p_value < 1e-6 and not conclusion.supported and conclusion.rivals == ("w",)
    assert conclusion.text.startswith("A change in the hazard ratio of z is not established")
    settled = conclusions.fitted(LEAKING, table, **settling_arguments(conclusion.text)).conclusion
    assert settled.supported and settled.text.startswith("The hazard ratio of w changes")
    assert "no evidence of a change for z" in settled.text


@pytest.mark.parametrize(
    "options",
    [
        {"n_changepoints": 2},
        {"n_changepoints": "auto"},
        {"changepoints": [0.4]},
        {"method": "least_squares"},
        {"robust": True},
        {"varying": ["z", "w"], "constant": None, "n_changepoints": {"w": 0}},
    ],
    ids=str,
)
def test_the_finding_is_withheld_however_it_was_looked_for(options):
    conclusion = fitted(LEAKING, **options).conclusion
    assert conclusion.rivals == ("w",)
    settled = fitted(LEAKING, **options | settling_arguments(conclusion.text)).conclusion
    assert "of w changes" in settled.text and "of z changes" not in settled.text


def test_an_effect_that_is_only_the_adjusters_change_is_withheld():
    design = Confounded(5000, (0.0,), kind="two arms", course="steps")
    conclusion = fitted(design, no_effect="before").conclusion
    assert conclusion.rivals == ("w",) and conclusion.text.startswith("An effect of z is not")


def test_a_drift_that_one_cut_cannot_follow_is_not_put_down_to_the_other_term():
    design = Confounded(40_000, (0.3,), kind="two arms", course="drifts")
    fit = fitted(design, varying=["z", "w"], constant=None, n_changepoints={"z": 1, "w": 1})
    assert fit.test("z").p_value < 1e-6
    assert "of z is not established" in fit.conclusion.text
    assert "a further change in the effect of w" in fit.conclusion.text
    assert fit.conclusion.supported and fit.conclusion.text.startswith("The hazard ratio of w")


def test_the_call_can_be_pasted_and_gives_a_varying_rival_one_more_cut():
    design = Confounded(40_000, (0.3,), kind="two arms", course="drifts")
    table, rng = draw(design, 0), np.random.default_rng(1)
    table["an age"], table["u"] = rng.random((2, len(table)))
    constant = [f"I(`an age` ** {k} + 1 + 1 + 1 + 1)" for k in (2, 3)] + ["`an age`:u"]
    options = {"varying": ["z", "w"], "constant": constant, "n_changepoints": {"z": 1, "w": 1}}
    printed = str(conclusions.fitted(design, table, **options)).partition("\n\n")[0]
    arguments = settling_arguments(re.sub(r"\s(?=again|with|and|n_ch|varying=)", " ", printed))
    assert arguments["n_changepoints"] == {"z": 1, "w": 2}
    assert conclusions.fitted(design, table, **arguments).conclusion.supported


def test_a_stricter_level_never_asserts_more():
    others = ["trt", "celltype", "diagtime", "age", "prior"]
    found = [veteran(constant=others, conf_level=c).conclusion for c in (0.95, 0.99, 0.999)]
    assert [conclusion.supported for conclusion in found] == [True, False, False]


def test_a_finding_that_the_retest_weakens_says_so():
    fits = (fitted(conclusions.CHANGING_ADJUSTERS[0], sample) for sample in range(300))
    fit = next(fit for fit in fits if "weaker" in fit.conclusion.text)
    weaker = re.search(r"is weaker \(p = ([\d.]+)\) once a change in the ", fit.conclusion.text)
    assert fit.conclusion.supported and not fit.conclusion.rivals
    assert 0.05 <= float(weaker[1]) < 0.0975 and "not explain" not in " ".join(str(fit).split())


def test_on_the_second_clock_strata_settle_it():
    design = ConfoundedRollout(5000, (-0.5,), (), "bunched", "steps")
    table = draw(design, 0)
    conclusion = conclusions.fitted(design, table).conclusion
    assert conclusion.rivals == ("w",) and "from constant to strata" in conclusion.text
    banded = table.assign(w=(table["w"] * 4).round())
    assert not conclusions.fitted(design, banded, constant=None, strata="w").conclusion.supported


def test_only_the_term_that_could_explain_it_is_a_rival():
    """x changes too, but has nothing to do with z."""
    table, rng = draw(LEAKING, 0), np.random.default_rng(1)
    table["x"] = rng.normal(0.5 * (table["time"] < 0.2))
    fit = conclusions.fitted(LEAKING, table, constant=["x", "w"])
    assert fit.conclusion.rivals == ("w",)
    assert re.search(r"The effect of x \(p.*?\) is held constant, but seems to change", str(fit))


def test_two_terms_that_explain_it_only_together_are_both_named():
    table = draw(Confounded(20_000, (0.3,), kind="two arms", course="steps"), 0)
    rng = np.random.default_rng(1)
    noise = rng.normal(size=len(table))
    table = table.assign(u=table["w"] + noise, v=table["w"] - noise)
    assert set(conclusions.fitted(LEAKING, table, constant=["u", "v"]).conclusion.rivals) == {
        "u",
        "v",
    }


def test_a_real_change_survives_an_adjuster_that_changes_too():
    fit = fitted(Confounded(5000, (1.0, 0.0), (0.4,), "two arms", course="steps"))
    assert fit.conclusion.supported
    assert "that does not explain the finding" in " ".join(str(fit).split())


def test_the_retest_is_the_likelihood_ratio_with_a_step_for_the_rival():
    """With under 400 events the rival has a step only at the given cut, and at its own."""
    design = Confounded(500, (0.3,), kind="two arms", course="steps")
    tables = (draw(design, sample) for sample in range(20))
    fits = ((table, conclusions.fitted(design, table, changepoints=[0.4])) for table in tables)
    table, fit = next((table, fit) for table, fit in fits if fit.conclusion.rivals)
    claim = fit._fitted.claim
    model = slow.Model(table, "time", "event", varying="z", constant="w")

    def p_value(cuts):
        segments, fits = range(len(cuts) + 1), []
        for free in (0, 1):
            unit = np.eye(len(segments) + 1 + free)
            late = [free * (stop > 0.4) for stop in (*cuts, np.inf)]
            fits.append(slow.refit(model, cuts, [unit[[late[k], 1 + free + k]] for k in segments]))
        return stats.chi2.sf(2 * (fits[1].log_likelihood - fits[0].log_likelihood), 1)

    found = claim.findings[0].rivals.p_value
    options = [[0.4], *(sorted([0.4, t]) for t in model.event_time[10:-10])]
    assert any(p_value(cuts) == pytest.approx(found, rel=1e-4) for cuts in options)


def test_the_shortcut_for_a_clear_finding_agrees_with_the_retest(monkeypatch):
    designs = [Confounded(3000, (b, 0.0), (0.4,), "two arms", course="steps") for b in (0, 1)]
    designs.append(Confounded(3000, (2.0, 0.0), (0.4,), "two arms", course="is constant"))
    taken, shortcut = [], rivals._Retest.clearly_holds

    def watched(retest, level):
        taken.append(shortcut(retest, level))
        return taken[-1]

    monkeypatch.setattr(rivals._Retest, "clearly_holds", watched)
    quick = [fitted(design).conclusion for design in designs]
    monkeypatch.setattr(rivals._Retest, "clearly_holds", lambda *_: False)
    assert quick == [fitted(design).conclusion for design in designs]
    assert set(taken) == {True, False}


def test_false_findings_are_rare_and_true_ones_are_kept():
    false = Study(150, n_jobs=1).run(conclusions.claims, conclusions.CHANGING_ADJUSTERS[0]).mean()
    true = Study(150, n_jobs=1).run(conclusions.claims, conclusions.OWN_CHANGES[0]).mean()
    assert false["rejects"] > 0.6 and false["asserts"] <= 0.08
    assert true["asserts"] >= 0.9 * true["rejects"] > 0.8


# Own cuts


@pytest.mark.parametrize("sample", range(4))
def test_a_terms_test_searches_the_others_cuts_again(sample):
    design = Twins(150, 0.95)
    both, without = (fitted(design, sample, n_changepoints={"a": 1, "b": k}) for k in (1, 0))
    table = draw(design, sample)
    null = slow.profile(slow.Model(table, "time", "event", varying="a", constant="b"))
    assert without.log_likelihood == pytest.approx(null.log_likelihood.max(), abs=1e-6)
    ratio = 2 * (both.log_likelihood - null.log_likelihood.max())
    assert both.test("b").statistic == pytest.approx(ratio, abs=1e-5)


def test_terms_that_hide_each_others_change_are_not_said_to_have_none():
    conclusion = fitted(Twins(1000, 0.99), n_changepoints={"a": 1, "b": 1}).conclusion
    assert not conclusion.supported and "no evidence" not in conclusion.text
    assert "cannot tell whose change it is" in conclusion.text


@pytest.mark.parametrize(
    "cuts",
    [
        {"changepoints": {"a": [0.4], "b": [0.4]}},
        {"varying": ["a", "b", "x"], "n_changepoints": {"a": 1, "b": 1, "x": 1}},
    ],
    ids=["at given cuts", "beside a term that does change"],
)
def test_they_hide_it_in_other_models_too(cuts):
    design = Twins(1000, 0.99)
    table = draw(design, 0)
    table["x"] = np.random.default_rng(1).normal(1.0 * (table["time"] < 0.1))
    fit = conclusions.fitted(design, table, **cuts)
    assert "no evidence" not in fit.conclusion.text and "do not call for" not in str(fit)
    assert "cannot tell whose change it is" in fit.conclusion.text


# Every output


def test_every_output_carries_the_same_conclusion(tmp_path, capsys):
    table = draw(LEAKING, 0).astype({"event": int})
    fit, path = conclusions.fitted(LEAKING, table), str(tmp_path / "table.csv")
    table.to_csv(path, index=False)
    command = f"fit {path} --duration time --event event --varying z --constant w"
    assert main(command.split()) == 0
    for text in (str(fit), capsys.readouterr().out, html.unescape(fit.to_html())):
        assert fit.conclusion.text in " ".join(text.split())
    report = json.loads(fit.to_json())
    assert report["conclusion"] == fit.conclusion.text
    facts = {"p_value": fit.conclusion.p_value, "supported": False, "rivals": ["w"]}
    assert report["finding"] == facts
    assert report["constant_check"] == fit.constant_check().to_dict("records")
