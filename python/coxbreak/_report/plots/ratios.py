"""The hazard ratio over time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from coxbreak._inference.fitted import FittedModel
from coxbreak._report import phrases, tables
from coxbreak._report.plots import style
from coxbreak._types import Floats

# The band is drawn at this many times over follow-up, and this many more within the regions.
_EVEN_TIMES = 60
_REGION_TIMES = 240
# The axis follows a band this many standard errors from the estimates, and no further.
_REACH = 4.5
# matplotlib's logarithmic axis overflows not far beyond this.
_LARGEST_LOG = 200.0
# Two names this long fit side by side in the legend.
_SHORT_NAME = 22


class RatioCurve(NamedTuple):
    """One term's coefficient and error between `edges`, and its band on the log scale."""

    term: str
    position: int
    edges: Floats
    coef: Floats
    error: Floats
    times: Floats
    band: Floats


def hazard_ratio(fit: FittedModel, ax: Axes | None) -> Axes:
    return draw(fit, curves_of(fit), ax)


def curves_of(fit: FittedModel) -> list[RatioCurve]:
    """One for each varying column."""
    start, end = fit.sample.follow_up
    rows, curves = tables.rows(fit.analysis), []
    for block, changepoints in zip(fit.layout.varying, fit.analysis.changepoints, strict=True):
        edges = np.array([max(start, 0.0), *changepoints, end or 1.0])
        times = _times(fit, edges)
        for column in block.columns:
            own = [row for row in rows if row.slot.column == column]
            with np.errstate(divide="ignore"):
                band = np.log(tables.band(fit.analysis, column, times)[:, 1:])
            curve = RatioCurve(
                term=own[0].term,
                position=column,
                edges=edges,
                coef=np.array([row.coef for row in own]),
                error=np.array([row.error for row in own]),
                times=times,
                band=band,
            )
            curves.append(curve)
    return curves


def draw(fit: FittedModel, terms: Sequence[RatioCurve], ax: Axes | None) -> Axes:
    ax = style.axes(ax)
    low, high = _limits(terms)
    columns = 2 if max(len(curve.term) for curve in terms) <= _SHORT_NAME else 1
    high += 0.09 * (high - low) * min(len(terms) // columns + 1, 6)  # room for the legend
    _log_axis(ax, low, high)
    ax.axhline(1, color=style.GREY, linewidth=0.6)
    opacity = 0.2 if len(terms) == 1 else 0.12
    series = [(_draw_term(ax, curve, low, high, opacity), curve.term) for curve in terms]
    style.mark_changepoints(ax, fit.changepoints)
    ax.set_xlim(terms[0].edges[0], terms[0].edges[-1])
    style.label_axes(ax, style.short(fit.sample.schema.time_label), "Hazard ratio")
    shade = style.colour(terms[0].position) if len(terms) == 1 else style.GREY
    name = f"{phrases.percent(fit.conf_level)} pointwise band"
    band = Patch(color=shade, alpha=0.2, linewidth=0)
    style.legend(ax, series, [(band, name)], loc="upper right", columns=columns)
    return ax


def _times(fit: FittedModel, edges: Floats) -> Floats:
    """Both sides of each changepoint, and many times in its region, where the band moves."""
    start, end = edges[0], edges[-1]
    cuts = edges[1:-1]
    grids = [edges, fit.sample.clock.just_after(cuts)]
    for region in (found := list(fit.regions.values())):
        lower, upper = region.lower, min(region.upper, end)
        margin = (upper - lower) / 4
        grids.append(np.linspace(lower - margin, upper + margin, _REGION_TIMES // len(found)))
    if found:
        grids.append(np.linspace(start, end, _EVEN_TIMES))
    return np.unique(np.concatenate(grids).clip(start, end))


def _limits(terms: Sequence[RatioCurve]) -> tuple[float, float]:
    """The logarithms of the axis' ends. It holds 1 and every finite estimate."""
    shown = [0.0]
    for curve in terms:
        finite = np.isfinite(curve.coef) & np.isfinite(curve.error)
        if finite.any():
            coef, reach = curve.coef[finite], _REACH * curve.error[finite]
            band = curve.band[~np.isnan(curve.band)]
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


def _draw_term(ax: Axes, curve: RatioCurve, low: float, high: float, opacity: float) -> Artist:
    colour = style.colour(curve.position)
    lower, upper = np.exp(curve.band.clip(low, high)).T
    ax.fill_between(curve.times, lower, upper, color=colour, alpha=opacity, linewidth=0)
    inside = (low <= curve.coef) & (curve.coef <= high)
    heights = np.exp(np.where(inside, curve.coef, np.nan))
    times = np.repeat(curve.edges, 2)[1:-1]
    (line,) = ax.plot(times, np.repeat(heights, 2), color=colour, linewidth=1.6)
    for k in np.flatnonzero(~inside):
        _mark_absent(ax, curve, int(k))
    return line


def _mark_absent(ax: Axes, curve: RatioCurve, segment: int) -> None:
    """Say why a segment has no line. Neighbouring labels are staggered."""
    coef, shift = curve.coef[segment], 0.05 * ((curve.position + segment) % 3)
    if math.isnan(coef):
        text, height = "not estimable", 0.45 + shift
    elif coef > 0:
        text, height = "↑ infinite" if math.isinf(coef) else "↑ off scale", 0.85 - shift
    else:
        text, height = "↓ zero" if math.isinf(coef) else "↓ off scale", 0.03 + shift
    ax.annotate(
        text,
        (curve.edges[segment], height),
        (3, 0),
        xycoords=ax.get_xaxis_transform(),
        textcoords="offset points",
        color=style.colour(curve.position),
        fontsize="small",
        va="center",
    )
