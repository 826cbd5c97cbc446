"""The modules and classes that pickles of release 0.1.0 name, as inert stand-ins.

That release pickled its own objects. Each private one now loads as a bag of attributes or a named
tuple, with the fields that it had then. Each public one upgrades its bag and becomes a result.
"""

import sys
from collections import namedtuple
from collections.abc import Callable
from types import ModuleType, SimpleNamespace
from typing import Any

from coxbreak._stored import upgrade
from coxbreak._stored.document import Content, reading, restored

_RECORDS = (
    "_prepare.Rules",
    "data.groups.Strata",
    "data.options.Options",
    "data.schema.Schema",
    "inference.analysis.Analysis",
    "inference.intervals.Mixture",
    "inference.intervals.Uncertainty",
    "model.process.Path",
    "model.refit.Estimate",
    "model.sample.Sample",
)
_TUPLES = {
    "data.design.Design": "codings varying constant",
    "data.design.ModelColumn": "name pieces",
    "data.factors.Coding": "factor levels contrasts inputs state rowwise",
    "data.terms.Factor": "label columns code contrast",
    "inference.selection.Evidence": (
        "n_changepoints changepoints log_likelihood statistic p_value p_value_two"
    ),
    "model.weights.WeightSummary": "effect drift",
}
# The kind that each becomes, and the function that gives its content.
_RESULTS: dict[str, tuple[str, Callable[[Any], Content]]] = {
    "_result.ChangepointFit": ("fit", upgrade.fit),
    "_score_process.ScoreProcess": ("score_process", upgrade.score_process),
    "inference.crossing.CrossingResult": ("crossing", vars),
    "inference.regions.ConfidenceRegion": ("region", vars),
    "inference.results.TestResult": ("test", vars),
}


def install() -> None:
    """Make the old names importable. Unpickling imports the package first, which calls this."""
    for path in _RECORDS:
        _define(path, type(path, (), {}))
    for path, names in _TUPLES.items():
        _define(path, namedtuple(path.rpartition(".")[2], names))
    for path, (kind, content) in _RESULTS.items():
        _define(path, type(path, (), {"__setstate__": _becoming(kind, content)}))
    _define("_breakpoints.Breakpoints", _breakpoints)


def _becoming(kind: str, content: Callable[[Any], Content]) -> Callable[[Any, Any], None]:
    def set_state(self: Any, state: Any) -> None:
        with reading():
            result = restored(kind, content(SimpleNamespace(**state)))
        # The unpickler holds this object already, so it cannot be swapped for another.
        vars(self).update(vars(result))
        self.__class__ = type(result)

    return set_state


def _breakpoints(indices: Any, rss: float) -> Any:
    return restored("breakpoints", {"indices": indices, "rss": rss})


def _define(path: str, value: object) -> None:
    *parts, name = f"coxbreak.{path}".split(".")
    for depth in range(2, len(parts) + 1):
        module_name = ".".join(parts[:depth])
        module = sys.modules.setdefault(module_name, ModuleType(module_name))
    setattr(module, name, value)
