"""A slow, obvious twin of the package, for tests on small data.

Every risk set is a row of a dense events × rows matrix, every candidate changepoint has its own
refit, and every search is exhaustive. Times are compared exactly. Nothing here imports coxbreak.

    model = slow.Model(table, "time", "status", varying=["karno"], constant=["trt"])
    slow.refit(model, [90]).coef
    slow.profile(model, min_segment=6).cut
"""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, stats


def _names(columns):
    if columns is None:
        return []
    return [columns] if isinstance(columns, str) else list(columns)


def _coded(table, columns):
    """Numeric columns as they are, and others as indicators of each level but the first."""
    blocks = [np.empty((len(table), 0))]
    for name in _names(columns):
        if pd.api.types.is_numeric_dtype(table[name]):
            blocks.append(table[[name]].to_numpy(float))
        else:
            blocks.append(pd.get_dummies(table[name], drop_first=True).to_numpy(float))
    return np.hstack(blocks)


class Model:
    """A table and its risk sets. The arguments are those of `coxbreak.fit`, without formulas."""

    def __init__(
        self,
        table,
        duration_col,
        event_col,
        *,
        varying,
        constant=None,
        ties="efron",
        entry_col=None,
        strata=None,
        weights_col=None,
    ):
        n = len(table)
        stop = table[duration_col].to_numpy(float)
        entry = table[entry_col].to_numpy(float) if entry_col else np.full(n, -np.inf)
        stratum = table.groupby(_names(strata)).ngroup().to_numpy() if strata else np.zeros(n)
        failed = table[event_col].to_numpy(bool)
        self.weight = table[weights_col].to_numpy(float) if weights_col else np.ones(n)

        z, w = _coded(table, varying), _coded(table, constant)
        self.n_varying, self.n_constant = z.shape[1], w.shape[1]
        x = np.hstack([z, w])
        self.x = x - np.median(x, axis=0)

        # From here on there is one row for each event, in order of time.
        self.event_row = np.flatnonzero(failed)[np.argsort(stop[failed], kind="stable")]
        self.event_time = stop[self.event_row]
        time = self.event_time[:, None]
        same_stratum = stratum[self.event_row, None] == stratum
        self.at_risk = same_stratum & (entry < time) & (time <= stop)
        tied = same_stratum & failed & (stop == time)
        n_tied = tied.sum(axis=1)

        # Efron: the r-th of d tied events, from 0, sees each of them with 1 − r/d of its weight.
        # As in R, each of the d denominators counts with the tied events' mean weight.
        rank = np.tril(tied[:, self.event_row], -1).sum(axis=1)
        gone = {"efron": rank / n_tied, "breslow": np.zeros(len(rank))}[ties]
        self.presence = self.weight * (self.at_risk - gone[:, None] * tied)
        self.mean_weight = tied @ self.weight / n_tied

    def segment(self, cuts):
        """The segment of each event. Segments are (start, stop]."""
        return (self.event_time[:, None] > np.asarray(cuts, float)).sum(axis=1)

    def columns(self, segment, n_segments):
        """Where a segment's coefficients lie: term by term, each by segment, then constants."""
        varying = np.arange(self.n_varying) * n_segments + segment
        return np.append(varying, self.n_varying * n_segments + np.arange(self.n_constant))


def _shares(presence, predictor):
    """Each row's share of each risk set, and the log of each risk set's total."""
    inside = np.where(presence > 0, predictor, -np.inf)
    top = inside.max(axis=1)
    risk = presence * np.exp(inside - top[:, None])
    total = risk.sum(axis=1)
    return risk / total[:, None], top + np.log(total)


def likelihood(model, cuts, coef):
    """The log partial likelihood, the score and the information at `coef`."""
    return mapped_likelihood(model, cuts, shared_maps(model, cuts), coef)


def shared_maps(model, cuts):
    """For each segment, the matrix that takes the coefficients to those of the columns."""
    unit = np.eye(model.n_varying * (len(cuts) + 1) + model.n_constant)
    return [unit[model.columns(segment, len(cuts) + 1)] for segment in range(len(cuts) + 1)]


def mapped_likelihood(model, cuts, maps, coef):
    """The same, for any such `maps`."""
    value, score, information = 0.0, np.zeros(len(coef)), np.zeros((len(coef), len(coef)))
    segments = model.segment(cuts)
    for segment, to_columns in enumerate(maps):
        here, x = segments == segment, model.x @ to_columns
        rows, count = model.event_row[here], model.mean_weight[here]
        predictor = x @ coef
        share, log_total = _shares(model.presence[here], predictor)
        mean = share @ x
        value += model.weight[rows] @ predictor[rows] - count @ log_total
        score += model.weight[rows] @ x[rows] - count @ mean
        information += (x.T * (count @ share)) @ x - (mean.T * count) @ mean
    return value, score, information


@dataclass(frozen=True)
class Refit:
    """A fit at given cuts. An infinite coefficient is left large, with a far larger error."""

    coef: np.ndarray
    se: np.ndarray
    covariance: np.ndarray
    log_likelihood: float


