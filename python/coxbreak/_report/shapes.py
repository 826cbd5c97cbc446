"""A shape check as tables, in the terms' own units."""

from statistics import NormalDist
from typing import Any

import numpy as np

from coxbreak._inference.fitted import FittedModel
from coxbreak._inference.shape import Shape

_NAMES = ("steps", "linear", "quadratic", "cubic")


def table(shape: Shape) -> dict[str, list[Any]]:
    names = ("parameters", "estimated_cuts", "log_likelihood", "aic")
    figures = {name: [getattr(row, name) for row in shape.scores] for name in names}
    return {"model": [_NAMES[row.degree] for row in shape.scores], **figures}


def curve(fit: FittedModel, shape: Shape) -> dict[str, list[Any]]:
    """In the columns of `hazard_ratio`, at the middle event of each of the curve's pieces."""
    names = ("time", "term", "hazard_ratio", "lower", "upper")
    found: dict[str, list[Any]] = {name: [] for name in names}
    if shape.curve is None or shape.covariance is None:
        return found
    sample, layout = fit.sample, shape.curve.layout
    z = NormalDist().inv_cdf((1 + fit.conf_level) / 2)
    for block, own in enumerate(layout.varying):
        if not own.cuts:
            continue
        events = sample.clock.ranked.events_before[list(layout.bounds(block))].astype(float)
        middles = sample.clock.ranked.events_before.searchsorted((events[:-1] + events[1:]) / 2)
        maps = np.array([layout.in_segment(block, piece) for piece in range(len(middles))])
        betas = maps @ shape.curve.theta
        errors = np.sqrt(np.maximum(((maps @ shape.covariance) * maps).sum(axis=2), 0.0))
        for column, beta, error in zip(own.columns, betas.T, errors.T, strict=True):
            logarithms = (beta + np.outer([0, -z, z], error)) / sample.spreads.scale[column]
            found["time"] += sample.clock.times[middles - 1].tolist()
            found["term"] += [sample.schema.varying[column]] * len(middles)
            with np.errstate(over="ignore"):
                for name, ratios in zip(names[2:], np.exp(logarithms).tolist(), strict=True):
                    found[name] += ratios
    return found
