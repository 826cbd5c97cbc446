"""Invariances, and agreement with the slow twin, over small random designs."""

import functools
from dataclasses import dataclass, replace

import conditional
import numpy as np
import pandas as pd
import pytest
import slow
from numpy.testing import assert_allclose, assert_array_equal

import coxbreak as cb

pytestmark = [
    pytest.mark.filterwarnings("ignore::coxbreak.OpenRegionWarning"),
    pytest.mark.filterwarnings("ignore::coxbreak.InfiniteCoefficientWarning"),
    pytest.mark.filterwarnings("error::coxbreak.ConvergenceWarning"),
]

# A design's number says, a bit for each, which of these it has. It is also the design's seed.
FEATURES = ("ties", "entry", "strata", "weights", "constants", "several")
DESIGNS = range(2 ** len(FEATURES))


def has(design, feature):
    return bool(design >> FEATURES.index(feature) & 1)


def label(design):
    return "+".join(feature for feature in FEATURES if has(design, feature)) or "plain"


# Factorial fractions: the half crosses any five features in every way, and the quarter any two.
HALF = [design for design in DESIGNS if design.bit_count() % 2 == 0]
QUARTER = [design for design in HALF if (design & 0b000111).bit_count() % 2 == 0]


def for_designs(designs, without=None):
    chosen = [design for design in designs if not (without and has(design, without))]
    return pytest.mark.parametrize("design", chosen, ids=label)


both_methods = pytest.mark.parametrize("method", ["likelihood", "least_squares"])


@dataclass(frozen=True)
class Study:
    table: pd.DataFrame
    options: dict

    def changed(self, table=None, **options):
        table = self.table if table is None else table
        return replace(self, table=table, options=self.options | options)

    def fit(self, **options):
        return cb.fit(self.table, "time", "event", **self.options, **options)

    def score_process(self, **options):
        return cb.score_process(self.table, "time", "event", **self.options, **options)

    def twin(self):
        return slow.Model(self.table, "time", "event", **self.options)


@functools.cache
def study(design):
    """60 to 90 subjects, in whom the effect of z changes at time 0.4."""
    rng = np.random.default_rng(design)
    n = rng.integers(60, 91)
    table = pd.DataFrame(
        {
            "z": rng.normal(size=n) if rng.random() < 0.5 else rng.integers(2, size=n),
            "y": rng.uniform(size=n),
            "age": rng.normal(size=n),
            "male": rng.integers(2, size=n),
            "site": rng.choice(["north", "south", "west"], size=n),
            "count": rng.integers(1, 4, size=n),
        }
    )
    early, late = (np.exp(beta * table["z"] + 0.3 * table["age"]) for beta in (0.8, -0.3))
    hazard = rng.exponential(size=n)
    failure = np.where(hazard < 0.4 * early, hazard / early, 0.4 + (hazard - 0.4 * early) / late)
    censoring = rng.exponential(3, size=n)
    time = np.minimum(failure, censoring)
    entry = time * rng.uniform(size=n) * (rng.random(n) < 0.5)
    if has(design, "ties"):
        time, entry = np.ceil(12 * time) / 12, np.floor(12 * entry) / 12
    options = {
        "varying": ["z", "y"] if has(design, "several") else ["z"],
        "constant": ["age", "male"] if has(design, "constants") else None,
        "entry_col": "entry" if has(design, "entry") else None,
        "strata": "site" if has(design, "strata") else None,
        "weights_col": "count" if has(design, "weights") else None,
        "ties": "efron" if rng.random() < 0.6 else "breslow",
    }
    return Study(table.assign(time=time, entry=entry, event=failure <= censoring), options)


@functools.cache
def fitted(design, method="likelihood"):
    return study(design).fit(method=method)


@functools.cache
def slow_profile(design):
    return slow.profile(study(design).twin())


def slow_members(design, conf_level=0.95):
    model, scan = study(design).twin(), slow_profile(design)
    plain = vars(slow.refit(model))
    return conditional.members(model, scan.time, scan.log_likelihood, plain, conf_level)


def assert_close(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-6)


def members(fit, **options):
    region = fit.confidence_region(**options)
    return [time for time in fit.profile(options.get("index", 0))["time"] if time in region]


