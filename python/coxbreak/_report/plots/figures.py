"""Several panels as one figure, and figures as files."""

import io
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coxbreak._errors import DataError
from coxbreak._inference.fitted import FittedModel
from coxbreak._model.layout import CutId
from coxbreak._report.plots import curves, efficacies, paths, profiles, ratios, style
from coxbreak._report.plots.style import Panel

# Up to this many terms each have a panel of their own, as their scales differ and bands overlap.
_MOST_APART = 6
# Sharp in print and on dense screens.
_DOTS_PER_INCH = 200
_RANDOM_ID = re.compile(rb'((?: id="|#)\w+?)[0-9a-f]{10}(?=[")])')


def overview(fit: FittedModel) -> Figure:
    return _arrange(_overview(fit), style.new_figure)


def figure_file(
    fit: FittedModel, name: str, kind: str, by: str | None = None, at_risk: bool = True
) -> bytes:
    """The figure of this `name` as a file of a `kind` such as "png", drawn without pyplot or a
    display. It has a panel for each term or changepoint.
    """
    panels: dict[str, Callable[[], list[Panel]]] = {
        "overview": lambda: _overview(fit),
        "score_process": lambda: [_score_process(fit)],
        "hazard_ratio": lambda: _by_term(fit, ratios.draw),
        "efficacy": lambda: _by_term(fit, efficacies.draw),
        "profile": lambda: [_profile(fit, cut) for cut in fit.layout.cut_ids],
        "survival": lambda: [curves.drawing(fit, by, False, at_risk)],
        "risk": lambda: [curves.drawing(fit, by, True, at_risk)],
    }
    if not (found := panels[name]()):
        raise DataError("This fit has no changepoints, so it has no profile to plot.")
    return _saved(_arrange(found, _detached), kind)


def panel_files(fit: FittedModel, kind: str) -> list[tuple[Panel, bytes]]:
    """Each panel of the overview, and the curves of survival or risk, with its file."""
    panels = _overview(fit)
    with suppress(DataError):
        panels.append(curves.drawing(fit, None, fit.competing is not None, True))
    return [(panel, _saved(_arrange([panel], _detached), kind)) for panel in panels]


def _overview(fit: FittedModel) -> list[Panel]:
    """Those that the data allow: a given cut, for one, may have no admissible time beside it."""
    panels = []
    with suppress(DataError):
        panels.append(_score_process(fit))
    panels += _by_term(fit, ratios.draw)
    for cut in fit.layout.cut_ids:
        with suppress(DataError):
            panels.append(_profile(fit, cut))
    return panels


def _score_process(fit: FittedModel) -> Panel:
    return Panel("Score process", style.PANEL_SIZE, partial(paths.segmented, fit, fit.score_path()))


def _by_term(fit: FittedModel, draw: Callable[..., Axes]) -> list[Panel]:
    terms = ratios.curves_of(fit)
    apart = [terms] if len(terms) > _MOST_APART else [[term] for term in terms]
    return [
        Panel("Hazard ratio over time", style.PANEL_SIZE, partial(draw, fit, own)) for own in apart
    ]


def _profile(fit: FittedModel, cut: CutId) -> Panel:
    draw = partial(profiles.draw, fit, cut, fit.plotted_profile(cut))
    return Panel("Profile likelihood", style.PANEL_SIZE, draw)


def _arrange(panels: list[Panel], new: Callable[[tuple[float, float]], Figure]) -> Figure:
    """A grid in which the first panel takes up the spare cells."""
    columns = min(len(panels), 2 if len(panels) <= 4 else 3)
    spare = -len(panels) % columns
    rows = (len(panels) + spare) // columns
    width, height = max(panel.size for panel in panels)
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
