"""Samples and estimates as stored content."""

from dataclasses import fields

import numpy as np

from coxbreak._core import Runner
from coxbreak._model.basis import Basis, Steps, Tabulated
from coxbreak._model.clock import Clock
from coxbreak._model.estimates import Estimate
from coxbreak._model.layout import Block, Layout
from coxbreak._model.model import FollowUp, Model, Spreads
from coxbreak._model.sample import Rows, Sample
from coxbreak._model.support import Followed
from coxbreak._model.weights import WeightSummary
from coxbreak._stored import schema, since
from coxbreak._stored.document import Content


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
        {"columns": len(block.columns), "cuts": block.cuts} | _dump_basis(block.basis)
        for block in estimate.layout.blocks
    ]
    content = {field.name: getattr(estimate, field.name) for field in fields(estimate)}
    return content | {"layout": {"blocks": blocks, "end": estimate.layout.end}}


def _dump_basis(basis: Basis) -> Content:
    return {
        "no_effect": basis.reference,
        "curve": basis.table if isinstance(basis, Tabulated) else None,
    }


def restore_estimate(content: Content, clock: Clock) -> Estimate:
    blocks: list[Block] = []
    for block in content["layout"]["blocks"]:
        first = blocks[-1].columns.stop if blocks else 0
        basis = Tabulated(block["curve"]) if block.get("curve") else Steps(block.get("no_effect"))
        columns = range(first, first + block["columns"])
        blocks.append(Block(columns, clock, block.get("cuts", ()), basis))
    layout: Content = {"layout": Layout(tuple(blocks))}
    return Estimate(**content | layout)
