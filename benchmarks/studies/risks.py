"""The coverage of risks under competing events, of their means, and of their differences."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import coxbreak as cb
from coxbreak._types import Floats
from studies.runner import Study, print_table

TIMES = np.array([0.15, 0.4, 1.0, 1.8])
STEP = 0.002
GRID = np.arange(1501) * STEP
EXPOSURE = 0.2
CURVES: dict[str, Callable[[Floats], Floats]] = {
    "steps": lambda t: 1.0 * (t <= 0.4),
    "is constant": lambda t: 0 * t - 0.4,
    "steps later": lambda t: -1.2 * (t <= 0.7),
    "bends": lambda t: np.interp(t, [0, 0.3, 3], [0, -1.2, -0.4]),
    "drifts": lambda t: 1.2 * np.exp(-2 * t),
}
SHAPES = {"bends": "lines", "drifts": "spline"}
POPULATION = pd.DataFrame({"w": [0, 1]})


@dataclass(frozen=True)
class Causes:
    """The event's hazard is 0.6 exp(β(t) z + 0.5 w), and the competing one 0.7 exp(γ(t) z − 0.4 w).
    z and w are binary. Censoring has the rate 0.3, and ends follow-up at 3.
    """

    n: int
    beta: str = "steps"
    gamma: str = "is constant"
    kind: str = "plain"

    def hazards(self, origins: Floats, w: Floats) -> Floats:
        """By cause, subject and cell of the grid. z acts from each one's origin."""
        since = GRID[1:] - STEP / 2 - origins[:, None]
        own, other = (
            CURVES[name](since.clip(min=0)) * (since > 0) for name in (self.beta, self.gamma)
        )
        return STEP * np.array(
            [0.6 * np.exp(own + 0.5 * w[:, None]), 0.7 * np.exp(other - 0.4 * w[:, None])]
        )

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        from scipy.special import ndtr

        n, size = self.n, 4 if self.kind == "clusters" else 1
        z, w = rng.integers(2, size=n // size).repeat(size), rng.integers(2, size=n)
        # In a cluster, both the times and the causes are alike.
        shared = rng.standard_normal((2, n // size)).repeat(size, axis=1)
        amounts, kinds = ndtr((shared + rng.standard_normal((2, n))) / 2**0.5)
        starts = STEP * rng.integers(300, size=n) * (self.kind == "second clock")
        origins, rows = np.where(z, starts, np.inf), np.arange(n)
        own, other = self.hazards(origins, w)
        totals = (own + other).cumsum(axis=1)
        cells = (totals < -np.log(amounts)[:, None]).sum(axis=1).clip(max=len(GRID) - 2)
        own, both = own[rows, cells], (own + other)[rows, cells]
        onsets = GRID[cells + 1] - STEP * (totals[rows, cells] + np.log(amounts)) / both
        limits = rng.exponential(1 / 0.3, n).clip(max=GRID[-1])
        cause = np.where(onsets <= limits, np.where(kinds < own / both, 1, 2), 0)
        table = pd.DataFrame({"time": np.minimum(onsets, limits), "cause": cause, "z": z, "w": w})
        table = table.assign(family=rows // size, exposure=np.where(z, starts, np.nan))
        table = table.assign(entry=rng.uniform(-0.5, 0.5, n), weight=np.where(cause == 1, 1, 2.5))
        if self.kind == "sampling weights":
            return table[rng.random(n) < 1 / table["weight"]]
        return table[table["entry"] < table["time"]] if self.kind == "delayed entry" else table

    def fit(self, table: pd.DataFrame) -> cb.ChangepointFit:
        options: dict[str, Any] = {"competing": 2, "constant": "w", "n_jobs": 1}
        options["shape"] = SHAPES.get(self.beta, "steps")
        if self.kind == "second clock":
            return cb.fit_since(table, "time", "cause", exposure_col="exposure", **options)
        options |= {
            "clusters": {"cluster_col": "family"},
            "delayed entry": {"entry_col": "entry"},
            "sampling weights": {"weights_col": "weight"},
        }.get(self.kind, {})
        return cb.fit(table, "time", "cause", varying="z", **options)

    def truth(self) -> Floats:
        """By z, w, time, and then the risk and the area under it."""
        origin = EXPOSURE * (self.kind == "second clock")
        own, other = self.hazards(np.repeat([np.inf, origin], 2), np.tile([0, 1], 2))
        alive = np.exp(own + other - (own + other).cumsum(axis=1))
        risks = (alive * -np.expm1(-own - other) * own / (own + other)).cumsum(axis=1)
        areas, cells = (
            STEP * (risks.cumsum(axis=1) - risks / 2),
            np.rint(TIMES / STEP).astype(int) - 1,
        )
        return np.stack([risks[:, cells], areas[:, cells]], axis=-1).reshape(2, 2, len(TIMES), 2)


def covered(design: Causes, table: pd.DataFrame) -> dict[str, float]:
    fit, truth = design.fit(table), design.truth()
    column, values = (
        ("exposure", [None, EXPOSURE]) if design.kind == "second clock" else ("z", [0, 1])
    )
    subjects = pd.DataFrame({column: np.array(values, dtype=float).repeat(2), "w": [0, 1, 0, 1]})
    means, found = truth.mean(axis=1), {}
    for name, own, expected in (
        ("subject", fit.predict_risk(subjects, TIMES), truth[..., 0]),
        ("mean", fit.standardize(POPULATION, column, values, TIMES), means),
        ("difference", fit.contrast(POPULATION, column, values, TIMES), means[1] - means[0]),
    ):
        hits = (own["lower"] <= expected.ravel()) & (expected.ravel() <= own["upper"])
        # Before an exposure, the difference is exactly 0.
        found |= {f"{name} {k}": float(hit) for k, hit in hits[expected.ravel() != 0].items()}
    return found


DESIGNS = [
    Causes(300),
    Causes(1000),
    Causes(1000, "is constant"),
    Causes(2000, gamma="steps later"),
    Causes(600, gamma="steps later"),
    *(Causes(1000, kind=kind) for kind in ("delayed entry", "clusters", "sampling weights")),
    Causes(1000, "bends"),
    Causes(1000, "drifts"),
    Causes(1000, kind="second clock"),
]


def risks(study: Study) -> None:
    def row(design: Causes) -> list[object]:
        shares = 100 * study.run(covered, design).mean()
        parts = (shares.filter(like=name) for name in ("subject", "mean", "difference"))
        spans = [f"{own.min():.1f}–{own.max():.1f}" for own in parts]
        return [design.kind, f"{design.n:,}", design.beta, design.gamma, *spans]

    header = [
        "Design",
        "n",
        "The event's β",
        "The competing β",
        "A subject's risk",
        "Standardized",
        "Contrast",
    ]
    print_table("Coverage under competing events, in %", header, map(row, DESIGNS))


PARTS = {"risks": risks}
