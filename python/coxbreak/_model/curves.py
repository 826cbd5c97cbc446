"""Observed and fitted survival by group."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from coxbreak._model.baseline import Baseline
from coxbreak._types import Flags, Floats

# More curves than this cannot be told apart, nor more points seen.
_MOST_GROUPS = 6
_MOST_POINTS = 1000


@dataclass(frozen=True, eq=False)
class GroupCurves:
    """Two step functions on one grid of at most about a thousand times."""

    label: str
    time: Floats
    kaplan_meier: Floats
    fitted: Floats


def group_curves(baseline: Baseline) -> list[GroupCurves]:
    """The fitted curve takes, at each time, the mean fitted hazard of the group's rows at risk.

    That is what Kaplan–Meier estimates, whatever the censoring, entry times and strata.
    """
    sample, table = baseline.sample, baseline.sample.rows()
    times, m, event, strata = sample.clock.times, sample.clock.end, table.event, table.strata
    exits = times.searchsorted(table.duration, "right")
    entries = 0 * exits if table.entry is None else times.searchsorted(table.entry, "right")
    weights = np.ones(len(exits)) if table.weights is None else table.weights
    predictors = baseline.predictors(np.column_stack(table.columns))
    spreads = sample.spreads
    columns = [
        table.columns[j] * spreads.scale[j] + spreads.centre[j] for j in range(sample.n_varying)
    ]
    jump_keys = (
        np.repeat(np.arange(baseline.n_strata), np.diff(baseline.starts)) * m + baseline.times
    )
    jumps = [jump_keys.searchsorted(strata.astype(np.int64) * m + at) for at in (entries, exits)]
    curves = []
    for label, rows in _groups(sample.schema.varying, columns):
        weight, ends = weights[rows], exits[rows]
        occupied = _totals(entries[rows], ends, np.ones(len(ends)), m) > 0
        at_risk = np.where(occupied, _totals(entries[rows], ends, weight, m), np.inf)
        observed = np.bincount(ends, weight * event[rows], m + 1)[1:]
        expected = _expected(baseline, jumps[0][rows], jumps[1][rows], weight, predictors[rows])
        kept = np.unique(np.linspace(0, ends.max(), _MOST_POINTS).astype(int))
        kaplan_meier = np.cumprod(np.append(1.0, np.maximum(1 - observed / at_risk, 0)))
        fitted = np.exp(-np.cumsum(np.append(0.0, expected / at_risk)))
        time = np.append(min(sample.follow_up.start, times[0]), times)
        curves.append(GroupCurves(label, time[kept], kaplan_meier[kept], fitted[kept]))
    return curves


def _totals(starts: Any, ends: Any, weights: Floats, length: int) -> Floats:
    """For each place below `length`, the weight of the ranges that hold it."""
    change = np.bincount(ends, weights, length + 1) - np.bincount(starts, weights, length + 1)
    return np.maximum(np.cumsum(change[:0:-1], dtype=np.float64)[::-1], 0.0)


def _expected(
    baseline: Baseline, first: Any, end: Any, weight: Floats, predictors: Floats
) -> Floats:
    """The events expected at each time, of rows at risk for jumps `first` to `end`."""
    expected = np.zeros(baseline.sample.clock.end)
    pieces = pairwise(baseline.estimate.layout.piece_bounds)
    for (start, stop), predictor in zip(pieces, predictors.T, strict=True):
        risks = _totals(first, end, weight * np.exp(predictor.clip(-300, 300)), len(baseline.times))
        events = risks * np.exp(baseline.log_jumps.clip(-300, 300))
        expected[start:stop] = np.bincount(baseline.times, events)[start:stop]
    return expected


def _groups(names: tuple[str, ...], varying: list[Floats]) -> Iterator[tuple[str, Flags]]:
    """The patterns of the varying terms if they are few; else thirds of the first term."""
    left = np.ones(len(varying[0]), dtype=bool)
    patterns: list[tuple[tuple[float, ...], Flags]] = []
    while left.any() and len(patterns) < _MOST_GROUPS:
        values = tuple(float(column[left.argmax()]) for column in varying)
        rows = np.logical_and.reduce([c == v for c, v in zip(varying, values, strict=True)])
        patterns.append((values, rows))
        left &= ~rows
    if not left.any():
        spreads = [float(np.ptp(column)) for column in varying]
        for values, rows in sorted(patterns, key=lambda pattern: pattern[0][::-1]):
            shown = [0.0 if abs(v) < 1e-12 * s else v for v, s in zip(values, spreads, strict=True)]
            yield _pattern_label(names, shown), rows
        return
    first = varying[0]
    thirds = np.unique(np.quantile(first, [1 / 3, 2 / 3], method="lower"))
    for low, high in pairwise([-np.inf, *thirds, np.inf]):
        if (rows := (low < first) & (first <= high)).any():
            yield f"{names[0]} {first[rows].min():z.4g} to {first[rows].max():z.4g}", rows


def _pattern_label(names: tuple[str, ...], values: list[float]) -> str:
    pairs = list(zip(names, values, strict=True))
    if all("[T." in name for name in names):
        return ", ".join(name for name, value in pairs if value) or "reference level"
    return ", ".join(f"{name} = {value:.4g}" for name, value in pairs)
