"""What all plots share: colours, labels that stay plain text, and thinning."""

import textwrap
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from coxbreak._types import Floats

# Inches, with a title and a line of legend.
PANEL_SIZE = (4.8, 3.9)
GREY = "#555555"
# About the pixels across a panel.
BINS = 800
CHANGEPOINT: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": ":"}
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

# Okabe and Ito's palette for colour-blind readers, without its yellow, which fades on white. The
# first few differ most in lightness. In grey, dashes or markers tell all of them apart.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#777777")
_DASHES = ((5, 1.5), (1.6, 0.9), (5, 1, 1, 1), (9, 2), (3, 3), (4, 1, 1, 1, 1, 1), (1, 2.5))
_MARKERS = "os^DvPX*"
# Characters of a name, of which a panel's width holds about 50 on a line.
_LONGEST_LABEL, _LINE = 96, 48


class Panel(NamedTuple):
    """A plot that is ready to be drawn. `size` is that of a figure of its own."""

    title: str
    size: tuple[float, float]
    draw: Callable[[Axes], Axes]


def new_figure(size: tuple[float, float]) -> Figure:
    """A figure that pyplot knows, so that `show` and notebooks display it."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def axes(ax: Axes | None, size: tuple[float, float] = PANEL_SIZE) -> Axes:
    return tidy(new_figure(size).add_subplot()) if ax is None else ax


def tidy(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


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
    places = scale.inverted().transform(left + shares * (right - left))
    ax.plot(places, np.interp(places, *np.transpose(line.get_xydata())), linestyle="", **marker)
    return marker


def label_axes(ax: Axes, x: str, y: str, title: str | None = None) -> None:
    ax.set_xlabel(lines(x), **PLAIN)
    ax.set_ylabel(lines(y), **PLAIN)
    if title is not None:
        ax.set_title(lines(title), fontsize="medium", **PLAIN)


def short(name: str) -> str:
    """A name on one line. A very long one loses its middle, as a factor's level comes last."""
    name = "".join(char if char.isprintable() else " " for char in name)
    half = _LONGEST_LABEL // 2
    return name if len(name) <= _LONGEST_LABEL else f"{name[: half - 1]}…{name[-half:]}"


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
