"""The whole analysis on time since exposure, beside one plain Cox fit of the unsplit table.

The cohort is followed for a year, and has nine constant terms. The peer's fit has those and
whether a person was ever exposed. Each time is the best of several runs, taken in turn.
"""

import sys
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from analysis import Work, report, rust_peer
from cohorts import constant_terms, exposed_over_years
from studies.doses import Regimen
from studies.since import YEAR, Rollout
from timing import Targets, in_turn, peak_growth, run_parts

import coxbreak as cb


def cohort(n: int, *, daily: bool = True, beta: tuple[float, ...] = (-1.2, -0.3)) -> pd.DataFrame:
    design = Rollout(n, beta, (100,) * (len(beta) - 1), "spread out", daily, constants=9)
    return design.draw(np.random.default_rng(0))


def whole_analysis(table: pd.DataFrame, **options: Any) -> None:
    """From the table to the changepoint, its region, the summary and the test."""
    terms = constant_terms(table)
    fit = cb.fit_since(table, "time", "event", exposure_col="exposure", constant=terms, **options)
    fit.changepoint_table, fit.summary, fit.test()


def ours(table: pd.DataFrame, **options: Any) -> Work:
    return partial(whole_analysis, table, **options)


def peer(targets: Targets) -> None:
    daily = cohort(10**6)
    print(f"10⁶ people, {daily['event'].sum():,} events")
    works = {
        "daily": ours(daily),
        "untied": ours(cohort(10**6, daily=False)),
        "untied, with no change": ours(cohort(10**6, daily=False, beta=(-0.5,))),
    }
    peers = rust_peer(daily.assign(z=daily["exposure"].notna().astype(np.float64)))
    seconds = in_turn(works | peers, 3)
    report(seconds, beside=(fastest := min(peers, key=seconds.__getitem__)))
    targets.at_most("daily / the fastest peer", seconds["daily"] / seconds[fastest], 1)


def years(targets: Targets) -> None:
    print("10⁶ people, untied over ten years, with no constant terms")
    table = exposed_over_years(10**6)
    peers = rust_peer(table.assign(z=table["exposure"].notna().astype(np.float64)))
    report(in_turn({"coxbreak": ours(table)} | peers, 3))


def large(targets: Targets) -> None:
    print("10⁷ people")
    table = cohort(10**7)
    growth, size = peak_growth(ours(table)), table.memory_usage().sum()
    report(seconds := in_turn({"10⁷ people": ours(table), "10⁶ people": ours(cohort(10**6))}, 3))
    targets.at_most("10⁷ people / 10⁶ people", seconds["10⁷ people"] / seconds["10⁶ people"], 15)
    targets.at_most(f"peak memory beyond the input / its {size / 1e6:.0f} MB", growth / size, 3)


def with_doses(n: int, shape: str = "steps", *, evenly: bool = False) -> tuple[pd.DataFrame, Work]:
    """Three doses and two products. With `evenly`, people leave evenly over the year."""
    design, rng = Regimen(n, 0.8, constants=9, risk=0.1), np.random.default_rng(0)
    table = design.draw(rng)
    if evenly:
        limit = rng.integers(1, 2 * YEAR, n)
        table["event"] *= table["time"] <= limit
        table["time"] = np.minimum(table["time"], limit)

    def work() -> None:
        fit = replace(design, shape=shape).fit(table)
        fit.changepoint_table, fit.summary, fit.test()

    return table, work


def doses(targets: Targets) -> None:
    table, work = with_doses(10**6)
    print(f"10⁶ people with three doses and two products, {table['event'].sum():,} events")
    fit, exposed = Regimen(10**6, 0.8, constants=9).fit(table), table.dropna(subset="dose1")
    works = {
        "steps": work,
        "steps, half leaving early": with_doses(10**6, evenly=True)[1],
        "lines": with_doses(10**6, "lines")[1],
        "spline": with_doses(10**6, "spline")[1],
        "the excess risk at two times": partial(fit.excess_risk, exposed, [90, 180]),
    }
    peers = rust_peer(table.assign(z=table["dose1"].notna().astype(np.float64)))
    report(seconds := in_turn(works | peers, 3))
    fastest = min(seconds[name] for name in peers)
    targets.at_most("steps / the fastest peer", seconds["steps"] / fastest, 1)


def large_doses(targets: Targets) -> None:
    print("10⁷ people with three doses and two products")
    table, work = with_doses(10**7)
    growth, size = peak_growth(work), table.memory_usage().sum()
    report(seconds := in_turn({"10⁷ people": work, "10⁶ people": with_doses(10**6)[1]}, 3))
    targets.at_most("10⁷ people / 10⁶ people", seconds["10⁷ people"] / seconds["10⁶ people"], 13)
    targets.at_most(f"peak memory beyond the input / its {size / 1e6:.0f} MB", growth / size, 3)


def main() -> int:
    warnings.simplefilter("ignore", cb.CoxbreakWarning)
    return run_parts(__doc__, peer, years, large, doses, large_doses)


if __name__ == "__main__":
    sys.exit(main())
