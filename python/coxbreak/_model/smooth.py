"""Coefficients that follow a polynomial in event rank, on a grid of short pieces."""

import numpy as np

from coxbreak._core import RiskSets, Runner
from coxbreak._model.basis import Tabulated
from coxbreak._model.estimates import Estimate
from coxbreak._model.layout import Block, Layout
from coxbreak._types import Floats

# A staircase of so many steps loses 10⁻⁴ of the likelihood ratio of a straight drift.
_PIECES = 100
_HIGHEST_DEGREE = 3
# An expansion is taken again with each of these numbers of sweeps. One that needs more is no
# cheaper than the exact fit. The first are skipped while they would sweep fewer cells than this.
_SWEEPS, _FEW_CELLS = (4, 6, 9, 14, 21, 32, 48), 2_000_000
# It is accepted once its log-likelihood agrees with the last one's to within this, plus this share
# of its distance from the steps'. That moves a lead in AIC near the verdict's limit by under 0.1.
_TOLERANCE = 0.01


def curve_layouts(steps: Layout) -> list[Layout]:
    """For each degree from 1, `steps` with a curve for every block that has cuts.

    No curve has as many parameters as there are pieces, since it would then fit anything.
    """
    clock = steps.blocks[0].clock.ranked
    cuts = tuple(range(1, clock.end)) if clock.end <= _PIECES else clock.quantiles(_PIECES)
    ranks = clock.events_before[[0, *cuts, clock.end]] / clock.n_events
    layouts = []
    for degree in range(1, min(_HIGHEST_DEGREE, len(cuts) - 1) + 1):
        # Legendre's polynomials, at the middle rank of each piece, stay within ±1.
        values = np.polynomial.legendre.legvander(ranks[:-1] + ranks[1:] - 1, degree)
        curve = Tabulated(tuple(map(tuple, values.tolist())))
        blocks = [Block(b.columns, b.clock, cuts, curve) if b.cuts else b for b in steps.blocks]
        layouts.append(Layout(tuple(blocks)))
    return layouts


def expanded_fit(
    risk_sets: RiskSets, runner: Runner, layout: Layout, start: Floats, *, cells: int, rival: float
) -> Estimate | None:
    """The fit of `layout` from ever finer expansions, unless they do not come to agree. It is to be
    compared with the log-likelihood of a `rival`.
    """
    last = -np.inf
    for sweeps in (own for own in _SWEEPS if own >= min(_FEW_CELLS / cells, _SWEEPS[-3])):
        found = risk_sets.expanded_fit(runner, layout, start, sweeps)
        assert found is not None
        fit = Estimate(layout, **found)
        if abs(fit.log_likelihood - last) <= _TOLERANCE * (1 + abs(fit.log_likelihood - rival)):
            return fit
        step, last = fit.theta - start, fit.log_likelihood
        length = max(np.abs(layout.betas(step, b)).max() for b in range(len(layout.varying)))
        # The quadratic is not to be followed much further than one standard deviation.
        start = start + step / max(length, 1.0)
    return None
