"""Regions of several changepoints, beside one refit for every pair."""

import itertools

import numpy as np
import pytest
import slow
from matplotlib.figure import Figure
from studies import conclusions
from studies.runner import Study

import coxbreak as cb

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")


def two_cuts(table, **options):
    return cb.fit(table, "time", "event", varying="z", n_changepoints=2, **options)


def cutoff(fit, conf_level=0.95):
    miss = (1 - conf_level) / next(iter(fit._fitted.analysis.located.values())).rule.caution
    return -2 * np.log(1 - np.sqrt(1 - miss))


def test_a_region_is_that_of_the_likelihood_maximised_over_the_other_cut():
    beyond_held = missed = members = 0
    for seed in range(4):
        table = cb.simulate(70, (1.5, -1.0, 1.0), (0.15, 0.7), covariate="normal", seed=seed)
        model, fit = slow.Model(table, "time", "event", varying="z"), two_cuts(table)
        pairs = itertools.combinations(np.unique(model.event_time), 2)
        pairs = np.array([pair for pair in pairs if slow.is_admissible(model, pair, 5)])
        drops = 2 * (
            fit.log_likelihood - np.array([slow.refit(model, p).log_likelihood for p in pairs])
        )
        for index, level in itertools.product((0, 1), (0.5, 0.95)):
            region, held = fit.confidence_region(index, level), fit.profile(index)
            exact = set(pairs[drops <= cutoff(fit, level), index])
            found = {time for time in pairs[:, index] if time in region}
            assert found <= exact or region.open_left or region.open_right
            near = 2 * (fit.log_likelihood - held["log_likelihood"]) <= cutoff(fit, level)
            beyond_held += len(found & exact - set(held["time"][near]))
            missed, members = missed + len(exact - found), members + len(exact)
    assert beyond_held > 0 and missed <= 0.01 * members


def test_clear_changes_keep_the_usual_cutoff_and_narrow_regions():
    fit = two_cuts(cb.simulate(5000, (1.5, 0.0, -1.5), (0.25, 0.8), seed=0))
    assert cutoff(fit) == pytest.approx(7.352, abs=1e-3) and "widened" not in str(fit)
    assert (fit.changepoint_table["upper"] - fit.changepoint_table["lower"] < 0.1).all()


def test_cuts_that_could_be_noise_widen_the_intervals_and_say_so():
    fit = two_cuts(cb.simulate(400, 0.5, seed=0))
    assert cutoff(fit) == pytest.approx(10.14, abs=0.01) and "widened" in str(fit)
    excludes = (fit.summary["coef lower 95%"] > 0) | (fit.summary["coef upper 95%"] < 0)
    assert excludes.tolist() == (fit.summary["p"] < 0.05).tolist()


def test_the_plot_shows_the_profile_that_the_region_is_read_from():
    """On so few rows the plot leaves out no time."""
    further = 0
    for seed in range(5):
        fit = two_cuts(cb.simulate(200, (1.5, 0.4, -0.8), (0.25, 0.8), seed=seed))
        times, drops = fit.plot_profile(1, Figure().add_subplot()).lines[0].get_data()
        inside = np.array([time in fit.confidence_region(1) for time in times])
        assert (-2 * drops[:-1][~inside[:-1]] > cutoff(fit) - 1).all()
        further += times.min() < fit.profile(1)["time"].min()
    assert further


def test_two_weak_changes_are_covered():
    """With the other cut held and the usual cut-off, about three quarters are."""
    design, samples = conclusions.TWO_CHANGES["β = 0.6, 0.2, −0.2"], 60
    covered = Study(samples, n_jobs=1).run(conclusions.two_regions, design).filter(like="region")
    assert covered.mean().mean() >= 0.93 - 2 * np.sqrt(0.93 * 0.07 / samples)
