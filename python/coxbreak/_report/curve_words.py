"""A fitted curve in words: a few of its ratios, and their times."""

from itertools import pairwise

import numpy as np

from coxbreak._inference.fitted import FittedModel
from coxbreak._model.layout import CutId
from coxbreak._model.segments import printed_bound
from coxbreak._report import phrases, tables
from coxbreak._types import Floats

# Few events lie beyond these shares, so a curve is described between them.
_ENDS = np.array([0.05, 0.95])
# A spline's highest and lowest points are sought among so many times.
_POINTS = 1000


def place(fit: FittedModel, cut: CutId) -> str:
    """Such as "about time 30 (95% region 12 to 61)". Only a block's one estimated cut has its
    region.
    """
    if cut not in fit.regions:
        return f"time {printed_bound(fit.sample.clock, fit.time_of(cut))}"
    text = f"about time {phrases.rough_time(fit.time_of(cut))}"
    if len(fit.layout.estimated(cut.block)) > 1:
        return text
    region = phrases.rough_region(fit.regions[cut])
    return f"{text} ({phrases.percent(fit.conf_level)} region {region})"


def course(fit: FittedModel, block: int) -> str:
    """The end of a sentence that has said that the block's hazard ratios change."""
    own = fit.layout.blocks[block]
    bends = {fit.time_of(cut): place(fit, cut) for cut in fit.layout.cut_ids if cut.block == block}
    if len(own.columns) > 1:
        where = phrases.listed(list(bends.values()), "and", most=len(bends)) if bends else ""
        return f", along {f'lines that bend at {where}' if bends else own.basis.name}."
    if any(fit.layout.column_of(at) in own.columns for at in fit.analysis.estimate.flawed):
        return ", but part of the fitted curve has no finite estimate."
    times = _bends(fit, block) if own.basis.has_cuts else _turning_points(fit, block)
    with np.errstate(divide="ignore"):
        logs = np.log(tables.band(fit.analysis, own.columns[0], np.array(times)))
    values = [_ratio(*own) for own in logs.tolist()]
    whens = [
        f"a bend at {bends[t]}" if t in bends else f"time {phrases.rough_time(t)}" for t in times
    ]
    clauses = []
    for k, (early, late) in enumerate(pairwise(logs)):
        start = f"from {values[0]} at {whens[0]} " if k == 0 else ""
        if early[0] == late[0] == 0:
            clauses.append(f"is taken as 1 up to {whens[1]}" if k == 0 else "is taken as 1 after")
        else:
            clauses.append(f"{_verb(early, late)} {start}to {values[k + 1]} at {whens[k + 1]}")
    noun = "line" if own.basis.has_cuts else "curve"
    text = ", ".join(clauses[:-1]) + ", and then " * bool(clauses[1:]) + clauses[-1]
    return f": the fitted {noun} {text}."


def _verb(early: Floats, late: Floats) -> str:
    """Between two estimates with their limits. No direction is named while each estimate lies
    within the other's limits.
    """
    if early[0] < late[1] or late[0] > early[2]:
        return "rises"
    return "falls" if early[0] > late[2] or late[0] < early[1] else "goes"


def _bends(fit: FittedModel, block: int) -> list[float]:
    """With an end on each side."""
    own = fit.layout.blocks[block]
    times, (first, last) = list(own.knots), own.clock.event_quantiles(_ENDS).tolist()
    if own.basis.no_effect == "start":
        times[0] = 0.0
    elif first < min(times[1], last):
        times[0] = first
    if last > times[-2]:
        times[-1] = last
    return times


def _turning_points(fit: FittedModel, block: int) -> list[float]:
    """The two ends, the highest point and the lowest."""
    own = fit.layout.blocks[block]
    first, last = own.clock.event_quantiles(_ENDS)
    first, last = (first, last) if first < last else own.clock.event_span
    times = np.linspace(0.0 if own.basis.no_effect else first**0.5, last**0.5, _POINTS) ** 2
    weights = np.eye(fit.sample.width)[own.columns[0]]
    logs = fit.layout.at_times(weights, times) @ fit.analysis.estimate.theta
    found: list[float] = times[np.unique([0, logs.argmax(), logs.argmin(), _POINTS - 1])].tolist()
    return found


def _ratio(estimate: float, lower: float, upper: float) -> str:
    return "1" if estimate == 0 else phrases.ratios(estimate, lower, upper)[0]
