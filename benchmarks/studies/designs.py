"""The populations that the studies sample from. The baseline hazard is 1 in all."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

import coxbreak as cb
from coxbreak._api.simulate import event_times
from coxbreak._types import Floats

Generator = np.random.Generator


@dataclass(frozen=True)
class Design:
    """`kind` names an entry of `KINDS` or `SPECIAL_KINDS`; `covariate` and `censoring`
    apply to "plain" alone.
    """

    n: int
    beta: tuple[float, ...]
    changepoints: tuple[float, ...] = ()
    kind: str = "plain"
    covariate: str = "binary"
    censoring: float = 0.3
    censoring_law: str = "exponential"

    def draw(self, rng: Generator) -> pd.DataFrame:
        return (KINDS | SPECIAL_KINDS)[self.kind][0](self, rng)

    @property
    def arguments(self) -> dict[str, Any]:
        """What `fit` and its kin need to know about a drawn table."""
        usual = {"duration_col": "time", "event_col": "event", "varying": "z", "n_jobs": 1}
        return usual | (KINDS | SPECIAL_KINDS)[self.kind][1]

    def effects(self, z: Floats, rng: Generator) -> "Effects":
        return Effects(self.changepoints, np.outer(z, self.beta), {"z": z})

    def __str__(self) -> str:
        return f"{self.kind}, n = {self.n:,}, β = {', '.join(f'{b:g}' for b in self.beta)}"


class Effects(NamedTuple):
    """The varying `columns`, and the log hazard ratio that they give each row between `cuts`."""

    cuts: tuple[float, ...]
    predictors: Floats
    columns: dict[str, Floats]


@dataclass(frozen=True)
class OwnCuts(Design):
    """Beside z there are normal terms v0, v1, ..., each correlated 0.3 with it.

    Each of `others` is a term's β before its own changepoint, that time, and its β after.
    """

    others: tuple[tuple[float, float, float], ...] = ()

    @property
    def terms(self) -> list[str]:
        return ["z", *(f"v{k}" for k in range(len(self.others)))]

    @property
    def arguments(self) -> dict[str, Any]:
        return super().arguments | {"varying": self.terms}

    def effects(self, z: Floats, rng: Generator) -> Effects:
        cuts = np.unique([*self.changepoints, *(time for _, time, _ in self.others)])
        stops = np.append(cuts, np.inf)
        predictors = np.outer(z, np.array(self.beta)[np.searchsorted(self.changepoints, stops)])
        columns = {"z": z}
        for term, (before, time, after) in zip(self.terms[1:], self.others, strict=True):
            columns[term] = rng.normal(0.6 * (z - 0.5), 0.954)
            predictors += np.outer(columns[term], np.where(stops <= time, before, after))
        return Effects(tuple(cuts), predictors, columns)


def _plain(design: Design, rng: Generator) -> pd.DataFrame:
    laws = {"covariate": design.covariate, "censoring_law": design.censoring_law}
    return cb.simulate(
        design.n, design.beta, design.changepoints, censoring=design.censoring, seed=rng, **laws
    )


def _observe(
    design: Design,
    rng: Generator,
    z: Floats,
    offset: Floats | float = 0.0,
    gathered: Floats | None = None,
) -> pd.DataFrame:
    """Survival given `z`, censored at the rate 1/2, which takes about 30%."""
    gathered = rng.standard_exponential(len(z)) if gathered is None else gathered
    cuts, predictors, columns = design.effects(z, rng)
    time = event_times(predictors + np.reshape(offset, (-1, 1)), cuts, gathered)
    limit = rng.exponential(2, len(z))
    return pd.DataFrame({"time": np.minimum(time, limit), "event": time <= limit, **columns})


def _arms(rng: Generator, n: int) -> Floats:
    return rng.integers(0, 2, n).astype(np.float64)


def _constants(design: Design, rng: Generator) -> pd.DataFrame:
    """Two constant terms, one of them a confounder."""
    z = _arms(rng, design.n)
    w, x = rng.normal(z - 0.5), _arms(rng, design.n)
    return _observe(design, rng, z, 0.5 * w - 0.5 * x).assign(w=w, x=x)


def _three_terms(design: Design, rng: Generator) -> pd.DataFrame:
    """Two more varying terms, which have no effect."""
    return _plain(design, rng).assign(w=rng.normal(size=design.n), x=_arms(rng, design.n))


def _ties(design: Design, rng: Generator) -> pd.DataFrame:
    """Visits every 0.1: about 25 distinct times, the first with a tenth of the rows."""
    table = _observe(design, rng, _arms(rng, design.n))
    return table.assign(time=np.ceil(table["time"] * 10) / 10)


def _entry(design: Design, rng: Generator) -> pd.DataFrame:
    """Entry at 0 for a third, else uniform up to 1; those gone by then are never seen."""
    table = _observe(design, rng, _arms(rng, 4 * design.n))
    table["entry"] = np.maximum(rng.uniform(-0.5, 1, len(table)), 0)
    return table[table["entry"] < table["time"]].head(design.n)


def _clusters(design: Design, rng: Generator) -> pd.DataFrame:
    """Clusters of five share z. A normal copula (ρ = 0.7) ties their times, not their margins."""
    cluster = np.arange(design.n) // 5
    shared, own = rng.normal(size=design.n)[cluster], rng.normal(size=design.n)
    gathered = -log_ndtr(np.sqrt(0.7) * shared + np.sqrt(0.3) * own)
    return _observe(design, rng, _arms(rng, design.n)[cluster], gathered=gathered).assign(
        cluster=cluster
    )


def _weights(design: Design, rng: Generator) -> pd.DataFrame:
    """Sampled with chances from 0.1 to 0.9 that depend on the outcome, and weighted inversely."""
    table = _observe(design, rng, _arms(rng, 4 * design.n))
    chance = np.where(table["event"], 0.9, 0.5) * rng.uniform(0.2, 1, len(table))
    return table.assign(weight=1 / chance)[rng.random(len(table)) < chance].head(design.n)


def _late_weights(design: Design, rng: Generator) -> pd.DataFrame:
    """A hard case: subjects followed beyond 0.3 are sampled a third as often."""
    table = _observe(design, rng, _arms(rng, 4 * design.n))
    chance = np.where(table["time"] < 0.3, 0.9, 0.3) * np.where(table["z"], 1.0, 0.6)
    return table.assign(weight=1 / chance)[rng.random(len(table)) < chance].head(design.n)


def _two_arms(design: Design, rng: Generator) -> pd.DataFrame:
    return _observe(design, rng, _arms(rng, design.n))


def _columns(count: int, design: Design, rng: Generator) -> pd.DataFrame:
    """Further varying terms without effect, normal and binary in turn."""
    draws = (rng.normal(size=design.n) if k % 2 else _arms(rng, design.n) for k in range(1, count))
    return _two_arms(design, rng).assign(**{f"x{k}": x for k, x in enumerate(draws, start=1)})


def _rare(design: Design, rng: Generator) -> pd.DataFrame:
    return _observe(design, rng, (np.arange(design.n) < design.n / 100).astype(np.float64))


def _strata(size: int, design: Design, rng: Generator) -> pd.DataFrame:
    """Strata of one size, half of each exposed. Their baseline hazards differ by a lognormal."""
    stratum = np.arange(design.n) // size
    offset = rng.normal(0, 0.5, design.n)[stratum]
    return _observe(design, rng, np.arange(design.n) % 2.0, offset).assign(stratum=stratum)


def _lognormal(design: Design, rng: Generator) -> pd.DataFrame:
    return _observe(design, rng, rng.lognormal(0, 1.5, design.n))


def _vaccine(design: Design, rng: Generator) -> pd.DataFrame:
    """Follow-up ends at three times the changepoint, long before most have an event."""
    table, end = _two_arms(design, rng), 3 * design.changepoints[0]
    return table.assign(
        time=table["time"].clip(upper=end), event=table["event"] & (table["time"] <= end)
    )


# How to draw a table, and the further arguments of `fit` for it.
Kinds = dict[str, tuple[Callable[[Design, Generator], pd.DataFrame], dict[str, Any]]]

KINDS: Kinds = {
    "plain": (_plain, {}),
    "constant terms": (_constants, {"constant": ["w", "x"]}),
    "three varying terms": (_three_terms, {"varying": ["z", "w", "x"]}),
    "heavy ties": (_ties, {}),
    "delayed entry": (_entry, {"entry_col": "entry"}),
    "clusters": (_clusters, {"cluster_col": "cluster"}),
    "sampling weights": (_weights, {"weights_col": "weight"}),
    "weights that jump in time": (_late_weights, {"weights_col": "weight"}),
}

# Those that only some studies use.
SPECIAL_KINDS: Kinds = {
    "two arms": (_two_arms, {}),
    "1% exposed": (_rare, {}),
    "matched pairs": (partial(_strata, 2), {"strata": "stratum"}),
    "strata of 50": (partial(_strata, 50), {"strata": "stratum"}),
    "heavy ties, Breslow": (_ties, {"ties": "breslow"}),
    "a lognormal term": (_lognormal, {}),
    "a vaccine trial": (_vaccine, {}),
    **{
        f"{count} columns": (
            partial(_columns, count),
            {"varying": ["z", *(f"x{k}" for k in range(1, count))]},
        )
        for count in range(1, 9)
    },
}
