import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coxbreak as cb
from coxbreak import _core

NILE = pd.read_csv(Path(__file__).parent / "nile.csv", comment="#")["flow"]


def segment_rss(y):
    if len(y) <= 2:
        return 0.0
    x = np.arange(len(y)) - (len(y) - 1) / 2
    centred = y - y.mean(axis=0)
    residuals = centred - np.outer(x, x @ centred / (x @ x))
    return (residuals**2).sum()


def plain_programme(y, n_breaks, min_size, allowed=None, counts=None):
    """The earliest best breaks and their RSS, or None if no segmentation is admissible."""
    y = y.reshape(len(y), -1)
    n = len(y)
    counts = range(n + 1) if counts is None else counts.tolist()
    cost = np.full((n + 1, n + 1), np.inf)
    for a in range(n):
        for b in range(a + 1, n + 1):
            if counts[b] - counts[a] >= min_size and (allowed is None or b == n or allowed[b]):
                cost[a, b] = segment_rss(y[a:b])
    # rest[k][a] is the least cost of y[a:] with k breaks.
    rest = [cost[:, n]]
    for _ in range(n_breaks):
        rest.append((cost + rest[-1]).min(axis=1))
    if np.isinf(rest[-1][0]):
        return None
    breaks = [0]
    for k in reversed(range(n_breaks)):
        totals = cost[breaks[-1]] + rest[k]
        breaks.append(int(np.flatnonzero(totals <= totals.min() + 1e-10)[0]))
    return breaks[1:], rest[-1][0]


def walk(rng, n):
    return rng.standard_normal(n).cumsum()


def noise(rng, n):
    return rng.standard_normal(n)


def exact_kinks(rng, n):
    return rng.normal(size=3)[np.sort(rng.integers(3, size=n))].cumsum()


def noisy_kinks(rng, n):
    return exact_kinks(rng, n) + 0.3 * walk(rng, n)


def mostly_zeros(rng, n):
    return (rng.random(n) < 0.05).astype(float)


def periodic(rng, n):
    return (np.arange(n) % rng.integers(1, 6)).astype(float)


def three_columns(rng, n):
    return np.column_stack([walk(rng, n), noisy_kinks(rng, n), noise(rng, n)])


SHAPES = [walk, noise, exact_kinks, noisy_kinks, mostly_zeros, periodic, three_columns]


@pytest.mark.parametrize(
    ("n_breaks", "indices", "rss"), [(1, [28], 1580175.076), (2, [28, 83], 1483851.712)]
)
def test_nile_matches_strucchange(n_breaks, indices, rss):
    for found in cb.breakpoints(NILE, n_breaks, 15), cb.breakpoints(NILE, n_breaks):
        assert found.indices.tolist() == indices
        assert found.rss == pytest.approx(rss, abs=5e-4)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(8))
def test_equals_the_plain_programme(shape, seed):
    rng = np.random.default_rng(seed)
    n, n_breaks = rng.integers(10, 90), seed % 5
    y, min_size = shape(rng, n), rng.integers(1, n // (n_breaks + 1) + 1)
    indices, rss = plain_programme(y, n_breaks, min_size)
    found = cb.breakpoints(y, n_breaks, min_size)
    assert found.indices.tolist() == indices
    assert found.rss == pytest.approx(rss, rel=1e-11, abs=1e-20)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(9))
def test_equals_the_plain_programme_under_masks_and_counts(shape, seed):
    rng = np.random.default_rng(seed)
    n, n_breaks, min_size = rng.integers(10, 90), rng.integers(1, 5), rng.integers(1, 12)
    y = shape(rng, n).reshape(n, -1)
    allowed = rng.random(n + 1) < rng.uniform(0.1, 0.9) if seed % 3 != 0 else None
    counts = rng.integers(3, size=n + 1).cumsum().astype(np.uint32) if seed % 3 != 1 else None
    arguments = (y, n_breaks, min_size, allowed, counts)
    expected = plain_programme(*arguments)
    if expected is None:
        with pytest.raises(cb.DataError, match="cannot take"):
            _core.breakpoints(_core.Runner(1), *arguments)
    else:
        found = _core.breakpoints(_core.Runner(1), *arguments)
        assert found["indices"] == expected[0]
        assert found["rss"] == pytest.approx(expected[1], rel=1e-11, abs=1e-20)


@pytest.mark.parametrize("shape", [walk, noise])
def test_one_break_in_a_longer_series_beats_every_other(shape):
    y = shape(np.random.default_rng(0), 2000)[:, None]
    costs = [segment_rss(y[:cut]) + segment_rss(y[cut:]) for cut in range(5, 1996)]
    assert cb.breakpoints(y, 1, 5).indices.tolist() == [5 + np.argmin(costs)]


