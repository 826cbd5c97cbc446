"""The bands of the survival plot."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import coxbreak as cb
from coxbreak._api.result import fitted_of
from coxbreak._core import Runner
from coxbreak._model import curves
from coxbreak._model.rows import rows_in
from coxbreak._report.groups import groups

pytestmark = [
    pytest.mark.filterwarnings("ignore::coxbreak.OpenRegionWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

VETERAN = cb.datasets.load_veteran()
TIMES = [20, 85, 200]
LIMITS = ["lower", "upper"]
Z = stats.norm.ppf(0.975)


def fit(table=VETERAN, varying="karno", **options):
    return cb.fit(table, "time", "status", varying=varying, **options)


@pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")
@pytest.mark.parametrize("options", [{}, {"n_changepoints": 2}, {"weights_col": "w"}])
def test_an_arms_band_is_its_subjects_interval(options):
    table = cb.simulate(120, (1.0, 0.0), 0.5, seed=3)
    table = table.assign(time=np.ceil(table["time"] * 10), w=1 + np.arange(120) % 3 / 2)
    result = cb.fit(table, "time", "event", varying="z", **options)
    ax = result.plot_survival(Figure().add_subplot())
    for z, band, line in zip((0, 1), ax.collections, ax.lines[1::2], strict=False):
        times, corners = line.get_xdata(), band.get_paths()[0].vertices
        expected = result.predict_survival_interval({"z": z}, times)
        assert_allclose(line.get_ydata(), expected["survival"], atol=1e-9)
        for time, *limits in expected[["time", *LIMITS]].to_numpy():
            heights = corners[corners[:, 0] == time, 1]
            assert np.abs(heights[:, None] - limits).min(axis=0).max() < 1e-6
    assert len(ax.collections) == 2


def test_a_mixed_groups_curve_has_the_variance_of_the_delta_method():
    table = VETERAN.assign(entry=VETERAN["time"] * (np.arange(len(VETERAN)) % 3) / 4)
    result = fit(table, constant="age", strata="trt", entry_col="entry", changepoints=90)
    model = fitted_of(result)
    rows, estimate = rows_in(model.sample.risk_sets), model.analysis.estimate
    members = groups(model, rows, None).members[1]
    group = curves.Group.of([curves.Part.of(rows, model.sample.clock.times, members)])

    def at(theta, bumped=None):
        moved = replace(estimate, theta=theta)
        linearized = curves.Linearized.of(model.sample, Runner(1), moved)
        if bumped is not None:
            linearized.baseline.log_jumps[bumped] += 1e-6
        return linearized, np.array([own[40] for own in group.log_hazard([linearized])[:2]])

    linearized, (value, variance) = at(estimate.theta)
    gradient = (
        np.array([at(estimate.theta + step)[1][0] - value for step in 1e-6 * np.eye(3)]) / 1e-6
    )
    slopes = np.array(
        [at(estimate.theta, j)[1][0] - value for j in range(len(linearized.variances))]
    )
    expected = (
        slopes / 1e-6
    ) ** 2 @ linearized.variances + gradient @ estimate.covariance @ gradient
    assert variance == pytest.approx(expected, rel=1e-5)


def test_interpolated_ratios_keep_within_their_tolerance():
    exact, asked = 1 + 3 / np.arange(1, 1001), []
    found = curves._interpolated(lambda at: asked.extend(at) or exact[at], len(exact), 7)
    assert_allclose(found, exact, rtol=0.05)
    assert len(asked) < 60
