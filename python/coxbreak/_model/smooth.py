"""Coefficients that follow a polynomial in event rank, on a grid of short pieces."""

import numpy as np

from coxbreak._core import Expansion, RiskSets, Runner
from coxbreak._model.clock import Clock
from coxbreak._model.estimates import Estimate
from coxbreak._model.layout import Block, Layout
from coxbreak._types import Floats

# A staircase of so many steps loses 10⁻⁴ of the likelihood ratio of a straight drift.
_PIECES = 100
_HIGHEST_DEGREE = 3
# An expansion gets as many sweeps as this many cells allow, within these limits. With six, no
# piece is further from its sweep than a twelfth of the curve's range.
_CELLS_SWEPT, _FEWEST_SWEEPS, _MOST_SWEEPS = 5_000_000, 6, 25
# It is taken again until no standardized coefficient moves by more than this, which leaves the
# gain of that last move right to about 2%.
_SETTLED, _MOST_ROUNDS = 0.05, 8


def curve_layouts(steps: Layout, clock: Clock) -> list[Layout]:
    """For each degree from 1, `steps` with a curve for every block that has cuts.

    No curve has as many parameters as there are pieces, since it would then fit anything.
    """
    cuts = tuple(range(1, clock.end)) if clock.end <= _PIECES else clock.quantiles(_PIECES)
    ranks = clock.events_before[[0, *cuts, clock.end]] / clock.n_events
    layouts = []
    for degree in range(1, min(_HIGHEST_DEGREE, len(cuts) - 1) + 1):
        # Legendre's polynomials, at the middle rank of each piece, stay within ±1.
        values = np.polynomial.legendre.legvander(ranks[:-1] + ranks[1:] - 1, degree)
        curve = tuple(map(tuple, values.tolist()))
        blocks = [Block(b.columns, cuts, curve=curve) if b.cuts else b for b in steps.blocks]
        layouts.append(Layout(tuple(blocks), steps.end))
    return layouts


def expanded_fits(
    risk_sets: RiskSets, runner: Runner, layouts: list[Layout], start: Floats, cells: int
) -> list[Estimate]:
    """The fits of `layouts`, from one expansion about the last, for which `start` is a guess."""
    sweeps = min(max(_CELLS_SWEPT // cells, _FEWEST_SWEEPS), _MOST_SWEEPS)
    widest = layouts[-1]

    def refit(expansion: Expansion, layout: Layout, theta: Floats) -> Estimate:
        found = expansion.refit(runner, layout, layout.carried(theta, widest))
        assert found is not None
        return Estimate(layout, **found)

    for _ in range(_MOST_ROUNDS):
        expansion = Expansion(runner, risk_sets, widest, start, sweeps)
        step = refit(expansion, widest, start).theta - start
        length = float(np.abs(widest.coefficients(step)).max())
        # The quadratic is not to be followed much further than one standard deviation.
        start = start + step / max(length, 1.0)
        if length < _SETTLED:
            break
    return [refit(expansion, layout, start) for layout in layouts]
