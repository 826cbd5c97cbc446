"""A `Schema` as stored content: the names, levels and transforms of a fit's table."""

from typing import Any

import numpy as np

from coxbreak._data.groups import Strata
from coxbreak._data.histories import Exposure
from coxbreak._data.ranges import Range
from coxbreak._data.schema import Schema
from coxbreak._data.status import Status
from coxbreak._stored.document import Content
from coxbreak._terms.design import Design, ModelColumn
from coxbreak._terms.factors import Coding
from coxbreak._terms.terms import Factor


def dump(schema: Schema) -> Content:
    return _dump_model(schema) | {
        "time_unit": schema.time_unit,
        "origin": schema.origin,
        "statuses": [status._asdict() for status in schema.statuses],
        "competing": [status._asdict() for status in schema.competing_statuses],
        "exposures": [exposure._asdict() for exposure in schema.exposures],
        "n_sparse": schema.n_sparse,
        "recurrent": schema.recurrent,
        "hidden_ranges": {name: own._asdict() for name, own in schema.hidden_ranges.items()},
    }


def upgrade(old: Any) -> Content:
    """The content of release 0.1.0's stand-in, which knew no origin and counted no statuses."""
    return _dump_model(old) | {"time_unit": None, "origin": None, "statuses": []}


def _dump_model(schema: Any) -> Content:
    design, strata = schema.design, schema.strata
    return {
        "varying": schema.varying,
        "constant": schema.constant,
        "strata_cols": schema.strata_cols,
        "time_label": schema.time_label,
        "n_dropped": schema.n_dropped,
        "codings": [c._asdict() | {"factor": c.factor._asdict()} for c in design.codings],
        "varying_columns": list(map(_dump_column, design.varying)),
        "constant_columns": list(map(_dump_column, design.constant)),
        "strata": None if strata is None else {"levels": strata.levels, "members": strata.members},
    }


def restore(content: Content) -> Schema:
    design = Design(
        codings=tuple(Coding(**c | {"factor": Factor(**c["factor"])}) for c in content["codings"]),
        varying=tuple(map(_restore_column, content["varying_columns"])),
        constant=tuple(map(_restore_column, content["constant_columns"])),
    )
    strata = content["strata"]
    return Schema(
        varying=content["varying"],
        constant=content["constant"],
        strata_cols=content["strata_cols"],
        time_label=content["time_label"],
        n_dropped=content["n_dropped"],
        design=design,
        strata=None if strata is None else _restore_strata(content["strata_cols"], strata),
        time_unit=content["time_unit"],
        origin=content["origin"],
        statuses=tuple(Status(**status) for status in content["statuses"]),
        # Format 1 lacks these keys.
        competing_statuses=tuple(Status(**status) for status in content.get("competing", ())),
        exposures=tuple(Exposure(**own) for own in content.get("exposures", ())),
        n_sparse=content.get("n_sparse", 0),
        recurrent=content.get("recurrent", False),
        hidden_ranges={k: Range(**own) for k, own in content.get("hidden_ranges", {}).items()},
    )


def _dump_column(column: ModelColumn) -> Content:
    pieces = [{"factor": factor._asdict(), "piece": piece} for factor, piece in column.pieces]
    return {"name": column.name, "pieces": pieces}


def _restore_column(content: Content) -> ModelColumn:
    pieces = tuple((Factor(**part["factor"]), part["piece"]) for part in content["pieces"])
    return ModelColumn(content["name"], pieces)


def _restore_strata(columns: tuple[str, ...], content: Content) -> Strata:
    """Labels are stored as lists, and numbers as arrays."""
    levels = [np.array(x, dtype=object) if isinstance(x, list) else x for x in content["levels"]]
    return Strata(columns=columns, levels=tuple(levels), members=content["members"])
