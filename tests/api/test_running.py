"""Threads, Ctrl-C, forks and the progress bar."""

import io
import multiprocessing
import os
import sys

import numpy as np
import pytest
from interrupts import interrupted_after
from pandas.testing import assert_frame_equal

import coxbreak as cb
from coxbreak._model import execution

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.OpenRegionWarning")
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and fork")


@pytest.fixture(scope="module")
def cohort():
    table, rng = (
        cb.simulate(210_000, (0.6, 0.0, -0.5), (0.3, 0.8), seed=0),
        np.random.default_rng(0),
    )
    n = len(table)
    return table.assign(
        w=rng.normal(size=n),
        entry=table["time"] * rng.uniform(-0.5, 0.8, n),
        site=np.minimum(rng.integers(0, 200, n), 40),
        weight=rng.uniform(0.5, 2, n),
    )


def fit(table, **options):
    return cb.fit(table, "time", "event", varying="z", constant="w", **options)


@pytest.mark.parametrize(
    "options",
    [{}, {"n_changepoints": 2}, {"entry_col": "entry", "strata": "site", "weights_col": "weight"}],
    ids=["plain", "two changepoints", "entry, strata, weights"],
)
def test_no_bit_depends_on_the_number_of_threads(cohort, options):
    one, three = (fit(cohort, n_jobs=n_jobs, **options) for n_jobs in (1, 3))
    assert_frame_equal(one.summary, three.summary, check_exact=True)
    assert one.log_likelihood == three.log_likelihood
    assert one.confidence_region() == three.confidence_region()


@pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")
@pytest.mark.parametrize("terms", ["empty levels", "a rare reference", "twin columns"])
def test_nor_does_any_with_terms_that_have_little_information(terms):
    rng, table = np.random.default_rng(0), cb.simulate(61_000, (0.5, 0.0), 0.4, seed=0)
    levels, x = rng.integers(1, 25, len(table)), rng.normal(size=len(table))
    if terms == "empty levels":
        levels[np.flatnonzero(table["event"] == 0)[:60]] = 25 + np.arange(60) % 3
    elif terms == "a rare reference":
        levels[:12] = 0
    twin = rng.normal(x, 0.01 if terms == "twin columns" else 10)
    table = table.assign(level=levels, x=x, twin=twin)
    one, three = (
        cb.fit(table, "time", "event", varying="z", constant="C(level) + x + twin", n_jobs=n_jobs)
        for n_jobs in (1, 3)
    )
    assert_frame_equal(one.summary, three.summary, check_exact=True)
    assert one.confidence_region() == three.confidence_region()


def endless(n_jobs):
    """One call into the core that would take hours: white noise defeats the pruning."""
    cb.breakpoints(np.random.default_rng(0).normal(size=2_000_000), 6, 3, n_jobs=n_jobs)


def endless_fit(n_jobs):
    rng = np.random.default_rng(0)
    table = cb.simulate(60_000, 0.0, seed=0).assign(
        **{f"x{j}": rng.normal(size=60_000) for j in range(40)}
    )
    cb.fit(
        table,
        "time",
        "event",
        varying=list(table.columns[2:]),
        n_changepoints=20,
        min_segment=100,
        n_jobs=n_jobs,
    )


@posix_only
@pytest.mark.parametrize("work", [endless, endless_fit])
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_long_work(work, n_jobs):
    with interrupted_after(0.7):
        work(n_jobs)


@posix_only
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_can_fit_after_its_parent(cohort):
    expected = fit(cohort, n_jobs=2).log_likelihood
    context = multiprocessing.get_context("fork")
    answers = context.Queue()
    child = context.Process(
        target=lambda: answers.put(fit(cohort, n_jobs=2).log_likelihood), daemon=True
    )
    child.start()
    assert answers.get(timeout=120) == expected
    child.join()


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "progress", "delay", "shown"),
    [
        (Terminal, None, 0.01, True),
        (Terminal, None, 3600, False),
        (Terminal, False, 0.01, False),
        (io.StringIO, None, 0.01, False),
        (io.StringIO, True, 3600, True),
    ],
)
def test_the_bar_shows_on_a_terminal_after_a_delay(monkeypatch, stream, progress, delay, shown):
    monkeypatch.setattr(sys, "stderr", output := stream())
    monkeypatch.setattr(execution, "_SECONDS_BEFORE_BAR", delay)
    cb.breakpoints(np.random.default_rng(0).normal(size=15_000), 2, 3, progress=progress)
    assert ("working" in output.getvalue()) == shown


@pytest.mark.parametrize("n_jobs", [0, 1.5, "all"])
def test_bad_n_jobs_is_refused(cohort, n_jobs):
    with pytest.raises(cb.DataError, match="n_jobs"):
        fit(cohort.head(100), n_jobs=n_jobs)


def test_whole_floats_count_as_whole_numbers():
    """R's numbers arrive as floats through reticulate."""
    fit = cb.fit(cb.datasets.load_veteran(), "time", "status", varying="karno")
    assert fit.confidence_region(0.0) == fit.confidence_region(0)
    assert fit.test(n_resamples=9.0, seed=1.0) == fit.test(n_resamples=9, seed=1)
    with pytest.raises(cb.DataError, match="index must be a whole number"):
        fit.profile(0.5)
