"""A shape check as tables, in the terms' own units."""

from typing import Any

import numpy as np

from coxbreak._inference.envelope import Envelope
from coxbreak._inference.fitted import FittedModel
from coxbreak._inference.shape import HELD, ModelScore, Shape, plans_with
from coxbreak._report import remedies, tables

# The curve is given at the middle events of so many equal parts.
_POINTS = 100

NAMES = {
    "linear": "a straight line",
    "lines": "a bent line",
    "3-knot spline": "a spline with three knots",
    "spline": "a spline",
    HELD: "a bent line with the same no_effect",
    "fitted": "this curve",
}


def table(fit: FittedModel, shape: Shape) -> dict[str, list[Any]]:
    found = {name: [getattr(row, name) for row in shape.scores] for name in ModelScore._fields}
    if fit.sample.earlier_release:
        return found
    return found | {"call": [", ".join(arguments(fit, shape, row.model)) for row in shape.scores]}


def arguments(fit: FittedModel, shape: Shape, model: str) -> list[str]:
    """Those that turn the fit's call into one for a `model` of the check."""
    analysis = fit.analysis
    if model == "steps" and fit.layout.has_steps:
        return [] if analysis.options.method == "likelihood" else ['method="likelihood"']
    plans = plans_with(analysis, shape.blocks, model)
    return [] if model == "fitted" else remedies.changed_arguments(analysis.options, plans)


def curve(fit: FittedModel, shape: Shape) -> dict[str, list[Any]]:
    """In the columns of `hazard_ratio`. The band takes any bend as known."""
    names = ("time", "term", "hazard_ratio", "lower", "upper")
    found: dict[str, list[Any]] = {name: [] for name in names}
    if shape.curve is None or shape.covariance is None:
        return found
    sample, layout, clock = fit.sample, shape.curve.layout, fit.sample.clock.ranked
    cuts = range(1, clock.end) if clock.end <= _POINTS else clock.quantiles(_POINTS)
    events = clock.events_before[[0, *cuts, clock.end]].astype(float)
    times = clock.times[clock.events_before.searchsorted((events[:-1] + events[1:]) / 2) - 1]
    envelope, blocks = Envelope(shape.curve, shape.covariance, ()), enumerate(layout.varying)
    for own in (own for b, own in blocks if (b in shape.blocks if shape.blocks else own.cuts)):
        for column in own.columns:
            weights = np.eye(sample.width)[column] / sample.spreads.scale[column]
            band = tables.summed_band(envelope, weights, times, fit.conf_level)
            found["time"] += times.tolist()
            found["term"] += [sample.schema.varying[column]] * len(times)
            for name, ratios in zip(names[2:], band.T.tolist(), strict=True):
                found[name] += ratios
    return found
