"""The rows and the candidates of a sample on the second clock, as stored content."""

from coxbreak._core import ExposedSets, Runner
from coxbreak._model.clock import Clock
from coxbreak._model.rows import Rows
from coxbreak._model.since.clock import SecondClock
from coxbreak._model.since.sample import SinceSample
from coxbreak._stored.document import Content


def restore(content: Content, shared: Content) -> SinceSample:
    """`shared` has the fields of every `Model`, but for its clock."""
    sets = ExposedSets(
        Runner(1),
        Rows.of(content["rows"], shared["spreads"]),
        content["exposure"],
        efron=shared["efron"],
        timefix=False,
        spreads=shared["spreads"],
    )
    timeline = sets.timeline()
    ordinary = Clock(timeline["times"], timeline["events_before"], content["tie_tolerance"])
    return SinceSample(
        sets=sets, clock=SecondClock(**content["second_clock"]), ordinary=ordinary, **shared
    )
