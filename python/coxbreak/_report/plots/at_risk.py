"""Numbers at risk, under the ticks of a time axis."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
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


class Table(Artist):
    """It is drawn before the axes' texts, and brings them up to date with the ticks."""

    zorder = 0

    def __init__(self, ax: Axes, labels: Sequence[str], at_risk: AtRisk) -> None:
        super().__init__()
        size, beside = legends.font_size(ax), max(map(len, labels)) <= _LONGEST_BESIDE
        top, pitch = legends.depth_of_axis(ax), _LINE * size * (1 if beside else 2.1)
        self._ax, self._at_risk = ax, at_risk
        self._depths = top + pitch * (1 + np.arange(len(labels)))
        # The points from the axis down to the table's end.
        self.depth = float(self._depths[-1]) + 2 * size
        self._ticks: list[float] = []
        self._columns: list[list[Annotation]] = []
        self.set_in_layout(False)
        with legends.making_room(ax):
            digits = max((len(text.get_text()) for text in self._update()), default=0)
            margin = _DIGIT * size * digits / 2
            for label, depth in zip(labels, self._depths, strict=True):
                offset = (-margin - size, -depth) if beside else (-margin, _LINE * size - depth)
                self._write(
                    style.short(label, _LONGEST_ABOVE), offset, ha="right" if beside else "left"
                )
            self._write("Number at risk", (-margin, -top), weight="bold")
            # A layout is made before the numbers are up to date, so this keeps their room.
            self._write(" ", (-margin, -self._depths[-1]))
        ax.callbacks.connect("xlim_changed", self._update)

    def draw(self, renderer: RendererBase) -> None:
        for text in self._update():  # the axes have listed what they draw already
            text.draw(renderer)

    def _update(self, _: Axes | None = None) -> list[Annotation]:
        """Returns the texts that it had to add."""
        (left, right), added = sorted(self._ax.get_xlim()), []
        ticks = [float(tick) for tick in self._ax.get_xticks() if left <= tick <= right]
        while len(self._columns) < len(ticks):
            place = {"xycoords": ("data", "axes fraction"), "ha": "center", "in_layout": False}
            self._columns.append([self._write("", (0, -depth), **place) for depth in self._depths])
            added += self._columns[-1]
        if ticks != self._ticks:
            self._ticks, counts = ticks, self._at_risk.at(np.array(ticks))
            for k, column in enumerate(self._columns):
                for row, text in enumerate(column):
                    text.set_text(f"{counts[row, k]:,.0f}" if k < len(ticks) else "")
                    text.xy = (ticks[k] if k < len(ticks) else left, 0)
        return added

    def _write(self, text: str, offset: tuple[float, float], **look: Any) -> Annotation:
        usual: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        usual |= {"va": "top", "fontsize": "small", "annotation_clip": False}
        return self._ax.annotate(text, (0, 0), offset, **usual | look | style.PLAIN)
