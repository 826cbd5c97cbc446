"""The null law of the likelihood ratio for one more bend.

The score for a bend is a smooth process in its place, unlike that for a step. So the chance that
its square passes a level is bounded by the χ² tail plus the expected number of upcrossings (Davies,
1987), which grows with the length of the path that the standardized score's direction takes.

A bend near an end rests on a few events, however large the cohort, and there the likelihood ratio
is larger than χ². So each stretch of the path has Bartlett's correction. With two equal arms, a
model's expected deviance exceeds its limit by ½ Σ h², where h are the events' leverages. It is Σ h²
with arms of 1 to 5, as late risk sets often have. We take (q² + 1)/2 · Σ h² for q columns.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from coxbreak._inference import distributions
from coxbreak._inference.design_effects import Directions
from coxbreak._model.clock import even_in_odds
from coxbreak._model.estimates import Estimate
from coxbreak._model.layout import Block
from coxbreak._model.search import Search
from coxbreak._types import Floats

# Chords between so many places make up all but 1% of the path. Wide blocks get fewer, to keep the
# information of all their bends within so many parameters.
_PLACES, _FEWEST_PLACES, _MOST_PARAMETERS = 24, 6, 200
# A direction with less than this share of the largest variance has only rounding error.
_NO_VARIANCE = 1e-10
# Events are grouped for their leverages: singly at the ends, and in so many groups a side.
_GROUPS = 60
# This many times two more than its degrees of freedom is about the statistic's 2% point.
_CORRECTED = 3


class BendLaw(NamedTuple):
    """For a bend in so many `columns`, with the design `effect`. Each place stands for one of the
    `lengths` of path. There the likelihood ratio has an `excess` over its limit, to which that of
    the `null` adds if the null is tested too. The path starts anew in each of so many
    `stretches` between the null's estimated bends.
    """

    columns: int
    effect: float
    lengths: Floats
    excess: Floats
    null: float
    stretches: int = 1

    def tail(self, statistic: float, fixed: int = 0) -> float:
        """The chance of a larger `statistic`, which also has so many `fixed` degrees of freedom.

        The rate of upcrossings is a multiple of the χ² density with one more degree of freedom, so
        an independent χ² term only adds its own.
        """
        freedom = fixed + self.columns
        excess = self.excess + self.null * bool(fixed)
        # A few events bound the ratio, so the correction stops growing beyond the usual levels.
        shifts = min(statistic, _CORRECTED * (freedom + 2)) * excess / (freedom + excess)
        # Below its peak the rate says nothing of a supremum.
        half = (freedom + 1) / 2
        levels = ((statistic - shifts) / 2).clip(min=max(half - 1, 1e-300))
        log_densities = (half - 1) * np.log(levels) - levels - math.lgamma(half)
        log_rate = math.lgamma((self.columns + 1) / 2) - math.lgamma(self.columns / 2)
        upcrossings = float(self.lengths @ np.exp(log_rate + log_densities)) / math.sqrt(math.pi)
        start = distributions.chi_squared_tail(statistic - float(shifts.mean()), freedom)
        return min(self.stretches * start + upcrossings, 1.0)


def bend_law(search: Search, null: Estimate, fallback: int) -> BendLaw:
    """Of a bend added to `null` at any admissible place. If there is none, at the `fallback`."""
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
    times = np.array(block.clock.times_of(tuple(places)))

    def hinges(at: Floats) -> Floats:
        """A row for each place."""
        found: Floats = side * (at - times[:, None]) / (knots[-1] - knots[0])
        return found.clip(min=0)

    rows = [along.contrast(search.block, hinge) for hinge in hinges(np.array(knots))]
    adjusted = [directions.adjusted(own) for own in rows]
    excess, of_null = _excesses(block, hinges)
    excess = excess[[bool(len(own)) for own in adjusted]]
    if not (adjusted := [own for own in adjusted if len(own)]):
        return BendLaw(len(block.columns), 1.0, np.zeros(1), np.zeros(1), of_null)
    variance = directions.variances.robust
    whitened = [_inverse_root(own @ variance @ own.T) @ own for own in adjusted]
    # Past an existing bend a direction may turn into its opposite, which has the same square.
    cosines = [
        np.linalg.svd(a @ variance @ b.T, compute_uv=False).mean() for a, b in pairwise(whitened)
    ]
    angles = np.arccos(np.minimum(cosines, 1.0))
    lengths = (np.append(angles, 1e-9) + np.append(1e-9, angles)) / 2
    effect = float(np.average([directions.effect(own) for own in adjusted], weights=lengths))
    stretches = 1 + len(null.layout.estimated(search.block))
    return BendLaw(len(block.columns), effect, lengths, excess, of_null, stretches)


def _excesses(block: Block, hinges: Callable[[Floats], Floats]) -> tuple[Floats, float]:
    """What each of the `hinges` adds to the expected deviance beyond its degrees of freedom, and
    what the `block` does. Every event counts as equally informative.
    """
    events = block.clock.n_events
    inner = np.geomspace(1, events / 2, _GROUPS).round()
    edges = np.unique([0, *inner, *(events - inner), events])
    times = block.clock.event_quantiles((edges[:-1] + edges[1:] - 1) / 2 / max(events - 1, 1))
    roots = np.sqrt(sizes := np.diff(edges))
    frame = np.linalg.qr(block.at(times) * roots[:, None])[0]
    added = hinges(times) * roots
    added = (added - added @ frame @ frame.T) ** 2
    before = (frame**2).sum(axis=1)
    after = before + added / added.sum(axis=1, keepdims=True).clip(min=1e-300)
    weights = (len(block.columns) ** 2 + 1) / 2 / sizes
    return (after**2 - before**2) @ weights, float(before**2 @ weights)


def _places(search: Search, null: Estimate) -> list[int]:
    """In each segment with room, admissible cuts that are even in the log-odds of its events."""
    clock, columns = search.rule.clock, len(null.layout.blocks[search.block].columns)
    bounds, places = null.layout.bounds(search.block), set()
    count = max(min(_PLACES, _MOST_PARAMETERS // columns) * 2 // len(bounds), _FEWEST_PLACES)
    for start, stop in pairwise(bounds):
        if over := search.rule.between(start, stop):
            before = clock.events_before[over.start : over.stop] - clock.events_before[start]
            at = even_in_odds(before, clock.events(start, stop), count)[:-1]
            places |= {*(over.start + at).tolist(), over[-1]}
    return sorted(places)


def _inverse_root(matrix: Floats) -> Floats:
    """With a row for each direction that has variance."""
    sizes, directions = np.linalg.eigh(matrix)
    kept = sizes >= _NO_VARIANCE * sizes.max()
    root: Floats = (directions[:, kept] / np.sqrt(sizes[kept].clip(min=1e-300))).T
    return root
