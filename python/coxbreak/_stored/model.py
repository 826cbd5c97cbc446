"""Samples and estimates as stored content."""

from dataclasses import asdict, fields

import numpy as np

from coxbreak._core import Runner
from coxbreak._model.basis import Basis, Staircase, Steps
from coxbreak._model.clock import Clock
from coxbreak._model.estimates import Estimate
from coxbreak._model.layout import Block, Layout
from coxbreak._model.lines import Lines
from coxbreak._model.model import FollowUp, Model
from coxbreak._model.rows import Rows, Spreads
from coxbreak._model.sample import Sample
from coxbreak._model.spline import Spline
from coxbreak._model.support import Followed
from coxbreak._model.weights import WeightSummary
from coxbreak._stored import schema, since
from coxbreak._stored.document import Content

_BASES: dict[str, type[Basis]] = {
    "steps": Steps,
    "staircase": Staircase,
    "lines": Lines,
    "spline": Spline,
}


def dump_sample(sample: Model) -> Content:
    return sample.exported() | {
        "spreads": sample.spreads._asdict(),
        "schema": schema.dump(sample.schema),
        "tie_tolerance": sample.clock.tie_tolerance,
        "efron": sample.efron,
        "timefix": sample.timefix,
        "robust": sample.robust,
        "n_clusters": sample.n_clusters,
        "weights": sample.weights._asdict(),
        "follow_up": sample.follow_up._asdict(),
        "followed": sample.followed._asdict(),
        "earlier_release": sample.earlier_release,
    }


def restore_model(content: Content) -> Model:
    if "second_clock" not in content:
        return restore_sample(content)
    return since.restore(content, _restore_shared(content))


def restore_sample(content: Content) -> Sample:
    shared = _restore_shared(content)
    rows, varying = Rows.of(content["rows"], shared["spreads"]), len(shared["schema"].varying)
    risk_sets = rows.risk_sets(Runner(1), varying, shared["efron"], shared["spreads"])
    timeline = risk_sets.timeline()
    clock = Clock(timeline["times"], timeline["events_before"], content["tie_tolerance"])
    return Sample(risk_sets=risk_sets, clock=clock, **shared)


def _restore_shared(content: Content) -> Content:
    """The fields of a `Model`, but for its clock."""
    return {
        "schema": schema.restore(content["schema"]),
        "spreads": Spreads(**content["spreads"]),
        "efron": content["efron"],
        "timefix": content["timefix"],
        "robust": content["robust"],
        "n": len(content["rows"]["duration"]),
        "n_clusters": content["n_clusters"],
        "weights": WeightSummary(**content["weights"]),
        "follow_up": FollowUp(**content["follow_up"]),
        "followed": _restore_followed(content),
        # Format 1 lacks the key.
        "earlier_release": content.get("earlier_release", True),
    }


def _restore_followed(content: Content) -> Followed:
    """Format 1 has only the whole cohort's ends, and rows that were moved back to event times."""
    if "followed" in content:
        return Followed(**content["followed"])
    rows, whole = content["rows"], FollowUp(**content["follow_up"])
    ends = Followed.of(rows["duration"].clip(min=0), None, rows["strata"]).ends
    if exact := len(ends) == 1:
        ends[0] = whole.end
    since = whole.end - float(content["exposure"].min()) if "exposure" in content else None
    return Followed(np.full_like(ends, whole.start), ends, since, exact)


def dump_estimate(estimate: Estimate) -> Content:
    blocks = [
        {"columns": len(block.columns), "cuts": block.cuts, "given": block.given}
        | {"basis": block.form.kind, **asdict(block.basis)}
        for block in estimate.layout.blocks
    ]
    content = {field.name: getattr(estimate, field.name) for field in fields(estimate)}
    return content | {"layout": {"blocks": blocks}}


def restore_estimate(content: Content, sample: Model) -> Estimate:
    blocks: list[Block] = []
    for block in (stored := content["layout"]["blocks"]):
        first = blocks[-1].columns.stop if blocks else 0
        columns, cuts = range(first, first + block["columns"]), block.get("cuts", ())
        clock = sample.event_clock if block is stored[-1] else sample.clock.of_columns(columns)
        blocks.append(Block(columns, clock, cuts, _restore_basis(block), block.get("given", ())))
    layout: Content = {"layout": Layout(tuple(blocks))}
    return Estimate(**content | layout)


def _restore_basis(block: Content) -> Basis:
    """Format 1 has only steps, and a staircase as a `curve`."""
    if "basis" not in block:
        return (
            Staircase(table=block["curve"]) if block.get("curve") else Steps(block.get("no_effect"))
        )
    kind = _BASES[block["basis"]]
    return kind(**{field.name: block[field.name] for field in fields(kind)})
