"""Efficacy over time: 1 − the hazard ratio, as vaccine studies draw it."""

from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from coxbreak._inference.fitted import FittedModel
from coxbreak._report.plots import ratios, style
from coxbreak._types import Floats

# The axis follows a band down to a doubled hazard, and an estimate as far as it goes.
_LOWEST_BAND = -1.0
# Beyond this a logarithm is off any scale, and its exponential still finite.
_LARGEST_LOG = 200.0


def draw(
    fit: FittedModel,
    terms: Sequence[ratios.RatioCurve],
    ax: Axes,
    smooth: bool | None = None,
) -> Axes:
    rivals = ratios.rivals_of(fit, terms, smooth)
    paths = [curve.coef if curve.path is None else curve.path for curve in terms]
    estimates = np.concatenate([_of(own[np.isfinite(own)]) for own in paths])
    bands = np.concatenate([_of(curve.band[np.isfinite(curve.band)]) for curve in terms])
    lowest = min(estimates.min(initial=0.0), max(bands.min(initial=0.0), _LOWEST_BAND))
    highest = max(estimates.max(initial=0.0), bands.max(initial=0.0))
    # Efficacy ends at 100%. A term's effect for each unit may stay far below that.
    highest = 1.0 if highest > 0.2 or highest == lowest else highest
    ratios.time_axis(ax, fit, terms, "Efficacy (1 − hazard ratio)")
    ax.set_ylim(lowest - 0.05 * (highest - lowest), highest + 0.02 * (highest - lowest))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(
        ticker.FuncFormatter(lambda y, _: f"{100 * y:z.6g}%".replace("-", "−"))
    )
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    lines = [_draw_term(ax, curve, ratios.opacity(terms)) for curve in terms]
    ratios.finish(ax, fit, terms, lines, [own._replace(coef=_of(own.coef)) for own in rivals])
    return ax


def _of(coefficients: Floats) -> Floats:
    return -np.expm1(np.minimum(coefficients, _LARGEST_LOG))


def _draw_term(ax: Axes, curve: ratios.RatioCurve, opacity: float) -> Line2D:
    colour, heights = style.colour(curve.position), _of(curve.coef)
    upper, lower = _of(curve.band).clip(min=ax.get_ylim()[0]).T
    ax.fill_between(curve.times, lower, upper, color=colour, alpha=opacity, linewidth=0)
    if curve.path is not None:
        return ax.plot(curve.times, _of(curve.path), color=colour, linewidth=1.6)[0]
    heights[curve.coef == np.inf] = np.nan
    times = np.repeat(curve.edges, 2)[1:-1]
    (line,) = ax.plot(times, np.repeat(heights, 2), color=colour, linewidth=1.6)
    pointlike = np.diff(curve.edges) == 0
    at = curve.times.searchsorted(curve.edges[1:][pointlike])
    ax.vlines(curve.times[at], lower[at], upper[at], color=colour, linewidth=1.2)
    ax.plot(curve.edges[1:][pointlike], heights[pointlike], "o", color=colour, markersize=4)
    return line
