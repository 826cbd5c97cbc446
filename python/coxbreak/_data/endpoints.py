"""ADaM's time-to-event files stack several endpoints, with a row for each subject in each."""

from coxbreak._errors import CodingWarning
from coxbreak._files.columns import Column, observed, without_marks
from coxbreak._files.tables import Table
from coxbreak._wording import listed, plain


def endpoint_column(table: Table, used: list[str]) -> str | None:
    """The column that names each row's endpoint, unless the model tells endpoints apart."""
    names = {name.upper(): name for name in table.names}
    # PARAM alone is too common a name; beside AVAL it is ADaM's.
    keys = ("PARAMCD", "PARAM", "PARAMN") if "AVAL" in names else ("PARAMCD",)
    found = [names[key] for key in keys if key in names]
    if not found or any(name in used for name in found) or table.names.count(found[0]) > 1:
        return None
    return found[0]


def pooling_warnings(column: Column) -> list[CodingWarning]:
    column = without_marks(column)
    if column.missing is not None:
        column = column.take((~column.missing).nonzero()[0])
    endpoints = observed(column)[1]
    if len(endpoints) < 2:
        return []
    first = plain(endpoints[0])
    text = (
        f"Column {column.name!r} holds the endpoints {listed(endpoints)}, whose rows were pooled "
        f"as if they were different subjects; keep one, as read_table's where="
        f"{{{column.name!r}: {first!r}}} does."
    )
    return [CodingWarning(text)]
