"""A contrast over all rows of a cohort beside the fit of that cohort, in time and in memory."""

import sys
from functools import partial

import numpy as np
from cohorts import cohort, constant_terms, quietly, whole_analysis, with_entry_and_strata
from timing import Targets, duration, in_turn, machine, peak_growth

TIMES = [0.1, 0.25, 0.5, 1.0, 2.0]


def speed(targets: Targets) -> None:
    base = cohort(10**6, 9)
    cases = {
        "the base case": (base, {}),
        "no true changepoint": (cohort(10**6, 9, (0.5,), ()), {}),
        "delayed entry, 100 strata": (
            with_entry_and_strata(10**6, 9),
            {"entry_col": "entry", "strata": "centre"},
        ),
        "clusters of five": (base.assign(home=np.arange(10**6) // 5), {"cluster_col": "home"}),
    }
    for name, (table, options) in cases.items():
        fit = partial(whole_analysis, table, constant=constant_terms(table), **options)
        contrast = partial(fit().contrast, table, "z", (0, 1), TIMES)
        seconds = in_turn({"fit": fit, "contrast": contrast}, 2)
        print(f"10⁶ rows, {name}: " + ", ".join(f"{k} {duration(s)}" for k, s in seconds.items()))
        targets.at_most("the contrast / the fit", seconds["contrast"] / seconds["fit"], 3)


def memory(targets: Targets) -> None:
    """Four times the rows bring four times the event times, and so 16 times their product."""
    growth = {}
    for n in (250_000, 10**6):
        table = cohort(n, 9)
        fit = whole_analysis(table, constant=constant_terms(table))
        growth[n] = peak_growth(partial(fit.contrast, table, "z", (0, 1), TIMES))
        print(f"{n:,} rows, {fit.n_events:,} event times: {growth[n] / 1e6:.0f} MB at the peak")
    targets.at_most("memory for four times the rows", growth[10**6] / growth[250_000], 5)


def main() -> int:
    targets = Targets()
    quietly()
    print(machine())
    speed(targets)
    memory(targets)
    return int(not targets.all_met)


if __name__ == "__main__":
    sys.exit(main())
