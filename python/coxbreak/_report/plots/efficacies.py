"""Efficacy over time: 1 − the hazard ratio, as vaccine studies draw it."""

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from coxbreak._inference.fitted import FittedModel
from coxbreak._report import phrases
from coxbreak._report.plots import ratios, style
from coxbreak._types import Floats

# The axis follows a band down to a doubled hazard, and an estimate as far as it goes.
_LOWEST_BAND = -1.0
# Beyond this a logarithm is off any scale, and its exponential still finite.
_LARGEST_LOG = 200.0


def efficacy(fit: FittedModel, ax: Axes | None, smooth: bool | None = None) -> Axes:
    terms = ratios.curves_of(fit)
    ax, rivals = style.axes(ax), ratios.rivals_of(fit, terms, smooth)
    estimates = np.concatenate([_of(curve.coef[np.isfinite(curve.coef)]) for curve in terms])
    bands = np.concatenate([_of(curve.band[np.isfinite(curve.band)]) for curve in terms])
    lowest = min(estimates.min(initial=0.0), max(bands.min(initial=0.0), _LOWEST_BAND))
    # Efficacy ends at 100%, and the legend goes above that.
    low, high = (
        lowest - 0.05 * (1 - lowest),
        1 + 0.1 * (1 - lowest) * (len(terms) // 2 + 1 + bool(rivals)),
    )
    ratios.time_axis(ax, fit, terms)
    ax.set_ylabel("Efficacy (1 − hazard ratio)")
    ticks = np.asarray(ticker.MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]).tick_values(low, 1))
    ax.set_yticks(ticks[(low <= ticks) & (ticks < 1.001)])
    ax.set_ylim(low, high)
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    series = [
        (_draw_term(ax, curve, 0.2 if len(terms) == 1 else 0.12), curve.term) for curve in terms
    ]
    for rival in rivals:
        colour = style.colour(rival.position) if len(terms) > 1 else "black"
        ax.plot(rival.times, _of(rival.coef), "--", color=colour, linewidth=1.1)
    style.mark_changepoints(ax, sorted({time for curve in terms for time in curve.edges[1:-1]}))
    band = Patch(color=style.colour(0) if len(terms) == 1 else style.GREY, alpha=0.2, linewidth=0)
    keys = [style.key(rival.name, linewidth=1.1, linestyle="--") for rival in rivals[:1]]
    keys.append((band, f"{phrases.percent(fit.conf_level)} pointwise band"))
    style.legend(ax, series, keys, loc="upper right", columns=2)
    return ax


def _of(coefficients: Floats) -> Floats:
    return -np.expm1(np.minimum(coefficients, _LARGEST_LOG))


def _draw_term(ax: Axes, curve: ratios.RatioCurve, opacity: float) -> Artist:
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
