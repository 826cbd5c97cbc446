"""On data too large for every candidate to be solved, the scan against one refit per candidate."""

import conditional
import numpy as np
import pandas as pd
import pytest
import slow
from numpy.testing import assert_allclose
from scipy.special import ndtr

import coxbreak as cb
from coxbreak._api.simulate import event_times

pytestmark = [
    pytest.mark.filterwarnings("ignore::coxbreak.OpenRegionWarning"),
    pytest.mark.filterwarnings("ignore::coxbreak.CalibrationWarning"),
    pytest.mark.filterwarnings("ignore::coxbreak.InfiniteCoefficientWarning"),
]

LAWS = {
    "binary": lambda rng, n: rng.integers(0, 2, n),
    "rare": lambda rng, n: rng.random(n) < 0.15,
    "skewed": lambda rng, n: rng.lognormal(0, 1.2, n) / 4,
}
DESIGNS = {
    "plain": {},
    "confounded, small strata": {"constant": "w", "strata": "set"},
    "entry, two terms": {"varying": ["z", "w"], "entry_col": "entry"},
}


def draw(seed, n, law, beta):
    rng = np.random.default_rng(seed)
    z = LAWS[law](rng, n).astype(float)
    w = rng.normal(2 * z / z.std())
    time = event_times(np.outer(z, beta) + 0.1 * w[:, None], [0.4], rng.standard_exponential(n))
    table = pd.DataFrame({"time": time, "event": rng.random(n) < 0.7, "z": z, "w": w})
    return table.assign(entry=time * rng.uniform(0, 0.7, n), set=rng.integers(0, n // 8, n))


@pytest.mark.parametrize(
    ("seed", "law", "design", "beta"),
    [
        (3 * i + j, law, design, [(1.0, 0.0), (0.3, 0.3), (0.0, -1.5)][(i + j) % 3])
        for i, law in enumerate(LAWS)
        for j, design in enumerate(DESIGNS)
    ],
)
def test_the_scan_equals_one_refit_per_candidate(seed, law, design, beta):
    table, options = draw(seed, 450, law, beta), {"varying": "z"} | DESIGNS[design]
    fit = cb.fit(table, "time", "event", min_segment=0.15, **options)
    profile = fit.profile()
    refits = [cb.fit(table, "time", "event", changepoints=t, **options) for t in profile["time"]]
    exact = np.array([refit.log_likelihood for refit in refits])
    assert_allclose(profile["log_likelihood"], exact, rtol=0, atol=1e-6)
    assert fit.changepoints[0] == profile["time"][exact.argmax()]
    model = slow.Model(table, "time", "event", **options)
    plain = vars(slow.refit(model))
    for level in (0.95, 0.7):
        members = conditional.members(model, profile["time"].to_numpy(), exact, plain, level)
        region = fit.confidence_region(conf_level=level)
        assert [time in region for time in profile["time"]] == members.tolist()

    # The exact mixture leaves 2.5% beyond each end of the averaged interval, as the manual says.
    weights = np.exp(exact - exact.max()) / np.exp(exact - exact.max()).sum()
    means, errors = np.transpose(
        [refit.summary[["coef", "se(coef)"]] for refit in refits], (2, 0, 1)
    )
    means[np.isinf(errors)] = 0  # half of such a fit lies on either side of any value
    members, summary = (
        conditional.members(model, profile["time"].to_numpy(), exact, plain),
        fit.summary,
    )
    first, last = summary["stop"] < np.inf, summary["start"] > 0
    profiled = weights @ np.isinf(errors) > 1e-4  # these have tests of their own
    widened = (first & members[0] | last & members[-1]).to_numpy()
    for column, share in (("coef lower 95%", 0.025), ("coef upper 95%", 0.975)):
        below = weights @ ndtr((fit.summary[column].to_numpy() - means) / errors)
        assert_allclose(below[~widened & ~profiled], share, rtol=0, atol=0.003)
        assert (abs(below[widened & ~profiled] - 0.5) > 0.475 - 0.003).all()


@pytest.mark.parametrize("beta", [(0.5, 0.0), (0.3, 0.3)])
def test_a_large_scan_is_exact_where_it_decides(beta):
    table = draw(0, 210_000, "binary", beta)
    options = {"varying": "z", "constant": "w"}
    fit = cb.fit(table, "time", "event", **options)
    profile = fit.profile()
    times, values = profile["time"].to_numpy(), profile["log_likelihood"].to_numpy()
    cut_off = fit.log_likelihood + np.log(1 - np.sqrt(0.95))
    closest = np.argsort(np.abs(values - cut_off))[:4]
    for at in [*np.argsort(-values)[:3], *closest, *range(0, len(times), len(times) // 3 + 1)]:
        exact = cb.fit(table, "time", "event", changepoints=times[at], **options).log_likelihood
        assert exact <= fit.log_likelihood + 1e-7
        assert (times[at] in fit.confidence_region()) == (exact >= cut_off)
        assert abs(values[at] - exact) <= 1e-3 * (1 + fit.log_likelihood - exact)


def test_of_equally_good_changepoints_the_earliest_wins():
    # Once the last exposed subject has gone, every later cut gives the same likelihood.
    table = {
        "time": [1, 2, 3, 4, 5, 6, 7, 8, 9, 10],
        "event": [1] * 10,
        "z": [1, 0, 1, 0, 0, 0, 0, 0, 0, 0],
    }
    with pytest.warns(cb.InestimableCoefficientWarning, match=r"'z' in segment \(3, inf"):
        fit = cb.fit(table, "time", "event", varying="z", min_segment=3)
    assert np.ptp(fit.profile()["log_likelihood"]) < 1e-9
    assert fit.changepoints.tolist() == [3]
    assert np.isnan(fit.summary["coef"][1])


def check_where_it_decides(table, spread=12, **options):
    """The maximum, the region's edge and a `spread` of other candidates, against refits."""
    fit = cb.fit(table, "time", "event", **options)
    region, profile = fit.confidence_region(), fit.profile()
    times, values = profile["time"].to_numpy(), profile["log_likelihood"].to_numpy()
    inside = np.array([time in region for time in times])
    edges = np.flatnonzero(np.diff(inside))[:4]
    options.pop("min_segment", None)
    spaced = range(0, len(times), len(times) // spread)
    exact = {
        at: cb.fit(table, "time", "event", changepoints=times[at], **options).log_likelihood
        for at in {*np.argsort(-values)[:3], *edges, *(edges + 1), *spaced}
    }
    for at, value in exact.items():
        assert value <= fit.log_likelihood + 1e-7
        allowed = 1e-6 if len(table) <= 10_000 else 1e-3 * (1 + fit.log_likelihood - value)
        assert abs(values[at] - value) <= allowed
    # The region was drawn before the profile was refined, so this checks the bounds behind it.
    if inside.any() and not inside.all():
        assert values[inside].min() > values[~inside].max()


@pytest.mark.parametrize("value", [-1e4, -60, 60, 1e3, 1e6])
@pytest.mark.parametrize("share", [0, 0.3, 0.9])
@pytest.mark.parametrize("column", ["z", "w"])
def test_an_outlier_leaves_the_scan_exact(value, share, column):
    table = draw(1, 1500, "binary", (1.0, 0.0)).sort_values("time", ignore_index=True)
    table["z"] += 0.3 * table["w"]
    table.loc[int(share * len(table)), [column, "event"]] = [value, share < 0.5]
    check_where_it_decides(table, varying="z", constant="w")


@pytest.mark.parametrize("design", ["plain", "entry, two terms", "confounded, small strata"])
def test_outliers_on_both_sides_leave_the_scan_exact(design):
    table = draw(2, 1500, "binary", (0.0, -1.0))
    table.loc[:2, "z"] = [999, 999, -5000]
    check_where_it_decides(table, **{"varying": "z"} | DESIGNS[design])


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_many_varying_columns_leave_the_scan_exact(correlation):
    table, rng = draw(3, 1200, "binary", (1.0, 0.0)), np.random.default_rng(0)
    for j in range(7):
        table[f"v{j}"] = correlation * table["w"] + (1 - correlation) * rng.gamma(
            2, size=len(table)
        )
    check_where_it_decides(table, varying=["z", *(f"v{j}" for j in range(7))], min_segment=60)


@pytest.mark.parametrize("strata", [None, "set"])
def test_many_constant_columns_leave_the_scan_exact(strata):
    table, rng = draw(4, 13_000, "binary", (0.5, 0.0)), np.random.default_rng(0)
    for j in range(15):
        table[f"v{j}"] = rng.normal(table["z"] * (j % 3))
    constant = ["w", *(f"v{j}" for j in range(15))]
    check_where_it_decides(table, spread=3, varying="z", constant=constant, strata=strata)


@pytest.mark.parametrize("strata", [None, "set"])
@pytest.mark.parametrize("events", [0, 1, 5])
def test_a_rare_reference_level_and_twin_columns_leave_the_scan_exact(events, strata):
    table, rng = draw(6 + events, 11_000, "binary", (0.3, 0.0)), np.random.default_rng(0)
    table["site"] = rng.choice(list("bcdefg"), len(table))
    table["twin"] = rng.normal(table["w"] + 0.01 * table["z"], 0.02)
    table.loc[:11, "site"], table.loc[:11, "event"] = "a", np.arange(12) < events
    options = {"constant": ["w", "twin", "site"], "strata": strata, "min_segment": 0.02}
    check_where_it_decides(table, spread=3, varying="z", **options)


@pytest.mark.parametrize("value", [-1e4, 100, 1e7])
def test_an_outlier_leaves_a_large_scan_exact(value):
    table = draw(5, 30_000, "binary", (1.0, 0.0)).sort_values("time", ignore_index=True)
    table["z"] += 0.3 * table["w"]
    table.loc[int(0.7 * len(table)), ["z", "event"]] = [value, True]
    check_where_it_decides(table, spread=4, varying="z", constant="w")
