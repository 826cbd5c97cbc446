"""Follow-up times, status and weights."""

import re
from typing import Any, NamedTuple

import numpy as np

from coxbreak._errors import CodingWarning, CoxbreakWarning, DataError
from coxbreak._files.columns import Column, loose_spelling, observed
from coxbreak._files.numbers import as_floats
from coxbreak._types import Codes, Flags, Floats
from coxbreak._wording import listed, plain, shown

_SPELLINGS = dict.fromkeys(("true", "t", "yes", "y"), 1) | dict.fromkeys(
    ("false", "f", "no", "n"), 0
)
# In a name or a label whose words are set apart by spaces. A negated word marks events after all.
_CENSORING = re.compile(r"censor|cnsr|\b(?:is|os|still)?(?:cens|alive|living|survived|survivor)\b")
_NEGATED = re.compile(r"\b(?:is ?)?(?:un|non|not|no) ?(?:censor|cnsr|cens|alive|living|surviv)")

# A status may be a cause of death, with hundreds of codes. The commonest are counted by name.
_MOST_STATUSES = 12


class Status(NamedTuple):
    """A value of the status column, and how many rows it makes events, or else censored."""

    value: str | float
    event: bool
    rows: int


def read_duration(column: Column, origin: Column | None = None) -> Floats:
    """`column` holds the days since `origin`, if there is one."""
    duration = _times(column)
    if duration.min() < 0 and origin is not None:
        raise DataError(
            f"Column {column.name!r} is before the origin {origin.name!r} in "
            f"{column.rows.describe(duration < 0)}; follow-up cannot end before it starts, so "
            "correct or drop those rows, or choose an earlier origin."
            + (" A date without a time of day means midnight." if duration.min() > -1 else "")
        )
    if duration.min() < 0:
        raise DataError(
            f"Column {column.name!r} is negative in {column.rows.describe(duration < 0)}; "
            "durations count from the start of follow-up, so correct or drop those rows."
        )
    return duration


def read_entry(column: Column, exits: Column, duration: Floats) -> Floats:
    entry = _times(column)
    if (column.kind == "timedelta") != (exits.kind == "timedelta"):
        raise DataError(
            f"Only one of {column.name!r} and {exits.name!r} holds timedeltas, so their units "
            "may differ; give both as timedeltas or both as numbers."
        )
    late = entry >= duration
    if late.any():
        raise DataError(
            f"Entry {column.name!r} is not before duration {exits.name!r} in "
            f"{column.rows.describe(late)}; a row is at risk on (entry, duration], "
            "so correct or drop those rows."
        )
    return entry


def read_weights(column: Column) -> Floats:
    weights = as_floats(column)
    if weights.min() < 0:
        raise DataError(
            f"Column {column.name!r} has a negative weight in "
            f"{column.rows.describe(weights < 0)}; correct or drop those rows."
        )
    return weights


def read_event(column: Column, event_value: Any) -> tuple[Flags, list[CoxbreakWarning]]:
    """Which rows end in an event, and any warning about the coding."""
    if event_value is not None:
        return _matching(column, event_value), []
    event = _zero_or_one(column)
    if not np.count_nonzero(event):
        raise DataError(
            f"There are no events: column {column.name!r} marks all {len(event):,} rows as "
            "censored; if another value means an event, name it in event_value."
        )
    return event, _coding_warnings(column)


def count_statuses(column: Column, event: Flags) -> tuple[Status, ...]:
    """The events first, and then from the commonest."""
    codes, levels = observed(column)
    rows = np.bincount(codes)
    is_event = np.bincount(codes[event], minlength=len(levels)) > 0
    return tuple(
        Status(value=plain(levels[at]), event=bool(is_event[at]), rows=int(rows[at]))
        for at in np.lexsort((-rows, ~is_event))[:_MOST_STATUSES]
    )


def are_recurrent(duration: Floats, event: Flags, entry: Floats, clusters: Codes | None) -> bool:
    """Whether most subjects who have an event go on in a row that starts at its time.

    A subject is a cluster, or without clusters a run of neighbouring rows.
    """
    if clusters is None:
        followed = event[:-1] & (entry[1:] == duration[:-1])
        return bool(2 * np.count_nonzero(followed) > np.count_nonzero(event))
    first = np.full(int(clusters.max()) + 1, np.inf)
    np.minimum.at(first, clusters[event], duration[event])
    going_on = len(np.unique(clusters[entry == first[clusters]]))
    return bool(2 * going_on > np.count_nonzero(first < np.inf))


