"""The search for several blocks' own cuts together."""

from collections.abc import Mapping, Sequence

from coxbreak._model.coordinate import CoordinateSearch
from coxbreak._model.estimates import Peak
from coxbreak._model.layout import CutId
from coxbreak._model.search import Search

# Each cut is also tried in every eighth of its range that comes near enough to the peak.
_PARTS = 8


def joint_peak(ascent: CoordinateSearch, at: Peak, counts: Mapping[int, int]) -> Peak:
    """The best place for `counts[block]` cuts in each of those blocks, beside given ones."""
    blocks = [block for block, count in counts.items() if count > len(at.layout.blocks[block].cuts)]
    for block in blocks:
        at = Search(ascent, at, block).peak(counts[block])
    if len(blocks) < 2:
        return at
    at = settled(ascent, at, blocks)
    cuts = at.layout.estimated(*blocks)
    if sum(map(counts.__getitem__, blocks)) == 2 and ascent.exhaustive and at.layout.stepwise:
        return ascent.exhaust(at, *cuts)
    while better := _other_peak(ascent, at, cuts):
        at = better
    return at


def _other_peak(ascent: CoordinateSearch, at: Peak, cuts: list[CutId]) -> Peak | None:
    """A higher peak, reached by moving one cut downhill and letting the others follow."""
    for k, cut in enumerate(cuts):
        profile = ascent.profile(at, cut)
        over, edges = profile.candidates, profile.runs(ascent.sample.joint_gain)
        size = -(-len(over) // _PARTS)
        for part in (over[start : start + size] for start in range(0, len(over), size)):
            runs = zip(edges[::2], edges[1::2], strict=True)
            if at.layout.place(cut) in part or not any(
                a < part.stop and part.start < b for a, b in runs
            ):
                continue
            start = ascent.scan(at, cut, part).peak()
            rival = ascent.ascend(start, [*cuts[k + 1 :], *cuts[: k + 1]])
            if rival.layout != at.layout and ascent.better(at, rival) is rival:
                return rival
    return None


def settled(ascent: CoordinateSearch, at: Peak, blocks: Sequence[int]) -> Peak:
    """`at`, once no cut of these blocks has a better place, nor any block a better set of cuts."""
    at = ascent.ascend(at, at.layout.estimated(*blocks))
    for block in blocks:
        if (count := len(at.layout.blocks[block].cuts)) > 1 and at.layout.estimated(block):
            rival = Search(ascent, at, block).peak(count)
            if rival.layout != at.layout and ascent.better(at, rival) is rival:
                return settled(ascent, rival, blocks)
    return at
