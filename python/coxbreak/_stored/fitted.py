"""A `FittedModel` as stored content."""

from dataclasses import asdict

from coxbreak._data.groupings import Grouping
from coxbreak._inference.fitted import FittedModel
from coxbreak._model.execution import Execution
from coxbreak._model.model import Model
from coxbreak._model.observed import Observed
from coxbreak._model.since.periods import Period
from coxbreak._stored import analysis
from coxbreak._stored.document import Content


def dump(fitted: FittedModel) -> Content:
    return {
        "analysis": analysis.dump(fitted.analysis),
        "answers": analysis.dump_answers(fitted),
        "execution": asdict(fitted.execution),
        "roles": fitted.roles,
        "warnings": fitted.warnings,
        "periods": [period._asdict() for period in fitted.periods],
        "observed": fitted.observed and _dump_observed(fitted.observed),
        "competing": fitted.competing and dump(fitted.competing),
    }


def restore(content: Content) -> FittedModel:
    """Earlier formats lack the last three keys."""
    restored = analysis.restore(content["analysis"])
    observed, competing = content.get("observed"), content.get("competing")
    return FittedModel(
        analysis=restored,
        answers=analysis.restore_answers(content["answers"], restored.sample),
        execution=Execution(**content["execution"]),
        roles=content["roles"],
        warnings=content["warnings"],
        periods=tuple(Period(**period) for period in content.get("periods", ())),
        observed=observed and _restore_observed(observed, restored.sample),
        competing=competing and restore(competing),
    )


def _dump_observed(observed: Observed) -> Content:
    hidden = {name: own._asdict() for name, own in observed.hidden.items()}
    return observed._asdict() | {"hidden": hidden}


def _restore_observed(content: Content, sample: Model) -> Observed:
    """The `sample` was made from the stored rows, and has sorted them anew."""
    hidden = {name: Grouping(**own) for name, own in content["hidden"].items()}
    order = content["order"][sample.likelihood.sources()]
    return Observed(content["duration"], content["entry"], hidden, order)
