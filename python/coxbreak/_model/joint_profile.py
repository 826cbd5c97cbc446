"""The profile of one of a block's several cuts, maximised over the places of the others.

To hold the others at their estimates understates the doubt: where a change is weak, another cut
can take over the work of the one that moves. So the profile is taken as the highest of several
ordinary ones, each with the other cuts somewhere else. The coarse programme says where: it gives
the best other cuts for each place on its grid, and those are tried wherever it finds a place
plausible that no profile so far does.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from coxbreak._model.coarse import proposals
from coxbreak._model.coordinate import CoordinateSearch
from coxbreak._model.estimates import Peak
from coxbreak._model.profile import Profile
from coxbreak._model.segments import with_one_more

# The programme holds the other terms' coefficients and takes one Newton step, so its
# log-likelihoods are low by up to about this.
_GRID_ERROR = 1.0


class Section(NamedTuple):
    """A cut's `profile` with the other cuts held somewhere, and its `peak`."""

    profile: Profile
    peak: Peak


def sections_of(
    ascent: CoordinateSearch, at: Peak, block: int, depths: Sequence[float], held: Sequence[Profile]
) -> list[list[Section]]:
    """For each of the `held` profiles of a block's cuts in the fit `at`: that one, and then those
    with the other cuts elsewhere that come within its depth of the highest.
    """
    starts, count, rule = [], len(at.layout.blocks[block].cuts), ascent.rules[block]
    if count == len(rule.given) + 1 > 1:  # it may lie on another side of a given one
        layouts = (at.layout.with_cuts(block, own) for own in with_one_more(rule, rule.given_cuts))
        starts = [Peak(own, own.carried(at.theta, at.layout), -math.inf) for own in layouts]
    elif count > 1 and block in ascent.estimated and not ascent.sample.earlier_release:
        starts = proposals(ascent, at, block, count, max(depths) + _GRID_ERROR, peaks=False)
    return [_sections(ascent, starts, *own) for own in zip(held, depths, strict=True)]


def _sections(
    ascent: CoordinateSearch, starts: list[Peak], held: Profile, depth: float
) -> list[Section]:
    found, block = [Section(held, held.peak())], held.cut.block
    if held.cut not in (estimated := held.layout.estimated(block)):
        return found
    tried, covered = {(held.cut, held.layout.without(held.cut))}, [held.runs(depth)]
    for start in starts:
        cut = start.layout.estimated(block)[estimated.index(held.cut)]
        known = any(bisect_right(runs, start.layout.place(cut)) % 2 for runs in covered)
        if known or (others := (cut, start.layout.without(cut))) in tried:
            continue
        tried.add(others)
        profile = ascent.scan(start, cut)
        if peak := profile.peak_above(highest(found) - depth):
            found.append(Section(profile, peak))
            covered.append(profile.runs(depth - (highest(found) - peak.log_likelihood)))
    return found


def highest(sections: Sequence[Section]) -> float:
    return max(section.peak.log_likelihood for section in sections)
