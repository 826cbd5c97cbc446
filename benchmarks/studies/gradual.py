"""Lines and splines: the coverage of bends and of bands, and the size of their tests."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import coxbreak as cb
from coxbreak._types import Floats
from studies.runner import Study, percent, print_table

LEVEL = 0.05
BEND = 0.3
TIMES = np.array([0.02, 0.1, BEND, 0.6, 1.2, 2.5])
# The hazard is integrated over so fine a grid that it is exact for these sample sizes.
GRID = np.linspace(0, 4, 4001) ** 2
CURVES: dict[str, Callable[[Floats], Floats]] = {
    "none": lambda t: 0 * t,
    "constant": lambda t: 0 * t - 0.5,
    "1 − t/2": lambda t: 1 - t / 2,
    "1.2·exp(−2t)": lambda t: 1.2 * np.exp(-2 * t),
    "2 / (1 + 30t)": lambda t: 2 / (1 + 30 * t),
    "bent": lambda t: np.minimum(t / BEND, 1) * -1.2 + 0.3 * np.maximum(t - BEND, 0),
    "bent twice": lambda t: np.interp(t, [0, BEND, 0.9, 16], [0, -1.5, 0, 0]),
    "step": lambda t: 1.0 * (t <= 0.4),
}


@dataclass(frozen=True)
class Trial:
    """Two arms, with a baseline hazard of 1 and censoring at the rate 0.5. `w` is a correlated
    term with a constant effect, where the `kind` has one.
    """

    n: int
    curve: str
    kind: str = "plain"

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        from scipy.special import log_ndtr

        z, noise = rng.integers(2, size=self.n), rng.standard_normal(self.n)
        if self.kind == "clusters":
            z, noise = (
                z[::4].repeat(4),
                (noise + rng.standard_normal(self.n)[::4].repeat(4)) / 2**0.5,
            )
        w = z + rng.standard_normal(self.n)
        amounts = -log_ndtr(noise) / np.exp(0.3 * w * (self.kind == "adjusted"))
        origins = rng.uniform(0, 0.6, self.n) * (self.kind == "since")
        hazards = np.append(
            0, np.exp(CURVES[self.curve]((GRID[1:] + GRID[:-1]) / 2)) * np.diff(GRID)
        )
        later = origins + np.interp(amounts - origins, hazards.cumsum(), GRID, right=np.inf)
        onsets, limits = (
            np.where(z & (amounts > origins), later, amounts),
            rng.exponential(2, self.n),
        )
        table = pd.DataFrame(
            {"time": np.minimum(onsets, limits), "event": onsets <= limits, "z": z, "w": w}
        )
        table = table.assign(exposure=np.where(z, origins, np.nan), family=np.arange(self.n) // 4)
        table["entry"] = rng.uniform(-0.5, 0.5, self.n)
        return table[table["entry"] < table["time"]] if self.kind == "delayed entry" else table

    def fit(self, table: pd.DataFrame, **options: Any) -> cb.ChangepointFit:
        options |= {
            "clusters": {"cluster_col": "family"},
            "delayed entry": {"entry_col": "entry"},
            "adjusted": {"constant": "w"},
            "two columns": {"varying": ["z", "w"]},
        }.get(self.kind, {})
        if self.kind == "since":
            return cb.fit_since(
                table, "time", "event", exposure_col="exposure", n_jobs=1, **options
            )
        return cb.fit(table, "time", "event", n_jobs=1, **{"varying": "z"} | options)

    @property
    def label(self) -> list[str]:
        return [self.curve, self.kind, f"{self.n:,}"]


def _band(trial: Trial, fit: cb.ChangepointFit) -> dict[str, float]:
    band, truth = fit.hazard_ratio(TIMES)[: len(TIMES)], np.exp(CURVES[trial.curve](TIMES))
    hits = (band["lower"] <= truth) & (truth <= band["upper"])
    return {f"at {time:g}": float(hit) for time, hit in zip(TIMES, hits, strict=True)}


def bend_covered(trial: Trial, table: pd.DataFrame) -> dict[str, float]:
    fit = trial.fit(table, shape="lines", n_changepoints=2 if trial.curve == "bent twice" else 1)
    return {"region": float(BEND in fit.confidence_region())} | _band(trial, fit)


def spline_covered(trial: Trial, table: pd.DataFrame) -> dict[str, float]:
    return _band(trial, trial.fit(table, shape="spline"))


def rejected(trial: Trial, table: pd.DataFrame) -> dict[str, float]:
    held = {"no_effect": "start"} if trial.curve == "none" else {}
    lines, spline = (trial.fit(table, shape=shape, **held) for shape in ("lines", "spline"))
    p_values = {
        "bend": lines.test().p_value,
        "lines": lines.conclusion.p_value,
        "spline": spline.conclusion.p_value,
    }
    return {name: float(p_value < LEVEL) for name, p_value in p_values.items()}


def rejected_with_more(trial: Trial, table: pd.DataFrame) -> dict[str, float]:
    if trial.curve != "constant":
        count = 2 if trial.curve == "bent" else 1
        test = trial.fit(table, shape="lines", n_changepoints=count).test()
        return {f"{count - 1} against {count} bends, on {trial.curve}": float(test.p_value < LEVEL)}
    calls: dict[str, dict[str, Any]] = {
        "two bends": {"shape": "lines", "n_changepoints": 2},
        '"auto" bends': {"shape": "lines", "n_changepoints": "auto", "max_changepoints": 2},
        "a given step and one more": {"changepoints": [BEND], "n_changepoints": 2},
    }
    return {
        name: float(trial.fit(table, **own).conclusion.p_value < LEVEL)
        for name, own in calls.items()
    }


def _rows(study: Study, measure: Any, trials: list[Trial]) -> Iterator[list[str]]:
    for trial in trials:
        found = study.run(measure, trial)
        yield [*trial.label, *(percent(found[name]).partition(" ")[0] for name in found)]


_HEADER, _AT = ["Log ratio", "Design", "n"], [f"at {time:g}" for time in TIMES]
_KINDS = ("clusters", "delayed entry", "since", "two columns")


def bends(study: Study) -> None:
    trials = [
        Trial(1000, "bent"),
        Trial(4000, "bent"),
        *(Trial(1000, "bent", kind) for kind in _KINDS),
    ]
    print_table(
        "Coverage of lines, in %", [*_HEADER, "Region", *_AT], _rows(study, bend_covered, trials)
    )


def splines(study: Study) -> None:
    trials = [Trial(5000, curve) for curve in ("1.2·exp(−2t)", "1 − t/2", "2 / (1 + 30t)")]
    trials += [Trial(2000, "1.2·exp(−2t)", kind) for kind in ("clusters", "since")]
    print_table(
        "Coverage of a spline's band, in %", [*_HEADER, *_AT], _rows(study, spline_covered, trials)
    )


def curve_tests(study: Study) -> None:
    trials = [Trial(200, "constant"), Trial(1000, "constant"), Trial(500, "none")]
    trials += [Trial(600, "constant", kind) for kind in (*_KINDS, "adjusted")]
    header = [*_HEADER, "No bend against one", "Conclusion of lines", "Conclusion of a spline"]
    print_table("Size, in %", header, _rows(study, rejected, trials))


def several_bends(study: Study) -> None:
    print_table(
        "Two bends, coverage in %",
        [*_HEADER, "Region", *_AT],
        _rows(study, bend_covered, [Trial(1500, "bent twice")]),
    )
    curves = ("constant", "1 − t/2", "bent")
    found = (study.run(rejected_with_more, Trial(400, curve)) for curve in curves)
    rows = ([name, percent(own[name])] for own in found for name in own)
    print_table("Size on 400 people, in %", ["Test", "Rejects"], rows)


PARTS = {part.__name__: part for part in (bends, splines, curve_tests, several_bends)}