@pytest.mark.parametrize(
    ("scale", "offset", "slope"),
    [(1, 2.0**50, 0), (1, 0, 2.0**30), (-1e140, 0, 0), (1e-140, 0, 0)],
)
def test_a_scale_or_an_added_line_moves_no_break(scale, offset, slope):
    # Whole numbers, so that adding the line rounds nothing.
    y = np.round(10 * walk(np.random.default_rng(0), 50_000))
    plain = cb.breakpoints(y, 3, 0.05)
    moved = cb.breakpoints(scale * y + offset + slope * np.arange(len(y)), 3, 0.05)
    assert moved.indices.tolist() == plain.indices.tolist()
    assert moved.rss / scale**2 == pytest.approx(plain.rss, rel=1e-12)


@pytest.mark.parametrize("scale", [1e300, 1e-310])
def test_breaks_are_found_where_squares_overflow_or_vanish(scale):
    assert cb.breakpoints(NILE * scale, 2).indices.tolist() == [28, 83]


def test_everything_ties_on_a_constant_series():
    found = cb.breakpoints(np.full(100_000, 0.1), 3, 7)
    assert found.indices.tolist() == [7, 14, 21]
    assert found.rss == pytest.approx(0, abs=1e-20)


def test_a_share_is_rounded_down():
    assert cb.breakpoints(np.zeros(99), 2, 0.1).indices.tolist() == [9, 18]


def test_threads_change_nothing():
    y = walk(np.random.default_rng(0), 200_000)
    one, two = (cb.breakpoints(y, 4, 0.05, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert (one.indices.tolist(), one.rss) == (two.indices.tolist(), two.rss)


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        pd.DataFrame,
        lambda y: pd.DataFrame(y).astype("Int64"),
        lambda y: y.astype(np.int32),
        lambda y: y.astype(">f8"),
        lambda y: np.repeat(y, 2, axis=0)[::2],
    ],
)
def test_storage_changes_nothing(convert):
    y = np.round(10 * three_columns(np.random.default_rng(0), 80))
    found, expected = cb.breakpoints(convert(y), 2), cb.breakpoints(y, 2)
    assert (found.indices.tolist(), found.rss) == (expected.indices.tolist(), expected.rss)


def test_the_core_reads_fortran_order():
    y, runner = three_columns(np.random.default_rng(0), 80), _core.Runner(1)
    fortran = np.asfortranarray(y)
    assert _core.breakpoints(runner, fortran, 2, 5) == _core.breakpoints(runner, y, 2, 5)


def test_the_result_is_immutable_and_picklable():
    original = cb.breakpoints(NILE, 2)
    for found in original, pickle.loads(pickle.dumps(original)):
        assert (found.indices.tolist(), found.rss) == ([28, 83], original.rss)
        with pytest.raises(dataclasses.FrozenInstanceError):
            found.rss = 0.0
        with pytest.raises(ValueError, match="read-only"):
            found.indices[0] = 1


@pytest.mark.parametrize(
    ("y", "reason"),
    [
        ([], "empty"),
        (np.zeros((5, 0)), "empty"),
        (3.0, "0 dimensions"),
        (np.zeros((4, 4, 4)), "3 dimensions"),
        ([1, 2, np.nan, 4], "missing or infinite value at index 2"),
        ([1, None, 3, 4], "missing or infinite value at index 1"),
        ([[1, 2], [3, np.inf], [5, 6]], "missing or infinite value at index 1"),
        (np.ma.masked_equal([1, 2, 3], 2), "masked"),
        ([1, pd.NA, 3], "cannot be read as numbers"),
        ([[1, 2], [3]], "cannot be read as numbers"),
        (["a", "b"], "real numbers"),
        ([1j, 2j], "real numbers"),
        (np.arange(4).astype("datetime64[D]"), "real numbers"),
    ],
)
def test_a_bad_series_is_refused(y, reason):
    with pytest.raises(cb.DataError, match=reason):
        cb.breakpoints(y, 1, 1)


@pytest.mark.parametrize(
    ("name", "value"),
    [("n_breaks", value) for value in (-1, 1.5, "2", None, True, np.nan, 10**400)]
    + [("min_size", value) for value in (0, -3, 2.5, "5", None, np.inf, 0.001, 101, 10**30)]
    + [("n_jobs", 0)],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(cb.DataError, match=f"{name} is .*; give"):
        cb.breakpoints(NILE, **{"n_breaks": 1, name: value})


@pytest.mark.parametrize("n_breaks", [6, 10**30])
def test_too_many_breaks_are_refused(n_breaks):
    with pytest.raises(cb.DataError, match=r"100 points cannot take .* fewer breaks"):
        cb.breakpoints(NILE, n_breaks)
