"""The score process, drawn against event rank and labelled in the data's time."""

from functools import partial
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from coxbreak._data.schema import Schema
from coxbreak._inference.fitted import FittedModel
from coxbreak._model.process import ScorePath
from coxbreak._report import names, phrases
from coxbreak._report.plots import legends, style
from coxbreak._types import Floats

# Shares of the axis: where ticks should be, how far a round time may be from there, and how far
# apart labels must stay.
_TICK_PLACES = (0.0, 0.2, 0.4, 0.6, 0.8, 0.97)
_TICK_SLACK = 0.03
_TICK_GAP = 0.1
_TITLE = "Score process"


def path(
    path: ScorePath,
    schema: Schema,
    standardized: bool,
    limits: tuple[Floats, Floats] | None,
    ax: Axes | None,
) -> Axes:
    def draw(ax: Axes) -> Axes:
        keys = [legends.key("proportional-hazards limits", linewidth=0.8, linestyle="--")]
        _draw(ax, path, schema, standardized, keys * (limits is not None))
        for limit in limits or ():
            _lines(ax, limit, linewidth=0.8, linestyle="--")
        return ax

    return style.shown(style.Panel(_TITLE, draw), ax)


def segmented(fit: FittedModel) -> style.Panel:
    """The score process with its least-squares line in each of the fit's segments."""
    return style.Panel(_TITLE, partial(_draw_segmented, fit, fit.score_path()))


def _draw_segmented(fit: FittedModel, path: ScorePath, ax: Axes) -> Axes:
    name = "least-squares line" + ("s" if fit.changepoints else "")
    steps = any(block.basis.stepwise for block in fit.layout.varying)
    _draw(
        ax,
        path,
        fit.sample.schema,
        True,
        [legends.key(name, linewidth=0.9, linestyle="--")] * steps,
    )
    k = len(path.time) - 1
    clock, marks = fit.sample.clock, set()
    for block in fit.layout.varying:
        breaks = [_steps_until(path.time, time) for time in clock.times_of(block.cuts)]
        marks.update(breaks)
        for start, stop in pairwise([0, *breaks, k] if block.basis.stepwise else ()):
            if stop - start > 1:
                ends = _line_ends(path.values[start + 1 : stop + 1, block.columns])
                for column, heights in zip(block.columns, ends.T, strict=True):
                    colour = style.colour(column) if len(path.terms) > 1 else "black"
                    ax.plot([start / k, stop / k], heights, "--", color=colour, linewidth=0.9)
    style.mark_changepoints(ax, [mark / k for mark in sorted(marks)])
    return ax


def _draw(
    ax: Axes, path: ScorePath, schema: Schema, standardized: bool, keys: list[legends.Entry]
) -> None:
    ax.axhline(0, color="0.8", linewidth=0.6, zorder=0)
    lines = _lines(ax, path.values, linewidth=1.2, linestyle="-")
    ticks = _ticks(path.time)
    ax.set_xticks(list(ticks), list(ticks.values()))
    ax.set_xlim(0, 1)
    height = "Standardized score process" if standardized else "Score process"
    style.label_axes(ax, f"{schema.time_label}, spaced by event rank", height)
    title, labels = names.in_legend(schema, range(len(lines)))
    series = [
        legends.key(label, linewidth=1.2, **style.mark(ax, line, column, len(lines)))
        for column, (line, label) in enumerate(zip(lines, labels, strict=True))
    ]
    legends.below(ax, series, keys, title)


def _lines(ax: Axes, values: Floats, linewidth: float, linestyle: str) -> list[Line2D]:
    x = np.arange(len(values)) / (len(values) - 1)
    bins = max(style.BINS // values.shape[1], 60)
    lines: list[Line2D] = []
    for index, y in enumerate(values.T):
        kept = style.thinned(x, y, bins)
        lines += ax.plot(x[kept], y[kept], color=style.colour(index), lw=linewidth, ls=linestyle)
    return lines


def _line_ends(points: Floats) -> Floats:
    """Each column's least-squares line, a step before its first point and at its last."""
    offsets = np.arange(len(points)) - (len(points) - 1) / 2
    slopes = offsets @ points / (offsets @ offsets)
    ends: Floats = points.mean(axis=0) + np.outer([offsets[0] - 1, offsets[-1]], slopes)
    return ends


def _steps_until(times: Floats, time: float) -> int:
    return int(times.searchsorted(time, "right")) - 1


def _ticks(times: Floats) -> dict[float, str]:
    """Round times, each at the share of the steps taken by then, about evenly spread."""
    k = len(times) - 1
    ticks: dict[float, str] = {}
    for target in _TICK_PLACES:
        exact = float(times[round(target * k)])
        for time in (*(float(f"{exact:.{digits}g}") for digits in range(1, 7)), exact):
            place = _steps_until(times, time) / k
            if abs(place - target) <= _TICK_SLACK and time <= times[-1]:
                break
        if not ticks or place - max(ticks) >= _TICK_GAP:
            ticks[place] = phrases.time(time)
    return ticks
