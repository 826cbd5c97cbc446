"""Store fits whose answers changed after release 0.2.0, and what that release made of them.

It was run once, with that release installed. The fits are pickled before anything is asked of them.
"""

import gzip
import json
import pickle
import re
import warnings
from pathlib import Path

import numpy as np

import coxbreak as cb

FILE = Path(__file__).parent / "conclusions_0.2.0.pickle.gz"


def fits():
    trial = cb.datasets.load_veteran()
    twins = trial.assign(twin=trial["karno"] + 7 * np.cos(trial.index), pair=trial.index // 2)
    flat, terms = cb.simulate(300, beta=[0.5], seed=127), ["karno", "age", "prior"]
    calls = {
        "an adjuster that changes": {"varying": "twin", "constant": "karno"},
        "own cuts": {"varying": ["karno", "twin"], "n_changepoints": {"karno": 1, "twin": 0}},
        "own auto": {"varying": terms, "n_changepoints": dict.fromkeys(terms, "auto")},
        "clusters": {"varying": "karno", "n_changepoints": 3, "cluster_col": "pair"},
        "given": {"varying": "karno", "changepoints": [10, 90]},
        "least squares": {"varying": "karno", "method": "least_squares"},
    }
    found = {name: cb.fit(twins, "time", "status", **options) for name, options in calls.items()}
    return found | {
        f"{count} cuts in noise": cb.fit(flat, "time", "event", varying="z", n_changepoints=count)
        for count in (2, 3)
    }


def reading(fit):
    report = json.loads(fit.to_json())
    own = isinstance(fit.settings["n_changepoints"], dict)
    return {
        "asserts": " changes" in report["conclusion"].partition("(")[0],
        "p-values": sorted(re.findall(r"p [=<] [\d.e-]*\d", report["conclusion"])),
        "tests": [fit.test(term).p_value for term in (fit.settings["varying"] if own else [None])],
        "regions": [fit.confidence_region(k, 0.8).intervals for k in range(len(report["regions"]))],
        "aic": fit.shape_check().table["aic"].tolist(),
    }


if __name__ == "__main__":
    assert cb.__version__ == "0.2.0" and not hasattr(cb, "Conclusion")
    warnings.simplefilter("ignore", cb.CoxbreakWarning)
    stored = {
        name: (pickle.dumps(fit, 4), json.dumps(reading(fit))) for name, fit in fits().items()
    }
    with FILE.open("xb") as file:
        file.write(gzip.compress(pickle.dumps(stored, 4), mtime=0))
