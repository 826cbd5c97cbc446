"""Do survival intervals and contrasts hold their level?"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import coxbreak as cb
from coxbreak._api.result import fitted_of
from coxbreak._api.simulate import event_times
from coxbreak._core import Runner
from coxbreak._inference.curve_intervals import CurveIntervals
from coxbreak._model.course import Question
from coxbreak._model.standardized import log_hazards, mean_risks
from coxbreak._types import Floats
from studies.designs import Design, Generator
from studies.runner import Study, print_table

# Before, at and after the usual changepoint.
TIMES = np.array([0.2, 0.5, 1.0])
SUBJECTS = pd.DataFrame({"z": [0.0, 1.0], "w": [0.5, -0.5], "x": [0.0, 1.0], "site": [0, 2]})
MEASURES = ["difference", "mean"]


@dataclass(frozen=True)
class Cohort:
    """One of the calibration study's designs, with its true curves."""

    design: Design

    def draw(self, rng: Generator) -> pd.DataFrame:
        return self.design.draw(rng)

    @property
    def arguments(self) -> dict[str, Any]:
        return self.design.arguments | {"n_changepoints": max(len(self.design.changepoints), 1)}

    @property
    def edges(self) -> tuple[float, ...]:
        """The times at which some true coefficient changes."""
        return self.design.changepoints

    def predictors(self, rows: pd.DataFrame) -> Floats:
        """The true log hazard of each row between the `edges`."""
        predictors = np.outer(rows["z"], self.design.beta)
        if self.design.kind == "constant terms":
            predictors += (0.5 * rows["w"] - 0.5 * rows["x"]).to_numpy()[:, None]
        return predictors

    def survival(self, rows: pd.DataFrame, times: Floats) -> Floats:
        """A row for each of `rows`, and a column for each time."""
        spans = np.diff(np.minimum([0, *self.edges, np.inf], times[:, None]))
        return np.exp(-np.exp(self.predictors(rows)) @ spans.T)

    def restricted_mean(self, rows: pd.DataFrame) -> Floats:
        """The same, up to each of `TIMES`."""
        if self.design.kind == "heavy ties":
            visits = np.arange(10) / 10
            return self.survival(rows, visits) @ (visits[:, None] < TIMES) / 10
        rates = np.exp(self.predictors(rows))
        spans = np.diff(np.minimum([0, *self.edges, np.inf], TIMES[:, None]))
        at_start = self.survival(rows, np.array([0, *self.edges]))
        return np.einsum("rk,rtk->rt", at_start / rates, -np.expm1(-rates[:, None] * spans))

    def __str__(self) -> str:
        return str(self.design)


class _Drawn(Cohort):
    """One that draws its times from its own `predictors`, censored at the rate 1/2."""

    def draw(self, rng: Generator) -> pd.DataFrame:
        n = self.design.n
        rows = pd.DataFrame({"z": rng.integers(0, 2, n), "w": rng.normal(size=n)})
        rows["site"] = rng.integers(0, 3, n)
        time = event_times(self.predictors(rows), self.edges, rng.standard_exponential(n))
        limit = rng.exponential(2, n)
        return rows.assign(time=np.minimum(time, limit), event=time <= limit)


class Strata(_Drawn):
    """Three sites, whose hazards are as 1, 1.5 and 2.25."""

    @property
    def arguments(self) -> dict[str, Any]:
        return super().arguments | {"strata": "site"}

    def predictors(self, rows: pd.DataFrame) -> Floats:
        return super().predictors(rows) + np.log(1.5) * (rows[["site"]].to_numpy() - 1)

    def __str__(self) -> str:
        return super().__str__().replace("plain", "strata")


class OwnCuts(_Drawn):
    """A second term, whose coefficient falls from 0.6 to 0 at 0.2, before z's changes."""

    @property
    def arguments(self) -> dict[str, Any]:
        return super().arguments | {"varying": ["z", "w"], "n_changepoints": {"z": 1, "w": 1}}

    @property
    def edges(self) -> tuple[float, ...]:
        return (0.2, *self.design.changepoints)

    def predictors(self, rows: pd.DataFrame) -> Floats:
        return super().predictors(rows)[:, [0, 0, 1]] + np.outer(rows["w"], [0.6, 0, 0])

    def __str__(self) -> str:
        return super().__str__().replace("plain", "own cuts for two terms")


class NoEffect(Cohort):
    """The segment whose β is 0 is fixed at that."""

    @property
    def arguments(self) -> dict[str, Any]:
        return super().arguments | {"no_effect": "after" if self.design.beta[0] else "before"}

    def __str__(self) -> str:
        return super().__str__().replace("plain", f"no effect {self.arguments['no_effect']}")


FADING = Design(500, (1.0, 0.0), (0.5,))
KINDS = ["plain", "constant terms", "three varying terms", "heavy ties", "delayed entry"]
ROBUST = [Cohort(replace(FADING, kind=kind)) for kind in ("clusters", "sampling weights")]
COHORTS = [
    *(Cohort(replace(FADING, kind=kind)) for kind in KINDS),
    Strata(FADING),
    *ROBUST,
    Cohort(Design(500, (0.5, 0.0), (0.5,))),
    Cohort(Design(500, (0.5,))),
    Cohort(Design(1000, (1.5, 0.0, -1.5), (0.25, 0.8))),
    OwnCuts(FADING),
    NoEffect(FADING),
    NoEffect(Design(500, (0.0, -0.7), (0.3,))),
]


