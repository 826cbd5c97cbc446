"""Does the test for a change hold its level on the weighted rows of Fine and Gray's model?"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import coxbreak as cb
from studies.designs import Generator
from studies.measures import LEVEL
from studies.runner import Study, percent, print_table

ROLES = {"entry_col": "start", "weights_col": "weight", "cluster_col": "id", "n_jobs": 1}


def fine_gray_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Rows that fit as those of R's `finegray` do, from `time` and `cause`: 1, 2 or 0 if censored.

    After a competing event at T, a subject stays at risk for each later event time t of cause 1,
    with the weight G(t−) / G(T−). G is the Kaplan–Meier curve of censoring, in which events at one
    time precede censorings (Fine and Gray, 1999; Geskus, 2011).
    """
    time, cause = table["time"].to_numpy(), table["cause"].to_numpy()
    censored, counts = np.unique(time[cause == 0], return_counts=True)
    at_risk = len(time) - np.sort(time).searchsorted(censored, "right") + counts
    uncensored = np.cumprod(np.append(1.0, 1 - counts / at_risk))
    # Event times without a censoring between them share a row.
    events = np.unique(time[cause == 1])
    stops = events[np.diff(censored.searchsorted(events), append=-1) != 0]
    who, when = np.nonzero((cause == 2)[:, None] & (time[:, None] < stops))
    before = uncensored[censored.searchsorted(time)]
    table = table.assign(id=np.arange(len(table)))
    later = table.iloc[who].assign(
        start=np.maximum(np.append(-1.0, stops)[when], time[who]),
        stop=stops[when],
        event=False,
        weight=uncensored[censored.searchsorted(stops)][when] / before[who],
    )
    return pd.concat([table.assign(start=-1.0, stop=time, event=cause == 1, weight=1.0), later])


@dataclass(frozen=True)
class Competing:
    """Fine and Gray's first simulation, with a binary z and a constant subdistribution ratio e^β.

    `share` of those with z = 0 would fail of cause 1. Censoring is exponential at the rate `lost`.
    """

    n: int
    beta: float
    share: float
    lost: float

    def draw(self, rng: Generator) -> pd.DataFrame:
        z, chance = rng.integers(0, 2, self.n), rng.random(self.n)
        # The incidence of cause 1 is 1 − (1 − share × (1 − e^−t))^exp(βz), and this inverts it.
        reached = (1 - (1 - chance) ** np.exp(-self.beta * z)) / self.share
        first = reached < 1
        other = rng.exponential(np.exp(0.5 * z))
        time = np.where(first, -np.log1p(-np.where(first, reached, 0)), other)
        limit = rng.exponential(1 / self.lost, self.n)
        cause = np.where(time <= limit, np.where(first, 1, 2), 0)
        return pd.DataFrame({"time": np.minimum(time, limit), "cause": cause, "z": z})

    def __str__(self) -> str:
        return f"n = {self.n:,}, β = {self.beta:g}"


DESIGNS = [
    Competing(500, 0.0, share=0.5, lost=0.4),
    Competing(500, 0.7, share=0.3, lost=0.4),
    Competing(500, -0.5, share=0.5, lost=1.0),
]


def rejects(design: Competing, table: pd.DataFrame) -> dict[str, float]:
    fit = cb.fit(fine_gray_rows(table), "stop", "event", varying="z", **ROLES)
    shares = {f"cause {cause}": float((table["cause"] == cause).mean()) for cause in (1, 2, 0)}
    return shares | {"rejects": float(fit.test().p_value < LEVEL)}


def competing(study: Study) -> None:
    results = ((design, study.run(rejects, design)) for design in DESIGNS)
    rows = (
        [design, *(f"{100 * share:.0f}" for share in found.mean()[:3]), percent(found["rejects"])]
        for design, found in results
    )
    header = ["Design", "Cause 1", "Competing", "Censored", "Rejects"]
    print_table("Size of the 5% test for a change on Fine–Gray rows, in %", header, rows)


PARTS = {"competing": competing}
