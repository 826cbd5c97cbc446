"""Results of release 0.1.0, as their stand-ins hold them, become stored content."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from coxbreak._core import Runner
from coxbreak._model.sample import Sample
from coxbreak._stored import analysis, model, schema
from coxbreak._stored.document import Content
from coxbreak._types import Floats

# The core's constant of the same name, as that release had it.
_REACH = 2.5


def fit(old: Any) -> Content:
    return {
        "analysis": _analysis(old._analysis, old._rules),
        "execution": _execution(old._rules),
        "roles": old._roles,
        "warnings": old._warnings,
        "answers": {"tests": {}, "any_changepoint": {}, "shape": None},
    }


def score_process(old: Any) -> Content:
    sample, plain = _sample(old._sample, old._rules), _estimate(old._plain, old._sample)
    _verified(sample, plain)
    return {
        "path": vars(old._path),
        "sample": sample,
        "execution": _execution(old._rules),
        "plain": plain,
        "coefficients": old._theta,
        "standardized": old._standardized,
    }


def _execution(rules: Any) -> Content:
    return {"n_jobs": rules.n_jobs, "progress": rules.progress}


def _analysis(old: Any, rules: Any) -> Content:
    test, uncertainty = old.single_test, old.uncertainty
    located = [
        {
            "cut": {"block": 0, "position": position},
            "region": asdict(region),
            "rule": {
                "design_effect": effect,
                "p_value": None if test is None else test.p_value,
                "closes_ends": False,
            },
            "mixture": _mixture(mixture),
        }
        for position, (region, effect, mixture) in enumerate(
            zip(old.regions, old.dispersions, uncertainty.mixtures, strict=True)
        )
    ]
    content = {
        "sample": _sample(old.sample, rules),
        "options": vars(old.options),
        "min_events": [old.min_events],
        "plain": _estimate(old.fits[0], old.sample),
        "best_fits": [_estimate(old.fits[count], old.sample) for count in sorted(old.fits)],
        "evidence": {} if old.evidence is None else {0: [row._asdict() for row in old.evidence]},
        "changepoints": (tuple(old.changepoints.tolist()),),
        "estimate": _estimate(uncertainty.estimate, old.sample),
        "covariance": uncertainty.covariance,
        "located": located,
        "tails": [],
        "tests": {} if test is None else {0: asdict(test)},
    }
    sample = _verified(content["sample"], content["estimate"])
    # That release stored only the mixtures, from which these follow as they did then.
    mixed = analysis.restore_uncertainty(content, sample)
    intervals = [
        mixed.averaged(slot, old.options.conf_level) for slot in mixed.estimate.layout.slots
    ]
    return content | {"intervals": [interval._asdict() for interval in intervals]}


def _mixture(old: Any) -> Content:
    arrays = {name: getattr(old, name) for name in ("cuts", "weights", "means", "variances")}
    return arrays | {"open_left": old.open_ends[0], "open_right": old.open_ends[1]}


def _sample(old: Any, rules: Any) -> Content:
    """Its columns were in their own units. They take the centres that its estimates had."""
    names = ("duration", "event", "columns", "entry", "strata", "weights", "clusters")
    rows = dict(zip(names, old.risk_sets, strict=True))
    standardized = zip(rows["columns"], old.centre, old.scale, strict=True)
    rows["columns"] = [(column - centre) / scale for column, centre, scale in standardized]
    spreads = {name: getattr(old, name) for name in ("centre", "scale", "typical", "range")}
    return {
        "rows": rows,
        "spreads": spreads | {"reach": np.array(list(map(_reach, rows["columns"], old.range)))},
        "schema": schema.upgrade(old.schema),
        "tie_tolerance": old.tie_tolerance,
        "efron": old.efron,
        "timefix": rules.timefix,
        "robust": old.robust,
        "n_clusters": old.n_clusters,
        "weights": old.weights._asdict(),
        "follow_up": {"start": old.follow_up[0], "end": old.follow_up[1]},
    }


def _reach(standardized: Floats, whole: float) -> float:
    fourth = np.mean(np.square(np.square(standardized - standardized.mean())))
    return max(min(whole, _REACH * math.sqrt(fourth)), 1.0)


def _estimate(old: Any, sample: Any) -> Content:
    """All varying columns shared the cuts, and the parameters ran in today's order."""
    names = ("theta", "log_likelihood", "covariance", "infinite", "aliased", "converged")
    blocks = [
        {"columns": len(sample.schema.varying), "cuts": tuple(map(int, old.cuts))},
        {"columns": len(sample.schema.constant)},
    ]
    layout = {"blocks": blocks, "end": len(sample.times)}
    return {name: getattr(old, name) for name in names} | {"layout": layout}


def _verified(content: Content, estimate: Content) -> Sample:
    """These pickles have no checksum, but their rows must give their fit back."""
    sample = model.restore_sample(content)
    stored = model.restore_estimate(estimate, sample)
    again = sample.refit(Runner(1), stored.layout, stored.theta, rough=True)
    sound = np.diag(stored.covariance) < 1
    moved = np.abs(again.theta - stored.theta)[sound].max(initial=0.0)
    # Both limits are hundreds of times what a converged fit leaves.
    same = math.isclose(again.log_likelihood, stored.log_likelihood, rel_tol=1e-9, abs_tol=1e-5)
    if stored.converged and not (same and (stored.flawed or moved < 1e-3)):
        raise ValueError("its rows do not give its estimates")
    return sample
