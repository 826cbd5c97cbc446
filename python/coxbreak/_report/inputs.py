"""How the table was read, where a reader could not tell that from the figures."""

from coxbreak._data.schema import Schema
from coxbreak._data.status import Status
from coxbreak._wording import shown


def how_read(schema: Schema, n_rows: int) -> list[str]:
    """Sentences on the time scale and the status values."""
    return [text for text in (_times(schema), _statuses(schema, n_rows)) if text]


def _times(schema: Schema) -> str:
    if schema.time_unit is None:
        return ""
    since = "" if schema.origin is None else f" since {schema.origin}"
    return f"Times are in {schema.time_unit}{since}."


def _statuses(schema: Schema, n_rows: int) -> str:
    if not schema.statuses:
        return ""
    events = [status for status in schema.statuses if status.event]
    censored = [_named(status) for status in schema.statuses if not status.event]
    if unnamed := n_rows - sum(
        status.rows for status in schema.statuses + schema.competing_statuses
    ):
        censored.append(f"rarer values ({unnamed:,})")
    kinds = {"Events": events, "Competing": schema.competing_statuses}
    named = [f"{kind}: {', '.join(map(_named, own))}." for kind, own in kinds.items() if own]
    return " ".join([*named, f"Censored: {', '.join(censored) or 'none'}."])


def _named(status: Status) -> str:
    return f"{shown(status.value)} ({status.rows:,})"