def _times(column: Column) -> Floats:
    if column.values.dtype == bool:
        raise DataError(
            f"Column {column.name!r} holds booleans, not times; are the duration and event "
            "columns swapped?"
        )
    return as_floats(column)


def _meaning(value: Any) -> Any:
    """The number that a status spells, such as 1 for "1.0", "TRUE" or "yes"; else the value."""
    value = plain(value)
    if not isinstance(value, str):
        return value
    text = value.strip()
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        return _SPELLINGS.get(text.lower(), text)


def _meanings(column: Column, levels: Any) -> list[Any]:
    """For labelled levels, the numbers that the file stores; otherwise what they spell."""
    stored = {label: number for number, label in (column.labels or {}).items()}
    return [stored.get(level, _meaning(level)) for level in levels]


def _zero_or_one(column: Column) -> Flags:
    if column.levels is None and column.kind == "number":
        event: Flags = column.values == 1
        if np.count_nonzero(event) == np.count_nonzero(column.values):
            return event
    codes, levels = observed(column)
    meanings = _meanings(column, levels[:100])
    if len(levels) > 100 or column.kind == "timedelta" or not set(meanings) <= {0, 1}:
        raise DataError(
            f"Column {column.name!r} holds {listed(levels)}, not 0/1 or true/false; set "
            "event_value to the value that means an event, and all others count as censored."
        )
    _check_labels_agree(column, levels, meanings)
    return np.array(meanings, dtype=bool)[codes]


def _check_labels_agree(column: Column, levels: Any, meanings: list[Any]) -> None:
    for level, meaning in zip(levels, meanings, strict=True):
        if _meaning(level) == 1 - meaning:
            raise DataError(
                f"Column {column.name!r} stores {shown(meaning)} with the label {shown(level)}; "
                "set event_value to the label that means an event."
            )


def _matching(column: Column, event_value: Any) -> Flags:
    if not np.isscalar(event_value):
        raise DataError(f"event_value must be one number or word, not {shown(event_value)}.")
    codes, levels = observed(column)
    wanted = _meaning(event_value)
    hits = np.array([_meaning(level) == wanted for level in levels])
    if column.labels and not (isinstance(event_value, str) and event_value in list(levels)):
        hits = np.array([meaning == wanted for meaning in _meanings(column, levels)])
    if not hits.any():
        raise DataError(
            f"There are no events: event_value={shown(event_value)} matches nothing in column "
            f"{column.name!r}, which holds {listed(levels)}; choose one of those."
        )
    _refuse_other_spellings(column, levels, hits)
    event: Flags = hits[codes]
    return event


def _refuse_other_spellings(column: Column, levels: Any, hits: Flags) -> None:
    """Refuse "dead" beside the event's "Dead", which would count as censored."""
    if column.levels is None:
        return
    events = {loose_spelling(level) for level in levels[hits]}
    others = [level for level in levels[~hits] if loose_spelling(level) in events]
    if others:
        raise DataError(
            f"Column {column.name!r} holds {listed(others)} as well as {listed(levels[hits])}; "
            "spell the event in one way."
        )


def _suggests_censoring(text: str) -> bool:
    # Words end at any sign or digit, and where the case changes, as in "OSCensorFlag".
    words = " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", text)).lower()
    return bool(_CENSORING.search(_NEGATED.sub("", words)))


def _coding_warnings(column: Column) -> list[CoxbreakWarning]:
    label = (column.labels or {}).get(1, "")
    if _suggests_censoring(label):
        clue = f"labels 1 as {label!r}"
    elif _suggests_censoring(column.name):
        clue = "is named like a censoring flag"
    else:
        return []
    text = (
        f"Column {column.name!r} {clue}, but 1 was taken to mean an event; set event_value=0 "
        "if 1 means censored, or event_value=1 to confirm."
    )
    return [CodingWarning(text)]
