"""What a reader should know before trusting a fit's figures."""

import math
from collections.abc import Iterator
from itertools import pairwise

import pandas as pd

from coxbreak._inference.fitted import FittedModel
from coxbreak._inference.regions import ConfidenceRegion
from coxbreak._inference.selection import stops
from coxbreak._report import phrases, tables
from coxbreak._wording import counted

# A note with more names than this is not read.
_MOST_NAMED = 4


def notes(fit: FittedModel) -> tuple[str, ...]:
    return (*_support(fit), *_limit(fit), *_regions(fit), *_unbounded(fit), *_design(fit))


def _support(fit: FittedModel) -> Iterator[str]:
    count, selection = len(fit.changepoints), tables.selection(fit.analysis)
    jumps = {} if selection is None else _jumps(selection)
    for reached, p_value in jumps.items():
        yield (
            f'"auto" went from {reached - 2} to {reached} changepoints in one step: the data do '
            f"not support adding one alone, but do support two ({phrases.p_clause(p_value)}), "
            "as when an effect rises and then falls back."
        )
    test, level = fit.reported_test, 1 - fit.conf_level
    if test is None or count in jumps or not test.p_value >= level:
        return
    evidence = (
        f"at the {phrases.percent(round(level, 12))} level ({phrases.p_clause(test.p_value)})"
    )
    if count > 1:
        yield f"The data do not support {count} changepoints rather than {count - 1} {evidence}."
    else:
        yield (
            f"The data do not support a changepoint {evidence}: they are consistent with "
            "proportional hazards."
        )


def _jumps(selection: pd.DataFrame) -> dict[int, float]:
    """The numbers of changepoints that "auto" reached by adding two, with the p-value for it."""
    one, two = selection["p_value"].tolist(), selection["p_value_two"].tolist()
    return {b: two[b] for a, b in pairwise(stops(one, two)) if b == a + 2}


def _limit(fit: FittedModel) -> Iterator[str]:
    count, selection = len(fit.changepoints), tables.selection(fit.analysis)
    if selection is None or count < len(selection) - 1:
        return
    if count == tables.settings(fit)["max_changepoints"]:
        yield f'"auto" stopped at max_changepoints={count}; raise it to look for more.'
    else:
        yield (
            f'"auto" stopped at {counted(count, "changepoint")}, as the events leave no room for '
            "another; lower min_segment to look for more."
        )


def _regions(fit: FittedModel) -> Iterator[str]:
    times = fit.changepoints
    for index, region in enumerate(list(fit.regions.values())):
        name = f"the changepoint at {phrases.cut(times[index])}"
        if ends := _open_ends(region, index, len(times)):
            yield (
                f"The region of {name} is open-ended: the data do not bound it {ends}. The "
                "intervals are widened for a change near that end."
            )
        if len(region.intervals) > 1:
            yield (
                f"The region of {name} is in {len(region.intervals):,} pieces: the profile "
                "likelihood dips below the cut-off between them."
            )
        if tables.settings(fit)["method"] == "least_squares" and times[index] not in region:
            yield (
                f"The least-squares estimate {phrases.cut(times[index])} lies outside its "
                'likelihood region, so it is probably biased; prefer method="likelihood".'
            )


def _open_ends(region: ConfidenceRegion, index: int, count: int) -> str:
    sides, ends = [], []
    if region.open_left:
        sides.append("below")
        ends.append("the previous changepoint" if index else "0")
    if region.open_right:
        sides.append("above")
        ends.append("the next changepoint" if index < count - 1 else "infinity")
    return f"from {' or '.join(sides)}, so it runs on to {' and to '.join(ends)}" if sides else ""


def _unbounded(fit: FittedModel) -> Iterator[str]:
    names = [
        f"{row.term} in {phrases.segment(row.start, row.stop)}"
        if fit.layout.blocks[row.slot.block].cuts
        else row.term
        for row in tables.rows(fit.analysis)
        if math.isfinite(row.coef) and math.isinf(row.upper - row.lower)
    ]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED:] = [f"and {len(names) - _MOST_NAMED} more"]
    if names:
        yield (
            f"The interval is unbounded, although the coefficient is finite, for "
            f"{', '.join(names)}: some plausible changepoints give an infinite coefficient."
        )


def _design(fit: FittedModel) -> Iterator[str]:
    for term in fit.sample.outlying_terms():
        yield (
            f"One value of {term} lies so far from the rest that its row alone can decide the "
            "result. Check that it is not a code for missing, or transform the term."
        )
    settings = tables.settings(fit)
    if settings["robust"]:
        yield _correction(fit)
    elif settings["weights_col"] is not None:
        yield (
            "The weights were taken as counts of repeated rows, though min_segment and Efron's "
            "rule count each row once. If they are sampling weights, set robust=True."
        )


def _correction(fit: FittedModel) -> str:
    roles = {"weights_col": "the weights", "cluster_col": "the clusters"}
    causes = " and ".join(
        name for role, name in roles.items() if tables.settings(fit)[role] is not None
    )
    text = f"Errors are robust, to allow for {causes}." if causes else "Errors are robust."
    if effects := fit.design_effects:
        sizes = ", ".join(phrases.number(effect, 3) for effect in effects)
        return f"{text} Regions, tests and intervals were corrected by a design effect ({sizes})."
    if fit.reported_test is not None:
        return f"{text} Tests were corrected by a design effect."
    return text
