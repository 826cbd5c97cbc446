"""`cb.screen` of 1,000 exposures on 50,000 rows, beside a loop over `cb.fit` on the same cores."""

import argparse
import sys

import numpy as np
import pandas as pd
from cohorts import cohort, constant_terms, quietly, whole_analysis
from joblib import Parallel, delayed
from timing import Targets, duration, machine, once, peak_growth

import coxbreak as cb

ROWS = 50_000
BLOCK = 100


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--exposures", type=int, default=1000)
    count, targets = parser.parse_args().exposures, Targets()
    quietly()
    print(machine())
    base, names = cohort(ROWS, 5), [f"x{j}" for j in range(count)]
    values = np.random.default_rng(1).standard_normal((count, ROWS))
    table = pd.DataFrame(dict(base.items()) | dict(zip(names, values, strict=True)), copy=False)
    constant = constant_terms(base)

    def screen(chosen: list[str], min_segment: float | None = None) -> pd.DataFrame:
        return cb.screen(
            table, "time", "event", exposures=chosen, constant=constant, min_segment=min_segment
        )

    def fit(name: str, n_jobs: int | None = None) -> float:
        return float(whole_analysis(table, name, constant=constant, n_jobs=n_jobs).changepoints[0])

    screen(names[:10])
    few, many = (peak_growth(lambda n=n: screen(names[:n])) for n in (count // 10, count))
    # Taking turns by blocks keeps a drift in the machine's speed out of the ratios. The screen
    # pays for its shared work again in every block.
    seconds, same = np.zeros(4), True
    for block in (names[start : start + BLOCK] for start in range(0, count, BLOCK)):
        runs = (
            once(lambda b=block: screen(b)["changepoint"].tolist()),
            once(lambda b=block: [fit(name) for name in b]),
            once(lambda b=block: Parallel(-1, prefer="threads")(delayed(fit)(x, 1) for x in b)),
            once(lambda b=block: screen(b, 0.05)),
        )
        seconds += [run.seconds for run in runs]
        same &= runs[0].value == runs[1].value == runs[2].value
    labels = (
        "screen",
        "a loop over fit, each fit on all cores",
        "the same loop spread by joblib",
        "screen with min_segment=0.05",
    )
    for label, taken in zip(labels, seconds, strict=True):
        print(f"  {label}: {duration(taken)}")
    targets.check("all three find the same changepoints", same)
    targets.at_most("screen / the loop", seconds[0] / seconds[1], 0.5)
    print(f"  screen / the loop spread by joblib: {seconds[0] / seconds[2]:.2f}")
    print(
        f"  peak memory beyond the input: {few / 1e6:.1f} MB for {count // 10} exposures, "
        f"{many / 1e6:.1f} MB for {count}"
    )
    targets.at_most("its growth / the input's growth", (many - few) / (0.9 * values.nbytes), 0.05)
    return int(not targets.all_met)


if __name__ == "__main__":
    sys.exit(main())
