"""From plans to the fit at the changepoints."""

from collections.abc import Sequence
from typing import NamedTuple

from coxbreak._data.options import Options
from coxbreak._data.plans import Plan
from coxbreak._inference.selection import Chooser, Evidence
from coxbreak._model.basis import Steps
from coxbreak._model.clock import Clock
from coxbreak._model.coordinate import CoordinateSearch
from coxbreak._model.estimates import Estimate
from coxbreak._model.joint import joint_peak
from coxbreak._model.layout import Block, Layout
from coxbreak._model.search import Search
from coxbreak._model.segments import (
    SegmentRule,
    default_events,
    given_cuts,
    least_events,
    least_squares_events,
)


class Choice(NamedTuple):
    """`evidence` is by block, where its number was chosen. If only one block is searched,
    `best_fits` are the likelihood's for each number of its cuts that was tried.
    """

    estimate: Estimate
    evidence: dict[int, tuple[Evidence, ...]]
    best_fits: tuple[Estimate, ...]


def segment_rule(clock: Clock, options: Options, plan: Plan) -> SegmentRule:
    if options.min_segment is not None:
        events = least_events(clock.n_events, options.min_segment)
    elif options.method == "least_squares":
        events = least_squares_events(clock.n_events)
    else:
        count = 1 if isinstance(plan.number, str) else plan.number
        events = default_events(clock, len(plan.columns), count)
    return SegmentRule(clock, events, options.min_duration or 0.0)


def chooser(options: Options, plans: Sequence[Plan]) -> Chooser:
    """A segment without effect needs a changepoint to end it."""
    terms = sum(plan.automatic for plan in plans)
    return Chooser(int(options.no_effect is not None), options.max_changepoints, terms)


def choose(ascent: CoordinateSearch, options: Options, plans: Sequence[Plan]) -> Choice:
    start = ascent.start(_given_layout(ascent, options, plans))
    searched = {block: plan for block, plan in enumerate(plans) if plan.searched}
    if len(searched) < 2:
        block = min(searched, default=0)
        return _one_block(Search(ascent, start, block), options, plans[block], start.layout)
    each = chooser(options, plans)
    counts = {
        b: each.fewest if plan.automatic else int(plan.number) for b, plan in searched.items()
    }
    peak = joint_peak(ascent, start, counts)
    evidence: dict[int, tuple[Evidence, ...]] = {}
    if automatic := [block for block, plan in searched.items() if plan.automatic]:
        peak, evidence = each.choose_each(ascent, peak, automatic)
    return Choice(ascent.refit(peak), evidence, best_fits=())


def _given_layout(ascent: CoordinateSearch, options: Options, plans: Sequence[Plan]) -> Layout:
    """A block for each plan, with the cuts that were given."""
    clock, constant = ascent.sample.clock, ascent.plain.layout.blocks[-1]
    blocks = [
        Block(
            plan.columns,
            clock,
            given_cuts(clock, plan.given) if plan.given else (),
            Steps(options.no_effect if plan.number else None),
        )
        for plan in plans
    ]
    return Layout((*blocks, constant))


def _one_block(search: Search, options: Options, plan: Plan, given: Layout) -> Choice:
    count, evidence, block = plan.number, {}, search.block
    if isinstance(count, str):
        each = chooser(options, [plan])
        evidence[block] = each.weigh(search)
        count = each.stops(evidence[block])[-1]
    if plan.given is not None or count == 0:
        estimate = search.at(given.blocks[block].cuts)
    elif options.method == "least_squares":
        estimate = search.by_least_squares(count)
    else:
        estimate = search.best(count)
    return Choice(estimate, evidence, tuple(search.fits.values()))
