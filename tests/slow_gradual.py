"""A Cox model whose columns are any functions of the row and of time, summed afresh in each risk
set.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd


def lines(bends=(), no_effect=None):
    """Functions of time, as hinges."""

    def functions(t):
        rising = [np.maximum(t - bend, 0) for bend in bends]
        return {
            None: [1 + 0 * t, t, *rising],
            "start": [t, *rising],
            "before": rising,
            "after": [np.maximum(bend - t, 0) for bend in bends],
        }[no_effect]

    return functions


def steps(cuts=()):
    return lambda t: [1 + 0 * t, *(1.0 * (t > cut) for cut in cuts)]


def spline(knots):
    """The truncated powers of a natural cubic spline, in the root of time."""
    roots = np.sqrt(knots)

    def functions(t):
        cubes = [np.maximum(np.sqrt(t) - root, 0) ** 3 for root in roots]
        ramps = [(cubes[k] - cubes[-1]) / (roots[-1] - roots[k]) for k in range(len(roots) - 1)]
        return [1 + 0 * t, np.sqrt(t), *(ramp - ramps[-1] for ramp in ramps[:-1])]

    return functions


def ordinary(constant=(), **effects):
    """The columns at one time, for each term's functions."""

    def columns(rows, t):
        own = [rows[term] * f for term, functions in effects.items() for f in functions(t)]
        return np.column_stack(own + [rows[term] for term in constant])

    return columns


def since(functions, constant=(), exposure="exposure"):
    def columns(rows, t):
        after = np.nan_to_num(t - rows[exposure], nan=0.0).clip(min=0)
        return np.column_stack(
            [f * (after > 0) for f in functions(after)] + [rows[term] for term in constant]
        )

    return columns


def doses(functions, names, by, levels, constant=(), onset=0.0):
    """A curve for each of the exposures' `names` and each level. The latest exposure counts."""

    def columns(rows, t):
        elapsed, found = [t - rows[name] for name in names], []
        for after, following in zip(elapsed, [*elapsed[1:], np.nan], strict=True):
            latest = (after > onset) & ~np.greater(following, onset)
            values = functions(np.nan_to_num(after).clip(min=0))
            found += [f * (latest & (rows[by] == level)) for level in levels for f in values]
        return np.column_stack(found + [rows[term] for term in constant])

    return columns


def as_arrays(table):
    return {name: own.to_numpy() for name, own in table.items()}


@dataclass(frozen=True)
class Twin:
    """`table` has `time` and `event`, and may have `entry`, `stratum` and `weight`."""

    table: pd.DataFrame
    columns: Any
    ties: str = "efron"
    start: Any = None

    @cached_property
    def risk_sets(self):
        """For each stratum and event time: those two, and the rows' columns, weights and events."""
        rows, found = as_arrays(self.table), []
        ones = np.ones(len(self.table))
        strata, weights = rows.get("stratum", 0 * ones), rows.get("weight", ones)
        for stratum, t in sorted(
            {*zip(strata[rows["event"] == 1], rows["time"][rows["event"] == 1], strict=True)}
        ):
            own = (strata == stratum) & (rows.get("entry", -ones) < t) & (t <= rows["time"])
            failing = (rows["time"][own] == t) & (rows["event"][own] == 1)
            found.append((stratum, t, self.columns(rows, t)[own], weights[own], failing))
        return found

    def stages(self, coef):
        """For each event: its stratum and time, its mean weight, the columns, and the rows' log
        risks.
        """
        for stratum, t, x, weights, failing in self.risk_sets:
            for k in range(count := failing.sum()):
                present = 1 - failing * k / count * (self.ties == "efron")
                yield stratum, t, weights[failing].mean(), x, np.log(weights * present) + x @ coef

    def evaluate(self, coef):
        score = sum(weights[failing] @ x[failing] for *_, x, weights, failing in self.risk_sets)
        value, information = score @ coef, 0.0
        for *_, weight, x, logs in self.stages(coef):
            shares = np.exp(logs - (total := np.logaddexp.reduce(logs)))
            centred = x - shares @ x
            value, score = value - weight * total, score - weight * shares @ x
            information = information + weight * (centred.T * shares) @ centred
        return value, score, information

    @cached_property
    def fit(self):
        """The log-likelihood, the coefficients and their covariance."""
        coef = np.zeros(self.risk_sets[0][2].shape[1]) if self.start is None else self.start
        value, score, information = self.evaluate(coef)
        for _ in range(100):
            step = np.linalg.lstsq(information, score, rcond=1e-15)[0]
            if step @ score < 1e-16:
                break
            while not (found := self.evaluate(coef + step))[0] >= value - 1e-9:
                step = step / 2
            coef, (value, score, information) = coef + step, found
        return value, coef, np.linalg.pinv(information, rcond=1e-15)

    def jumps(self, subjects, coef=None):
        """The event times, and each subject's hazard at each."""
        coef, rows = self.fit[1] if coef is None else coef, as_arrays(subjects)
        found = {}
        for stratum, t, weight, _, logs in self.stages(coef):
            own = np.exp(self.columns(rows, t) @ coef - np.logaddexp.reduce(logs))
            found[t] = found.get(t, 0.0) + weight * own * (rows.get("stratum", 0) == stratum)
        return np.array(sorted(found)), np.array([found[t] for t in sorted(found)])

    def survival(self, subjects, times):
        """A row for each time."""
        steps, jumps = self.jumps(subjects)
        return np.exp(-((steps <= np.array(times)[:, None]) @ jumps))

    def restricted_mean(self, subjects, horizon):
        edges = np.unique([0, *self.jumps(subjects)[0].clip(max=horizon), horizon])
        return np.diff(edges) @ self.survival(subjects, edges[:-1])

    def jackknife(self, quantity, clusters):
        """The error from each cluster's influence on `quantity`, by central differences."""
        weights, squares = self.table.get("weight", 1.0), 0.0
        for cluster in np.unique(clusters):
            tables = (
                self.table.assign(weight=weights * (1 + h * (clusters == cluster)))
                for h in (1e-4, -1e-4)
            )
            up, down = (quantity(replace(self, table=own, start=self.fit[1])) for own in tables)
            squares = squares + ((up - down) / 2e-4) ** 2
        return np.sqrt(squares)
