"""Is the first sentence true? With several cuts, changing adjusters and correlated terms."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import coxbreak as cb
from studies.adjusters import Confounded, ConfoundedRollout, Twins
from studies.designs import Design
from studies.measures import LEVEL, hits, rejects
from studies.runner import Study, percent, print_table
from studies.since import Rollout

_SMALL, _ROLLOUT = Design(300, (0.5,)), Rollout(1000, (-0.5,), (), "spread out", daily=True)
_THREE = Design(500, (1.0,), kind="three varying terms")
_STEP = Design(600, (0.7, 0.0), (0.5,), "two arms")
_PASSING = Design(600, (0.0, 0.9, 0.0), (0.25, 0.6), "two arms")
# A name, the design, and its `n_changepoints`.
NO_CHANGE: list[tuple[str, Any, Any]] = [
    *(("n = 300", _SMALL, count) for count in (2, 3, "auto")),
    ("n = 5,000", Design(5000, (0.5,), kind="two arms"), 2),
    *((k, Design(500, (1.0,), kind=k), 2) for k in ("heavy ties", "clusters", "sampling weights")),
    *(("three varying terms", _THREE, count) for count in (2, "auto")),
    ("three terms, own cuts", _THREE, dict.fromkeys("zwx", "auto")),
    *(("second clock, n = 1,000", _ROLLOUT, count) for count in (2, 3)),
]
CHANGES: list[tuple[str, Any, Any]] = [
    *(("β = 0.7, 0, cut at 0.5", _STEP, count) for count in (1, 2)),
    *(("β = 0, 0.9, 0, cut at 0.25 and 0.6", _PASSING, count) for count in (1, 2)),
]
NO_EFFECT: list[tuple[str, Any, Any]] = [
    *(("n = 300", Design(300, (0.0,)), count) for count in (2, "auto")),
    *((k, Design(500, (0.0,), kind=k), 2) for k in ("heavy ties", "clusters", "sampling weights")),
    ("second clock, n = 1,000", Rollout(1000, (0.0,), (), "spread out", daily=True), 2),
]
CHANGING_ADJUSTERS = [
    *(
        Confounded(n, (0.3,), kind="two arms", course=course)
        for course in ("steps", "drifts")
        for n in (1000, 5000, 40_000)
    ),
    Confounded(1000, (0.3,), kind="two arms", course="steps a little"),
    Confounded(2000, (0.3,), kind="clusters", course="steps"),
    Confounded(2000, (0.3,), kind="sampling weights", course="steps"),
    ConfoundedRollout(5000, (-0.5,), (), "bunched", "steps"),
    ConfoundedRollout(5000, (-0.5,), (), "by age", "drifts"),
    ConfoundedRollout(40_000, (-0.5,), (), "by age", "steps"),
]
OWN_CHANGES = [
    Confounded(1000, (0.8, 0.0), (0.4,), "two arms"),
    Confounded(1000, (0.5, 0.0), (0.4,), "two arms"),
    Confounded(5000, (0.4, 0.0), (0.4,), "two arms"),
    Confounded(5000, (0.6, 0.0), (0.8,), "two arms", course="steps"),
    ConfoundedRollout(5000, (-1.0, -0.4), (150,), "bunched", "is constant"),
]
TWO_CHANGES = {
    "β = 1, 0.4, −0.3": Design(1000, (1.0, 0.4, -0.3), (0.25, 0.8), "two arms"),
    "β = 0.6, 0.2, −0.2": Design(1000, (0.6, 0.2, -0.2), (0.25, 0.8), "two arms"),
    "β = 0, 0.5, 0": Design(1000, (0.0, 0.5, 0.0), (0.25, 0.8), "two arms"),
    "β = 1, 0.4, −0.3, clusters": Design(1000, (1.0, 0.4, -0.3), (0.25, 0.8), "clusters"),
    "second clock, β = −1.4, −0.8, −0.2": Rollout(
        3000, (-1.4, -0.8, -0.2), (60, 150), "spread out", daily=True, risk=0.4
    ),
}


def fitted(design: Any, table: pd.DataFrame, **options: Any) -> cb.ChangepointFit:
    fit = cb.fit_since if "exposure_col" in design.arguments else cb.fit
    return fit(table, **design.arguments | {"n_jobs": 1} | options)


def claims(design: Any, table: pd.DataFrame, **options: Any) -> dict[str, float]:
    """Whether the test rejects, and whether the first sentence then asserts a change."""
    conclusion = fitted(design, table, **options).conclusion
    return {"rejects": float(conclusion.p_value < LEVEL), "asserts": float(conclusion.supported)}


def twin_tests(design: Twins, table: pd.DataFrame) -> dict[str, float]:
    fit = fitted(design, table, n_changepoints={"a": 1, "b": 1})
    asserted = "The hazard ratio of b changes" in fit.conclusion.text
    return {"rejects": rejects(fit.test("b")), "asserts": float(asserted)}


def two_regions(design: Any, table: pd.DataFrame) -> dict[str, float]:
    fit, truth = fitted(design, table, n_changepoints=2), design.changepoints
    regions = {f"region {k}": float(truth[k] in fit.confidence_region(k)) for k in range(2)}
    covered = hits(fit.summary.head(3), np.array(design.beta))
    return regions | {f"interval {k}": hit for k, hit in enumerate(covered)}


def checks(design: Any, table: pd.DataFrame) -> dict[str, float]:
    return {"rejects": float(fitted(design, table).constant_check()["p_value"][0] < LEVEL)}


def after_rejection(design: Design, table: pd.DataFrame) -> dict[str, float]:
    fit = fitted(design, table)
    if not fit.conclusion.supported:
        return {"asserts": 0.0}
    change = -np.diff(fit.summary["coef"])[0] / -np.diff(design.beta)[0]
    covers = float(design.changepoints[0] in fit.confidence_region())
    return {"asserts": 1.0, "overstated": change, "covers": covers}


def band_after_auto(design: Design, table: pd.DataFrame) -> dict[str, float]:
    times = np.array([0.1, 0.3, 0.7, 1.2])
    band = fitted(design, table, n_changepoints="auto").hazard_ratio(times)
    truth = np.exp(np.array(design.beta)[np.searchsorted(design.changepoints, times)])
    held = (band["lower"] <= truth) & (truth <= band["upper"])
    return {f"{time:g}": float(hit) for time, hit in zip(times, held, strict=True)}


def _described(design: Confounded | ConfoundedRollout) -> list[str]:
    kind = design.kind if isinstance(design, Confounded) else f"second clock, {design.exposure}"
    return [kind, f"{design.n:,}", design.course]


def _all(found: pd.DataFrame, like: str) -> str:
    return "; ".join(percent(column) for _, column in found.filter(like=like).items())


def _asked(count: object) -> str:
    return str(count) if isinstance(count, int) else '`"auto"`'


def several_cuts(study: Study) -> None:
    def rows() -> Iterator[list[str]]:
        for name, design, count in NO_CHANGE + CHANGES:
            found = study.run(partial(claims, n_changepoints=count), design)
            yield [name, _asked(count), percent(found["asserts"])]

    print_table("Several cuts, in %", ["Design", "Cuts", "A change is asserted"], rows())


def without_effect(study: Study) -> None:
    def rows() -> Iterator[list[str]]:
        for name, design, count in NO_EFFECT:
            sides = ("before", "after")
            measures = (partial(claims, n_changepoints=count, no_effect=side) for side in sides)
            found = (percent(study.run(measure, design)["asserts"]) for measure in measures)
            yield [name, _asked(count), *found]

    header = ["Design", "Cuts", '`no_effect="before"`', '`no_effect="after"`']
    print_table("Without any effect, one is asserted, in %", header, rows())


def adjusters(study: Study) -> None:
    def rows(designs: list[Any]) -> Iterator[list[str]]:
        for design in designs:
            found, beta = study.run(claims, design), ", ".join(f"{b:g}" for b in design.beta)
            yield [
                *_described(design),
                beta.replace("-", "−"),
                *(percent(c) for _, c in found.items()),
            ]

    header = ["Design", "n", "w's effect", "z's β", "The test rejects", "A change is asserted"]
    print_table(
        "Beside a correlated adjuster, in %", header, rows(CHANGING_ADJUSTERS + OWN_CHANGES)
    )


def constant_check(study: Study) -> None:
    designs = [
        *(Confounded(n, (0.8, 0.0), (0.4,), "two arms") for n in (100, 1000)),
        *(Confounded(1000, (0.3,), kind=k) for k in ("heavy ties", "clusters", "sampling weights")),
        ConfoundedRollout(3000, (-1.0, -0.4), (150,), "by age", "is constant"),
        Confounded(1000, (0.3,), kind="two arms", course="steps a little"),
    ]
    rows = ([*_described(d), percent(study.run(checks, d)["rejects"])] for d in designs)
    print_table(
        "The check of a constant term, in %", ["Design", "n", "w's effect", "Rejects"], rows
    )


def correlated(study: Study) -> None:
    def rows() -> Iterator[list[object]]:
        for design in (Twins(400, 0.95), Twins(400, 0.8), Twins(2000, 0.95)):
            found = study.run(twin_tests, design)
            yield [f"{design.n:,}", design.correlation, *(percent(c) for _, c in found.items())]

    header = ["n", "Correlation", '`test("b")` rejects', "b is said to change"]
    print_table("Own cuts of correlated terms, in %", header, rows())


def two_changes(study: Study) -> None:
    results = ((name, study.run(two_regions, design)) for name, design in TWO_CHANGES.items())
    rows = ([name, _all(found, "region"), _all(found, "interval")] for name, found in results)
    print_table("Two weak changes, in %", ["Design", "Regions cover", "Intervals cover"], rows)


def selected(study: Study) -> None:
    found = study.run(after_rejection, Design(400, (0.5, 0.0), (0.5,), "two arms"))
    header = ["A change is asserted", "Its median size, in times the truth", "Its region covers"]
    row = [
        percent(found["asserts"]),
        f"{found['overstated'].median():.1f}",
        percent(found["covers"]),
    ]
    print_table("Among the samples in which a weak change is asserted, in %", header, [row])
    found = study.run(band_after_auto, Design(800, (0.5, 0.0), (0.5,), "two arms"))
    row = [percent(column) for _, column in found.items()]
    print_table('The band after "auto" covers, in %', [f"At {t}" for t in found.columns], [row])


_PARTS = (
    several_cuts,
    without_effect,
    adjusters,
    constant_check,
    correlated,
    two_changes,
    selected,
)
PARTS = {part.__name__: part for part in _PARTS}
