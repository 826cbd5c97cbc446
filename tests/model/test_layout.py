"""Four layouts under one sweep and one Newton loop, against the slow twin."""

import numpy as np
import pytest
import slow
from numpy.testing import assert_allclose

import coxbreak as cb
from coxbreak._core import Runner
from coxbreak._data.cohort import build_cohort
from coxbreak._data.roles import Names
from coxbreak._model.basis import Staircase, Steps
from coxbreak._model.estimates import Peak
from coxbreak._model.layout import Block, CutId, Layout
from coxbreak._model.profile import Accuracy, Profile
from coxbreak._model.sample import Sample

RUNNER = Runner(1)
TERMS = {"varying": ["z", "w"], "constant": "x", "strata": "site", "entry_col": "entry"}
CONSTANT = (range(2, 3),)
LINE = Staircase(table=((1, -1), (1, 0), (1, 0.5)))

# Each with, for every piece, the parameters that make up the coefficients of z, w and x.
LAYOUTS = {
    "shared cuts": (
        ((range(2), (150,)), CONSTANT),
        [[{0: 1}, {1: 1}, {4: 1}], [{2: 1}, {3: 1}, {4: 1}]],
    ),
    "own cuts": (
        ((range(1), (150,)), (range(1, 2), (70,)), CONSTANT),
        [[{0: 1}, {2: 1}, {4: 1}], [{0: 1}, {3: 1}, {4: 1}], [{1: 1}, {3: 1}, {4: 1}]],
    ),
    "no effect": (
        ((range(1), (150,), Steps("after")), (range(1, 2), (70,), Steps("before")), CONSTANT),
        [[{0: 1}, {}, {2: 1}], [{0: 1}, {1: 1}, {2: 1}], [{}, {1: 1}, {2: 1}]],
    ),
    "a line": (
        ((range(2), (70, 150), LINE), CONSTANT),
        [[{0: 1, 2: x}, {1: 1, 3: x}, {4: 1}] for x in (-1, 0, 0.5)],
    ),
}


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    table = cb.simulate(400, (1.0, 0.0), 0.4, seed=rng)
    w, x = rng.normal(table["z"], size=(2, 400))
    entry = table["time"] * rng.uniform(-1, 0.5, 400)
    return table.assign(w=w, x=x, site=rng.integers(0, 3, 400), entry=entry)


@pytest.fixture(scope="module")
def sample(table):
    cohort = build_cohort(table, Names("time", "event", **TERMS))
    return Sample.of(cohort, RUNNER, ties="efron", timefix=False, robust=False)


def layout_of(name, sample):
    return Layout(tuple(Block(own, sample.clock, *rest) for own, *rest in LAYOUTS[name][0]))


def matrices(pieces):
    dimension = 1 + max(parameter for piece in pieces for column in piece for parameter in column)
    return np.array([[[c.get(k, 0) for k in range(dimension)] for c in piece] for piece in pieces])


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_fit_is_the_slow_twins(table, sample, name):
    layout, maps = layout_of(name, sample), matrices(LAYOUTS[name][1])
    fit = sample.refit(RUNNER, layout, np.zeros(layout.dimension))
    times = sample.clock.times_of(layout.piece_bounds[1:-1])
    expected = slow.refit(slow.Model(table, "time", "event", **TERMS), times, maps)
    scales = sample.spreads.scale[layout.columns]
    assert fit.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-8)
    assert_allclose(fit.theta / scales, expected.coef, atol=1e-7)
    assert_allclose(fit.covariance / np.outer(scales, scales), expected.covariance, atol=1e-6)
    assert_allclose(layout.by_piece(fit.theta), np.array(maps) @ fit.theta)
    betas = [layout.betas(fit.theta, block) for block in range(len(layout.blocks))]
    assert_allclose(layout.from_betas(betas), fit.theta)


@pytest.mark.parametrize(
    ("name", "block"),
    [("shared cuts", 0), *((n, b) for n in ("own cuts", "no effect") for b in (0, 1))],
)
def test_the_profile_is_one_refit_for_each_candidate(sample, name, block):
    layout, cut = layout_of(name, sample), CutId(block, 0)
    over, zeros = range(20, sample.clock.end - 20), np.zeros(layout.dimension)
    refits = [sample.refit(RUNNER, layout.moved(cut, place), zeros) for place in over]
    exact = np.array([fit.log_likelihood for fit in refits])
    profile = Profile(sample, RUNNER, Peak(layout, zeros, 0.0), cut, over)
    assert profile.peak().layout == refits[exact.argmax()].layout
    edges = np.flatnonzero(np.diff(exact >= exact.max() - 3, prepend=False, append=False))
    assert profile.runs(3.0) == (edges + over.start).tolist()
    assert_allclose(profile.log_likelihoods(Accuracy(1e-7, 0), 3.0), exact, rtol=0, atol=1e-6)


def test_a_held_parameter_stays_and_the_others_are_refitted(table, sample):
    layout = sample.layout()
    fit = sample.refit(RUNNER, layout, np.zeros(3), held=1)
    without = slow.refit(slow.Model(table, "time", "event", **TERMS | {"varying": "z"}))
    assert fit.theta[1] == 0
    assert fit.log_likelihood == pytest.approx(without.log_likelihood, abs=1e-8)


def test_arrays_may_be_strided_unaligned_or_byte_swapped(sample):
    start = np.array([0.1, -0.2, 0.3])
    unaligned = np.frombuffer(b"\0" + start.tobytes(), offset=1)
    expected = sample.information(RUNNER, sample.layout(), start, (0, 50))
    for variant in (np.repeat(start, 2)[::2], unaligned, start.astype(">f8")):
        assert (sample.information(RUNNER, sample.layout(), variant, (0, 50)) == expected).all()
