"""The populations that the studies sample from. The baseline hazard is 1 in all."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

import coxbreak as cb
from coxbreak._api.simulate import event_times
from coxbreak._types import Floats

Generator = np.random.Generator


@dataclass(frozen=True)
class Design:
    """`kind` names an entry of `KINDS`; `covariate` and `censoring` apply to "plain" alone."""

    n: int
    beta: tuple[float, ...]
    changepoints: tuple[float, ...] = ()
    kind: str = "plain"
    covariate: str = "binary"
    censoring: float = 0.3
    censoring_law: str = "exponential"

    def draw(self, rng: Generator) -> pd.DataFrame:
        return KINDS[self.kind][0](self, rng)

    @property
    def arguments(self) -> dict[str, Any]:
        """What `fit` and its kin need to know about a drawn table."""
        usual = {"duration_col": "time", "event_col": "event", "varying": "z", "n_jobs": 1}
        return usual | KINDS[self.kind][1]

    def __str__(self) -> str:
        return f"{self.kind}, n = {self.n:,}, β = {', '.join(f'{b:g}' for b in self.beta)}"


def _plain(design: Design, rng: Generator) -> pd.DataFrame:
    return cb.simulate(
        design.n, design.beta, design.changepoints, covariate=design.covariate,
        censoring=design.censoring, censoring_law=design.censoring_law, seed=rng,
    )  # fmt: skip


def _observe(
    design: Design,
    rng: Generator,
    z: Floats,
    offset: Floats | float = 0.0,
    spent: Floats | None = None,
) -> pd.DataFrame:
    """Survival given `z`, censored at the rate 1/2, which takes about 30%."""
    spent = rng.standard_exponential(len(z)) if spent is None else spent
    predictors = np.outer(z, design.beta) + np.reshape(offset, (-1, 1))
    time, limit = event_times(predictors, design.changepoints, spent), rng.exponential(2, len(z))
    return pd.DataFrame({"time": np.minimum(time, limit), "event": time <= limit, "z": z})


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
    spent = -log_ndtr(np.sqrt(0.7) * shared + np.sqrt(0.3) * own)
    return _observe(design, rng, _arms(rng, design.n)[cluster], spent=spent).assign(cluster=cluster)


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


KINDS: dict[str, tuple[Callable[[Design, Generator], pd.DataFrame], dict[str, Any]]] = {
    "plain": (_plain, {}),
    "constant terms": (_constants, {"constant": ["w", "x"]}),
    "three varying terms": (_three_terms, {"varying": ["z", "w", "x"]}),
    "heavy ties": (_ties, {}),
    "delayed entry": (_entry, {"entry_col": "entry"}),
    "clusters": (_clusters, {"cluster_col": "cluster"}),
    "sampling weights": (_weights, {"weights_col": "weight"}),
    "weights that jump in time": (_late_weights, {"weights_col": "weight"}),
}
