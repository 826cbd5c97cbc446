"""What printing a fit and each term's own cuts cost, beside the base case on 10⁶ rows."""

import numpy as np
import pandas as pd
from cohorts import cohort, constant_terms, quietly, whole_analysis
from timing import duration, in_turn, machine, once

from coxbreak._api.simulate import event_times

ROWS = 10**6


def three_changes() -> pd.DataFrame:
    """The base case's columns. z changes at 0.4, w0 at 0.15 and w1 at 0.9."""
    table, rng = cohort(ROWS, 9), np.random.default_rng(1)
    betas = {"z": (1, 1, 0, 0), "w0": (0.5, 0.2, 0.2, 0.2), "w1": (-0.2, -0.2, -0.2, 0.1)}
    betas |= {f"w{j}": (0.2 * (-1) ** j,) * 4 for j in range(2, 9)}
    predictors = table[list(betas)].to_numpy() @ np.array(list(betas.values()))
    time = event_times(predictors, (0.15, 0.4, 0.9), rng.standard_exponential(ROWS))
    limit = rng.exponential(2.0, ROWS)
    return table.assign(time=np.minimum(time, limit), event=(time <= limit).astype(np.int64))


def printing() -> None:
    for name, table in {"a change": cohort(ROWS, 9), "none": cohort(ROWS, 9, (0.5,), ())}.items():
        rounds = []
        for _ in range(3):
            analysis = once(lambda t=table: whole_analysis(t, constant=constant_terms(t)))
            rounds.append((analysis.seconds, once(analysis.value.__str__).seconds))
        analysing, writing = np.min(rounds, axis=0)
        print(f"With {name}: the analysis {duration(analysing)}, printing {duration(writing)}")
        print(f"  printing / the analysis: {writing / analysing:.3g}")


def own_cuts() -> None:
    base, three, varying = cohort(ROWS, 9), three_changes(), ["z", "w0", "w1"]
    own = {"constant": constant_terms(three)[2:], "n_changepoints": dict.fromkeys(varying, 1)}
    works = {
        "base": lambda: whole_analysis(base, constant=constant_terms(base)),
        "own": lambda: whole_analysis(three, varying, **own),
    }
    seconds = in_turn(works, 3)
    print(f"Three terms with one cut each: {duration(seconds['own'])}")
    print(f"  own cuts / the base case: {seconds['own'] / seconds['base']:.3g}")


def main() -> None:
    quietly()
    print(machine())
    printing()
    own_cuts()


if __name__ == "__main__":
    main()
