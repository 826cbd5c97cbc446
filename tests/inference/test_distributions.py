"""The limit laws against a diffusion solved on a grid, and against simulation."""

import numpy as np
import pytest
from scipy import linalg, stats

from coxbreak._inference import distributions
from coxbreak._inference.multiplicity import false_discovery_adjusted


def bridge_span(first, last):
    return np.log(last * (1 - first) / (first * (1 - last))) / 2


def slow_supremum_tail(level, terms, span, cells=1500):
    """The norm of an Ornstein–Uhlenbeck process as a birth-and-death chain, killed at the level."""
    width = np.sqrt(level) / cells
    edges = np.arange(cells + 1) * width
    mass = np.diff(stats.chi.cdf(edges, terms))
    flow = stats.chi.pdf(edges[1:], terms) / width
    flow[-1] *= 2
    diagonal = (flow + np.append(0, flow[:-1])) / mass
    rates, modes = linalg.eigh_tridiagonal(diagonal, -flow[:-1] / np.sqrt(mass[:-1] * mass[1:]))
    return 1 - (np.sqrt(mass) @ modes) ** 2 @ np.exp(-rates * span)


@pytest.mark.parametrize(
    ("level", "terms", "span"),
    [(0.5, 1, 0.3), (4, 1, 0.01), (9, 1, 3), (22, 1, 3), (12, 2, 0.4), (18, 5, 2), (40, 12, 9)],
)
def test_the_supremum_law_solves_its_diffusion(level, terms, span):
    expected = slow_supremum_tail(level, terms, span)
    assert distributions.supremum_tail(level, terms, span) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("trimmed", "point"), [(0.15, 8.8), (0.05, 9.8)])
def test_known_five_percent_points(trimmed, point):
    span = bridge_span(trimmed, 1 - trimmed)
    assert (
        distributions.supremum_tail(point - 0.15, 1, span)
        > 0.05
        > distributions.supremum_tail(point + 0.15, 1, span)
    )


@pytest.mark.parametrize("terms", [1, 3, 50])
@pytest.mark.parametrize("span", [0, 1e-5, 0.1, 3, 20])
def test_the_supremum_law_falls_from_one_to_zero(terms, span):
    levels = [0, *np.geomspace(1e-3, 1e7, 120)]
    tails = np.array([distributions.supremum_tail(level, terms, span) for level in levels])
    assert tails[0] == 1 and tails[-1] == 0 and (np.diff(tails) <= 1e-7 * tails[:-1]).all()
    assert (tails >= stats.chi2.sf(levels, terms) * (1 - 1e-9)).all()


@pytest.fixture(scope="module")
def walks():
    steps = np.random.default_rng(0).standard_normal((20_000, 100)) / 10
    return np.column_stack([np.zeros(len(steps)), steps.cumsum(axis=1)])


def assert_share(hits, expected):
    assert abs(hits.mean() - expected) < 4 * np.sqrt(expected * (1 - expected) / len(hits))


def test_the_crossing_law_matches_simulation(walks):
    largest = np.abs(2 * walks - walks[:, -1:]).max(axis=1)
    for level in (1.5, 2.9):
        assert_share(
            largest > level, distributions.crossing_tail(level + distributions.OVERSHOOT * 2 / 10)
        )


def test_the_law_on_a_coarse_grid_matches_simulation(walks):
    t = np.arange(5, 100, 5) / 100
    squares = (walks[:, 5:100:5] - t * walks[:, -1:]) ** 2 / (t * (1 - t))
    seen = distributions.grid_share(8, np.diff(np.log(t / (1 - t)) / 2))
    assert_share(
        squares.max(axis=1) > 8,
        distributions.supremum_tail(8, 1, bridge_span(0.05, 0.95), seen),
    )


def test_the_two_cut_law_is_cautious(walks):
    walks, largest = walks[:4000], np.zeros(4000)
    for a in range(5, 91):
        b = np.arange(a + 5, 96)
        sums = (walks[:, [a]], walks[:, b] - walks[:, [a]], walks[:, -1:] - walks[:, b])
        squares = sum(s**2 / n * 100 for s, n in zip(sums, (a, b - a, 100 - b), strict=True))
        largest = np.maximum(largest, squares.max(axis=1) - walks[:, -1] ** 2)
    share = (largest > 15).mean()
    assert share < distributions.two_cut_tail(15, 1, 0.05, 0.95, 0.05) < 6 * share


def test_false_discovery_adjustment_leaves_failures_out():
    p = np.random.default_rng(1).random(30) ** 3
    adjusted = false_discovery_adjusted(np.insert(p, 4, np.nan))
    assert np.isnan(adjusted[4])
    assert np.allclose(np.delete(adjusted, 4), stats.false_discovery_control(p))
