"""`print(fit)` and its notes."""

import io
import math
import sys

import numpy as np
import pytest
import reference
from pandas.testing import assert_frame_equal

import coxbreak as cb
from coxbreak._report import phrases

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")

VETERAN = cb.datasets.load_veteran()


def veteran(data=VETERAN, **options):
    return cb.fit(data, "time", "status", **{"varying": "karno"} | options)


def simulated(data, **options):
    return cb.fit(data, "time", "event", varying="z", **options)


def row(fit, *words):
    (line,) = [line for line in str(fit).splitlines() if line.split()[: len(words)] == [*words]]
    return line.split()


def conclusion(fit):
    return " ".join(str(fit).split("\n\n")[0].split())


def noted(fit, words):
    return any(words in note for note in fit.notes)


def test_the_veterans_trial_in_print():
    fit = veteran(constant=["trt", "prior"])
    text = str(fit)
    assert "137 rows, 128 events" in text and "-474.031" in text
    assert "82  49 to 105" in text
    assert "statistic 19.79" in text
    assert row(fit, "karno", "(0,")[2:5] == ["82]", "70", "0.9516"]
    assert row(fit, "karno", "(0,")[-2:] == ["-0.04965", "0.00633"]
    assert row(fit, "trt")[1:3] == ["all", "128"]
    assert "averaged over" in text
    assert fit.notes == () and "pieces" not in text
    assert conclusion(fit) == (
        "The hazard ratio of karno changes (p = 0.00058): it is estimated at 0.9516 up to about "
        "time 82 (95% region 49 to 105), and 1.000 after."
    )


@pytest.mark.parametrize(
    ("options", "present", "absent"),
    [
        ({"n_changepoints": 0}, "no changepoint", "region"),
        ({"changepoints": []}, "Wald's", "test"),
        ({"changepoints": [90, 180]}, "2 given changepoints", "averaged"),
        ({"changepoints": [90], "robust": True}, "Wald's, with robust errors", "averaged"),
        ({"method": "least_squares"}, "by least squares", "Wald"),
        ({"conf_level": 0.9}, "90% region", "95%"),
        ({"n_changepoints": "auto"}, "chosen", "stopped"),
        ({"varying": "celltype", "n_changepoints": 3}, "Warnings", "e+0"),
        ({"no_effect": "after"}, "fixed", "nan"),
        ({"varying": "karno + age", "changepoints": {"age": 30}}, "1 of them estimated", "nan"),
    ],
)
def test_each_kind_of_fit_says_what_it_is(options, present, absent):
    text = str(veteran(**options))
    assert present in text and absent not in text
    assert text.isascii() and max(map(len, text.splitlines())) <= 100


@pytest.mark.parametrize("unit", [1e-7, 1 / 365.25, 1.0, 86_400 * 365.25, 1e13])
def test_a_printed_changepoint_can_be_given_back(unit):
    for seed in range(4):
        data = cb.simulate(300, [1.5, 0], [0.4], seed=seed).assign(time=lambda d: d.time * unit)
        fit = simulated(data, timefix=unit > 1e-3)
        printed = float(str(fit).partition("Changepoints\n")[2].splitlines()[1].split()[0])
        again = simulated(data, changepoints=[printed], timefix=unit > 1e-3)
        assert again.summary["events"].tolist() == fit.summary["events"].tolist()


def test_an_infinite_coefficient_has_no_number_for_a_hazard_ratio():
    early = VETERAN.assign(early=(VETERAN["time"] <= 20) | (VETERAN.index % 2 == 0))
    fit = veteran(early, varying="early", changepoints=[20])
    assert fit.summary["coef"][0] == math.inf
    assert row(fit, fit.summary["term"][0], "(0,")[4:8:3] == ["infinite", "inf"]
    assert "Warnings" in str(fit)


@pytest.mark.parametrize(
    ("logarithms", "shown"),
    [
        ((math.nan, math.nan, math.nan), ("not estimable", "-")),
        ((-math.inf, -math.inf, math.inf), ("zero", "unbounded")),
        ((-math.inf, -math.inf, math.log(0.04)), ("zero", "0 to 0.0400")),
        ((math.log(2), -math.inf, math.inf), ("2.00", "0 to inf")),
        ((1e-5, -1e-5, 3e-5), ("1.000010", "0.9999900 to 1.000030")),
        ((5e4, 4e4, 6e4), ("exp(5e+04)", "exp(4e+04) to exp(6e+04)")),
    ],
)
def test_hazard_ratios_at_the_extremes(logarithms, shown):
    assert phrases.ratios(*logarithms) == shown