def refit(model, cuts=(), maps=None):
    """Newton's method with step halving, run until the likelihood stops rising."""
    maps = shared_maps(model, cuts) if maps is None else maps
    scale = (model.x.std(axis=0) @ np.abs(maps)).max(axis=0)
    scales = np.outer(scale, scale)
    coef = np.zeros(len(scale))
    value, score, information = mapped_likelihood(model, cuts, maps, coef)
    for _ in range(500):
        step = np.linalg.lstsq(information / scales, score / scale, rcond=1e-14)[0] / scale
        # A long step can land where the information has underflowed, with no way back.
        step /= max(1.0, np.abs(step * scale).max() / 5)
        while (trial := mapped_likelihood(model, cuts, maps, coef + step))[0] < value - 1e-10:
            step /= 2
        gain = trial[0] - value
        coef, (value, score, information) = coef + step, trial
        if gain < 1e-11:
            roots, vectors = np.linalg.eigh(information / scales)
            covariance = (vectors / np.maximum(roots, 1e-14)) @ vectors.T / scales
            return Refit(coef, np.sqrt(np.diag(covariance)), covariance, value)
    raise RuntimeError(f"no convergence at the cuts {cuts}")


def events_per_segment(model, min_segment=None, method="likelihood", count=1):
    """`min_segment` as a number of events, for `count` changepoints."""
    k = len(model.event_time)
    if min_segment is None and method == "likelihood":
        for_columns = min(15 * (model.n_varying - 1), int(0.75 * k / (count + 1)))
        return max(5, min(int(0.05 * k), 50), for_columns)
    if min_segment is None:
        return int(0.15 * k)
    return int(min_segment * k) if min_segment < 1 else int(min_segment)


def is_admissible(model, cuts, events):
    return np.bincount(model.segment(cuts), minlength=len(cuts) + 1).min() >= events


def admissible_times(model, min_segment=None, before=(), after=()):
    """The event times open to a changepoint that lies between the fixed ones."""
    events = events_per_segment(model, min_segment, count=1 + len(before) + len(after))
    low, high = max(before, default=-np.inf), min(after, default=np.inf)
    times = [time for time in np.unique(model.event_time) if low < time < high]
    return np.array([t for t in times if is_admissible(model, [*before, t, *after], events)])


def _earliest_best(values):
    return int(np.argmax(values >= np.max(values) - 1e-9))


def region_members(log_likelihood, conf_level=0.95):
    """Which values of a profile lie in the likelihood region."""
    drop = np.max(log_likelihood) - np.asarray(log_likelihood)
    return 2 * drop <= -2 * np.log(1 - np.sqrt(conf_level))


def bridge_span(model, times, plain):
    """Half the log odds ratio of the information before the last and the first of `times`."""
    q, logits = model.n_varying, []
    for time in (times[0], times[-1]):
        coef = np.r_[np.repeat(plain[:q], 2), plain[q:]]
        information = likelihood(model, [time + 1e-9], coef)[2][: 2 * q, : 2 * q]
        before, after = information[::2, ::2], information[1::2, 1::2]
        share = np.trace(np.linalg.solve(before + after, before)) / q
        logits.append(np.log(share / (1 - share)))
    return (logits[1] - logits[0]) / 2


@dataclass(frozen=True)
class Profile:
    """One refit for each admissible time: `coef` and `se` have a row for each."""

    time: np.ndarray
    log_likelihood: np.ndarray
    coef: np.ndarray
    se: np.ndarray

    @property
    def best(self):
        return _earliest_best(self.log_likelihood)

    @property
    def cut(self):
        return self.time[self.best]

    def members(self, conf_level=0.95):
        return self.time[region_members(self.log_likelihood, conf_level)]


def profile(model, min_segment=None, before=(), after=()):
    """The profile of one changepoint, with those `before` and `after` it held fixed."""
    times = admissible_times(model, min_segment, before, after)
    fits = [refit(model, [*before, time, *after]) for time in times]
    return Profile(
        times,
        np.array([fit.log_likelihood for fit in fits]),
        np.array([fit.coef for fit in fits]),
        np.array([fit.se for fit in fits]),
    )


def exhaustive_search(model, n_changepoints=2, min_segment=None):
    """The best admissible cuts and their log-likelihood, from a refit of every combination."""
    events = events_per_segment(model, min_segment, count=n_changepoints)
    combinations = itertools.combinations(np.unique(model.event_time), n_changepoints)
    candidates = [cuts for cuts in combinations if is_admissible(model, cuts, events)]
    values = np.array([refit(model, cuts).log_likelihood for cuts in candidates])
    best = _earliest_best(values)
    return np.array(candidates[best]), values[best]


