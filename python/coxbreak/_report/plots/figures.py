"""Several panels as one figure, and figures as files."""

import io
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coxbreak._errors import DataError
from coxbreak._inference.fitted import FittedModel
from coxbreak._report.plots import curves, paths, profiles, ratios, style

# Up to this many terms each have a panel of their own, as their scales differ and bands overlap.
_MOST_APART = 6
# Sharp in print and on dense screens.
_DOTS_PER_INCH = 200
_RANDOM_ID = re.compile(rb'((?: id="|#)\w+?)[0-9a-f]{10}(?=[")])')


class Panel(NamedTuple):
    title: str
    draw: Callable[[Axes], Axes]


def overview(fit: FittedModel) -> Figure:
    return _arrange(_panels(fit), style.new_figure)


def overview_file(fit: FittedModel, kind: str) -> bytes:
    """The overview as a file of a `kind` such as "png", drawn without pyplot or a display."""
    return _saved(_arrange(_panels(fit), _detached), kind)


def panel_files(fit: FittedModel, kind: str) -> list[tuple[str, bytes]]:
    """The title and file of each panel of the overview, and of the survival curves."""
    panels, files = _panels(fit), []
    with suppress(DataError):
        panels.append(Panel("Fitted survival and Kaplan–Meier", curves.drawing(fit)))
    for panel in panels:
        figure = _detached(style.PANEL_SIZE)
        panel.draw(style.tidy(figure.add_subplot()))
        files.append((panel.title, _saved(figure, kind)))
    return files


def _panels(fit: FittedModel) -> list[Panel]:
    """Those that the data allow: a given cut, for one, may have no admissible time beside it."""
    panels = []
    with suppress(DataError):
        panels.append(Panel("Score process", partial(paths.segmented, fit, fit.score_path())))
    terms = ratios.curves_of(fit)
    for group in [terms] if len(terms) > _MOST_APART else [[term] for term in terms]:
        panels.append(Panel("Hazard ratio over time", partial(ratios.draw, fit, group)))
    for cut in fit.layout.cut_ids:
        with suppress(DataError):
            draw = partial(profiles.draw, fit, cut, fit.plotted_profile(cut))
            panels.append(Panel("Profile likelihood", draw))
    return panels


def _arrange(panels: list[Panel], new: Callable[[tuple[float, float]], Figure]) -> Figure:
    """A grid in which the first panel takes up the spare cells."""
    columns = min(len(panels), 2 if len(panels) <= 4 else 3)
    spare = -len(panels) % columns
    rows = (len(panels) + spare) // columns
    width, height = style.PANEL_SIZE
    figure = new((width * columns, height * rows))
    grid = figure.add_gridspec(rows, columns, wspace=0.05, hspace=0.06)
    cells = [grid[0, : spare + 1], *(grid[k] for k in range(spare + 1, rows * columns))]
    for panel, cell in zip(panels, cells, strict=True):
        panel.draw(style.tidy(figure.add_subplot(cell)))
    return figure


def _detached(size: tuple[float, float]) -> Figure:
    return Figure(figsize=size, layout="constrained")


def _saved(figure: Figure, kind: str) -> bytes:
    """An SVG is reproducible: it has no date, and its random ids are numbered instead.

    Matplotlib could fix them only through its settings, which all threads share.
    """
    stream = io.BytesIO()
    metadata = dict.fromkeys(("Date", "Creator", "Type")) if kind == "svg" else None
    figure.savefig(stream, format=kind, dpi=_DOTS_PER_INCH, metadata=metadata)
    if kind != "svg":
        return stream.getvalue()
    numbers: dict[bytes, int] = {}
    return _RANDOM_ID.sub(
        lambda found: b"%s%d" % (found[1], numbers.setdefault(found[0][-10:], len(numbers))),
        stream.getvalue(),
    )
