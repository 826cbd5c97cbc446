"""The search for several blocks' own cuts together."""

from collections.abc import Mapping, Sequence

from coxbreak._model.climber import Climber
from coxbreak._model.estimates import Peak
from coxbreak._model.layout import CutId
from coxbreak._model.search import Search

# On small data each cut is also tried in every eighth of its range that comes within this much
# log-likelihood of the peak. Once the other cuts have moved to suit, that is about all it can gain.
_PARTS, _WITHIN = 8, 3.0


def joint_peak(climber: Climber, at: Peak, counts: Mapping[int, int]) -> Peak:
    """The best place for `counts[block]` cuts in each of those blocks, which have none yet."""
    blocks = [block for block, count in counts.items() if count]
    for block in blocks:
        search = Search(climber, at, block)
        at = (search.peak if block == blocks[-1] else search.sketch)(counts[block])
    cuts = [cut for cut in at.layout.cut_ids if cut.block in blocks]
    if len(blocks) < 2:
        return climber.confirmed(at, cuts)
    at = settled(climber, at, blocks)
    if len(cuts) == 2 and climber.exhaustive:
        return climber.exhaust(at, *cuts)
    while climber.thorough and (better := _other_peak(climber, at, cuts)):
        at = better
    return at


def _other_peak(climber: Climber, at: Peak, cuts: list[CutId]) -> Peak | None:
    """A higher peak, reached by moving one cut downhill and letting the others follow."""
    sample = climber.sample
    for k, cut in enumerate(cuts):
        profile = climber.profile(at.layout, climber.tamed(at).theta, cut)
        over, edges = profile.candidates, profile.runs(_WITHIN)
        size = -(-len(over) // _PARTS)
        for part in (over[start : start + size] for start in range(0, len(over), size)):
            runs = zip(edges[::2], edges[1::2], strict=True)
            if at.layout.place(cut) in part or not any(
                a < part.stop and part.start < b for a, b in runs
            ):
                continue
            start = sample.profile(
                climber.runner, at.layout, climber.tamed(at).theta, cut, part
            ).peak()
            assert start is not None
            rival = climber.ascend(start, [*cuts[k + 1 :], *cuts[: k + 1]])
            if rival.layout != at.layout and climber.better(at, rival) is rival:
                return rival
    return None


def settled(climber: Climber, at: Peak, blocks: Sequence[int]) -> Peak:
    """`at`, once no cut of these blocks has a better place, nor any block a better set of cuts."""
    cuts = [cut for block in blocks for cut in at.layout.cut_ids if cut.block == block]
    at = climber.ascend(at, cuts)
    for block in blocks:
        if (count := len(at.layout.blocks[block].cuts)) > 1:
            rival = Search(climber, at, block).peak(count)
            if rival.layout != at.layout and climber.better(at, rival) is rival:
                return settled(climber, rival, blocks)
    return at
