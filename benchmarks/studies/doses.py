"""Several exposures: do regions, the excess risk's interval and the first sentence hold?"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import coxbreak as cb
from coxbreak._inference import analysis
from coxbreak._types import Floats
from studies.runner import Study, percent, print_table
from studies.since import YEAR, daily_baseline

DOSES = ["dose1", "dose2", "dose3"]
# The days of the first dose, and the gaps before the later ones. Four in five go on to each.
WINDOWS = np.array([(0, 120), (21, 56), (70, 140)])
UPTAKE = 0.8
# Each dose's log hazard ratio at first, with product A. That of B is 0.7 times as large.
EARLY, WEAKER = np.array([-0.7, -1.3, -1.6]), 0.7
CUT = 40.0
TIMES = np.array([20.0, 40.0, 90.0, 200.0])


@dataclass(frozen=True)
class Regimen:
    """Three doses of two products, in a year with two waves. A tenth drop out.

    The share `waning` of each log hazard ratio is lost at day 40: in a step, or with "lines" evenly
    up to that day. With `rare`, that share of people have a third product. Constant terms `w0`, ...
    are normal.
    """

    n: int
    waning: float
    daily: bool = True
    kind: str = "plain"
    shape: str = "steps"
    constants: int = 1
    risk: float = 0.6
    rare: float = 0.0

    def people(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        """With the doses that they are due for."""
        gaps = rng.uniform(WINDOWS[:, 0], WINDOWS[:, 1], (n, len(DOSES)))
        doses = np.where(rng.random(gaps.shape) < UPTAKE, gaps, np.nan).cumsum(axis=1)
        shares = [(1 - self.rare) / 2, (1 - self.rare) / 2, self.rare]
        product = pd.Categorical.from_codes(rng.choice(3, n, p=shares), pd.Index(["A", "B", "C"]))
        terms = {f"w{j}": rng.standard_normal(n) for j in range(self.constants)}
        columns = dict(zip(DOSES, (np.ceil(doses) if self.daily else doses).T, strict=True))
        return pd.DataFrame(columns | {"product": product} | terms, copy=False)

    def pieces(self, people: pd.DataFrame) -> tuple[Floats, Floats]:
        """The times between which each person's hazard ratio is constant, and those ratios."""
        edges = np.array([0.0, CUT]) if self.shape == "steps" else np.arange(CUT + 1)
        lost = np.array([0.0, 1.0]) if self.shape == "steps" else ((edges + 1) / CUT).clip(max=1)
        doses = people[DOSES].fillna(np.inf).to_numpy()
        starts = doses[:, :, None] + edges
        starts[:, :-1] = np.minimum(starts[:, :-1], doses[:, 1:, None])
        strength = np.where(people["product"] == "A", 1.0, WEAKER)
        logs = np.outer(strength, np.outer(EARLY, 1 - self.waning * lost))
        offset = sum(0.2 * (-1) ** j * people[f"w{j}"].to_numpy() for j in range(self.constants))
        times = np.pad(starts.reshape(len(people), -1), [(0, 0), (1, 1)], constant_values=(0, YEAR))
        logs = np.pad(logs, [(0, 0), (1, 0)]) + np.reshape(offset, (-1, 1))
        return times.clip(max=YEAR), np.exp(logs)

    def baseline(self, times: Floats) -> Floats:
        return np.interp(times, np.arange(YEAR + 1.0), daily_baseline(self.risk))

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        from scipy.special import ndtr

        table, size = self.people(self.n, rng), 4 if self.kind == "clusters" else 1
        shared = rng.standard_normal(self.n // size).repeat(size)
        left = -np.log(ndtr((shared + rng.standard_normal(self.n)) / 2**0.5))
        (times, ratios), reached = self.pieces(table), np.zeros(self.n)
        for width, ratio in zip(np.diff(self.baseline(times)).T, ratios.T, strict=True):
            reached += np.minimum(left / ratio, width)
            left = np.maximum(left - ratio * width, 0.0)
        days = np.arange(YEAR + 1.0)
        onset = np.where(left > 0, np.inf, np.interp(reached, self.baseline(days), days))
        limit = np.minimum(rng.exponential(10 * YEAR, self.n), YEAR)
        if self.daily:
            onset, limit = np.ceil(onset), np.ceil(limit)
        table["time"], table["event"] = np.minimum(onset, limit), (onset <= limit).astype(np.int64)
        for dose in DOSES:
            table.loc[table[dose] > table["time"], dose] = np.nan
        if self.kind == "delayed entry":
            table["entry"] = rng.integers(-100, 150, self.n).clip(min=0)
            return table[table["entry"] < table["time"]]
        return table.assign(family=np.arange(self.n) // size) if size > 1 else table

    def fit(self, table: pd.DataFrame, **options: Any) -> cb.ChangepointFit:
        options |= {
            "clusters": {"cluster_col": "family"},
            "delayed entry": {"entry_col": "entry"},
        }.get(self.kind, {})
        constant = [f"w{j}" for j in range(self.constants)]
        columns: dict[str, Any] = {"exposure_col": DOSES, "by": "product", "constant": constant}
        return cb.fit_since(table, "time", "event", shape=self.shape, **columns, **options)

    @cached_property
    def population(self) -> pd.DataFrame:
        """The exposed rows whose excess risk is asked for."""
        people = self.people(200, np.random.default_rng(0))
        return people[people["dose1"].notna() & (people["product"] != "C")]

    @cached_property
    def truth(self) -> Floats:
        """In the order of `excess_risk`."""
        (times, ratios), start = self.pieces(self.population), self.population[["dose1"]].to_numpy()
        found = []
        for time in TIMES:
            widths = np.diff(self.baseline(times.clip(start, start + time)))
            risks = [
                -np.expm1(-(widths * own).sum(axis=1)).mean() for own in (ratios, ratios[:, :1])
            ]
            found += [*risks, risks[0] - risks[1]]
        return np.array(found)


def covered(design: Regimen, table: pd.DataFrame) -> dict[str, float]:
    fit = design.fit(table, n_jobs=1)
    found = fit.excess_risk(design.population, TIMES)
    hits = (found["lower"] <= design.truth) & (design.truth <= found["upper"])
    names = found["measure"] + " " + found["time"].astype(str)
    return {"region": float(CUT in fit.confidence_region())} | dict(zip(names, hits, strict=True))


def claimed(design: Regimen, table: pd.DataFrame) -> dict[str, float]:
    """With the kind "own cuts", each curve has its own changepoint.

    No claim rests on the profile limits of periods without events, which would take most of the
    time.
    """
    own: dict[str, Any] = {"n_changepoints": dict.fromkeys(DOSES, 1)}
    with patch.object(analysis, "with_profile_limits", lambda *given: given[2]):
        fit = design.fit(table, n_jobs=1, **(own if design.kind == "own cuts" else {}))
    return {"claims": float(fit.conclusion.supported)}


def _described(design: Regimen) -> list[str]:
    kind = "a rare product" if design.rare else design.kind
    return [kind, design.shape, f"{design.n:,}", "daily" if design.daily else "untied"]


_HEADER = ["Design", "Shape", "n", "Times"]


def doses_coverage(study: Study) -> None:
    def row(design: Regimen) -> list[str]:
        found = study.run(covered, design)
        shares = (100 * found.filter(regex=f"^{name}").mean() for name in ("excess", "risk"))
        spans = [f"{own.min():.1f}–{own.max():.1f}" for own in shares]
        return [*_described(design), percent(found["region"]), *spans]

    designs = [
        Regimen(4000, 0.8),
        Regimen(12_000, 0.8),
        Regimen(6000, 0.4),
        Regimen(3000, 1.0, daily=False),
        Regimen(5000, 0.8, kind="delayed entry"),
        Regimen(4000, 0.8, kind="clusters"),
        Regimen(8000, 1.0, shape="lines"),
    ]
    header = [*_HEADER, "Region", "Excess risk", "The two risks"]
    print_table("Coverage with six curves, in %", header, map(row, designs))


def doses_size(study: Study) -> None:
    def row(design: Regimen) -> list[str]:
        own = study.fifth() if design.kind == "own cuts" else study
        return [*_described(design), percent(own.run(claimed, design)["claims"])]

    designs = [
        Regimen(1500, 0.0),
        Regimen(6000, 0.0),
        Regimen(3000, 0.0, daily=False),
        Regimen(4000, 0.0, kind="clusters"),
        Regimen(4000, 0.0, rare=0.02),
        Regimen(4000, 0.0, shape="lines"),
        Regimen(4000, 0.0, shape="spline"),
        Regimen(4000, 0.0, kind="own cuts"),
    ]
    title = "The first sentence claims a change of six constant curves, in %"
    print_table(title, [*_HEADER, "Claims"], map(row, designs))


PARTS = {part.__name__: part for part in (doses_coverage, doses_size)}
