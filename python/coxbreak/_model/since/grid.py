"""Starting points for several cuts on the second clock.

With the baseline hazard and the constant terms held, a period's likelihood is Poisson's, in its
observed and expected events. That is a sum over periods, which a dynamic programme maximises.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from coxbreak._core import peak_paths
from coxbreak._model.layout import Block, Layout
from coxbreak._model.model import GridSetup, Paths, Proposal
from coxbreak._model.since.clock import SecondClock
from coxbreak._types import Floats


def proposals(
    score: Callable[[Layout, Floats], Floats],
    clock: SecondClock,
    setup: GridSetup,
    wanted: Paths,
    theta: Floats,
) -> list[Proposal]:
    """The `wanted` sets of cuts, best first."""
    bands = setup.layout.changed(0, Block(range(1), tuple(setup.cuts)))
    start, points = bands.carried(theta, setup.layout), np.array(bands.bounds(0))
    observed = clock.weights_before[points]
    fitted = np.diff(observed) - bands.betas(score(bands, start), 0)[:, 0]
    # What would be expected without any effect of the exposure.
    expected = np.append(0.0, np.cumsum(fitted.clip(min=0) / np.exp(bands.betas(start, 0)[:, 0])))
    events, chances = (sums - sums[:, None] for sums in (observed, expected))
    allowed = (events > 0) & (chances > 0)
    allowed[1:-1, :-1] &= points[:-1] >= np.array(setup.earliest_next)[:, None]
    betas: Any = np.log(np.divide(events, chances, out=np.ones_like(events), where=allowed))
    betas[0] *= not setup.zero_first
    betas[:, -1] *= not setup.zero_last
    values = np.where(allowed, events * betas - chances * np.exp(betas), -np.inf)
    return [
        Proposal(
            cuts=points[path["points"][1:-1]].tolist(),
            betas=betas[path["points"][:-1], path["points"][1:]][:, None].tolist(),
            value=path["value"],
        )
        for path in peak_paths(values, wanted)
    ]
