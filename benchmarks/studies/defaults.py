"""Hard cases for the default settings: edges, many columns, small samples, and drifts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import coxbreak as cb
from coxbreak._types import Floats
from studies.designs import Design
from studies.measures import LEVEL, hits, rejects
from studies.runner import Study, percent, print_table

EDGES = {
    "in the first 1.6% of events": Design(20_000, (1.5, 0.0), (0.004,), "two arms"),
    "in the first 0.8%": Design(20_000, (1.5, 0.0), (0.002,), "two arms"),
    "in the last 0.9%": Design(20_000, (0.0, 1.5), (3.25,), "two arms"),
}
COLUMNS = [*((q, n) for q in (1, 2, 3, 5, 8) for n in (200, 1000, 5000)), (6, 500)]
LOPSIDED = [
    Design(60, (1.0,), kind="two arms"),
    Design(1000, (0.5,), kind="1% exposed"),
    Design(200, (1.0,), kind="matched pairs"),
    Design(200, (2.0,), kind="two arms"),
    Design(200, (0.0,), kind="a lognormal term"),
]
# With 99, a p-value of at most 0.05 has exactly that chance if the resamples follow the null.
RESAMPLES = 99
VACCINES = [
    Design(4000, (np.log(0.05), np.log(later)), (0.025,), "a vaccine trial") for later in (1, 0.5)
]

_GRID = np.arange(1, 200) * 0.025
_MIDDLES = np.append(_GRID, 5) - 0.0125


def _drift(beta: Floats) -> Design:
    return Design(5000, tuple(beta.tolist()), tuple(_GRID.tolist()), "two arms")


SHAPES = {
    "A step from 1 to 0 at 0.4": Design(5000, (1.0, 0.0), (0.4,), "two arms"),
    "β = 1 − t/2": _drift(1 - _MIDDLES / 2),
    "β = 1.2 exp(−2t)": _drift(1.2 * np.exp(-2 * _MIDDLES)),
}


def covers(design: Design, table: pd.DataFrame) -> dict[str, float]:
    """In every sample, whether or not the true changepoint is admissible."""
    fit = cb.fit(table, **design.arguments)
    summary = fit.summary
    covered = hits(summary, np.pad(design.beta, (0, len(summary) - 2)))
    return {
        "region": float(design.changepoints[0] in fit.confidence_region()),
        **{f"interval {k}": hit for k, hit in enumerate(covered)},
        "protects": float(summary["coef upper 95%"][0] < 0),
        "infinite": float(np.isinf(summary["coef"][0])),
        "min_segment": fit.settings["min_segment"],
    }


def limit_test(design: Design, table: pd.DataFrame) -> dict[str, float]:
    return {"limit": rejects(cb.fit(table, **design.arguments).test())}


def both_tests(design: Design, table: pd.DataFrame) -> dict[str, float]:
    fit = cb.fit(table, **design.arguments)
    seed = table["time"].to_numpy().view(np.uint32)[:8].tolist()
    # A seed's first resamples do not depend on their number, and mostly settle the matter.
    early = fit.test(n_resamples=19, seed=seed).p_value * 20
    possible = round(early) <= LEVEL * (RESAMPLES + 1)
    resampled = possible and fit.test(n_resamples=RESAMPLES, seed=seed).p_value <= LEVEL
    return {"limit": rejects(fit.test()), "resampled": float(resampled)}


def verdicts(design: Design, table: pd.DataFrame) -> dict[str, float]:
    verdict = cb.fit(table, **design.arguments).shape_check().verdict
    return {name: float(verdict == name) for name in ("abrupt", "undecided", "gradual")}


def _coverages(found: pd.DataFrame) -> list[str]:
    return [percent(found[name]) for name in ("region", "interval 0", "interval 1")]


_COVERAGES = ["Region covers", "First interval covers", "Second interval covers"]


def edges(study: Study) -> None:
    rows = ([name, *_coverages(study.run(covers, design))] for name, design in EDGES.items())
    print_table("A change near an end of follow-up, in %", ["The change is", *_COVERAGES], rows)


def columns(study: Study) -> None:
    def rows() -> Iterator[list[object]]:
        for count, n in COLUMNS:
            found = study.run(covers, Design(n, (1.0, 0.0), (0.3,), f"{count} columns"))
            size = study.run(limit_test, Design(n, (1.0,), kind=f"{count} columns"))
            others = found.filter(like="interval").iloc[:, 2:]
            worst = percent(others[others.mean().idxmin()]) if count > 1 else "–"
            usual = int(found["min_segment"].median())
            yield [count, f"{n:,}", usual, *_coverages(found), worst, percent(size["limit"])]

    header = ["Columns", "n", "`min_segment`", *_COVERAGES, "The worst other", "Test rejects"]
    print_table("Several varying columns, in %", header, rows())


def resampled(study: Study) -> None:
    results = ((design, study.run(both_tests, design)) for design in LOPSIDED)
    rows = ([design, percent(f["limit"]), percent(f["resampled"])] for design, f in results)
    print_table("Size of the 5% test, in %", ["Design", "Limit law", "Resampled"], rows)


def vaccine(study: Study) -> None:
    def rows() -> Iterator[list[str]]:
        for design in VACCINES:
            found = study.run(covers, design)
            first = (percent(found[name]) for name in ("infinite", "protects"))
            yield [f"{1 - np.exp(design.beta[1]):.0%}", *first, *_coverages(found)]

    header = ["Later efficacy", "First estimate is infinite", "First interval excludes 1"]
    print_table("A vaccine with an early efficacy of 95%, in %", [*header, *_COVERAGES], rows())


def shapes(study: Study) -> None:
    results = ((name, study.run(verdicts, design)) for name, design in SHAPES.items())
    rows = ([name, *(percent(column) for _, column in f.items())] for name, f in results)
    print_table("The shape check, in %", ["Truth", "Abrupt", "Undecided", "Gradual"], rows)


PARTS = {part.__name__: part for part in (edges, columns, resampled, vaccine, shapes)}
