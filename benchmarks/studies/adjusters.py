"""Populations in which a term is correlated with another, whose own effect may change."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from coxbreak._api.simulate import event_times
from coxbreak._types import Floats
from studies.designs import Design, Effects, Generator
from studies.since import WINDOWS, YEAR, daily_baseline

# A drift is drawn in steps of 0.025, up to the time by which nearly all have left.
_GRID = np.arange(1, 160) * 0.025


def adjuster_effect(course: str, times: Floats) -> Floats:
    """The β of w just before each of `times`."""
    courses = {
        "is constant": np.full(len(times), 0.5),
        "steps": np.where(times <= 0.4, 0.8, 0.2),
        "steps a little": np.where(times <= 0.4, 0.65, 0.35),
        "drifts": 1.2 * np.exp(-2 * times),
    }
    return courses[course]


@dataclass(frozen=True)
class Confounded(Design):
    """w is normal, and z is 1 where w + normal noise > 0. The fit holds w constant."""

    course: str = "is constant"

    @property
    def arguments(self) -> dict[str, Any]:
        return super().arguments | {"constant": "w"}

    def effects(self, z: Floats, rng: Generator) -> Effects:
        w, noise = rng.standard_normal((2, len(z)))
        w *= np.sign(w + noise) * (2 * z - 1)
        cuts = np.unique([*self.changepoints, *(_GRID if self.course == "drifts" else [0.4])])
        stops = np.append(cuts, np.inf)
        own = np.array(self.beta)[np.searchsorted(self.changepoints, stops)]
        predictors = np.outer(z, own) + np.outer(w, adjuster_effect(self.course, stops))
        return Effects(tuple(cuts), predictors, {"z": z, "w": w})


@dataclass(frozen=True)
class ConfoundedRollout:
    """The year of `Rollout`, in whole days. The exposure depends on w, which is held constant.

    "By age", those with a high w are exposed first. "Bunched", those with w + normal noise > 0 are
    exposed, within two weeks. A unit of time in w's `course` is the whole year.
    """

    n: int
    beta: tuple[float, ...]
    changepoints: tuple[float, ...]
    exposure: str
    course: str

    def draw(self, rng: Generator) -> pd.DataFrame:
        w, noise = rng.standard_normal((2, self.n))
        if self.exposure == "by age":
            day, due = (150 - 70 * w + 20 * noise).clip(min=0), rng.random(self.n) < 0.7
        else:
            day, due = rng.uniform(*WINDOWS[self.exposure], self.n), w + noise > 0
        exposure, days = np.where(due, np.ceil(day), np.inf), np.arange(1.0, YEAR + 1)
        ratios = np.exp(np.append(0.0, self.beta))
        left, onset = rng.standard_exponential(self.n), np.ones(self.n)
        hazards, betas = np.diff(daily_baseline(0.5)), adjuster_effect(self.course, days / YEAR)
        for today, hazard, beta in zip(days, hazards, betas, strict=True):
            period = np.searchsorted([0, *self.changepoints], today - exposure)
            left -= hazard * ratios[period] * np.exp(beta * w)
            onset += left > 0
        time = np.minimum(onset, YEAR)
        exposure[exposure > time] = np.nan
        return pd.DataFrame({"time": time, "event": onset <= YEAR, "exposure": exposure, "w": w})

    @property
    def arguments(self) -> dict[str, Any]:
        columns = {"duration_col": "time", "event_col": "event", "exposure_col": "exposure"}
        return columns | {"constant": "w", "n_jobs": 1}


@dataclass(frozen=True)
class Twins:
    """a and b are normal, with this `correlation`. Only a has an effect, which ends at 0.4."""

    n: int
    correlation: float

    def draw(self, rng: Generator) -> pd.DataFrame:
        a, noise = rng.standard_normal((2, self.n))
        b = self.correlation * a + np.sqrt(1 - self.correlation**2) * noise
        time = event_times(np.outer(a, [0.7, 0.0]), [0.4], rng.standard_exponential(self.n))
        limit = rng.exponential(2, self.n)
        return pd.DataFrame(
            {"time": np.minimum(time, limit), "event": time <= limit, "a": a, "b": b}
        )

    @property
    def arguments(self) -> dict[str, Any]:
        return {"duration_col": "time", "event_col": "event", "varying": ["a", "b"], "n_jobs": 1}
