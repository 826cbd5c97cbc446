"""The null law of the likelihood ratio for one more bend.

The score for a bend is a smooth process in its place, unlike that for a step. So the chance that
its square passes a level is bounded by the χ² tail plus the expected number of upcrossings (Davies,
1987), which grows with the length of the path that the standardized score's direction takes.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from coxbreak._inference import distributions
from coxbreak._inference.design_effects import Directions
from coxbreak._model.estimates import Estimate
from coxbreak._model.search import Search
from coxbreak._types import Floats

# Chords between so many places make up all but 1% of the path. Wide blocks get fewer, to keep the
# information of all their bends within so many parameters.
_PLACES, _FEWEST_PLACES, _MOST_PARAMETERS = 24, 6, 200
# A direction with less than this share of the largest variance has only rounding error.
_NO_VARIANCE = 1e-10


class BendLaw(NamedTuple):
    """For a bend in so many `columns`: the `length` of the path, and the design `effect`."""

    columns: int
    length: float
    effect: float

    def tail(self, statistic: float, fixed: int = 0) -> float:
        """The chance of a larger `statistic`, which also has so many `fixed` degrees of freedom.

        The rate of upcrossings is a multiple of the χ² density with one more degree of freedom, so
        an independent χ² term only adds its own.
        """
        half, level = (fixed + self.columns + 1) / 2, max(statistic, 1e-300) / 2
        log_density = (half - 1) * math.log(level) - level - math.lgamma(half)
        log_rate = math.lgamma((self.columns + 1) / 2) - math.lgamma(self.columns / 2)
        upcrossings = self.length * math.exp(log_rate + log_density) / math.sqrt(math.pi)
        # Below its peak the rate says nothing of a supremum.
        if level < half - 1:
            upcrossings = max(upcrossings, self.tail(2 * half - 2, fixed))
        return min(
            distributions.chi_squared_tail(statistic, fixed + self.columns) + upcrossings, 1.0
        )


def bend_law(search: Search, null: Estimate, fallback: int) -> BendLaw:
    """Of a bend that is added to `null`: at any admissible place, or if none is at the `fallback`."""
    block, places = null.layout.blocks[search.block], _places(search, null) or [fallback]
    free = replace(block, basis=replace(block.basis, no_effect=None))
    along = null.layout.changed(
        search.block, replace(free, cuts=tuple(sorted({*block.cuts, *places})))
    )
    directions, knots = (
        Directions.at(search.sample, search.runner, null, along),
        along.blocks[search.block].knots,
    )
    side = -1 if block.basis.no_effect == "after" else 1
    hinges = [(side * (np.array(knots) - block.clock.time_of(cut))).clip(min=0) for cut in places]
    adjusted = [directions.adjusted(along.contrast(search.block, hinge)) for hinge in hinges]
    if not (adjusted := [own for own in adjusted if len(own)]):
        return BendLaw(len(block.columns), 0.0, 1.0)
    variance = directions.variances.robust
    whitened = [_inverse_root(own @ variance @ own.T) @ own for own in adjusted]
    # Past an existing bend a direction may turn into its opposite, which has the same square.
    cosines = [
        np.linalg.svd(a @ variance @ b.T, compute_uv=False).mean() for a, b in pairwise(whitened)
    ]
    angles = np.arccos(np.minimum(cosines, 1.0))
    weights = np.append(angles, 1e-9) + np.append(1e-9, angles)
    effect = float(np.average([directions.effect(own) for own in adjusted], weights=weights))
    return BendLaw(len(block.columns), float(angles.sum()), effect)


def _places(search: Search, null: Estimate) -> list[int]:
    """In each segment with room, admissible cuts that are even in the log-odds of its events."""
    clock, columns = search.rule.clock, len(null.layout.blocks[search.block].columns)
    bounds, places = null.layout.bounds(search.block), set()
    count = max(min(_PLACES, _MOST_PARAMETERS // columns) * 2 // len(bounds), _FEWEST_PLACES)
    for start, stop in pairwise(bounds):
        if over := search.rule.between(start, stop):
            before = clock.events_before[over.start : over.stop] - clock.events_before[start]
            odds = np.log(before / (clock.events(start, stop) - before))
            at = odds.searchsorted(np.linspace(odds[0], odds[-1], count)[:-1])
            places |= {*(over.start + at).tolist(), over[-1]}
    return sorted(places)


def _inverse_root(matrix: Floats) -> Floats:
    """With a row for each direction that has variance."""
    sizes, directions = np.linalg.eigh(matrix)
    kept = sizes >= _NO_VARIANCE * sizes.max()
    root: Floats = (directions[:, kept] / np.sqrt(sizes[kept].clip(min=1e-300))).T
    return root
