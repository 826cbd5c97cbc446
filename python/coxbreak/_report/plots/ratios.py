"""The hazard ratio over time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from coxbreak._inference.fitted import FittedModel
from coxbreak._report import names, phrases, shapes, tables
from coxbreak._report.plots import legends, style
from coxbreak._types import Floats

# The band is drawn at this many times over follow-up, and this many more within the regions.
_EVEN_TIMES = 60
_REGION_TIMES = 240
# The axis follows a band this many standard errors from the estimates, and no further.
_REACH = 4.5
# matplotlib's logarithmic axis overflows not far beyond this.
_LARGEST_LOG = 200.0
# A legend does not repeat a title that is longer than this.
_SHORT_NAME = 30
# The axis ends at so many times the span of this share of the events, or at the last one.
_TAIL, _MOST_EVENTS = 1.4, 0.95
# A segment with less than this share of the axis is a few pixels wide.
_SHORT_SHARE = 0.02
# The labels of more would run together.
_MOST_DECADES = 6


class RatioCurve(NamedTuple):
    """One term's coefficient and error between `edges`, and its band on the log scale.

    A curve has those at its knots, and its `path` at the `times` of the band.
    """

    term: str
    position: int
    edges: Floats
    coef: Floats
    error: Floats
    times: Floats
    band: Floats
    path: Floats | None


class Rival(NamedTuple):
    """Another model's coefficient for one term, drawn as a dashed line."""

    name: str
    position: int
    times: Floats
    coef: Floats


def curves_of(fit: FittedModel) -> list[RatioCurve]:
    """One for each varying column."""
    rows, curves = tables.rows(fit.analysis), []
    for block, changepoints in enumerate(fit.analysis.changepoints):
        for column in fit.layout.blocks[block].columns:
            start, end = _extent(fit, column)
            edges = np.array([start, *(time for time in changepoints if time < end), end])
            times, own = (
                _times(fit, block, edges),
                [row for row in rows if row.slot.column == column],
            )
            own = (
                own[: len(edges) - 1]
                if fit.layout.blocks[block].basis.stepwise
                else own[: 1 + sum(row.start <= end for row in own[1:])]
            )
            with np.errstate(divide="ignore"):
                band = np.log(tables.band(fit.analysis, column, times))
            curve = RatioCurve(
                term=own[0].term,
                position=column,
                edges=edges,
                coef=np.array([row.coef for row in own]),
                error=np.array([row.error for row in own]),
                times=times,
                band=band[:, 1:],
                path=None if fit.layout.blocks[block].basis.stepwise else band[:, 0],
            )
            curves.append(curve)
    return curves


def _extent(fit: FittedModel, column: int) -> tuple[float, float]:
    """The axis leaves out a long tail with few events, unless a changepoint lies in it."""
    (start, end), clock = fit.sample.extent, fit.sample.clock.of_columns(range(column, column + 1))
    start, end, shown = max(start, 0.0), min(end, fit.sample.followed.reach(column)), 0.0
    if clock.n_events > 1 / (1 - _MOST_EVENTS):
        usual = float(clock.event_quantiles(np.array([_MOST_EVENTS]))[0])
        shown = min(start + _TAIL * (usual - start), clock.event_span[1])
        shown = max([shown, *(start + 1.1 * (time - start) for time in fit.changepoints)])
    return start, min(shown, end) if shown > start else end or 1.0


def draw(
    fit: FittedModel, terms: Sequence[RatioCurve], ax: Axes, smooth: bool | None = None
) -> Axes:
    rivals = rivals_of(fit, terms, smooth)
    low, high = _limits(terms, rivals)
    _log_axis(ax, low, high)
    time_axis(ax, fit, terms, "Hazard ratio")
    ax.axhline(1, color=style.GREY, linewidth=0.6)
    lines = [_draw_term(ax, curve, low, high, opacity(terms)) for curve in terms]
    finish(
        ax,
        fit,
        terms,
        lines,
        [own._replace(coef=np.exp(own.coef.clip(low, high))) for own in rivals],
    )
    return ax


def opacity(terms: Sequence[RatioCurve]) -> float:
    return 0.2 if len(terms) == 1 else 0.12