def assert_same_estimates(fit, other, scale=1.0):
    """`scale` is what the other fit's terms were multiplied by."""
    assert_array_equal(other.changepoints, fit.changepoints)
    assert_close(other.log_likelihood, fit.log_likelihood)
    assert_close(other.summary["coef"] * scale, fit.summary["coef"])
    assert_allclose(other.summary["se(coef)"] * np.abs(scale), fit.summary["se(coef)"], rtol=1e-5)


def assert_same_analysis(fit, other, scale=1.0):
    assert_same_estimates(fit, other, scale)
    assert_close(other.profile(), fit.profile())
    assert other.confidence_region() == fit.confidence_region()
    assert other.test().p_value == pytest.approx(fit.test().p_value, rel=1e-4)


@for_designs(HALF)
def test_the_scan_equals_one_refit_per_candidate(design):
    fit, expected = fitted(design), slow_profile(design)
    assert_array_equal(fit.profile()["time"], expected.time)
    assert_close(fit.profile()["log_likelihood"], expected.log_likelihood)
    assert list(fit.changepoints) == [expected.cut]
    assert_close(fit.log_likelihood, expected.log_likelihood.max())
    for level in (0.5, 0.9, 0.95):
        assert members(fit, conf_level=level) == list(expected.time[slow_members(design, level)])


@for_designs(QUARTER, without="several")
def test_each_of_two_changepoints_is_profiled_with_the_other_fixed(design):
    fit, model = study(design).fit(n_changepoints=2, min_segment=10), study(design).twin()
    first, second = fit.changepoints
    for index, fixed in enumerate([{"after": [second]}, {"before": [first]}]):
        expected = slow.profile(model, min_segment=10, **fixed)
        assert_array_equal(fit.profile(index)["time"], expected.time)
        assert_close(fit.profile(index)["log_likelihood"], expected.log_likelihood)
        assert fit.changepoints[index] == expected.cut


@for_designs([design for design in QUARTER if has(design, "ties")])
def test_two_changepoints_reach_the_exhaustive_maximum(design):
    cuts, value = slow.exhaustive_search(study(design).twin(), min_segment=10)
    fit = study(design).fit(n_changepoints=2, min_segment=10)
    assert_close(fit.log_likelihood, value)
    assert_array_equal(fit.changepoints, cuts)


@both_methods
@for_designs(QUARTER)
def test_row_order_changes_nothing(design, method):
    shuffled = study(design).changed(study(design).table.sample(frac=1, random_state=design))
    assert_same_analysis(fitted(design, method), shuffled.fit(method=method))


@both_methods
@for_designs(QUARTER)
def test_shift_and_scale_change_nothing(design, method):
    """The symmetric root turns with the scale of one term among several, so all are scaled."""
    fit, table = fitted(design, method), study(design).table
    factor = [1e-6, -15.0, 1e4][design % 3]
    factors = {"z": factor, "y": factor, "age": 1 / factor, "male": -1.0}
    if method == "likelihood":
        factors["y"] = 3.0
    moved = table.assign(**{term: (table[term] + 1200) * by for term, by in factors.items()})
    other = study(design).changed(moved).fit(method=method)
    assert_same_analysis(fit, other, fit.summary["term"].map(factors).to_numpy(float))


@both_methods
@for_designs(QUARTER)
def test_splitting_rows_changes_nothing(design, method):
    rng = np.random.default_rng(design)
    table = study(design).table
    if not has(design, "entry"):
        table = table.assign(entry=0.0)
    # At other rows' times, since a split at an event time is the one most easily miscounted.
    at = rng.choice(table["time"], size=len(table))
    inside = (table["entry"] < at) & (at < table["time"])
    pieces = [
        table[~inside],
        table.assign(time=at, event=False)[inside],
        table.assign(entry=at)[inside],
    ]
    split = study(design).changed(pd.concat(pieces, ignore_index=True), entry_col="entry")
    assert inside.sum() >= 10
    assert_same_analysis(fitted(design, method), split.fit(method=method))


@both_methods
@for_designs(QUARTER, without="strata")
def test_one_stratum_equals_none(design, method):
    one = study(design).changed(study(design).table.assign(site="north"), strata="site")
    assert_same_analysis(fitted(design, method), one.fit(method=method))


