"""The rows and the candidates of a sample on the second clock, as stored content."""

from dataclasses import replace

import numpy as np

from coxbreak._core import ExposedSets, Runner
from coxbreak._data.histories import Exposure, Histories
from coxbreak._model.clock import Clock
from coxbreak._model.rows import Rows
from coxbreak._model.since.clock import SecondClock
from coxbreak._model.since.sample import SinceSample, with_curves
from coxbreak._stored.document import Content


def restore(content: Content, shared: Content) -> SinceSample:
    """`shared` has the fields of every `Model`, but for its clock."""
    times, schema = np.atleast_2d(content["exposure"]), shared["schema"]
    # Format 1 has one exposure, with one curve.
    histories = Histories(times, content.get("curves", np.zeros(times.shape, np.uint16)))
    shared["schema"] = replace(schema, exposures=schema.exposures or (Exposure(schema.varying[0]),))
    rows = with_curves(Rows.of(content["rows"], shared["spreads"]), len(schema.varying))
    sets = ExposedSets(
        Runner(1),
        rows,
        histories,
        curves=len(schema.varying),
        efron=shared["efron"],
        timefix=False,
        spreads=shared["spreads"],
    )
    timeline = sets.timeline()
    ordinary = Clock(timeline["times"], timeline["events_before"], content["tie_tolerance"])
    return SinceSample(
        sets=sets, clock=SecondClock(**content["second_clock"]), ordinary=ordinary, **shared
    )
