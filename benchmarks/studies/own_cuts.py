"""Each term's own changepoints, and segments without effect."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import coxbreak as cb
from studies.designs import Design, OwnCuts
from studies.measures import hits, rejects
from studies.runner import Study, percent, print_table

KINDS = [
    "two arms",
    "strata of 50",
    "delayed entry",
    "sampling weights",
    "clusters",
    "heavy ties",
    "heavy ties, Breslow",
]
FIVE_TERMS = OwnCuts(
    5000,
    (0.5, 0.0),
    (0.3,),
    "two arms",
    others=((0.0, 0.7, 0.3), (0.3, 1.0, 0.3), (0.0, 1.0, 0.0), (-0.3, 1.0, -0.3)),
)


def own_coverage(design: OwnCuts, table: pd.DataFrame) -> dict[str, float]:
    fit = cb.fit(table, n_changepoints=dict.fromkeys(design.terms, 1), **design.arguments)
    ((before, time, after),) = design.others
    times = (design.changepoints[0], time)
    found = {f"region {k}": float(t in fit.confidence_region(k)) for k, t in enumerate(times)}
    covered = hits(fit.summary, np.array([*design.beta, before, after]))
    return found | {f"interval {k}": hit for k, hit in enumerate(covered)}


def own_test(design: OwnCuts, table: pd.DataFrame) -> dict[str, float]:
    fit = cb.fit(table, n_changepoints=dict.fromkeys(design.terms, 1), **design.arguments)
    return {"rejects": rejects(fit.test("z"))}


def zero_coverage(design: Design, table: pd.DataFrame) -> dict[str, float]:
    free = int(design.beta[0] == 0)
    fit = cb.fit(table, no_effect=("after", "before")[free], **design.arguments)
    region = float(design.changepoints[0] in fit.confidence_region())
    return {"region": region, "interval": hits(fit.summary, np.array(design.beta))[free]}


def zero_tests(design: Design, table: pd.DataFrame) -> dict[str, float]:
    fits = {side: cb.fit(table, no_effect=side, **design.arguments) for side in ("before", "after")}
    return {side: rejects(fit.test()) for side, fit in fits.items()}


def picked(design: OwnCuts, table: pd.DataFrame) -> dict[str, float]:
    fit = cb.fit(table, n_changepoints=dict.fromkeys(design.terms, "auto"), **design.arguments)
    terms = fit.changepoint_table["term"].tolist()
    return {
        "the two terms": float(set(terms) == {"z", "v0"}),
        "one cut each": float(terms == ["z", "v0"]),
        "a false term": float(bool(set(terms) - {"z", "v0"})),
    }


def _all(found: pd.DataFrame, like: str = "") -> str:
    return "; ".join(percent(found[name]) for name in found.columns if like in name)


def own(study: Study) -> None:
    def rows() -> Iterator[list[str]]:
        others = ((0.0, 0.6, 0.6),)
        for kind in KINDS:
            found = study.run(own_coverage, OwnCuts(1000, (1.0, 0.0), (0.3,), kind, others=others))
            size = study.run(own_test, OwnCuts(1000, (0.5,), (), kind, others=others))
            yield [kind, _all(found, "region"), _all(found, "interval"), _all(size)]

    print_table(
        "Own cuts, in %", ["Design", "Regions cover", "Intervals cover", "Test rejects"], rows()
    )


def no_effect(study: Study) -> None:
    def rows() -> Iterator[list[str]]:
        for kind in KINDS:
            late = study.run(zero_coverage, Design(500, (0.0, -1.0), (0.3,), kind))
            early = study.run(zero_coverage, Design(500, (-1.0, 0.0), (0.5,), kind))
            size = study.run(zero_tests, Design(500, (0.0,), kind=kind))
            yield [kind, _all(late), percent(size["before"]), _all(early), percent(size["after"])]

    sides = ('"before"', '"after"')
    header = [f"{side}: {what}" for side in sides for what in ("region; interval", "test rejects")]
    print_table("A segment without effect, in %", ["Design", *header], rows())


def terms(study: Study) -> None:
    found = study.run(picked, FIVE_TERMS)
    header = ["Exactly those two get cuts", "They get one each", "Another term gets a cut"]
    print_table('What "auto" picks of five terms, in %', header, [_all(found).split("; ")])


PARTS = {part.__name__: part for part in (own, no_effect, terms)}
