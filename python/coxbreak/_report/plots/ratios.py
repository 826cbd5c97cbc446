"""The hazard ratio over time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from coxbreak._report import phrases
from coxbreak._report.plots import style
from coxbreak._report.reading import regions
from coxbreak._report.view import FitView
from coxbreak._types import Floats

_EVEN_TIMES = 60
_REGION_TIMES = 240
# The axis follows a band this many standard errors from the estimates, and no further.
_REACH = 4.5
_LARGEST_LOG = 200.0
_SHORT_NAME = 22


class Steps(NamedTuple):
    """One term's coefficient and error between `edges`, and its band on the log scale."""

    term: str
    position: int
    edges: Floats
    coef: Floats
    error: Floats
    times: Floats
    band: Floats


def hazard_ratio(fit: FitView, ax: Axes | None) -> Axes:
    return draw(fit, steps_of(fit), ax)


def steps_of(fit: FitView) -> list[Steps]:
    terms = fit.settings["varying"]
    start, end = fit._follow_up()
    edges = np.array([max(start, 0.0), *fit.changepoints, end or 1.0])
    times = _times(fit, edges)
    with np.errstate(divide="ignore"):
        bands = np.log(fit.hazard_ratio(times)[["lower", "upper"]].to_numpy(np.float64))
    bands = bands.reshape(len(terms), -1, 2)
    rows = fit.summary[["coef", "se(coef)"]].to_numpy(np.float64)[: len(terms) * (len(edges) - 1)]
    coef, error = rows.T.reshape(2, len(terms), -1)
    return [
        Steps(term, k, edges, coef[k], error[k], times, bands[k]) for k, term in enumerate(terms)
    ]


def draw(fit: FitView, terms: Sequence[Steps], ax: Axes | None) -> Axes:
    ax = style.axes(ax)
    low, high = _limits(terms)
    columns = 2 if max(len(steps.term) for steps in terms) <= _SHORT_NAME else 1
    high += 0.09 * (high - low) * min(len(terms) // columns + 1, 6)  # room for the legend
    _log_axis(ax, low, high)
    ax.axhline(1, color=style.GREY, linewidth=0.6)
    opacity = 0.2 if len(terms) == 1 else 0.12
    series = [(_draw_term(ax, steps, low, high, opacity), steps.term) for steps in terms]
    style.mark_changepoints(ax, fit.changepoints)
    ax.set_xlim(terms[0].edges[0], terms[0].edges[-1])
    style.label_axes(ax, style.short(fit._time_label()), "Hazard ratio")
    shade = style.colour(terms[0].position) if len(terms) == 1 else style.GREY
    name = f"{phrases.percent(fit.settings['conf_level'])} pointwise band"
    band = Patch(color=shade, alpha=0.2, linewidth=0)
    style.legend(ax, series, [(band, name)], loc="upper right", columns=columns)
    return ax


def _times(fit: FitView, edges: Floats) -> Floats:
    """Both sides of each changepoint, and many times in its region, where the band moves."""
    start, end = edges[0], edges[-1]
    cuts = edges[1:-1]
    grids = [edges, cuts + 2e-8 * max(end, -start, 1.0)]  # just too far on to be tied with the cut
    for region in (found := regions(fit)):
        lower, upper = region.lower, min(region.upper, end)
        margin = (upper - lower) / 4
        grids.append(np.linspace(lower - margin, upper + margin, _REGION_TIMES // len(found)))
    if found:
        grids.append(np.linspace(start, end, _EVEN_TIMES))
    return np.unique(np.concatenate(grids).clip(start, end))


def _limits(terms: Sequence[Steps]) -> tuple[float, float]:
    """The logarithms of the axis' ends. It holds 1 and every finite estimate."""
    shown = [0.0]
    for steps in terms:
        finite = np.isfinite(steps.coef) & np.isfinite(steps.error)
        if finite.any():
            coef, reach = steps.coef[finite], _REACH * steps.error[finite]
            band = steps.band[~np.isnan(steps.band)]
            shown += [*coef, *band.clip((coef - reach).min(), (coef + reach).max())]
    low, high = max(min(shown), -_LARGEST_LOG), min(max(shown), _LARGEST_LOG)
    margin = 0.08 * (high - low) or 1.0
    return low - margin, high + margin


def _log_axis(ax: Axes, low: float, high: float) -> None:
    ax.set_yscale("log")
    ax.set_ylim(math.exp(low), math.exp(high))
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    decades = (high - low) / math.log(10)
    if decades < 0.9:
        ax.yaxis.set_major_locator(ticker.MaxNLocator(8, steps=[1, 2, 5, 10]))
    elif decades < 3.5:
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5), numticks=12))
    if decades < 6:
        ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.13g}"))


def _draw_term(ax: Axes, steps: Steps, low: float, high: float, opacity: float) -> Artist:
    colour = style.colour(steps.position)
    lower, upper = np.exp(steps.band.clip(low, high)).T
    ax.fill_between(steps.times, lower, upper, color=colour, alpha=opacity, linewidth=0)
    inside = (low <= steps.coef) & (steps.coef <= high)
    heights = np.exp(np.where(inside, steps.coef, np.nan))
    times = np.repeat(steps.edges, 2)[1:-1]
    (line,) = ax.plot(times, np.repeat(heights, 2), color=colour, linewidth=1.6)
    for k in np.flatnonzero(~inside):
        _mark_absent(ax, steps, int(k))
    return line


def _mark_absent(ax: Axes, steps: Steps, segment: int) -> None:
    """Say why a segment has no line. Neighbouring labels are staggered."""
    coef, shift = steps.coef[segment], 0.05 * ((steps.position + segment) % 3)
    if math.isnan(coef):
        text, height = "not estimable", 0.45 + shift
    elif coef > 0:
        text, height = "↑ infinite" if math.isinf(coef) else "↑ off scale", 0.85 - shift
    else:
        text, height = "↓ zero" if math.isinf(coef) else "↓ off scale", 0.03 + shift
    ax.annotate(
        text, (steps.edges[segment], height), (3, 0), xycoords=ax.get_xaxis_transform(),
        textcoords="offset points", color=style.colour(steps.position), fontsize="small",
        va="center",
    )  # fmt: skip
