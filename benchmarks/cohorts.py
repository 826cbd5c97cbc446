"""The tables that the speed benchmarks analyse."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import coxbreak as cb
from coxbreak._api.simulate import event_times

ROOT = Path(__file__).resolve().parent.parent


def cohort(
    n: int,
    constants: int,
    beta: tuple[float, ...] = (1.0, 0.0),
    changepoints: tuple[float, ...] = (0.4,),
    seed: int = 0,
    factors: tuple[int, ...] = (),
) -> pd.DataFrame:
    """A binary `z`, normal constant terms `w0`, ..., untied times and about 30% censoring.

    `factors` are the numbers of levels of further constant terms.
    """
    rng = np.random.default_rng(seed)
    columns: dict[str, Any] = {"z": rng.integers(0, 2, n).astype(np.float64)}
    # Beyond twenty terms each has less effect, so that together they have no more.
    offset, effect = np.zeros(n), 0.2 * min(1, (20 / max(constants, 1)) ** 0.5)
    for j in range(constants):
        columns[f"w{j}"] = rng.standard_normal(n)
        offset += effect * (-1) ** j * columns[f"w{j}"]
    for j, levels in enumerate(factors):
        codes, names = rng.integers(0, levels, n), pd.Index([f"{k:03}" for k in range(levels)])
        columns[f"w_factor{j}"] = pd.Categorical.from_codes(codes, names)
        offset += 0.2 * rng.standard_normal(levels)[codes]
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


def exposed_over_years(n: int) -> pd.DataFrame:
    """Ten years of untied days. The hazard is a third for two years after an `exposure`."""
    beta, years = np.log([1 / 3, 1.0]), 3652
    table = cb.simulate(
        n, beta=beta, changepoints=[0.1], exposure=(0, 0.3), censoring=0.8, seed=0,
        censoring_law="uniform",
    )  # fmt: skip
    table[["time", "exposure"]] *= years / table["time"].max()
    return table[["time", "event", "exposure"]]


def heart_transplants() -> pd.DataFrame:
    """Stanford's patients, in days from acceptance, without the one who died on that day."""
    dates = ["accept.dt", "tx.date", "fu.date"]
    table = pd.read_csv(ROOT / "tests" / "reference" / "jasa.csv", parse_dates=dates)
    days = table[dates[1:]].sub(table["accept.dt"], axis=0) / pd.Timedelta(days=1)
    table = table.assign(time=days["fu.date"], event=table["fustat"], exposure=days["tx.date"])
    return table[table["time"] > 0]


def rotterdam() -> pd.DataFrame:
    """Deaths after breast cancer surgery. The `exposure` is a recurrence."""
    table = cb.datasets.load_rotterdam()
    exposure = table["rtime"].where(table["recur"] == 1)
    return table.assign(time=table["dtime"], event=table["death"], exposure=exposure)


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
    warnings.simplefilter("ignore", cb.CalibrationWarning)
