"""Models unlike the base case: factors, many columns and an outlier.

Each ratio is of the best times of two things that were run in turn.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from analysis import Work, ours, report
from cohorts import cohort, constant_terms, quietly
from timing import Targets, in_turn, peak_growth, run_parts

import coxbreak as cb


def compare(works: dict[str, Work], repeats: int) -> float:
    """The first of two works over the second."""
    report(seconds := in_turn(works, repeats))
    first, second = seconds.values()
    print(f"  {' / '.join(works)}: {first / second:.3g}")
    return first / second


def base(targets: Targets) -> None:
    print("10⁶ rows, one varying and nine constant terms")
    table = cohort(10**6, 9)
    columns = [table[name].to_numpy() for name in table]

    def sort() -> object:
        order = np.argsort(columns[0])
        return [column[order] for column in columns]

    ratio = compare({"the base case": ours(table), "NumPy's argsort and gather": sort}, 7)
    targets.at_most("that ratio", ratio, 2.5)


def levels(targets: Targets) -> None:
    print("200,000 rows, two constant terms and a factor of 200 levels")
    table = cohort(200_000, 2, factors=(200,))
    works = {"with the factor": ours(table), "without it": ours(table.drop(columns="w_factor0"))}
    compare(works, 3)


def empty_levels(targets: Targets) -> None:
    """Each infinite coefficient takes a profile likelihood. An empty reference makes all so."""
    table = cohort(50_000, 2, factors=(30,))
    for name, level in (("a level", "007"), ("the reference level", "000")):
        print(f"50,000 rows and a factor of 30 levels, with no events in {name}")
        emptied = table.assign(event=table["event"].mask(table["w_factor0"] == level, 0))
        with warnings.catch_warnings(action="ignore", category=cb.InfiniteCoefficientWarning):
            compare({"with none": ours(emptied), "with some": ours(table)}, 3)


def memory(targets: Targets) -> None:
    print("10⁶ rows and a factor of 200 levels")
    table = cohort(10**6, 2, factors=(200,))
    growth, size = peak_growth(ours(table)) / 1e6, table.memory_usage().sum() / 1e6
    targets.at_most(f"peak memory in MB beyond the input's {size:.0f}", growth, 3 * size + 200)


def factors(targets: Targets) -> None:
    """The peer is given its indicator columns ready made."""
    from survival.regression import coxph_fit

    print("300,000 rows and 20 factors of 5 levels")
    table = cohort(300_000, 0, factors=(5,) * 20)
    time, event = table["time"].to_numpy(), table["event"].to_numpy()
    matrix = pd.get_dummies(table[["z", *constant_terms(table)]], drop_first=True).to_numpy(float)
    works = {
        "coxbreak": ours(table),
        "survival's coxph_fit": lambda: coxph_fit(time, event, matrix),
    }
    targets.at_most("that ratio", compare(works, 1), 0.06)


def columns(targets: Targets) -> None:
    def plain(table: pd.DataFrame) -> Work:
        terms = constant_terms(table)
        return lambda: cb.fit(table, "time", "event", varying="z", constant=terms, n_changepoints=0)

    for width in (100, 200, 300, 500):
        print(f"20,000 rows and {width} numeric columns")
        table = cohort(20_000, width - 1)
        compare({"the analysis": ours(table), "our plain fit": plain(table)}, 2)


def outlier(targets: Targets) -> None:
    table = cohort(200_000, 2)
    table["z"] += 0.5 * np.random.default_rng(1).standard_normal(len(table))
    # This row is at risk until well after the change, so that it disturbs both segments.
    row = table.index == (table["time"] - 0.8).abs().idxmin()
    for value in (-1e4, 1e2, 1e4, 1e7):
        print(f"200,000 rows, and one value of {value:g} in a varying term of about 0 to 1")
        spoilt = table.assign(z=table["z"].mask(row, value))
        compare({"with it": ours(spoilt), "without it": ours(table)}, 3)


def main() -> int:
    quietly()
    return run_parts(__doc__, base, levels, empty_levels, memory, factors, columns, outlier)


if __name__ == "__main__":
    sys.exit(main())
