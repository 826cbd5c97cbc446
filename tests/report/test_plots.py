"""What the plots draw."""

import io

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import coxbreak as cb
from coxbreak._api.result import fitted_of
from coxbreak._report import plots
from coxbreak._report.plots import ratios, style

pytestmark = [
    pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

VETERAN = cb.datasets.load_veteran()


def veteran(data=VETERAN, **options):
    return cb.fit(data, "time", "status", **{"varying": "karno"} | options)


def lines(ax, linestyle):
    """The lines in data coordinates, which leaves out the rules across the axes."""
    found = [line for line in ax.lines if line.get_transform() == ax.transData]
    return [line.get_xydata() for line in found if line.get_linestyle() == linestyle]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(scope="module")
def fit():
    return veteran(constant=["trt", "prior"])


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.mark.parametrize("panel", ["score_process", "hazard_ratio", "profile", "survival"])
def test_a_panel_draws_on_the_given_axes_or_on_its_own(fit, ax, panel):
    draw = getattr(fit, f"plot_{panel}")
    assert draw(ax=ax) is ax and not pyplot.get_fignums()
    assert "time" in ax.get_xlabel()
    assert pyplot.get_fignums() == [] and draw().figure.number in pyplot.get_fignums()


def test_the_score_process_has_least_squares_lines_and_ticks_in_data_time(fit, ax):
    process = cb.score_process(VETERAN, "time", "status", varying="karno", constant="trt + prior")
    x, y = process.scaled_time, process.values[:, 0]
    fit.plot_score_process(ax)
    np.testing.assert_allclose(lines(ax, "-")[0], np.column_stack([x, y]), atol=1e-9)
    for line, rows in zip(lines(ax, "--"), (slice(1, 71), slice(71, None)), strict=True):
        expected = np.polyval(np.polyfit(x[rows], y[rows], 1), line[:, 0])
        np.testing.assert_allclose(line[:, 1], expected, atol=1e-8)
    assert len(ax.get_xticks()) >= 5
    for place, label in zip(ax.get_xticks(), ax.get_xticklabels(), strict=True):
        assert place == pytest.approx(np.mean(process.time[1:] <= float(label.get_text())))


def test_a_process_is_drawn_with_its_limits(ax):
    process = cb.score_process(VETERAN, "time", "status", varying="karno")
    process.plot(ax, band=True)
    for line, limit in zip(lines(ax, "--"), process.bridge_band(), strict=True):
        np.testing.assert_array_equal(line[:, 1], limit[:, 0])


def test_the_hazard_ratio_steps_at_the_changepoint(fit, ax):
    fit.plot_hazard_ratio(ax)
    before, after = fit.summary["exp(coef)"][:2]
    steps = [[0, before], [82, before], [82, after], [ax.get_xlim()[1], after]]
    np.testing.assert_allclose(lines(ax, "-")[0], steps)
    assert ax.get_yscale() == "log"


def test_a_band_at_given_cuts_jumps_with_the_estimate(ax):
    fit = veteran(changepoints=[90])
    outline = fit.plot_hazard_ratio(ax).collections[0].get_paths()[0].vertices
    heights = np.unique(outline[np.isclose(outline[:, 0], 90), 1])
    ends = fit.summary[["exp(coef) lower 95%", "exp(coef) upper 95%"]]
    np.testing.assert_allclose(heights, np.unique(ends))


def test_a_coefficient_that_is_not_finite_is_named_and_not_drawn(ax):
    fit = veteran(varying="celltype", changepoints=[82, 99, 112])
    first, *_ = ratios.curves_of(fitted_of(fit))
    ratios.draw(fitted_of(fit), [first._replace(coef=np.append(first.coef[:3], np.nan))], ax)
    assert [text.get_text() for text in ax.texts] == ["↑ infinite", "↓ zero", "not estimable"]
    assert np.isnan(lines(ax, "-")[0][2:, 1]).all() and ax.get_ylim()[1] < 100


def test_the_profile_shows_the_region_and_its_cut_off(fit, ax):
    fit.plot_profile(0, ax)
    spans = [path.vertices[:, 0] for path in ax.collections[0].get_paths()]
    assert [(span.min(), span.max()) for span in spans] == [(49, 54), (59, 105)]
    (cutoff,) = [line for line in ax.lines if line.get_linestyle() == "--"]
    assert cutoff.get_ydata()[0] == pytest.approx(-7.352 / 2, abs=1e-3)
    times, drops = lines(ax, "-")[0].T
    assert times[drops.argmax()] == 82


@pytest.mark.parametrize(
    ("options", "panels"),
    [
        ({"n_changepoints": 0}, 2),
        ({"varying": "celltype", "n_changepoints": 3}, 7),
        ({"changepoints": [90]}, 3),
        ({"changepoints": [90], "min_segment": 100}, 2),
    ],
)
def test_the_overview_has_the_panels_that_the_fit_allows(options, panels):
    assert len(veteran(**options).plot().axes) == panels


def test_names_stay_plain_text_and_settings_stay_as_they_were():
    name = r"_a $\nope{$ <b>"
    data = VETERAN.rename(columns={"karno": name, "time": r"$\nope$"})
    fit = cb.fit(data, r"$\nope$", "status", varying=name)
    before = dict(matplotlib.rcParams)
    assert plots.figure_file(fitted_of(fit), "overview", "pdf").startswith(b"%PDF")
    assert dict(matplotlib.rcParams) == before and not pyplot.get_fignums()
    assert name in legend(fit.plot_hazard_ratio()) and name in legend(fit.plot_score_process())


def test_thinning_keeps_the_ends_and_every_spike():
    x = np.linspace(0, 1, 100_000) ** 2
    y = np.random.default_rng(0).normal(size=len(x))
    y[[17, 60_001]] = -50, 50
    kept = style.thinned(x, y)
    assert {0, 17, 60_001, len(x) - 1} <= set(kept) and len(kept) <= 2 * style.BINS + 4


def test_a_large_fit_gives_a_small_figure_that_shows_its_region():
    fit = cb.fit(cb.simulate(40_000, [2, 0], [0.3], seed=0), "time", "event", varying="z")
    figure, stream = fit.plot(), io.BytesIO()
    figure.savefig(stream, format="svg")
    assert len(stream.getvalue()) < 250_000
    region, (left, right) = fit.confidence_region(), figure.axes[-1].get_xlim()
    assert left < region.lower < region.upper < right < left + 100 * (region.upper - region.lower)


def test_the_smooth_curve_is_drawn_on_request(fit, ax):
    assert lines(fit.plot_hazard_ratio(Figure().add_subplot()), "--") == []
    (curve,) = lines(fit.plot_hazard_ratio(ax, smooth=True), "--")
    whole = fit.shape_check().curve[["time", "hazard_ratio"]]
    np.testing.assert_allclose(curve, whole[: len(curve)])
    assert curve[-1, 0] >= ax.get_xlim()[1]
    assert "smooth curve" in legend(ax)


def test_without_a_change_the_constant_ratio_is_drawn(ax):
    fit = veteran(varying="prior")
    (line,) = lines(fit.plot_hazard_ratio(ax), "--")
    np.testing.assert_allclose(line[:, 1], fit.constant_summary["exp(coef)"][0])


def test_a_very_short_first_segment_gets_room(ax):
    fit = cb.fit(cb.simulate(20_000, (1.5, 0), 0.004, seed=0), "time", "event", varying="z")
    fit.plot_hazard_ratio(ax)
    to_share = ax.transData + ax.transAxes.inverted()
    assert to_share.transform((fit.changepoints[0], 1))[0] > 0.1


def test_a_segment_of_no_length_is_a_point(ax):
    table = cb.simulate(3000, (1.5, 0), 0.1, seed=0)
    fit = cb.fit(table.assign(time=table["time"] // 0.1), "time", "event", varying="z")
    (point,) = lines(fit.plot_hazard_ratio(ax), "None")
    np.testing.assert_allclose(point, [[0, fit.summary["exp(coef)"][0]]])
    assert ax.get_xlim()[0] < 0


def test_each_term_is_drawn_with_its_own_cuts(ax):
    fit = veteran(varying=["karno", "age"], changepoints={"karno": 90, "age": [30, 200]})
    karno, age = lines(fit.plot_hazard_ratio(ax, smooth=False), "-")
    assert karno[1:-1:2, 0].tolist() == [90] and age[1:-1:2, 0].tolist() == [30, 200]
    assert len(lines(fit.plot_score_process(Figure().add_subplot()), "--")) == 2 + 3