def _hits(table: pd.DataFrame, truth: Floats, names: list[str]) -> dict[str, float]:
    inside = (table["lower"].to_numpy() <= truth) & (truth <= table["upper"].to_numpy())
    return {f"{name} {k}": float(inside[k]) for k, name in enumerate(names)}


def _survival_hits(cohort: Cohort, fit: cb.ChangepointFit, name: str) -> dict[str, float]:
    found = fit.predict_survival_interval(SUBJECTS, TIMES)
    return _hits(found, cohort.survival(SUBJECTS, TIMES).ravel(), [name] * len(found))


def _true_contrasts(cohort: Cohort, table: pd.DataFrame) -> Floats:
    """In the order of `contrast`'s rows."""

    def means(rows: pd.DataFrame) -> Floats:
        return np.mean([cohort.survival(rows, TIMES), cohort.restricted_mean(rows)], axis=1)

    return (means(table.assign(z=1)) - means(table.assign(z=0))).T.ravel()


def covered(cohort: Cohort, table: pd.DataFrame) -> dict[str, float]:
    """Whether each interval holds the truth."""
    fit = cb.fit(table, **cohort.arguments)
    contrasts, truth = fit.contrast(table, "z", (0, 1), TIMES), _true_contrasts(cohort, table)
    return _survival_hits(cohort, fit, "survival") | _hits(contrasts, truth, MEASURES * len(TIMES))


def covered_at_given_cuts(cohort: Cohort, table: pd.DataFrame) -> dict[str, float]:
    """For our robust intervals, and for survfit's, which are robust only for the coefficients."""
    fit = cb.fit(table, **cohort.design.arguments, changepoints=cohort.edges)
    analysis = fitted_of(fit).analysis
    sandwich = analysis.uncertainty.covariance
    uncertainty = replace(
        analysis.uncertainty, estimate=replace(analysis.estimate, covariance=sandwich)
    )
    mixed = replace(
        analysis, uncertainty=uncertainty, sample=replace(analysis.sample, robust=False)
    )
    as_survfit = cb.ChangepointFit(replace(fitted_of(fit), analysis=mixed))
    return _survival_hits(cohort, fit, "ours") | _survival_hits(cohort, as_survfit, "survfit")


def shortcut_errors(cohort: Cohort, table: pd.DataFrame) -> dict[str, float]:
    """How far the representative cuts leave the limits from those of all candidates, in widths."""
    analysis = fitted_of(cb.fit(table, **cohort.arguments)).analysis
    sample = analysis.sample
    arms = [Question(sample.subjects(table.assign(z=z)), TIMES) for z in (0, 1)]
    hazards = partial(log_hazards, sample.subjects(SUBJECTS), TIMES)

    def limits(intervals: CurveIntervals) -> Floats:
        survival = np.exp(-np.array(intervals.hazards(hazards)[1:]))
        contrasts = np.array(
            intervals.differences(partial(mean_risks, arms, np.array([[1.0, -1.0]])))[1:]
        )
        return np.hstack([survival.reshape(2, -1), contrasts.reshape(2, -1)])

    few, every = (limits(CurveIntervals([analysis], Runner(1), **m)) for m in ({}, {"exact": True}))
    errors = np.abs(few - every) / np.ptp(every, axis=0)
    return {"mean": float(errors.mean()), "largest": float(errors.max())}


def _shares(found: pd.DataFrame, prefix: str) -> "pd.Series[float]":
    return 100 * found.loc[:, found.columns.str.startswith(prefix)].mean()


def _range(found: pd.DataFrame, prefix: str) -> str:
    return f"{_shares(found, prefix).min():.1f} to {_shares(found, prefix).max():.1f}"


def curves(study: Study) -> None:
    def rows() -> Iterator[list[object]]:
        for cohort in COHORTS:
            found = study.run(covered, cohort)
            each = ("; ".join(f"{s:.1f}" for s in _shares(found, m)) for m in MEASURES)
            yield [cohort, _range(found, "survival"), *each]

    header = ["Design", "Survival", "Difference in survival", "Difference in restricted mean"]
    title = "Coverage of 95% intervals at the times 0.2, 0.5 and 1, in %"
    print_table(title, header, rows())


def robust_curves(study: Study) -> None:
    results = ((cohort, study.run(covered_at_given_cuts, cohort)) for cohort in ROBUST)
    rows = ([cohort, _range(f, "ours"), _range(f, "survfit")] for cohort, f in results)
    title = "Coverage of 95% survival intervals at a given cut, in %"
    print_table(title, ["Design", "coxbreak", "`survfit`'s formula"], rows)


def representatives(study: Study) -> None:
    cohorts = [Cohort(FADING), Cohort(Design(500, (0.5,)))]
    # Each sample needs a refit for every candidate.
    results = ((cohort, study.fifth().fifth().run(shortcut_errors, cohort)) for cohort in cohorts)
    rows = (
        [c, f"{100 * f['mean'].mean():.1f}", f"{100 * f['largest'].max():.1f}"] for c, f in results
    )
    title = "A limit's distance from that of all candidate cuts, in % of the interval's width"
    print_table(title, ["Design", "Mean", "Largest"], rows)


PARTS = {part.__name__: part for part in (curves, robust_curves, representatives)}
