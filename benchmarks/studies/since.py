"""The second clock: do the regions, intervals and test of `fit_since` hold their level?"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import coxbreak as cb
from coxbreak._types import Floats
from studies.measures import LEVEL
from studies.runner import Study, percent, print_table

YEAR = 365
# The first and last day of exposure. "By age" is spread out too, but the old come first.
WINDOWS = {"spread out": (0, 300), "bunched": (30, 44), "by age": (0, 300), "nearly all": (30, 44)}
# The share of people who are due for exposure.
UPTAKE = dict.fromkeys(WINDOWS, 0.7) | {"nearly all": 0.99}


def daily_baseline(risk: float) -> Floats:
    """The cumulative hazard after each day from 0. It has two waves, and totals `risk`."""
    days = np.arange(1.0, YEAR + 1)
    waves = 0.2 + np.exp(-(((days - 90) / 35) ** 2)) + 1.5 * np.exp(-(((days - 270) / 45) ** 2))
    return np.append(0.0, np.cumsum(waves)) * risk / waves.sum()


@dataclass(frozen=True)
class Rollout:
    """A year with two waves in the baseline hazard.

    `risk` is the unexposed hazard over the whole year. Constant terms `w0`, ... are normal, a tenth
    of people drop out, and an exposure after the end of follow-up is missing.
    """

    n: int
    beta: tuple[float, ...]
    changepoints: tuple[float, ...]
    exposure: str
    daily: bool
    constants: int = 1
    risk: float = 0.2
    no_effect: str | None = None

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        terms = {f"w{j}": rng.standard_normal(self.n) for j in range(self.constants)}
        offset = sum(0.2 * (-1) ** j * column for j, column in enumerate(terms.values()))
        exposure = rng.uniform(*WINDOWS[self.exposure], self.n)
        if self.exposure == "by age":
            exposure = (150 - 70 * terms["w0"] + 20 * rng.standard_normal(self.n)).clip(min=0)
        exposure = np.where(rng.random(self.n) < UPTAKE[self.exposure], exposure, np.inf)
        exposure = np.ceil(exposure) if self.daily else exposure
        onset = self._onsets(exposure, rng.standard_exponential(self.n) / np.exp(offset))
        limit = np.minimum(rng.exponential(10 * YEAR, self.n), YEAR)
        if self.daily:
            onset, limit = np.ceil(onset), np.ceil(limit)
        time = np.minimum(onset, limit)
        outcome = {"time": time, "event": (onset <= limit).astype(np.int64)}
        exposure[exposure > time] = np.nan
        return pd.DataFrame(outcome | {"exposure": exposure} | terms, copy=False)

    def _onsets(self, exposure: Floats, left: Floats) -> Floats:
        """Each person spends an amount `left` of cumulative hazard, period by period."""
        days, baseline = np.arange(YEAR + 1.0), daily_baseline(self.risk)
        reached, start = np.zeros(self.n), np.zeros(self.n)
        for beta, end in zip((0.0, *self.beta), (0.0, *self.changepoints, np.inf), strict=True):
            stop = np.interp(exposure + end, days, baseline)
            reached += np.minimum(left / np.exp(beta), stop - start)
            left, start = np.maximum(left - np.exp(beta) * (stop - start), 0.0), stop
        onsets: Floats = np.where(left > 0, np.inf, np.interp(reached, baseline, days))
        return onsets

    def survival(self, offset: Floats, exposure: float, times: Floats) -> Floats:
        """The true curves for these log risks: a row for each, and a column for each time."""
        edges = np.minimum(
            [0.0, *(exposure + np.array([0.0, *self.changepoints])), np.inf], times[:, None]
        )
        gathered = np.interp(edges, np.arange(YEAR + 1.0), daily_baseline(self.risk))
        return np.exp(-np.outer(np.exp(offset), np.diff(gathered) @ np.exp([0.0, *self.beta])))

    @property
    def arguments(self) -> dict[str, Any]:
        columns = {"duration_col": "time", "event_col": "event", "exposure_col": "exposure"}
        constant = [f"w{j}" for j in range(self.constants)]
        return columns | {"constant": constant, "no_effect": self.no_effect}


def change(design: Rollout, table: pd.DataFrame) -> dict[str, float]:
    """Whether the region holds the changepoint, and each interval its coefficient."""
    fit = cb.fit_since(table, n_jobs=1, **design.arguments)
    lower, upper = (fit.summary[f"coef {end} 95%"] for end in ("lower", "upper"))
    hits = {f"β{k}": float(lower[k] <= beta <= upper[k]) for k, beta in enumerate(design.beta)}
    return {"region": float(design.changepoints[0] in fit.confidence_region()), **hits}


def no_change(design: Rollout, table: pd.DataFrame) -> dict[str, float]:
    fit = cb.fit_since(table, n_jobs=1, **design.arguments)
    return {"rejects": float(fit.test().p_value < LEVEL)}


def resampled(design: Rollout, table: pd.DataFrame) -> dict[str, float]:
    """With 39 resamples an exact test has p ≤ 0.05 in one sample of twenty."""
    fit = cb.fit_since(table, n_jobs=1, **design.arguments)
    p_value = fit.test(n_resamples=39, seed=int(table["time"].sum())).p_value
    return {"limit law": float(fit.test().p_value < LEVEL), "resampled": float(p_value <= LEVEL)}


def curves(design: Rollout, table: pd.DataFrame) -> dict[str, float]:
    """Whether the intervals hold the truth, for exposure on day 40 and against none."""
    fit, times = cb.fit_since(table, n_jobs=1, **design.arguments), np.array([90.0, 140.0, 330.0])
    exposed, never = (design.survival(0.2 * table["w0"].to_numpy(), e, times) for e in (40, np.inf))
    survival = fit.predict_survival_interval(table[:1].assign(exposure=40), times)
    contrast = fit.contrast(table, "exposure", (None, 40), times)[::2]
    truths = {"survival": (survival, exposed[0]), "contrast": (contrast, (exposed - never).mean(0))}
    return {
        f"{name} {k}": float(hit)
        for name, (found, truth) in truths.items()
        for k, hit in enumerate((found["lower"] <= truth) & (truth <= found["upper"]))
    }


def _table(study: Study, title: str, exposures: tuple[str, ...]) -> None:
    def rows() -> Iterator[list[str]]:
        for exposure, daily in product(exposures, (True, False)):
            waning = study.run(change, Rollout(3000, (-1.2, -0.3), (100,), exposure, daily))
            steady = study.run(no_change, Rollout(3000, (-0.5,), (), exposure, daily))
            shares = [*(waning[name] for name in waning), steady["rejects"]]
            yield [exposure, "daily" if daily else "untied", *map(percent, shares)]

    header = ["Exposure", "Times", "Region covers", "First interval", "Second interval"]
    print_table(title, [*header, "Test rejects"], rows())


def since(study: Study) -> None:
    _table(study, "Time since exposure, in %", ("spread out", "bunched"))


def since_lopsided(study: Study) -> None:
    _table(
        study, "The same with the old first, or with few unexposed, in %", ("by age", "nearly all")
    )


def since_no_effect(study: Study) -> None:
    def rows() -> Iterator[list[str]]:
        for exposure, daily in (("spread out", True), ("bunched", False)):
            design = Rollout(3000, (0.0,), (), exposure, daily, no_effect="after")
            rejects = study.run(no_change, design)["rejects"]
            yield [exposure, "daily" if daily else "untied", percent(rejects)]

    title = 'Size of the test with no_effect="after", in %'
    print_table(title, ["Exposure", "Times", "Rejects"], rows())


def since_resampled(study: Study) -> None:
    def rows() -> Iterator[list[str]]:
        for exposure, daily in (("spread out", True), ("bunched", False), ("by age", True)):
            found = study.run(resampled, Rollout(200, (-0.5,), (), exposure, daily, risk=0.7))
            yield [exposure, "daily" if daily else "untied", *(percent(found[k]) for k in found)]
        design = Rollout(200, (0.0,), (), "spread out", daily=True, risk=0.4, no_effect="after")
        found = study.run(resampled, design)
        yield ["spread out, no effect", "daily", *(percent(found[k]) for k in found)]

    header = ["Exposure", "Times", "The limit law rejects", "The resampled test rejects"]
    print_table("Size on 200 people, in %", header, rows())


def since_curves(study: Study) -> None:
    def rows() -> Iterator[list[str]]:
        for exposure, daily in (("spread out", True), ("bunched", False)):
            found = study.run(curves, Rollout(3000, (-1.2, -0.3), (100,), exposure, daily))
            shares = [percent(found[name]) for name in found]
            times = "daily" if daily else "untied"
            yield [exposure, times, "; ".join(shares[:3]), "; ".join(shares[3:])]

    header = ["Exposure", "Times", "Survival interval covers", "Contrast's interval covers"]
    print_table("Curves on days 90, 140 and 330, in %", header, rows())


_PARTS = (since, since_lopsided, since_no_effect, since_resampled, since_curves)
PARTS = {part.__name__: part for part in _PARTS}
