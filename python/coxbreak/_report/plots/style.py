"""What all plots share: colours, labels that stay plain text, and thinning."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from coxbreak._types import Floats

PANEL_SIZE = (4.8, 3.4)
GREY = "#555555"
# About the pixels across a panel.
BINS = 800

# Okabe and Ito's palette for colour-blind readers, without its yellow, which fades on white.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
# More than this, and a legend hides the plot.
_LONGEST_LABEL = 44
_MOST_ENTRIES = 10


def new_figure(size: tuple[float, float]) -> Figure:
    """A figure that pyplot knows, so that `show` and notebooks display it."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def axes(ax: Axes | None) -> Axes:
    return tidy(new_figure(PANEL_SIZE).add_subplot()) if ax is None else ax


def tidy(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def label_axes(ax: Axes, x: str, y: str) -> None:
    ax.set_xlabel(x, **_PLAIN)
    ax.set_ylabel(y, **_PLAIN)


def short(name: str) -> str:
    """A name on one line. A long one loses its middle, as a factor's level comes last."""
    name = "".join(char if char.isprintable() else " " for char in name)
    half = _LONGEST_LABEL // 2
    return name if len(name) <= _LONGEST_LABEL else f"{name[: half - 1]}…{name[-half:]}"


def legend(
    ax: Axes,
    series: Sequence[tuple[Artist, str]],
    keys: Sequence[tuple[Artist, str]] = (),
    loc: Any = "best",
    columns: int = 1,
) -> None:
    """A legend of the first few `series`, then the `keys` that explain the kinds of line."""
    if len(series) > _MOST_ENTRIES:
        rest = (Line2D([], [], linestyle=""), f"and {len(series) - _MOST_ENTRIES} more")
        series = [*series[:_MOST_ENTRIES], rest]
    handles, names = zip(*series, *keys, strict=True)
    # matplotlib drops a label that starts with an underscore, so the texts are set afterwards.
    box = ax.legend(
        handles,
        ["-"] * len(names),
        loc=loc,
        ncols=columns,
        fontsize="small",
        edgecolor="none",
        framealpha=0.8,
        borderaxespad=0.2,
        columnspacing=1.0,
        handlelength=1.5,
    )
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=short(name), **_PLAIN)


def key(name: str, **line: Any) -> tuple[Artist, str]:
    return Line2D([], [], color=GREY, **line), name


def mark_changepoints(ax: Axes, places: Iterable[float]) -> None:
    for place in places:
        ax.axvline(place, color=GREY, linewidth=0.8, linestyle=":")


def thinned(x: Floats, y: Floats, bins: int = BINS) -> Any:
    """The positions that keep a line's look: its ends, and its extremes in each stretch of `x`."""
    if len(x) <= 2 * bins:
        return np.arange(len(x))
    edges = np.unique([*x.searchsorted(np.linspace(x[0], x[-1], bins + 1)), len(x)])
    kept = [0, len(x) - 1]
    for start, stop in pairwise(edges.tolist()):
        kept += [start + int(y[start:stop].argmin()), start + int(y[start:stop].argmax())]
    return np.unique(kept)