def averaged_interval(scan, conf_level=0.95):
    """Lower and upper quantiles, for each coefficient, of the normal mixture over a profile."""
    weight = np.exp(scan.log_likelihood - scan.log_likelihood.max())
    weight /= weight.sum()

    def quantile(level, coef, se):
        def excess(value):
            return weight @ stats.norm.cdf(value, coef, se) - level

        return optimize.brentq(excess, (coef - 9 * se).min(), (coef + 9 * se).max(), maxiter=500)

    tail = (1 - conf_level) / 2
    mixtures = list(zip(scan.coef.T, scan.se.T, strict=True))
    return np.array([[quantile(p, *mixture) for mixture in mixtures] for p in (tail, 1 - tail)])


def widened_interval(scan, n_varying, members, conf_level=0.95):
    """The same; at an open end, the outer segment's also holds Wald's at the last finite fit.

    `members` are those of the 95% region, less any end beyond which there is no event time.
    """
    ends = averaged_interval(scan, conf_level)
    for term, side in itertools.product(range(n_varying), (0, -1)):
        coef, se = (values[:, 2 * term - side] for values in (scan.coef, scan.se))
        finite = np.flatnonzero(se < 1e3 * se[scan.best])
        if members[side] and len(finite):
            wald = stats.norm.interval(np.sqrt(conf_level), coef[finite[side]], se[finite[side]])
            both = [*wald, *ends[:, 2 * term - side]]
            ends[:, 2 * term - side] = min(both), max(both)
    return ends


def _null_alpha(model):
    """The constant terms' coefficients in the proportional-hazards fit."""
    return refit(model).coef[model.n_varying :]


def davies_members(model, scan, conf_level=0.95):
    """The times in the Davies region, for one varying term and one changepoint."""
    side = int(np.argmax(np.abs(scan.coef[scan.best, :2])))
    null = np.r_[0.0, 0.0, _null_alpha(model)]
    information = np.array([likelihood(model, [time], null)[2][side, side] for time in scan.time])
    squared = scan.coef[:, side] ** 2 * information
    return scan.time[squared > squared.max() - stats.chi2.ppf(conf_level, 1)]


def score_process(model, beta=0.0):
    """The times of the k counted events, and the (k + 1) × terms standardized score process."""
    z = model.x[:, : model.n_varying]
    coef = np.r_[np.broadcast_to(beta, model.n_varying), _null_alpha(model)]
    shares, _ = _shares(model.weight * model.at_risk, model.x @ coef)
    negligible = 1e-10 * z.var(axis=0).min()
    times, steps = [], []
    for time, row, share in zip(model.event_time, model.event_row, shares, strict=True):
        centred = z - share @ z
        roots, vectors = np.linalg.eigh((centred.T * share) @ centred)
        kept = roots > negligible
        if kept.any():
            inverse_root = (vectors[:, kept] / np.sqrt(roots[kept])) @ vectors[:, kept].T
            times.append(time)
            steps.append(inverse_root @ centred[row])
    times, steps = np.array(times), np.array(steps)
    shared = [steps[times == time].mean(axis=0) for time in times]
    path = np.cumsum([np.zeros(model.n_varying), *shared], axis=0)
    return times, path / np.sqrt(len(times))


def rescale_time(duration, event):
    """The j-th of k events at j/k, and censored times spread evenly between. Needs untied times."""
    duration, event = np.asarray(duration, float), np.asarray(event, bool)
    events_so_far = np.array([np.sum(event & (duration <= time)) for time in duration])
    position = events_so_far.astype(float)
    for row in np.flatnonzero(~event):
        gap = duration[~event & (events_so_far == events_so_far[row])]
        position[row] += np.sum(gap <= duration[row]) / (len(gap) + 1)
    return position / event.sum()


def line_rss(points):
    """The residual sum of squares about a straight line, summed over columns."""
    if len(points) < 3:
        return 0.0
    index = np.arange(len(points)) - (len(points) - 1) / 2
    centred = points - points.mean(axis=0)
    return float(np.sum((centred - np.outer(index, index @ centred / (index @ index))) ** 2))


def least_squares_cuts(model, n_changepoints=1, min_segment=None):
    """The admissible cuts whose lines fit the score process best, by the plain programme.

    The points are U(1/k) to U(1), one an event: the origin is left out.
    """
    events = events_per_segment(model, min_segment, "least_squares")
    times, path = score_process(model)
    edges = [-np.inf, *np.unique(times)[:-1], np.inf]
    points = [1 + np.sum(times <= edge) for edge in edges]
    counts = [np.sum(model.event_time <= edge) for edge in edges]
    cost = {
        (start, stop): line_rss(path[points[start] : points[stop]])
        for start, stop in itertools.combinations(range(len(edges)), 2)
        if counts[stop] - counts[start] >= events
    }
    best = {0: (0.0, ())}
    for _ in range(n_changepoints + 1):
        reached = {}
        for (start, stop), rss in cost.items():
            if start in best:
                option = (best[start][0] + rss, (*best[start][1], edges[stop]))
                reached[stop] = min(option, reached.get(stop, option))
        best = reached
    return np.array(best[len(edges) - 1][1][:-1])