def test_a_region_of_many_pieces_prints_as_its_ends():
    pieces = tuple((float(k), k + 0.5) for k in range(300))
    region = cb.ConfidenceRegion(pieces, 0.95, "likelihood", True, False)
    assert phrases.region(region) == "0 to 299.5, open-ended"


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "utf-8"])
def test_any_console_can_print_any_name(encoding, monkeypatch):
    fit = veteran(VETERAN.rename(columns={"karno": "βé\x1b\n"}), varying="βé\x1b\n")
    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    print(fit)
    name = {"ascii": r"\u03b2\xe9", "cp1252": r"\u03b2é", "utf-8": "βé"}[encoding]
    assert name + r"\x1b\n" in console.buffer.getvalue().decode(encoding)


def test_no_support_is_said_at_the_fits_level():
    assert noted(veteran(varying="age"), "do not support a changepoint at the 5% level")
    assert noted(veteran(varying="age", n_changepoints="auto"), "do not support a changepoint")
    assert noted(veteran(n_changepoints=3), "do not support 3 changepoints rather than 2")
    assert noted(veteran(conf_level=0.9999), "at the 0.01% level")
    assert veteran(varying="age", n_changepoints=0).notes == ()


def test_a_jump_of_two_is_explained():
    data = cb.simulate(1500, [0, 1.2, 0], [0.45, 0.6], seed=1)
    fit = simulated(data, n_changepoints="auto")
    assert len(fit.changepoints) == 2 and fit.selection["p_value"][1] > 0.05
    assert noted(fit, "from 0 to 2 changepoints in one step")
    assert not noted(fit, "The data do not support")


def test_auto_says_what_stopped_it():
    assert noted(veteran(n_changepoints="auto", max_changepoints=1), "max_changepoints=1")
    assert noted(veteran(n_changepoints="auto", min_segment=50), "no room for another")


def test_each_caution_is_said_once():
    for fit in (
        veteran(varying="celltype", n_changepoints=3, min_segment=6),
        veteran(varying="age"),
    ):
        text = " ".join(str(fit).split())
        assert all(text.count(caution) == 1 for caution in (*fit.notes, *fit.warnings))
        opens = fit.changepoint_table[["open_left", "open_right"]].any(axis=1).sum()
        assert text.count("do not bound") == opens > 0


def test_an_interval_without_an_end_is_noted():
    fit = cb.fit(reference.table("gbsg"), "rfstime", "status", varying="C(grade)", constant="age")
    assert noted(fit, "lacks an end for C(grade)[T.2] in (0, 632], C(grade)[T.3] in (0, 632]")


def test_without_evidence_the_constant_ratio_comes_first():
    eyes = reference.table("retinopathy")
    fit, plain = (cb.fit(eyes, "futime", "status", varying="trt", n_changepoints=k) for k in (1, 0))
    assert conclusion(fit).startswith("There is no evidence of a change")
    assert (
        "constant hazard ratio of trt is 0.460 (95% interval 0.330 to 0.640, p = 4.2e-06)"
        in conclusion(fit)
    )
    for text in (str(fit), fit._repr_html_()):
        assert text.index("Constant hazard ratios") < text.index("Hazard ratios by segment")
    assert_frame_equal(fit.constant_summary, plain.summary, rtol=1e-6)


def test_an_effect_that_shows_in_no_segment_is_given_overall():
    fits = [simulated(cb.simulate(600, (-0.7, 0.5), 0.07, seed=seed)) for seed in range(30)]
    hidden = [f for f in fits if f.constant_summary["p"][0] < 0.05 < f.summary["p"].min()]
    assert any(noted(fit, "No segment's interval for z excludes 1") for fit in hidden)
    assert all("constant hazard ratio of z is" in " ".join(str(fit).split()) for fit in hidden)


def test_too_many_changepoints_do_not_hide_a_real_change():
    assert conclusion(veteran(n_changepoints=3)).startswith("The hazard ratio of karno changes")
    assert conclusion(veteran(changepoints=[10, 90])).startswith(
        "The hazard ratio of karno changes"
    )
    assert conclusion(veteran(varying="prior", n_changepoints=2)).startswith("There is no evidence")


def test_own_cuts_are_concluded_term_by_term():
    text = conclusion(veteran(varying=["karno", "age"], n_changepoints={"karno": 1, "age": "auto"}))
    assert (
        text.startswith("The hazard ratio of karno changes")
        and "no evidence of a change for age" in text
    )


def test_a_least_squares_estimate_outside_the_region():
    data = cb.simulate(5000, [3, 1], [0.1], seed=0)
    assert noted(simulated(data, method="least_squares"), "outside its likelihood region")
    assert not noted(simulated(data), "outside")


def test_weights_and_clusters():
    data = VETERAN.assign(w=1 + VETERAN.index % 3, pair=np.arange(137) // 2)
    assert noted(veteran(data, weights_col="w"), "repeated rows")
    sampled = veteran(data, weights_col="w", robust=True)
    assert noted(sampled, "corrected by a design effect") and not noted(sampled, "repeated")
    assert noted(veteran(data, cluster_col="pair", changepoints=[90]), "for the clusters")
