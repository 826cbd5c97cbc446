"""Numbers at risk, under the ticks of a time axis."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Annotation

from coxbreak._model.observed import Observed
from coxbreak._report.plots import legends, style
from coxbreak._types import Flags, Floats

# A longer name stands above its numbers, where it takes no width from the axes.
_LONGEST_BESIDE = 20
_LONGEST_ABOVE = 90
# In units of the labels' font size.
_LINE, _DIGIT = 1.2, 0.53


class AtRisk(NamedTuple):
    """The `members` of each group, and any `weights`, are in the order of the sample's rows."""

    observed: Observed
    members: Sequence[Flags]
    weights: Floats | None
    tolerance: float

    def at(self, times: Floats) -> Floats:
        """A row for each group. A row of data counts on (entry, duration], and the earliest ones
        also as they enter.
        """
        duration, entry, _, order = self.observed
        found = np.empty((len(self.members), len(times)))
        for k, time in enumerate(times):
            present = duration >= time - self.tolerance
            if entry is not None:
                first = abs(time - entry.min()) <= self.tolerance
                present &= (
                    entry <= time + self.tolerance if first else entry < time - self.tolerance
                )
            counts = present[order] if self.weights is None else present[order] * self.weights
            found[:, k] = [counts[own].sum() for own in self.members]
        return found


def draw(ax: Axes, labels: Sequence[str], at_risk: AtRisk) -> None:
    """The numbers follow the ticks when the axis' limits change."""
    size, beside = legends.font_size(ax), max(map(len, labels)) <= _LONGEST_BESIDE
    top, pitch = legends.depth_of_axis(ax), _LINE * size * (1 if beside else 2.1)
    depths = top + pitch * (1 + np.arange(len(labels)))
    numbers: list[Annotation] = []

    def write(text: str, x: float, offset: tuple[float, float], **look: Any) -> Annotation:
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        place |= {"va": "top", "fontsize": "small", "annotation_clip": False}
        return ax.annotate(text, (x, 0), offset, **place | look | style.PLAIN)

    def count(_: Axes) -> None:
        while numbers:
            numbers.pop().remove()
        (left, right), ticks = sorted(ax.get_xlim()), ax.get_xticks()
        ticks = ticks[(left <= ticks) & (ticks <= right)]
        for depth, row in zip(depths, at_risk.at(ticks), strict=True):
            for tick, value in zip(ticks, row, strict=True):
                place: dict[str, Any] = {"xycoords": ("data", "axes fraction"), "ha": "center"}
                numbers.append(write(f"{value:,.0f}", tick, (0, -depth), **place))

    with legends.making_room(ax):
        count(ax)
        margin = _DIGIT * size * max((len(text.get_text()) for text in numbers), default=0) / 2
        for label, depth in zip(labels, depths, strict=True):
            offset = (-margin - size, -depth) if beside else (-margin, _LINE * size - depth)
            write(style.short(label, _LONGEST_ABOVE), 0, offset, ha="right" if beside else "left")
        write("Number at risk", 0, (-margin, -top), weight="bold")
    ax.callbacks.connect("xlim_changed", count)