def finish(
    ax: Axes,
    fit: FittedModel,
    terms: Sequence[RatioCurve],
    lines: Sequence[Line2D],
    rivals: Sequence[Rival],
) -> None:
    """Adds the `rivals`, which are on the axis' scale, and all that explains the terms' `lines`."""
    for rival in rivals:
        colour = style.colour(rival.position) if len(terms) > 1 else "black"
        ax.plot(rival.times, rival.coef, "--", color=colour, linewidth=1.1)
    style.mark_changepoints(ax, sorted({time for curve in terms for time in curve.edges[1:-1]}))
    title, labels = names.in_legend(fit.sample.schema, [curve.position for curve in terms])
    if len(terms) == 1 and len(labels[0]) > _SHORT_NAME:
        labels = ["estimate"]
    series = [
        legends.key(label, linewidth=1.6, **style.mark(ax, line, curve.position, len(terms)))
        for curve, line, label in zip(terms, lines, labels, strict=True)
    ]
    keys = [legends.key(rival.name, linewidth=1.1, linestyle="--") for rival in rivals[:1]]
    shade = style.colour(terms[0].position) if len(terms) == 1 else style.GREY
    keys.append(legends.band(f"{phrases.percent(fit.conf_level)} pointwise band", shade))
    legends.below(ax, series, keys, title)


def _title(fit: FittedModel, terms: Sequence[RatioCurve]) -> str | None:
    """What one curve compares."""
    if terms[1:]:
        return None
    name = names.in_figure(fit.sample.schema, terms[0].position, _unit(fit, terms[0].position))
    return (
        name
        if "vs unexposed" in name or not fit.sample.schema.exposures
        else f"{name} vs unexposed"
    )


def _unit(fit: FittedModel, column: int) -> str:
    """What the hazard ratio of a plain number compares."""
    (factor, piece), *others = fit.sample.schema.design.varying[column].pieces
    if fit.sample.schema.exposures:
        return "exposed vs unexposed"
    if others or piece:
        return ""
    hidden = {} if fit.observed is None else fit.observed.hidden
    if factor.label in hidden and hidden[factor.label].levels == (False, True):
        return "True vs False"
    low, high, two_valued = fit.sample.column_ranges([column])[0]
    if two_valued and math.isclose(high - low, 1):
        if factor.code is None:
            return "{} vs {}".format(*phrases.told_apart(np.array([high, low])))
        if names.is_condition(factor):
            return "true vs false"
    return "per unit"


def rivals_of(fit: FittedModel, terms: Sequence[RatioCurve], smooth: bool | None) -> list[Rival]:
    """The smooth curve if it is wanted or fits better; the constant ratio if no change is found."""
    if smooth is None:
        smooth = (
            fit.layout.stepwise and bool(fit.claim.supported) and fit.shape().verdict == "gradual"
        )
    rivals = []
    if smooth:
        found = {name: np.array(v) for name, v in shapes.curve(fit, fit.shape()).items()}
        for curve in terms:
            if len(own := np.flatnonzero([term == curve.term for term in found["term"]])):
                own = own[: found["time"][own].searchsorted(curve.edges[-1]) + 1]
                with np.errstate(divide="ignore"):
                    coef = np.log(found["hazard_ratio"][own])
                rivals.append(Rival("smooth curve", curve.position, found["time"][own], coef))
    elif fit.layout.varies and fit.claim.finds_nothing:
        rows = tables.rows(fit.constant)
        for curve in terms:
            coef = np.full(2, rows[curve.position].coef)
            rivals.append(Rival("constant ratio", curve.position, curve.edges[[0, -1]], coef))
    return rivals


def _short_first(edges: Floats) -> float | None:
    """The end of a first segment from 0 that a linear axis would hide."""
    short = edges[0] == 0 < edges[1] < _SHORT_SHARE * edges[-1]
    return float(edges[1]) if short else None


def time_axis(ax: Axes, fit: FittedModel, terms: Sequence[RatioCurve], height: str) -> None:
    """Logarithmic after a very short first segment."""
    start, end = terms[0].edges[0], max(curve.edges[-1] for curve in terms)
    label = fit.sample.time_label
    if shorts := [time for curve in terms if (time := _short_first(curve.edges))]:
        linear = 10.0 ** math.floor(math.log10(max(min(shorts), end / 10**_MOST_DECADES)))
        ax.set_xscale("symlog", linthresh=linear, linscale=0.5)
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        label += " (log scale)"
    # A segment of no length is a point at the axis' end, and needs some room.
    pointlike = any(curve.edges[1] == start for curve in terms) and not shorts
    ax.set_xlim(start - pointlike * _SHORT_SHARE * (end - start), end)
    style.label_axes(ax, label, height, _title(fit, terms))


