"""The tables that the speed benchmarks analyse."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import coxbreak as cb
from coxbreak._api.simulate import event_times


def cohort(
    n: int,
    constants: int,
    beta: tuple[float, ...] = (1.0, 0.0),
    changepoints: tuple[float, ...] = (0.4,),
    seed: int = 0,
) -> pd.DataFrame:
    """A binary `z`, normal constant terms `w0`, ..., untied times and about 30% censoring."""
    rng = np.random.default_rng(seed)
    columns = {"z": rng.integers(0, 2, n).astype(np.float64)}
    offset = np.zeros(n)
    for j in range(constants):
        columns[f"w{j}"] = rng.standard_normal(n)
        offset += 0.2 * (-1) ** j * columns[f"w{j}"]
    predictors = np.outer(columns["z"], beta) + offset[:, None]
    time = event_times(predictors, changepoints, rng.standard_exponential(n))
    limit = rng.exponential(2.0, n)
    outcome = {"time": np.minimum(time, limit), "event": (time <= limit).astype(np.int64)}
    return pd.DataFrame(outcome | columns, copy=False)


def with_entry_and_strata(n: int, constants: int) -> pd.DataFrame:
    """Entry uniform up to 0.5, of those still there by then, in 100 strata."""
    table, rng = cohort(2 * n, constants), np.random.default_rng(1)
    table["entry"] = rng.uniform(0, 0.5, 2 * n)
    table = table[table["entry"] < table["time"]].head(n).reset_index(drop=True)
    return table.assign(centre=rng.integers(0, 100, n))


def constant_terms(table: pd.DataFrame) -> list[str]:
    return [name for name in table.columns if name.startswith("w")]


def whole_analysis(
    table: pd.DataFrame, varying: str | list[str] = "z", **options: Any
) -> cb.ChangepointFit:
    """From the table to the changepoints, their regions, the summary and the test."""
    fit = cb.fit(table, "time", "event", varying=varying, **options)
    for index in range(len(fit.changepoints)):
        fit.confidence_region(index)
    fit.summary, fit.test()
    return fit


def quietly() -> None:
    warnings.simplefilter("ignore", cb.OpenRegionWarning)
