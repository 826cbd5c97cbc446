"""Does the search for several changepoints reach the maximum where no exhaustive one can tell?"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

import coxbreak as cb
from coxbreak._api.simulate import event_times
from studies.runner import Study, print_table

CUTS = (0.2, 0.6, 1.2)


@dataclass(frozen=True)
class WeakChanges:
    """A binary `z` whose log hazard ratio goes 0.2, 0.05, 0.2, 0.05, and ten normal terms."""

    n: int

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        z, others = rng.integers(0, 2, self.n), rng.normal(size=(self.n, 10))
        predictors = np.outer(z, [0.2, 0.05, 0.2, 0.05]) + 0.1 * others.sum(axis=1, keepdims=True)
        times = event_times(predictors, CUTS, rng.exponential(size=self.n))
        outcome = {"time": times.clip(max=2), "event": times < 2, "z": z}
        return pd.DataFrame(outcome | {f"w{j}": column for j, column in enumerate(others.T)})


def shortfall(design: WeakChanges, table: pd.DataFrame) -> dict[str, float]:
    """By how much the search ends below a fit at the true cuts, or at those of fewer columns."""
    fit = partial(cb.fit, table, "time", "event", varying="z", n_jobs=1)
    terms = list(table.columns[3:])
    rivals = [fit(constant=terms[:fewer], n_changepoints=3).changepoints for fewer in (0, 4, 8)]
    best = max(fit(constant=terms, changepoints=cuts).log_likelihood for cuts in (CUTS, *rivals))
    return {"shortfall": best - fit(constant=terms, n_changepoints=3).log_likelihood}


def search(study: Study) -> None:
    def row(n: int) -> list[str]:
        found = study.fifth().run(shortfall, WeakChanges(n))["shortfall"]
        return [f"{n:,}", f"{(found > 1e-6).sum()} of {len(found)}", f"{max(found.max(), 0):.2f}"]

    header = ["Rows", "Searches that end below another fit", "By at most"]
    print_table("Three weak changes", header, map(row, (2000, 20_000)))


PARTS = {"search": search}
