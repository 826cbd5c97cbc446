"""An `Analysis` as stored content.

Everything that it reports is stored as numbers, so a later release that would compute an interval,
a region or a test differently still reports the stored one.
"""

from dataclasses import asdict

from coxbreak._data.options import Options
from coxbreak._inference.analysis import Analysis, Located
from coxbreak._inference.intervals import Uncertainty
from coxbreak._inference.mixtures import Interval, Mixture
from coxbreak._inference.regions import ConfidenceRegion, RegionRule
from coxbreak._inference.results import TestResult
from coxbreak._inference.selection import Evidence
from coxbreak._model.layout import CutId
from coxbreak._model.segments import SegmentRule
from coxbreak._stored import model
from coxbreak._stored.document import Content


def dump(analysis: Analysis) -> Content:
    evidence, uncertainty = analysis.evidence, analysis.uncertainty
    located = [
        {
            "cut": cut._asdict(),
            "region": asdict(region),
            "rule": asdict(rule),
            "mixture": vars(uncertainty.mixtures[cut]),
        }
        for cut, (region, rule) in analysis.located.items()
    ]
    return {
        "sample": model.dump_sample(analysis.sample),
        "options": asdict(analysis.options),
        "min_events": analysis.rule.min_events,
        "best_fits": list(map(model.dump_estimate, analysis.best_fits)),
        "evidence": None if evidence is None else [row._asdict() for row in evidence],
        "changepoints": analysis.changepoints,
        "estimate": model.dump_estimate(analysis.estimate),
        "covariance": uncertainty.covariance,
        "intervals": [interval._asdict() for interval in analysis.intervals],
        "located": located,
        "test": None if analysis.test is None else asdict(analysis.test),
    }


def restore(content: Content) -> Analysis:
    sample, evidence = model.restore_sample(content["sample"]), content["evidence"]
    located = {CutId(**entry["cut"]): entry for entry in content["located"]}
    return Analysis(
        sample=sample,
        options=Options(**content["options"]),
        rule=SegmentRule(sample.clock, content["min_events"]),
        best_fits=tuple(map(model.restore_estimate, content["best_fits"])),
        evidence=None if evidence is None else tuple(Evidence(**row) for row in evidence),
        changepoints=content["changepoints"],
        uncertainty=restore_uncertainty(content),
        intervals=tuple(Interval(**interval) for interval in content["intervals"]),
        located={
            cut: Located(ConfidenceRegion(**entry["region"]), RegionRule(**entry["rule"]))
            for cut, entry in located.items()
        },
        test=None if content["test"] is None else TestResult(**content["test"]),
    )


def restore_uncertainty(content: Content) -> Uncertainty:
    mixtures = {CutId(**entry["cut"]): Mixture(**entry["mixture"]) for entry in content["located"]}
    return Uncertainty(model.restore_estimate(content["estimate"]), content["covariance"], mixtures)