def _times(fit: FittedModel, block: int, edges: Floats) -> Floats:
    """Both sides of each changepoint, and many times in its region, where the band moves."""
    start, end = edges[0], edges[-1]
    grids = [edges, fit.sample.clock.just_after(edges[1:-1])]
    regions = [region for cut, region in fit.regions.items() if cut.block == block]
    for region in regions:
        lower, upper = region.lower, min(region.upper, end)
        margin = (upper - lower) / 4
        grids.append(np.linspace(lower - margin, upper + margin, _REGION_TIMES // len(regions)))
    if regions:
        grids.append(np.linspace(start, end, _EVEN_TIMES))
    if not fit.layout.blocks[block].basis.stepwise:
        grids.append(
            fit.sample.clock.just_after(np.linspace(start**0.5, end**0.5, _REGION_TIMES) ** 2)
        )
    if regions and (short := _short_first(edges)):
        grids.append(np.geomspace(short / 10, end, _EVEN_TIMES))
    times = np.unique(np.concatenate(grids).clip(start, end))
    # At the very time of an exposure a curve has not yet begun.
    return times[~fit.sample.clock.too_early(times) | fit.layout.blocks[block].basis.stepwise]


def _limits(terms: Sequence[RatioCurve], rivals: Sequence[Rival]) -> tuple[float, float]:
    """The logarithms of the axis' ends. It holds 1 and every finite estimate."""
    shown = [0.0]
    for curve in terms:
        if curve.path is not None and np.isfinite(curve.coef).all():
            shown += [*curve.path[np.isfinite(curve.path)]]
        finite = np.isfinite(curve.coef) & np.isfinite(curve.error)
        if finite.any():
            coef, reach = curve.coef[finite], _REACH * curve.error[finite]
            band = curve.band[~np.isnan(curve.band)]
            shown += [*coef, *band.clip((coef - reach).min(), (coef + reach).max())]
        if np.isinf(curve.coef).any():
            # The finite end of an infinite estimate's interval is all that there is to see of it.
            shown += [*curve.band[np.isfinite(curve.band)].clip(-_REACH, _REACH)]
    shown += [
        coef
        for rival in rivals
        for coef in rival.coef.clip(-_REACH, _REACH)[np.isfinite(rival.coef)]
    ]
    low, high = max(min(shown), -_LARGEST_LOG), min(max(shown), _LARGEST_LOG)
    margin = 0.08 * (high - low) if high - low > 1e-12 else 1.0
    return low - margin, high + margin


def _log_axis(ax: Axes, low: float, high: float) -> None:
    ax.set_yscale("log")
    ax.set_ylim(math.exp(low), math.exp(high))
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    decades = (high - low) / math.log(10)
    if decades < 0.9:
        ax.yaxis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]))
    elif decades < 3.5:
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5), numticks=12))
    if decades < 6:
        ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.13g}"))


def _draw_term(ax: Axes, curve: RatioCurve, low: float, high: float, opacity: float) -> Line2D:
    colour = style.colour(curve.position)
    lower, upper = np.exp(curve.band.clip(low, high)).T
    ax.fill_between(curve.times, lower, upper, color=colour, alpha=opacity, linewidth=0)
    if curve.path is not None:
        inside = (low <= curve.path) & (curve.path <= high)
        heights = np.exp(np.where(inside, curve.path, np.nan))
        return ax.plot(curve.times, heights, color=colour, linewidth=1.6)[0]
    inside = (low <= curve.coef) & (curve.coef <= high)
    heights = np.exp(np.where(inside, curve.coef, np.nan))
    times = np.repeat(curve.edges, 2)[1:-1]
    (line,) = ax.plot(times, np.repeat(heights, 2), color=colour, linewidth=1.6)
    widths = np.diff(ax.xaxis.get_transform().transform(curve.edges))
    for k in np.flatnonzero(widths < _SHORT_SHARE * widths.sum()):
        # Too narrow for a line, it gets a point and a bar at its end.
        at = curve.times.searchsorted(curve.edges[k + 1]).clip(max=len(curve.times) - 1)
        ax.vlines(curve.edges[k + 1], lower[at], upper[at], color=colour, linewidth=1.2)
        ax.plot(curve.edges[k + 1], heights[k], "o", color=colour, markersize=4)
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
