"""Warnings about a prediction that the data cannot support."""

from collections.abc import Iterator

import numpy as np

from coxbreak._data.date_warnings import DECADES
from coxbreak._errors import CodingWarning, CoxbreakWarning, ExtrapolationWarning
from coxbreak._inference.fitted import FittedModel
from coxbreak._model.model import Model
from coxbreak._model.prediction import Subjects
from coxbreak._types import Codes, Floats
from coxbreak._wording import counted

# With delayed entry someone must be first, so this share of the time asked about may lie before.
_BEFORE_ENTRY = 0.05
# New subjects often lie a little outside the cohort, so this share of a column's range is allowed.
_BEYOND_RANGE = 0.25
_ROUNDING = 1e-6
_MOST_NAMED = 3

Times = Floats | float


def past_the_end(
    sample: Model, strata: Codes, last: Times, noun: str = "time"
) -> list[CoxbreakWarning]:
    """For subjects of these `strata`, up to one `last` time or one each."""
    ends, last = np.broadcast_arrays(sample.followed.ends[strata], last)
    if not (beyond := last > ends + sample.clock.tie_tolerance).any():
        return []
    text = (
        f"The {noun} {last[beyond].max():g} lies past the end of follow-up "
        f"{_places(sample, sample.followed.ends, strata[beyond])}, from where survival is taken to "
        f"stay flat. Choose an earlier {noun}."
    )
    return [ExtrapolationWarning(text)]


def before_entry(sample: Model, strata: Codes, first: Times, last: Times) -> list[CoxbreakWarning]:
    """For subjects who are followed from `first` to `last`."""
    unseen = sample.followed.starts[strata] - first
    span = np.minimum(last, sample.follow_up.end) - first
    if not (early := (unseen > _BEFORE_ENTRY * span) & (span > 0)).any():
        return []
    text = (
        f"The first entry is {_places(sample, sample.followed.starts, strata[early])}, so the "
        "prediction presumes that no event comes before then. Read it as that of subjects who "
        "reach that time; predict_survival_function can start later, with conditional_after."
    )
    return [ExtrapolationWarning(text)]


def _places(sample: Model, times: Floats, strata: Codes) -> str:
    """Such as "at 100 in the stratum trt=2"."""
    if not (labels := sample.schema.strata_labels):
        return f"at {times[0]:g}"
    used = np.unique(strata)
    named = [f"at {times[s]:g} in the stratum {labels[s]}" for s in used[:_MOST_NAMED]]
    more = [f"likewise in {len(used) - _MOST_NAMED:,} more"] if len(used) > _MOST_NAMED else []
    return " and ".join(named + more)


def beyond_ratios(sample: Model, times: Floats) -> list[CoxbreakWarning]:
    """For hazard ratios at `times` on the clock of the cuts."""
    since = sample.followed.since_exposure
    start, end = sample.follow_up if since is None else (0.0, since)
    early = times < start - _BEFORE_ENTRY * (end - start)
    if not (outside := early | (times > end + sample.clock.tie_tolerance)).any():
        return []
    text = (
        f"The time {times[outside][0]:g} lies outside follow-up, which runs from {start:g} to "
        f"{end:g} in {sample.time_label}. The hazard ratio there is the nearest segment's."
    )
    return [ExtrapolationWarning(text)]


def of_subjects(fit: FittedModel, subjects: Subjects, last: Times) -> list[CoxbreakWarning]:
    """About values unlike the cohort's, in a prediction up to `last`."""
    return [*_exposures(fit.sample, subjects, last), *_values(fit, subjects)]


def _exposures(sample: Model, subjects: Subjects, last: Times) -> Iterator[CoxbreakWarning]:
    if (longest := sample.followed.since_exposure) is None:
        return
    name, exposure, end = sample.schema.varying[0], subjects.rows[:, 0], sample.follow_up.end
    since = np.minimum(last, end) - exposure
    if (far := since > longest + sample.clock.tie_tolerance).any():
        yield ExtrapolationWarning(
            f"The prediction runs to {since.max():g} after the exposure {name!r} for "
            f"{counted(int(far.sum()), 'subject')}, and nobody was followed for more than "
            f"{longest:g} after theirs. The last hazard ratio is taken to go on."
        )
    late = np.isfinite(exposure) & (exposure > end + DECADES * 365.25)
    if sample.schema.time_unit == "days" and late.any():
        yield CodingWarning(
            f"The exposure {name!r} lies decades after the end of follow-up for "
            f"{counted(int(late.sum()), 'subject')}, and counts as none. If it or its origin is a "
            "placeholder, replace it."
        )


def _values(fit: FittedModel, subjects: Subjects) -> Iterator[CoxbreakWarning]:
    """One warning for each column of the table, from the simplest term that shows it."""
    design, spreads = fit.sample.schema.design, fit.sample.spreads
    columns, seen = design.varying + design.constant, set[str]()
    for at in sorted(fit.ranges, key=lambda at: len(columns[at].pieces)):
        (low, high, two_valued), values, column = fit.ranges[at], subjects.rows[:, at], columns[at]
        if two_valued:
            odd = np.minimum(abs(values - low), abs(values - high)) > _ROUNDING * (high - low)
        else:
            odd = np.maximum(low - values, values - high) > _BEYOND_RANGE * (high - low)
        inputs = {name for factor, _ in column.pieces for name in factor.columns}
        if not odd.any() or inputs & seen:
            continue
        seen |= inputs
        size = spreads.scale[at] * (high - low)
        raw = np.array([values[odd][0], low, high]) * spreads.scale[at] + spreads.centre[at]
        # Undoing the standardization leaves rounding error where there was a 0.
        value, least, most = (f"{x:g}" for x in np.where(abs(raw) < 1e-12 * size, 0.0, raw))
        held = f"is only ever {least} or {most}" if two_valued else f"runs from {least} to {most}"
        yield ExtrapolationWarning(
            f"The prediction is for {column.name} = {value}, but in the fitted data it {held}. "
            "Check the value; the model has seen nobody like that."
        )
