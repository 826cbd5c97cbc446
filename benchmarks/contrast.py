"""Standardized curves and contrasts over all rows of a cohort, beside one fit by a peer."""

import sys
from functools import partial

import numpy as np
from analysis import report, rust_peer
from cohorts import cohort, constant_terms, quietly, whole_analysis, with_entry_and_strata
from timing import Targets, in_turn, peak_growth, run_parts

TIMES = [0.1, 0.25, 0.5, 1.0, 2.0]


def speed(targets: Targets) -> None:
    base = cohort(10**6, 9)
    # Half of the censorings become a competing event.
    causes = base.assign(event=base["event"] + 2 * (1 - base["event"]) * (base.index % 2))
    cases = {
        "the base case": (base, {}),
        "competing events": (causes, {"competing": 2, "max_changepoints": 0}),
        "the same with their changepoints": (causes, {"competing": 2}),
        "a spline": (base, {"shape": "spline"}),
        "no true changepoint": (cohort(10**6, 9, (0.5,), ()), {}),
        "delayed entry, 100 strata": (
            with_entry_and_strata(10**6, 9),
            {"entry_col": "entry", "strata": "centre"},
        ),
        "clusters of five": (base.assign(home=np.arange(10**6) // 5), {"cluster_col": "home"}),
    }
    peers = rust_peer(base)
    for name, (table, options) in cases.items():
        fit = whole_analysis(table, constant=constant_terms(table), **options)
        ours = {
            method.__name__: partial(method, table, "z", (0, 1), TIMES)
            for method in (fit.standardize, fit.contrast)
        }
        print(f"10⁶ rows, {name}")
        report(seconds := in_turn(ours | peers, 2))
        ratio = seconds["standardize"] / min(seconds[own] for own in peers)
        targets.at_most("standardizing / the peer's fit of the base case", ratio, 1)


def memory(targets: Targets) -> None:
    """Four times the rows bring four times the event times, and so 16 times their product."""
    growth = {}
    for n in (250_000, 10**6):
        table = cohort(n, 9)
        fit = whole_analysis(table, constant=constant_terms(table))
        growth[n] = peak_growth(partial(fit.standardize, table, "z", (0, 1), TIMES))
        print(f"{n:,} rows, {fit.n_events:,} event times: {growth[n] / 1e6:.0f} MB at the peak")
    targets.at_most("memory for four times the rows", growth[10**6] / growth[250_000], 5)


if __name__ == "__main__":
    quietly()
    sys.exit(run_parts(__doc__, speed, memory))
