"""From plans to the fit at the changepoints."""

from collections.abc import Sequence
from typing import NamedTuple

from coxbreak._core import Runner
from coxbreak._data.options import Options
from coxbreak._data.plans import Plan
from coxbreak._inference.selection import Chooser, Evidence, choose_each
from coxbreak._model.basis import Basis, Steps
from coxbreak._model.clock import Clock
from coxbreak._model.coordinate import CoordinateSearch
from coxbreak._model.estimates import Estimate
from coxbreak._model.joint import joint_peak
from coxbreak._model.layout import Block, Layout
from coxbreak._model.lines import PINNED, Lines
from coxbreak._model.model import Model
from coxbreak._model.search import Search
from coxbreak._model.segments import (
    SegmentRule,
    default_events,
    least_events,
    least_squares_events,
)
from coxbreak._model.spline import Spline


class Choice(NamedTuple):
    """`evidence` is by block, where its number was chosen. If only one block is searched,
    `best_fits` are the likelihood's for each number of its cuts that was tried.
    """

    estimate: Estimate
    evidence: dict[int, tuple[Evidence, ...]]
    best_fits: tuple[Estimate, ...]


def segment_rule(
    clock: Clock, options: Options, plan: Plan, events: int | None = None
) -> SegmentRule:
    """`events` is `min_segment`, if that is known already."""
    clock = clock.of_columns(plan.columns)
    events = events or _min_events(clock, options, plan)
    given = plan.given if plan.given and plan.searched else ()
    pinned = (bends := plan.shape == "lines") and plan.no_effect in PINNED
    return SegmentRule(clock, events, options.min_duration or 0.0, given, bends, pinned)


def _min_events(clock: Clock, options: Options, plan: Plan) -> int:
    if options.min_segment is not None:
        return least_events(clock.n_events, options.min_segment)
    if options.method == "least_squares":
        return least_squares_events(clock.n_events)
    count = 1 if isinstance(plan.number, str) else plan.number
    return default_events(clock, len(plan.columns), count)


def chooser(options: Options, plans: Sequence[Plan], block: int) -> Chooser:
    terms = sum(plan.automatic for plan in plans)
    return Chooser(plans[block].fewest, options.max_changepoints, terms)


def new_search(
    sample: Model, runner: Runner, options: Options, plans: Sequence[Plan], plain: Estimate
) -> CoordinateSearch:
    rules = tuple([segment_rule(sample.clock, options, plan) for plan in plans])
    return CoordinateSearch(sample, runner, rules, plain, searched_blocks(plans))


def searched_blocks(plans: Sequence[Plan]) -> list[int]:
    return [block for block, plan in enumerate(plans) if plan.searched]


def choose(ascent: CoordinateSearch, options: Options, plans: Sequence[Plan]) -> Choice:
    blocks = list(map(given_block, ascent.rules, plans))
    start = ascent.start(Layout((*blocks, ascent.plain.layout.blocks[-1])))
    if len(ascent.estimated) < 2:
        search = Search(ascent, start, min(ascent.estimated, default=0))
        return _one_block(search, options, plans, start.layout)
    choosers = {b: chooser(options, plans, b) for b in ascent.estimated if plans[b].automatic}
    counts = {
        b: plans[b].fewest if b in choosers else int(plans[b].number) for b in ascent.estimated
    }
    peak, evidence = choose_each(ascent, joint_peak(ascent, start, counts), choosers)
    return Choice(ascent.refit(peak), evidence, best_fits=())


def given_block(rule: SegmentRule, plan: Plan) -> Block:
    """With the cuts that were given."""
    times, basis = plan.given or (), _basis(rule.clock, plan)
    cuts = rule.cuts_at(times) if times else ()
    # Steps that are all given need no marks, and are then equal to any others at those cuts.
    given = () if basis.stepwise and not plan.searched else tuple(zip(cuts, times, strict=True))
    return Block(plan.columns, rule.clock, cuts, basis, given)


def _basis(clock: Clock, plan: Plan) -> Basis:
    if plan.shape == "lines":
        return Lines.of(clock, plan.no_effect, plan.given or ())
    if plan.shape == "spline":
        return Spline.of(clock, plan.no_effect, plan.knots)
    return Steps(plan.no_effect)


def _one_block(search: Search, options: Options, plans: Sequence[Plan], given: Layout) -> Choice:
    block, evidence = search.block, {}
    if isinstance(count := plans[block].number, str):
        each = chooser(options, plans, block)
        evidence[block] = each.weigh(search)
        count = each.stops(evidence[block])[-1]
    if count == plans[block].n_given:
        estimate = search.at(given.blocks[block].cuts)
    elif options.method == "least_squares":
        estimate = search.by_least_squares(count)
    else:
        estimate = search.best(count)
    return Choice(estimate, evidence, tuple(search.fits.values()))
