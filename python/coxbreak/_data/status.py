"""The status column: which rows end in the event, in a competing event, or in neither."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coxbreak._errors import CodingWarning, CoxbreakWarning, DataError
from coxbreak._files.columns import Column, loose_spelling, observed
from coxbreak._types import Flags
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


class Outcomes(NamedTuple):
    """Which rows end in the `event`, and which in a `competing` one, if any were named."""

    event: Flags
    competing: Flags | None
    warnings: list[CoxbreakWarning]


def read_status(column: Column, event_value: Any = None, competing: Any = None) -> Outcomes:
    """`competing` is one value or several. Without an `event_value`, the others are 0 or 1."""
    several = pd.api.types.is_list_like(competing) and not isinstance(competing, Mapping)
    values = list(competing) if several else [] if competing is None else [competing]
    rivals = [_matching(column, value, "competing") for value in values]
    event = None if event_value is None else _matching(column, event_value, "event_value")
    for value, rows in zip(values, rivals, strict=True):
        if _meanings_of(column, rows) == [1] if event is None else (event & rows).any():
            remedy = "set event_value to the event's" if event is None else "change one of them"
            raise DataError(
                f"competing names {shown(value)}, which is the event's own status in column "
                f"{column.name!r}; {remedy}."
            )
    rival = np.logical_or.reduce(rivals) if rivals else None
    if event is not None:
        return Outcomes(event, rival, [])
    if rival is None:
        event = _zero_or_one(column)
    else:
        event = np.zeros_like(rival)
        event[~rival] = _zero_or_one(
            column.take(np.flatnonzero(~rival)), " beside those that compete"
        )
    if not np.count_nonzero(event):
        raise DataError(
            f"There are no events: column {column.name!r} marks all {len(event):,} rows as "
            f"censored{'' if rival is None else ' or competing'}; if another value means an "
            "event, name it in event_value."
        )
    return Outcomes(event, rival, _coding_warnings(column))


def count_statuses(column: Column, event: Flags, among: Flags | None) -> tuple[Status, ...]:
    """Those of the rows `among`, or of all. The events come first, and then the commonest."""
    codes, levels = observed(column)
    rows = np.bincount(codes if among is None else codes[among], minlength=len(levels))
    is_event = np.bincount(codes[event], minlength=len(levels)) > 0
    order = np.lexsort((-rows, ~is_event))
    return tuple(
        Status(value=plain(levels[at]), event=bool(is_event[at]), rows=int(rows[at]))
        for at in order[rows[order] > 0][: _MOST_STATUSES + np.count_nonzero(is_event) - 1]
    )


def _meanings_of(column: Column, rows: Flags) -> list[Any]:
    return _meanings(column, observed(column.take(np.flatnonzero(rows)[:1]))[1])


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


def _zero_or_one(column: Column, among: str = "") -> Flags:
    if column.levels is None and column.kind == "number":
        event: Flags = column.values == 1
        if np.count_nonzero(event) == np.count_nonzero(column.values):
            return event
    codes, levels = observed(column)
    meanings = _meanings(column, levels[:100])
    if len(levels) > 100 or column.kind == "timedelta" or not set(meanings) <= {0, 1}:
        raise DataError(
            f"Column {column.name!r} holds {listed(levels)}{among}, not 0/1 or true/false; set "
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


def _matching(column: Column, value: Any, argument: str) -> Flags:
    """The rows whose status is the `value` that an `argument` names."""
    if not np.isscalar(value):
        some = "one number or word" if argument == "event_value" else "numbers or words"
        raise DataError(f"{argument} must be {some}, not {shown(value)}.")
    codes, levels = observed(column)
    wanted = _meaning(value)
    hits = np.array([_meaning(level) == wanted for level in levels])
    if column.labels and not (isinstance(value, str) and value in list(levels)):
        hits = np.array([meaning == wanted for meaning in _meanings(column, levels)])
    if not hits.any():
        kind = "events" if argument == "event_value" else "such competing events"
        raise DataError(
            f"There are no {kind}: {argument}={shown(value)} matches nothing in column "
            f"{column.name!r}, which holds {listed(levels)}; choose one of those."
        )
    _refuse_other_spellings(column, levels, hits)
    found: Flags = hits[codes]
    return found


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
