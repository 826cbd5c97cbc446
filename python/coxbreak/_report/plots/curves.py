"""Fitted survival over Kaplan–Meier."""

from matplotlib.axes import Axes

from coxbreak._inference.fitted import FittedModel
from coxbreak._model.curves import group_curves
from coxbreak._report.plots import style


def survival(fit: FittedModel, ax: Axes | None) -> Axes:
    groups = group_curves(fit.baseline)
    ax = style.axes(ax)
    series = []
    colours = _colours([group.label for group in groups], fit.sample.schema.varying)
    for group, colour in zip(groups, colours, strict=True):
        ax.step(group.time, group.kaplan_meier, where="post", color=colour, lw=2.4, alpha=0.35)
        (line,) = ax.step(group.time, group.fitted, where="post", color=colour, lw=1.0)
        series.append((line, group.label))
    style.mark_changepoints(ax, fit.changepoints)
    ax.set_xlim(left=min(group.time[0] for group in groups))
    ax.set_ylim(0, 1.02)
    style.label_axes(ax, style.short(fit.sample.schema.time_label), "Survival")
    keys = [style.key("fitted", lw=1.0), style.key("Kaplan–Meier", lw=2.4, alpha=0.35)]
    style.legend(ax, series, keys)
    return ax


def _colours(labels: list[str], terms: tuple[str, ...]) -> list[str]:
    """A factor's levels keep their colours from the other plots, and its reference is black."""
    if labels[1:] == list(terms):
        return ["black", *map(style.colour, range(len(terms)))]
    return [style.colour(index) for index in range(len(labels))]
