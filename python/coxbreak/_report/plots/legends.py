"""Legends, which lie outside the axes so that they cover no data."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import Bbox, offset_copy

from coxbreak._report.plots import style

Entry = tuple[Artist, str]

# More than this are not read.
_MOST_ENTRIES = 12
# Characters on a line of a legend.
_LINE_BESIDE, _LINE_BELOW = 26, 56
# In units of the labels' font size: a character's mean width in the legend, and a line's key.
_CHARACTER, _KEY = 0.46, 3.0


def key(name: str, **line: Any) -> Entry:
    return Line2D([], [], color=line.pop("color", style.GREY), **line), name


def band(name: str, colour: str = style.GREY, opacity: float = 0.2) -> Entry:
    return Patch(color=colour, alpha=opacity, linewidth=0), name


def below(
    ax: Axes,
    series: Sequence[Entry],
    keys: Sequence[Entry] = (),
    title: str | None = None,
    depth: float | None = None,
) -> None:
    """The first few `series`, then the `keys` that explain the kinds of line. It starts under the
    axis' label, or at a `depth` in points.
    """
    entries = [
        (handle, style.lines(name, _LINE_BELOW)) for handle, name in [*_first_few(series), *keys]
    ]
    size, widths = font_size(ax), [max(map(len, name.split("\n"))) for _, name in entries]
    room = ax.get_window_extent().width * 72 / ax.figure.dpi / size

    def fits(columns: int) -> bool:
        rows = -(-len(entries) // columns)
        parts = [widths[start : start + rows] for start in range(0, len(entries), rows)]
        return sum(_CHARACTER * max(part) + _KEY for part in parts) <= room

    columns = next((count for count in (3, 2) if fits(count)), 1)
    anchor = offset_copy(ax.transAxes, ax.figure, y=-(depth or depth_of_axis(ax)), units="points")  # type: ignore[arg-type]
    with making_room(ax):
        _legend(
            ax,
            entries,
            title and style.lines(title),
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=anchor,
            ncols=columns,
        )


def beside(ax: Axes, series: Sequence[Entry], keys: Sequence[Entry], title: str | None) -> None:
    entries = [*series, key("", linestyle=""), *keys]
    wrapped = [(handle, style.lines(name, _LINE_BESIDE)) for handle, name in entries]
    place = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "alignment": "left"}
    with making_room(ax):
        _legend(ax, wrapped, title and style.lines(title, _LINE_BESIDE), handlelength=2.8, **place)


def font_size(ax: Axes) -> float:
    return float(ax.xaxis.label.get_fontsize())


def depth_of_axis(ax: Axes) -> float:
    """The points from the axis down to the end of its label."""
    return 11 + font_size(ax) * (2.4 + 1.2 * ax.get_xlabel().count("\n"))


@contextmanager
def making_room(ax: Axes) -> Iterator[None]:
    """What is added meanwhile takes its room from the axes, unless a layout engine sees to that."""
    root = ax.figure.figure
    before = ax.get_tightbbox() if root.get_layout_engine() is None else None
    yield
    if before is not None and (after := ax.get_tightbbox()) is not None:
        box = ax.get_window_extent()
        ends = np.add(box.extents, before.extents) - after.extents
        if (ends[2:] - ends[:2] > np.divide(box.size, 4)).all():
            ax.set_position(
                Bbox.from_extents(*ends).transformed(ax.figure.transSubfigure.inverted())
            )
            ax.set_in_layout(True)  # so that a later tight_layout still moves it


def _first_few(series: Sequence[Entry]) -> list[Entry]:
    rest = len(series) - _MOST_ENTRIES
    return [*series[:_MOST_ENTRIES], *[key(f"and {rest} more", linestyle="")] * (rest > 0)]


def _legend(ax: Axes, entries: Sequence[Entry], title: str | None, **look: Any) -> None:
    handles, names = zip(*entries, strict=True)
    usual: dict[str, Any] = {
        "fontsize": "small",
        "frameon": False,
        "borderaxespad": 0,
        "columnspacing": 1.2,
        "handlelength": 1.7,
    }
    # matplotlib drops a label that starts with an underscore, so the texts are set afterwards.
    box = ax.legend(handles, ["-"] * len(names), **usual | look)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, **style.PLAIN)
    if title:
        box.set_title(title)
        box.get_title().set(size="small", weight="bold", **style.PLAIN)
