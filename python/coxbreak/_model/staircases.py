"""The curves of release 0.2.0's shape check, which the fits that it stored still ask for.

They are polynomials in event rank, on a grid of short pieces.
"""

import numpy as np

from coxbreak._model.basis import Staircase
from coxbreak._model.layout import Block, Layout

NAMES = ("linear", "quadratic", "cubic")
_PIECES = 100


def curve_layouts(steps: Layout) -> list[Layout]:
    """For each degree from 1, `steps` with a curve for every block that has cuts.

    No curve has as many parameters as there are pieces, since it would then fit anything.
    """
    clock = steps.blocks[0].clock.ranked
    cuts = tuple(range(1, clock.end)) if clock.end <= _PIECES else clock.quantiles(_PIECES)
    ranks = clock.events_before[[0, *cuts, clock.end]] / clock.n_events
    layouts = []
    for degree in range(1, min(len(NAMES), len(cuts) - 1) + 1):
        # Legendre's polynomials, at the middle rank of each piece, stay within ±1.
        values = np.polynomial.legendre.legvander(ranks[:-1] + ranks[1:] - 1, degree)
        curve = Staircase(table=tuple(map(tuple, values.tolist())))
        blocks = [Block(b.columns, b.clock, cuts, curve) if b.cuts else b for b in steps.blocks]
        layouts.append(Layout(tuple(blocks)))
    return layouts
