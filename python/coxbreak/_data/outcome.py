"""Follow-up times and weights."""

import numpy as np

from coxbreak._errors import DataError
from coxbreak._files.columns import Column
from coxbreak._files.numbers import as_floats
from coxbreak._types import Codes, Flags, Floats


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


def refuse_going_on(
    name: str, duration: Floats, competing: Flags, entry: Floats, clusters: Codes | None
) -> None:
    """As in the rows of a multi-state model, where the event can still come afterwards."""
    if are_recurrent(duration, competing, entry, clusters):
        raise DataError(
            f"Most subjects with a competing status in column {name!r} go on in a later row, but "
            "a competing event ends follow-up. For the risk that the event comes first, keep each "
            "subject's rows up to their first event of either kind. Otherwise leave out competing."
        )


def _times(column: Column) -> Floats:
    if column.values.dtype == bool:
        raise DataError(
            f"Column {column.name!r} holds booleans, not times; are the duration and event "
            "columns swapped?"
        )
    return as_floats(column)
