"""What all plots share: colours, labels that stay plain text, and thinning."""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from coxbreak._types import Floats

# Inches: a panel's width, and the height of its axes. Titles and legends add to that.
WIDTH, HEIGHT = 4.8, 2.9
GREY = "#555555"
# About the pixels across a panel.
BINS = 800
CHANGEPOINT: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": ":"}
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

# Okabe and Ito's palette for colour-blind readers, without its yellow, which fades on white. The
# first few differ most in lightness. In grey, dashes or markers tell all of them apart.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#777777")
_DASHES = ((5, 1.5), (1.6, 0.9), (5, 1, 1, 1), (9, 2), (3, 3), (4, 1, 1, 1, 1, 1))
_MARKERS = "os^DvPX*"
# Characters of a name, of which a panel's width holds about 50 on a line.
_LONGEST_LABEL, _LINE = 200, 48


class Panel(NamedTuple):
    """A plot that is ready to be drawn."""

    title: str
    draw: Callable[[Axes], Axes]
    width: float = WIDTH


def new_figure(size: tuple[float, float]) -> Figure:
    """A figure that pyplot knows, so that `show` and notebooks display it."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def arranged(panels: Sequence[Panel], new: Callable[[tuple[float, float]], Figure]) -> Figure:
    """A grid in which the first panel takes up the spare cells. Each row is as high as its titles
    and legends need.
    """
    columns = min(len(panels), 2 if len(panels) <= 4 else 3)
    spare = -len(panels) % columns
    rows = (len(panels) + spare) // columns
    figure = new((max(panel.width for panel in panels) * columns, HEIGHT * rows))
    grid, margins = (
        figure.add_gridspec(rows, columns, wspace=0.05, hspace=0.06),
        np.zeros((rows, 2)),
    )
    for place, panel in enumerate(panels, spare):
        ax = figure.add_subplot(grid[0, : spare + 1] if place == spare else grid[place])
        ax.spines[["top", "right"]].set_visible(False)
        inner, outer = panel.draw(ax).get_window_extent(), ax.get_tightbbox()
        assert outer is not None
        own = margins[place // columns]
        np.maximum(own, [outer.y1 - inner.y1, inner.y0 - outer.y0], out=own)
    figure.set_figheight(HEIGHT * rows + margins.sum() / figure.dpi)
    return figure


def shown(panel: Panel, ax: Axes | None) -> Axes:
    """On the caller's axes, or on a figure of its own."""
    return arranged([panel], new_figure).axes[0] if ax is None else panel.draw(ax)


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def dashes(index: int) -> Any:
    return 0, _DASHES[index % len(_DASHES)]


def mark(ax: Axes, line: Line2D, index: int, among: int) -> dict[str, Any]:
    """Puts a few of its own markers on a `line`, if it is one `among` several.

    Returns how to draw it in a legend.
    """
    look = {"color": colour(index)}
    if among < 2:
        return look
    marker: dict[str, Any] = {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 4, **look}
    scale, shares = ax.xaxis.get_transform(), (np.arange(5) + (index % among + 0.5) / among) / 5
    left, right = scale.transform(ax.get_xlim())
    places, (x, y) = (
        scale.inverted().transform(left + shares * (right - left)),
        np.transpose(line.get_xydata()),
    )
    ax.plot(places, np.interp(places, x, y, right=np.nan), linestyle="", **marker)
    return marker


def label_axes(ax: Axes, x: str, y: str, title: str | None = None) -> None:
    ax.set_xlabel(lines(x), **PLAIN)
    ax.set_ylabel(lines(y), **PLAIN)
    if title is not None:
        ax.set_title(lines(title), fontsize="medium", **PLAIN)


def short(name: str, longest: int = _LONGEST_LABEL) -> str:
    """A name on one line. A very long one loses its middle, as names often differ at the end."""
    name, half = "".join(char if char.isprintable() else " " for char in name), longest // 2
    return name if len(name) <= longest else f"{name[: half - 1]}…{name[-half:]}"


def lines(name: str, width: int = _LINE) -> str:
    return textwrap.fill(short(name), width)


def mark_changepoints(ax: Axes, places: Iterable[float]) -> None:
    for place in places:
        ax.axvline(place, **CHANGEPOINT)


def thinned(x: Floats, y: Floats, bins: int = BINS) -> Any:
    """The positions that keep a line's look: its ends, and its extremes in each stretch of `x`."""
    if len(x) <= 2 * bins:
        return np.arange(len(x))
    edges = np.unique([*x.searchsorted(np.linspace(x[0], x[-1], bins + 1)), len(x)])
    kept = [0, len(x) - 1]
    for start, stop in pairwise(edges.tolist()):
        kept += [start + int(y[start:stop].argmin()), start + int(y[start:stop].argmax())]
    return np.unique(kept)
