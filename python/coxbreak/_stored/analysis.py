"""An `Analysis` as stored content.

Everything that it reports is stored as numbers, so a later release that would compute an interval,
a region or a test differently still reports the stored one.
"""

from collections.abc import Mapping
from dataclasses import asdict

from coxbreak._data.options import Options
from coxbreak._data.plans import read_plans
from coxbreak._inference.analysis import Analysis, Located
from coxbreak._inference.choice import segment_rule
from coxbreak._inference.envelope import Neighbour
from coxbreak._inference.findings import Claim, Finding
from coxbreak._inference.fitted import Answers, FittedModel
from coxbreak._inference.intervals import Uncertainty
from coxbreak._inference.mixtures import Interval, Mixture, Normals, Tails
from coxbreak._inference.regions import ConfidenceRegion, RegionRule
from coxbreak._inference.results import TestResult
from coxbreak._inference.rivals import Rivals
from coxbreak._inference.score_tests import ScoreTest
from coxbreak._inference.selection import Evidence
from coxbreak._inference.shape import ModelScore, Shape
from coxbreak._model.layout import CutId
from coxbreak._model.model import Model
from coxbreak._model.staircases import NAMES
from coxbreak._stored import model
from coxbreak._stored.document import Content


def dump(analysis: Analysis) -> Content:
    uncertainty = analysis.uncertainty
    located = [
        {
            "cut": cut._asdict(),
            "region": asdict(region),
            "rule": asdict(rule),
            "mixture": vars(uncertainty.mixtures[cut]),
        }
        for cut, (region, rule) in analysis.located.items()
    ]
    tails = [
        {
            "parameter": parameter,
            "cut": None if cut is None else cut._asdict(),
            "lower": lower._asdict(),
            "upper": upper._asdict(),
        }
        for (parameter, cut), (lower, upper) in uncertainty.tails.items()
    ]
    return {
        "sample": model.dump_sample(analysis.sample),
        "options": asdict(analysis.options),
        "min_events": [rule.min_events for rule in analysis.rules],
        "plain": model.dump_estimate(analysis.plain),
        "best_fits": list(map(model.dump_estimate, analysis.best_fits)),
        "evidence": {b: [row._asdict() for row in rows] for b, rows in analysis.evidence.items()},
        "changepoints": analysis.changepoints,
        "estimate": model.dump_estimate(analysis.estimate),
        "covariance": uncertainty.covariance,
        "tails": tails,
        "intervals": [interval._asdict() for interval in analysis.intervals],
        "located": located,
        "tests": _dump_tests(analysis.tests),
        "neighbours": [(model.dump_estimate(fit), drop) for fit, drop in analysis.neighbours],
    }


def restore(content: Content) -> Analysis:
    sample, options = model.restore_model(content["sample"]), Options(**content["options"])
    located = {CutId(**entry["cut"]): entry for entry in content["located"]}
    return Analysis(
        sample=sample,
        options=options,
        plans=(plans := read_plans(options, sample.schema)),
        rules=tuple(
            segment_rule(sample.clock, options, plan, events)
            for plan, events in zip(plans, content["min_events"], strict=True)
        ),
        plain=model.restore_estimate(content["plain"], sample),
        best_fits=tuple(model.restore_estimate(fit, sample) for fit in content["best_fits"]),
        evidence={
            b: tuple(Evidence(**row) for row in rows) for b, rows in content["evidence"].items()
        },
        changepoints=content["changepoints"],
        uncertainty=restore_uncertainty(content, sample),
        intervals=tuple(Interval(**interval) for interval in content["intervals"]),
        located={
            cut: Located(ConfidenceRegion(**entry["region"]), RegionRule(**entry["rule"]))
            for cut, entry in located.items()
        },
        tests=_restore_tests(content["tests"]),
        neighbours=tuple(
            Neighbour(model.restore_estimate(fit, sample), drop)
            for fit, drop in content.get("neighbours", ())
        ),
    )


def restore_uncertainty(content: Content, sample: Model) -> Uncertainty:
    mixtures = {CutId(**entry["cut"]): Mixture(**entry["mixture"]) for entry in content["located"]}
    tails = {
        (entry["parameter"], None if entry["cut"] is None else CutId(**entry["cut"])): Tails(
            Normals(**entry["lower"]), Normals(**entry["upper"])
        )
        for entry in content["tails"]
    }
    estimate = model.restore_estimate(content["estimate"], sample)
    return Uncertainty(estimate, content["covariance"], mixtures, sample.spreads.typical, tails)


def dump_answers(fitted: FittedModel) -> Content:
    """All that the print rests on is worked out now, if it has not been."""
    claim, shape = fitted.claim, fitted.reported_shape or fitted.answers.shape
    return {
        "tests": _dump_tests({**fitted.answers.tests, **fitted.reported_tests}),
        "claim": _dump_claim(claim),
        "shape": None if shape is None else _dump_shape(shape),
    }


def restore_answers(content: Content, sample: Model) -> Answers:
    """Format 1 has no claim, but may have some of what its release made one from."""
    return Answers(
        tests=_restore_tests(content["tests"]),
        claim=_restore_claim(content["claim"]) if "claim" in content else None,
        shape=None if content["shape"] is None else _restore_shape(content["shape"], sample),
        any_changepoint={} if "claim" in content else dict(content["any_changepoint"]),
    )


def _dump_claim(claim: Claim) -> Content:
    return {
        "findings": {
            block: finding._asdict() | {"rivals": finding.rivals and finding.rivals._asdict()}
            for block, finding in claim.findings.items()
        },
        "constants": {term: test._asdict() for term, test in claim.constants.items()},
        "changing": claim.changing,
    }


def _restore_claim(content: Content) -> Claim:
    return Claim(
        findings={
            block: Finding(
                **finding | {"rivals": finding["rivals"] and Rivals(**finding["rivals"])}
            )
            for block, finding in content["findings"].items()
        },
        constants={term: ScoreTest(**test) for term, test in content["constants"].items()},
        changing=content["changing"],
    )


def _dump_tests(tests: Mapping[int, TestResult]) -> dict[int, Content]:
    return {block: asdict(test) for block, test in tests.items()}


def _restore_tests(content: dict[int, Content]) -> dict[int, TestResult]:
    return {block: TestResult(**test) for block, test in content.items()}


def _dump_shape(shape: Shape) -> Content:
    return {
        "scores": [row._asdict() for row in shape.scores],
        "verdict": shape.verdict,
        "curve": None if shape.curve is None else model.dump_estimate(shape.curve),
        "covariance": shape.covariance,
        "blocks": shape.blocks,
    }


def _restore_shape(content: Content, sample: Model) -> Shape:
    return Shape(
        scores=tuple(map(_restore_score, content["scores"])),
        verdict=content["verdict"],
        curve=None
        if content["curve"] is None
        else model.restore_estimate(content["curve"], sample),
        covariance=content["covariance"],
        blocks=content.get("blocks", ()),
    )


def _restore_score(row: Content) -> ModelScore:
    """Format 1 knows a model by its `degree`."""
    name = row["model"] if "model" in row else ("steps", *NAMES)[row["degree"]]
    return ModelScore(name, *(row[field] for field in ModelScore._fields[1:]))
