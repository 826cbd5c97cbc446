"""How each public result is stored. Importing this makes them all picklable."""

from dataclasses import asdict

from coxbreak._api.breakpoints import Breakpoints
from coxbreak._api.conclusion import Conclusion
from coxbreak._api.result import ChangepointFit, fitted_of
from coxbreak._api.score_process import ScoreProcess, State, state_of
from coxbreak._api.shape import ShapeCheck
from coxbreak._inference.crossing import CrossingResult
from coxbreak._inference.regions import ConfidenceRegion
from coxbreak._inference.results import TestResult
from coxbreak._model.execution import Execution
from coxbreak._model.process import ScorePath
from coxbreak._stored import fitted, model, stand_ins
from coxbreak._stored.document import Content, load, storable

__all__ = ["load"]


def _dump_process(result: ScoreProcess) -> Content:
    state = state_of(result)
    return {
        "path": vars(state.path),
        "sample": model.dump_sample(state.sample),
        "execution": asdict(state.execution),
        "plain": model.dump_estimate(state.plain),
        "coefficients": state.coefficients,
        "standardized": state.standardized,
    }


def _restore_process(content: Content) -> ScoreProcess:
    sample = model.restore_sample(content["sample"])
    state = State(
        path=ScorePath(**content["path"]),
        sample=sample,
        execution=Execution(**content["execution"]),
        plain=model.restore_estimate(content["plain"], sample),
        coefficients=content["coefficients"],
        standardized=content["standardized"],
    )
    return ScoreProcess(state)


storable(
    ChangepointFit,
    "fit",
    lambda result: fitted.dump(fitted_of(result)),
    lambda content: ChangepointFit(fitted.restore(content)),
)
storable(ScoreProcess, "score_process", _dump_process, _restore_process)
storable(ShapeCheck, "shape_check", asdict, lambda content: ShapeCheck(**content))
storable(Breakpoints, "breakpoints", asdict, lambda content: Breakpoints(**content))
storable(Conclusion, "conclusion", asdict, lambda content: Conclusion(**content))
storable(ConfidenceRegion, "region", asdict, lambda content: ConfidenceRegion(**content))
storable(TestResult, "test", asdict, lambda content: TestResult(**content))
storable(CrossingResult, "crossing", asdict, lambda content: CrossingResult(**content))
stand_ins.install()