@for_designs(QUARTER, without="weights")
def test_integer_weights_equal_repeated_rows_under_breslow(design):
    table = study(design).table
    cuts = np.quantile(table.query("event")["time"], [0.3, 0.6])
    weighted = study(design).changed(weights_col="count", ties="breslow")
    repeated = weighted.changed(table.loc[table.index.repeat(table["count"])], weights_col=None)
    assert_same_estimates(weighted.fit(changepoints=cuts), repeated.fit(changepoints=cuts))


@pytest.mark.parametrize("beta", [0.0, 0.4])
@for_designs(HALF, without="weights")
def test_score_process(design, beta):
    times, expected = slow.score_process(study(design).twin(), beta)
    process = study(design).score_process(beta=beta)
    assert_array_equal(process.time[1:], times)
    assert_allclose(process.scaled_time, np.linspace(0, 1, len(times) + 1))
    assert_close(process.values, expected)


@pytest.mark.parametrize("seed", range(10))
def test_rescale_time(seed):
    rng = np.random.default_rng(seed)
    duration, event = rng.exponential(size=40), rng.random(40) < rng.uniform(0.2, 1)
    assert_allclose(cb.rescale_time(duration, event), slow.rescale_time(duration, event))


@pytest.mark.parametrize("seed", range(10))
def test_rescaling_tied_times_keeps_their_order_and_ignores_that_of_the_rows(seed):
    rng = np.random.default_rng(seed)
    duration, event = rng.integers(12, size=40), rng.random(40) < 0.6
    scaled, order = cb.rescale_time(duration, event), rng.permutation(40)
    assert_array_equal(cb.rescale_time(duration[order], event[order]), scaled[order])
    assert (scaled[:, None] < scaled)[duration[:, None] < duration].all()


@for_designs(HALF)
def test_averaged_interval(design):
    summary, scan = fitted(design).summary, slow_profile(design)
    model, inside = study(design).twin(), slow_members(design)
    times = np.unique(model.event_time)
    inside[[0, -1]] &= scan.time[[0, -1]] != times[[0, -2]]
    expected = slow.widened_interval(scan, model.n_varying, inside)
    actual = summary[["coef lower 95%", "coef upper 95%"]].to_numpy().T
    # Coefficients that are infinite at a cut with any weight have laws, and tests, of their own.
    weighty = scan.log_likelihood > scan.log_likelihood.max() - 25
    finite = scan.se[weighty].max(axis=0) < 100
    assert np.isfinite(actual[:, ~finite]).any(axis=0).all()
    se = scan.se[scan.best, finite]
    assert_allclose(actual[:, finite] / se, expected[:, finite] / se, rtol=0, atol=0.01)


@for_designs(QUARTER, without="several")
def test_davies_region(design):
    """Segments of 15 events keep every coefficient finite, and so S defined."""
    model = study(design).twin()
    scan = slow.profile(model, min_segment=15)
    assert scan.se.max() < 100
    fit = study(design).fit(min_segment=15)
    for level in (0.9, 0.95):
        expected = slow.davies_members(model, scan, level)
        assert members(fit, method="davies", conf_level=level) == list(expected)


@pytest.mark.parametrize("n_changepoints", [1, 2, 3])
@for_designs(HALF, without="weights")
def test_least_squares_cuts(design, n_changepoints):
    model = study(design).twin()
    cuts = slow.least_squares_cuts(model, n_changepoints)
    fit = study(design).fit(method="least_squares", n_changepoints=n_changepoints)
    assert_array_equal(fit.changepoints, cuts)
    assert_close(fit.log_likelihood, slow.refit(model, cuts).log_likelihood)


@pytest.mark.parametrize("n_changepoints", [1, 2, 3])
@for_designs(QUARTER)
def test_the_likelihood_search_is_never_worse_than_least_squares(design, n_changepoints):
    likelihood, least_squares = (
        study(design).fit(method=method, n_changepoints=n_changepoints, min_segment=7)
        for method in ("likelihood", "least_squares")
    )
    assert slow.is_admissible(study(design).twin(), likelihood.changepoints, 7)
    assert likelihood.log_likelihood >= least_squares.log_likelihood - 1e-9
