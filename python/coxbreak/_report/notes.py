"""What a reader should know before trusting a fit's figures."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from coxbreak._inference.regions import ConfidenceRegion
from coxbreak._inference.selection import stops
from coxbreak._report import phrases
from coxbreak._report.reading import interval_ends, regions
from coxbreak._report.view import FitView
from coxbreak._wording import counted

_MOST_NAMED = 4


def notes(fit: FitView) -> tuple[str, ...]:
    return (*_support(fit), *_limit(fit), *_regions(fit), *_unbounded(fit), *_design(fit))


def _support(fit: FitView) -> Iterator[str]:
    count, selection = len(fit.changepoints), fit.selection
    jumps = {} if selection is None else _jumps(selection)
    for reached, p_value in jumps.items():
        yield (
            f'"auto" went from {reached - 2} to {reached} changepoints in one step: the data do '
            f"not support adding one alone, but do support two ({phrases.p_clause(p_value)}), "
            "as when an effect rises and then falls back."
        )
    test, level = fit._reported_test(), 1 - fit.settings["conf_level"]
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


def _limit(fit: FitView) -> Iterator[str]:
    count, selection = len(fit.changepoints), fit.selection
    if selection is None or count < len(selection) - 1:
        return
    if count == fit.settings["max_changepoints"]:
        yield f'"auto" stopped at max_changepoints={count}; raise it to look for more.'
    else:
        yield (
            f'"auto" stopped at {counted(count, "changepoint")}, as the events leave no room for '
            "another; lower min_segment to look for more."
        )


def _regions(fit: FitView) -> Iterator[str]:
    times = fit.changepoints.tolist()
    for index, region in enumerate(regions(fit)):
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
        if fit.settings["method"] == "least_squares" and times[index] not in region:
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


def _unbounded(fit: FitView) -> Iterator[str]:
    summary = fit.summary
    rows = summary[np.isfinite(summary["coef"]) & np.isinf(interval_ends(summary)).any(axis=1)]
    varying = fit.settings["varying"]
    names = [
        f"{term} in {phrases.segment(start, stop)}" if term in varying else term
        for term, start, stop in zip(rows["term"], rows["start"], rows["stop"], strict=True)
    ]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED:] = [f"and {len(names) - _MOST_NAMED} more"]
    if names:
        yield (
            f"The interval is unbounded, although the coefficient is finite, for "
            f"{', '.join(names)}: some plausible changepoints give an infinite coefficient."
        )


def _design(fit: FitView) -> Iterator[str]:
    for term in fit._outlying_terms():
        yield (
            f"One value of {term} lies so far from the rest that its row alone can decide the "
            "result. Check that it is not a code for missing, or transform the term."
        )
    settings = fit.settings
    if settings["robust"]:
        yield _correction(fit)
    elif settings["weights_col"] is not None:
        yield (
            "The weights were taken as counts of repeated rows, though min_segment and Efron's "
            "rule count each row once. If they are sampling weights, set robust=True."
        )


def _correction(fit: FitView) -> str:
    roles = {"weights_col": "the weights", "cluster_col": "the clusters"}
    causes = " and ".join(name for role, name in roles.items() if fit.settings[role] is not None)
    text = f"Errors are robust, to allow for {causes}." if causes else "Errors are robust."
    if effects := fit._design_effects():
        sizes = ", ".join(phrases.number(effect, 3) for effect in effects)
        return f"{text} Regions, tests and intervals were corrected by a design effect ({sizes})."
    if fit._reported_test() is not None:
        return f"{text} Tests were corrected by a design effect."
    return text
