"""The whole changepoint analysis beside single plain Cox fits of the same table.

The whole analysis runs from a DataFrame to the changepoints, their regions, the summary and the
test. Each time is the best of several runs, taken in turn with whatever it is compared with.
"""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
from cohorts import ROOT, cohort, constant_terms, quietly, whole_analysis, with_entry_and_strata
from releases import NO_SLOWER, built_release
from timing import Targets, duration, in_turn, once, peak_growth, run_parts

Work = Callable[[], object]

R_FIT = """
table <- read.csv(commandArgs(TRUE))
library(survival)
fit <- function() system.time(coxph(Surv(time, event) ~ ., table))[["elapsed"]]
cat(min(fit(), fit()))
"""


def ours(table: pd.DataFrame, **options: object) -> Work:
    return partial(whole_analysis, table, constant=constant_terms(table), **options)


def rust_peer(table: pd.DataFrame) -> dict[str, Work]:
    """PyPI's `survival`, through its formula interface and through the fitter beneath that."""
    import survival
    from survival.regression import coxph_fit

    terms = ["z", *constant_terms(table)]
    formula = f"Surv(time, event) ~ {' + '.join(terms)}"
    return {
        "survival.coxph": lambda: survival.coxph(formula, table),
        "survival's coxph_fit": lambda: coxph_fit(
            table["time"].to_numpy(), table["event"].to_numpy(), table[terms].to_numpy()
        ),
    }


def slow_peers(table: pd.DataFrame, targets: Targets) -> dict[str, float]:
    seconds = {}
    if shutil.which("Rscript"):
        with tempfile.TemporaryDirectory() as folder:
            table.to_csv(path := Path(folder) / "table.csv", index=False)
            command = ["Rscript", "-e", R_FIT.strip().replace("\n", "; "), str(path)]
            seconds["R's coxph"] = float(subprocess.check_output(command))
    else:
        targets.skip("R's coxph", "Rscript is not on the PATH")
    if find_spec("lifelines"):
        from lifelines import CoxPHFitter

        seconds["lifelines"] = once(lambda: CoxPHFitter().fit(table, "time", "event")).seconds
    else:
        targets.skip("lifelines", "not installed")
    return seconds


def report(seconds: dict[str, float], beside: str | None = None) -> None:
    """Each time, and its ratio to the one named `beside`."""
    for name, taken in seconds.items():
        ratio = "" if beside in (None, name) else f", or {taken / seconds[beside]:.2g} × {beside}"
        print(f"  {name}: {duration(taken)}{ratio}", flush=True)


def peers(targets: Targets) -> None:
    print("10⁶ rows, one varying and nine constant terms")
    table = cohort(10**6, 9)
    works = {"coxbreak": ours(table), "coxbreak, one thread": ours(table, n_jobs=1)}
    works["coxbreak, with its print"] = lambda: str(ours(table)())
    seconds = in_turn(works | rust_peer(table), 3) | slow_peers(table, targets)
    report(seconds)
    peer = min(taken for name, taken in seconds.items() if name not in works)
    for name in ("coxbreak", "coxbreak, with its print"):
        targets.at_most(f"{name} / the fastest peer", seconds[name] / peer, 0.2)


def designs(targets: Targets) -> None:
    print("Harder designs, 10⁶ rows")
    base, three = cohort(10**6, 9), cohort(10**6, 9, (1.0, 0.0, -0.5, 0.5), (0.15, 0.4, 0.9))
    works = {
        "the base case": ours(base),
        "three changepoints": ours(three, n_changepoints=3),
        "three changepoints where one is real": ours(base, n_changepoints=3),
        "no true changepoint": ours(cohort(10**6, 9, (0.5,), ())),
        "delayed entry, 100 strata": ours(
            with_entry_and_strata(10**6, 9), entry_col="entry", strata="centre"
        ),
    }
    report(in_turn(works, 4), beside="the base case")


def large(targets: Targets) -> None:
    print("10⁷ rows")
    table = cohort(10**7, 9)
    growth, size = peak_growth(ours(table)), table.memory_usage().sum()
    report(seconds := in_turn({"10⁷ rows": ours(table), "10⁶ rows": ours(cohort(10**6, 9))}, 3))
    targets.at_most("10⁷ rows / 10⁶ rows", seconds["10⁷ rows"] / seconds["10⁶ rows"], 15)
    targets.at_most(f"peak memory beyond the input / its {size / 1e6:.0f} MB", growth / size, 3)


def command_line(targets: Targets) -> None:
    print("A CSV of 10⁶ rows")
    table = cohort(10**6, 9)
    terms = constant_terms(table)
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := str(Path(folder) / "table.csv"), index=False)
        flags = ["--duration", "time", "--event", "event", "--varying", "z"]
        flags += [word for term in terms for word in ("--constant", term)]
        command = [sys.executable, "-m", "coxbreak", "fit", path, *flags]
        # pip compiles the release's modules, but not those of an editable checkout.
        compileall.compile_dir(ROOT / "python", quiet=1)
        released = os.environ | {"PYTHONPATH": str(built_release())}
        works: dict[str, Work] = {
            "coxbreak fit, with start-up": partial(subprocess.check_output, command),
            "the same of release 0.2.0": partial(subprocess.check_output, command, env=released),
            "pandas.read_csv and the analysis": lambda: ours(pd.read_csv(path))(),
        }
        report(seconds := in_turn(works, 3))
    now, release, by_hand = seconds.values()
    targets.at_most("the command / that of release 0.2.0", now / release, NO_SLOWER)
    targets.at_most("the command / read_csv and the analysis", now / by_hand, 2)


def main() -> int:
    quietly()
    return run_parts(__doc__, peers, designs, large, command_line)


if __name__ == "__main__":
    sys.exit(main())
