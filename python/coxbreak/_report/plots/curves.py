"""Fitted survival, with pointwise bands, over Kaplan–Meier."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from coxbreak._inference.curve_intervals import CurveIntervals
from coxbreak._inference.fitted import FittedModel
from coxbreak._model import curves
from coxbreak._model.sample import rows_in
from coxbreak._report.meanings import meaning
from coxbreak._report.plots import style

# Faint enough for Kaplan–Meier to show through several bands.
_BAND = 0.13


def survival(fit: FittedModel, ax: Axes | None) -> Axes:
    return drawing(fit)(ax)


def drawing(fit: FittedModel) -> Callable[[Axes | None], Axes]:
    """Fails at once if the fit has no groups to draw."""
    purpose = "A survival plot, whose groups never change their exposure,"
    table = rows_in(fit.sample.fixed_risk_sets(purpose))
    return partial(_draw, fit, curves.groups(fit.baseline, table))


def _draw(fit: FittedModel, groups: list[curves.Group], ax: Axes | None) -> Axes:
    with fit.working() as runner:
        hazards = CurveIntervals(fit.analysis, runner).hazards(partial(curves.log_hazards, groups))
    starts = np.cumsum([len(group.time) for group in groups[:-1]], dtype=int)
    fitted = np.split(np.exp(-np.maximum(hazards, 0.0)), starts, axis=1)
    ax = style.axes(ax)
    series = []
    colours = _colours([group.label for group in groups], fit.sample.schema.varying)
    for group, (curve, upper, lower), colour in zip(groups, fitted, colours, strict=True):
        ax.fill_between(group.time, lower, upper, step="post", color=colour, alpha=_BAND, lw=0)
        ax.step(group.time, group.kaplan_meier, where="post", color=colour, lw=2.4, alpha=0.35)
        (line,) = ax.step(group.time, curve, where="post", color=colour, lw=1.0)
        series.append((line, group.label))
    style.mark_changepoints(ax, fit.changepoints)
    ax.set_xlim(left=min(group.time[0] for group in groups))
    ax.set_ylim(0, 1.02)
    schema, side = fit.sample.schema, " or ".join(s for s in fit.layout.references if s != "start")
    style.label_axes(ax, style.short(schema.time_label), meaning(schema).title)
    fitted_key = f"fitted, assuming no effect {side} the cut" if side else "fitted"
    keys = [style.key(fitted_key, lw=1.0), style.key("Kaplan–Meier", lw=2.4, alpha=0.35)]
    band = Patch(color=style.GREY, alpha=_BAND, lw=0), f"{100 * fit.conf_level:g}% band of the fit"
    style.legend(ax, series, [*keys, band])
    return ax


def _colours(labels: list[str], terms: tuple[str, ...]) -> list[str]:
    """A factor's levels keep their colours from the other plots, and its reference is black."""
    if labels[1:] == list(terms):
        return ["black", *map(style.colour, range(len(terms)))]
    return [style.colour(index) for index in range(len(labels))]
