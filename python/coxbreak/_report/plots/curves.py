"""Fitted survival or risk by group, with pointwise bands, over the observed curves."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from coxbreak._inference.curve_intervals import CurveIntervals
from coxbreak._inference.fitted import FittedModel
from coxbreak._model import curves
from coxbreak._model.rows import Rows, rows_in
from coxbreak._report import meanings, phrases
from coxbreak._report.groups import Groups, groups
from coxbreak._report.plots import at_risk, legends, style
from coxbreak._types import Flags

# Inches, with the legend beside the axes.
_WIDTH = 7.2
# Axes that are narrower than this get the legend below instead.
_NARROW = 4.5
# The opacity of all bands together, which lets the observed curves show through.
_BANDS = 0.36
_OBSERVED: dict[str, Any] = {"linewidth": 2.6, "alpha": 0.3}


def panel(fit: FittedModel, by: Any, risk: bool, numbers: bool) -> style.Panel:
    """Fails at once if the fit has no such groups."""
    rows = rows_in(
        fit.sample.fixed_risk_sets("A survival plot, whose groups never change their exposure,")
    )
    found, counts = groups(fit, rows, by), None
    if numbers and fit.observed is not None:
        weights = None if fit.sample.robust else rows.weights
        counts = at_risk.AtRisk(
            fit.observed, found.members, weights, fit.sample.event_clock.tie_tolerance
        )
    causes = fit.behind(risk=risk)
    title = f"Fitted {'risk' if risk else 'survival'} and {_estimator(causes, risk)}"
    draw = partial(_draw, causes, found, _curves(causes, rows, found), risk, counts)
    return style.Panel(title, draw, _WIDTH)


def _estimator(causes: list[FittedModel], risk: bool) -> str:
    return "Aalen–Johansen" if causes[1:] else "1 − Kaplan–Meier" if risk else "Kaplan–Meier"


def _curves(causes: list[FittedModel], rows: Rows, found: Groups) -> list[curves.Group]:
    fit = causes[0]
    parts = [[curves.Part.of(rows, fit.sample.event_clock.times, own)] for own in found.members]
    for other in causes[1:]:
        assert fit.observed is not None and other.observed is not None
        rows, same = other.sample.rows(), np.argsort(fit.observed.order)[other.observed.order]
        for own, members in zip(parts, found.members, strict=True):
            own.append(curves.Part.of(rows, other.sample.event_clock.times, members[same]))
    return list(map(curves.Group.of, parts))


def _draw(
    causes: list[FittedModel],
    found: Groups,
    each: list[curves.Group],
    risk: bool,
    counts: at_risk.AtRisk | None,
    ax: Axes,
) -> Axes:
    fit, times = causes[0], each[0].times
    with fit.working() as runner:
        intervals = CurveIntervals([own.analysis for own in causes], runner)
        limits = intervals.hazards(partial(curves.log_hazards, each)).as_probabilities(risk=risk)
    fitted = np.split(
        np.array(limits), np.cumsum([len(own.passed) for own in each[:-1]], dtype=int), axis=1
    )
    # An entry far below 0 would only stretch the flat part before the first event.
    start = np.clip(fit.sample.follow_up.start, min(0.0, times[0] - np.ptp(times)), times[0])
    series, opacity, highest = [], _BANDS / max(len(each), 2.5), 0.0
    for k, (group, limits_of_group) in enumerate(zip(each, fitted, strict=True)):
        # A factor's reference is black, and its other levels have their hazard ratios' colours.
        colour, dashes = (style.colour(k - 1), style.dashes(k - 1)) if k else ("black", "-")
        time = np.append(start, times)[group.passed]
        time = np.append(time, max(time[-1], _last_exit(fit, found.members[k])))
        curve, lower, upper, observed = (
            np.append(y, y[-1]) for y in (*limits_of_group, group.observed)
        )
        ax.fill_between(time, lower, upper, step="post", color=colour, alpha=opacity, linewidth=0)
        ax.step(time, observed if risk else 1 - observed, where="post", color=colour, **_OBSERVED)
        (line,) = ax.step(time, curve, where="post", color=colour, linewidth=1.4, linestyle=dashes)
        series.append((line, found.labels[k]))
        highest = max(highest, observed[-1], min(upper.max(), 2 * curve[-1]))
    _label(ax, fit, start, min(1.05 * highest, 1.02) if risk and highest else 1.02, risk)
    keys = [
        legends.key(_fitted_key(causes), linewidth=1.4),
        legends.band(f"{phrases.percent(fit.conf_level)} band of the fit", opacity=opacity),
        legends.key(_estimator(causes, risk), **_OBSERVED),
    ]
    if fit.changepoints:
        style.mark_changepoints(ax, fit.changepoints)
        noun = "changepoint" if fit.layout.has_steps else "bend"
        keys.append(legends.key(noun, **style.CHANGEPOINT))
    narrow = ax.get_window_extent().width < _NARROW * ax.figure.dpi
    if not narrow:
        legends.beside(ax, series, keys, found.title)
    depth = None
    if counts is not None:
        ax.add_artist(table := at_risk.Table(ax, found.labels, counts))
        depth = table.depth
    if narrow:
        legends.below(ax, series, keys, found.title, depth)
    return ax


def _last_exit(fit: FittedModel, members: Flags) -> float:
    observed = fit.observed
    return -np.inf if observed is None else observed.duration[observed.order[members]].max()


def _label(ax: Axes, fit: FittedModel, start: float, top: float, risk: bool) -> None:
    schema = fit.sample.schema
    ax.set_xlim(left=start)
    ax.set_ylim(0, top)
    name = (meanings.risk_meaning if risk else meanings.meaning)(schema).title
    style.label_axes(ax, schema.time_label, name)


def _fitted_key(causes: list[FittedModel]) -> str:
    sides = " or ".join(side for fit in causes for side in fit.layout.references if side != "start")
    return f"fitted, assuming no effect {sides} the cut" if sides else "fitted"
