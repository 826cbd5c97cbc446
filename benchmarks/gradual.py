"""Lines and splines: beside the fastest peer's one plain fit, and beside R's tt()."""

import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import since
from analysis import Work, ours, report, rust_peer
from timing import Targets, in_turn, once, peak_growth, run_parts

import coxbreak as cb

SHAPES = {"a spline": ("spline", 0.5), "an estimated bend": ("lines", 1.0)}
R_FIT = """
library(survival); library(splines)
table <- read.csv(commandArgs(TRUE)[1])
knots <- sqrt(quantile(table$time[table$event == 1], c(0.05, 0.275, 0.5, 0.725, 0.95)))
basis <- function(t) ns(sqrt(t), knots = knots[2:4], Boundary.knots = knots[c(1, 5)])
curve <- function(x, t, ...) x * cbind(1, basis(t))
formula <- reformulate(c("tt(z)", grep("^w", names(table), value = TRUE)), quote(Surv(time, event)))
cat(system.time(coxph(formula, table, tt = curve))[["elapsed"]])
"""


def cohort(n: int) -> pd.DataFrame:
    """A normal `z`, whose log hazard ratio falls to −0.6 at 0.3 and then rises, and nine other
    terms.
    """
    grid, rng = np.arange(1, 100) * 0.03, np.random.default_rng(0)
    beta = np.interp(np.append(0, grid) + 0.015, [0, 0.3, 3], [0, -0.6, 0.1])
    table = cb.simulate(n, beta, grid, covariate="normal", seed=1)
    return table.assign(**{f"w{j}": rng.standard_normal(n) for j in range(9)})


def works(table: pd.DataFrame) -> dict[str, Work]:
    return {name: ours(table, shape=shape) for name, (shape, _) in SHAPES.items()}


def peer(targets: Targets) -> None:
    print("10⁶ rows, one continuous varying term and nine constant ones")
    peers = rust_peer(table := cohort(10**6))
    report(seconds := in_turn(works(table) | peers, 3))
    fastest = min(seconds[name] for name in peers)
    for name, (_, most) in SHAPES.items():
        targets.at_most(f"{name} / the fastest peer", seconds[name] / fastest, most)


def large(targets: Targets) -> None:
    table, smaller = cohort(10**7), works(cohort(10**6))
    for name, work in works(table).items():
        print(f"10⁷ rows, {name}")
        growth, size = peak_growth(work), table.memory_usage().sum()
        report(seconds := in_turn({"10⁷ rows": work, "10⁶ rows": smaller[name]}, 1))
        targets.at_most("10⁷ rows / 10⁶ rows", seconds["10⁷ rows"] / seconds["10⁶ rows"], 13)
        targets.at_most(f"peak memory beyond the input / its {size / 1e6:.0f} MB", growth / size, 3)


def time_transform(targets: Targets) -> None:
    print("2,500 rows, a spline")
    if not shutil.which("Rscript"):
        return targets.skip("R's tt()", "Rscript is not on the PATH")
    table = cohort(2500)
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "table.csv", index=False)
        command = ["Rscript", "-e", R_FIT.strip().replace("\n", "; "), str(path)]
        seconds = {"R's tt()": float(subprocess.check_output(command))}
    return report(seconds | in_turn({"coxbreak": works(table)["a spline"]}, 5))


def second_clock(targets: Targets) -> None:
    for title, table in (
        ("10⁶ people, daily times", since.cohort(10**6)),
        ("10⁵ people, untied", since.cohort(10**5, daily=False)),
    ):
        print(title)
        report(
            {name: once(since.ours(table, shape=own)).seconds for name, (own, _) in SHAPES.items()}
        )


def main() -> int:
    warnings.simplefilter("ignore", cb.CoxbreakWarning)
    return run_parts(__doc__, peer, large, time_transform, second_clock)


if __name__ == "__main__":
    sys.exit(main())
