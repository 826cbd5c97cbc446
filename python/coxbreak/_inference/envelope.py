"""Intervals for any sum of coefficients at any time, from the fits at the plausible cuts.

A curve has a corner at its true bend, which a bend anywhere else rounds off. So an average over the
bends is biased just there. The interval is instead the envelope, over a cut's region, of
estimate ± z × se × √(1 − drop / depth), where the drop is that of the profile and the depth is the
region's. That is the projection of a joint likelihood region for the cut and the coefficients.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from operator import methodcaller
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coxbreak._core import Runner
from coxbreak._model.clock import even_in_odds
from coxbreak._model.estimates import UNBOUNDED, Estimate
from coxbreak._model.joint_profile import Section
from coxbreak._model.layout import CutId, Layout
from coxbreak._model.model import Model
from coxbreak._model.profile import CandidateFits
from coxbreak._types import Flags, Floats

# A region is stood for by so many members that are evenly spread, and by as many that are even in
# their log-odds, since the profile is rough near an end. A section with the other cuts elsewhere
# gets a third of them.
_MEMBERS = 48
# Beyond it, so many fits are taken down to each of so many depths: for the tails of an average over
# the bends, and for p-values down to about 10⁻¹⁶.
_OUTER = ((8, 3), (4, 18))

# Takes a layout to a matrix, whose rows take its parameters to some quantities.
Quantities = Callable[[Layout], Floats]


class Neighbour(NamedTuple):
    """The fit with a cut elsewhere, and its drop in log-likelihood as a share of the region's
    depth.
    """

    fit: Estimate
    drop: float


class _Alternative(NamedTuple):
    """What the model with a cut elsewhere says of some quantities."""

    means: Floats
    variances: Floats
    drops: Floats


class Band(NamedTuple):
    """An `estimate` is ±∞ or NaN where it rests on a coefficient that is infinite or aliased."""

    estimate: Floats
    error: Floats
    lower: Floats
    upper: Floats
    p: Floats


def neighbours(
    sample: Model, runner: Runner, estimate: Estimate, sections: Sequence[Section], depth: float
) -> list[list[Neighbour]]:
    """Those of one cut under each of its `sections`, in order of place. Its region has this
    `depth`.
    """
    found = []
    for k, (profile, peak) in enumerate(sections):
        profile.runs(own := max(depth - (estimate.log_likelihood - peak.log_likelihood), 0.0))
        inner = profile.within(own)
        members = _MEMBERS // (3 if k else 1)
        places = {peak.layout.place(profile.cut), *_spread(inner, members)}
        start, stop = peak.layout.neighbours(profile.cut)
        places |= {*inner[even_in_odds(inner - start, stop - start, members)].tolist()}
        for count, depths in () if k else _OUTER:
            outer = profile.within(depths * depth)
            places |= {*_spread(np.setdiff1d(outer, inner, assume_unique=True), count)}
            inner = outer
        layouts = [peak.layout.moved(profile.cut, place) for place in sorted(places)]
        fits = sample.likelihood.neighbours(
            runner, peak.layout, peak.theta, profile.cut, sorted(places)
        )
        drops = (max(estimate.log_likelihood - fit["log_likelihood"], 0.0) / depth for fit in fits)
        estimates = (Estimate(layout, **fit) for layout, fit in zip(layouts, fits, strict=True))
        found.append(list(map(Neighbour, estimates, drops)))
    return found


def as_mixture(near: Sequence[Neighbour], cut: CutId, design_effect: float) -> CandidateFits:
    """Each of a bend's neighbours stands for the candidates half-way to the next."""
    cuts = np.array([own.fit.layout.place(cut) for own in near])
    heights = np.array([own.fit.log_likelihood for own in near])
    shares = np.diff([cuts[0] - 0.5, *(cuts[1:] + cuts[:-1]) / 2, cuts[-1] + 0.5])
    weights = shares * np.exp(np.maximum((heights - heights.max()) / design_effect, -100))
    return CandidateFits(
        cuts=cuts.astype(np.uint32),
        weights=weights / weights.sum(),
        means=np.array([own.fit.theta for own in near]).T,
        variances=np.array([own.fit.covariance.diagonal() for own in near]).T,
    )


def _spread(cuts: NDArray[np.intp], count: int) -> list[int]:
    places = np.linspace(0, len(cuts) - 1, min(count, len(cuts)))
    found: list[int] = cuts[places.round().astype(int)].tolist()
    return found


@dataclass(frozen=True, eq=False)
class Envelope:
    """`covariance` is that of the `estimate`, and may be the sandwich."""

    estimate: Estimate
    covariance: Floats
    neighbours: Sequence[Neighbour]

    def at_times(self, weights: Floats, times: Floats, conf_level: float) -> Band:
        """That of Σ weights[j] × βⱼ."""
        quantities = methodcaller("at_times", weights, times)
        return self.band(quantities, conf_level, self._corners(weights, times))

    def _corners(self, weights: Floats, times: Floats) -> Iterator[_Alternative]:
        """A curve goes furthest at a time if it bends just then, and the neighbours bend only near
        it. The value at the bend is smooth in the bend's place, so it is interpolated.
        """
        for pair in pairwise(self.neighbours):
            places = zip(*(_bends(fit.layout) for fit, _ in pair), strict=True)
            moved = [(start, stop) for start, stop in places if start != stop]
            if len(moved) == 1 and (between := (moved[0][0] < times) & (times < moved[0][1])).any():
                ends = [
                    _alternative(own, own.fit.layout.at_times(weights, np.array([time])))
                    for own, time in zip(pair, moved[0], strict=True)
                ]
                means, variances, drops = (
                    np.interp(times, moved[0], np.append(*own)) for own in zip(*ends, strict=True)
                )
                yield _Alternative(means, variances, np.where(between, drops, np.inf))

    def band(
        self, quantities: Quantities, conf_level: float, more: Iterable[_Alternative] = ()
    ) -> Band:
        """Without neighbours it is Wald's."""
        z, rows = NormalDist().inv_cdf((1 + conf_level) / 2), quantities(self.estimate.layout)
        values, variances = rows @ self.estimate.theta, _variances(rows, self.covariance)
        # The sandwich's ratio to the model's variance is taken from the fit.
        model, ratios = _variances(rows, self.estimate.covariance), np.ones(len(rows))
        sound = ~_lost(rows, self.estimate)
        np.divide(variances, model, out=ratios, where=sound & (model > 0))
        lower, upper, squares = values.copy(), values.copy(), np.full(len(rows), np.inf)
        others = (_alternative(own, quantities(own.fit.layout)) for own in self.neighbours)
        for means, spreads, drops in chain(
            [_alternative(Neighbour(self.estimate, 0), rows)], others, more
        ):
            spreads, member = ratios * spreads, drops < 1
            reach = z * np.sqrt(spreads * np.where(member, 1 - drops, 1))
            np.minimum(lower, means - reach, out=lower, where=member)
            np.maximum(upper, means + reach, out=upper, where=member)
            # The z at which this fit's part of the envelope would reach 0, squared.
            apart = np.where(means * values > 0, means**2 / np.maximum(spreads, 1e-300), 0.0)
            squares = np.minimum(squares, apart + drops * z**2)
        p = np.array([math.erfc(math.sqrt(square / 2)) for square in squares.tolist()])
        errors = np.sqrt(variances)
        value = np.where(_rests_on(rows, self.estimate.aliased), np.nan, np.inf)[~sound]
        values[~sound], errors[~sound], p[~sound] = (
            np.copysign(value, values[~sound]),
            value,
            np.nan,
        )
        return Band(values, errors, lower, upper, np.where(rows.any(axis=1), p, np.nan))


def _alternative(neighbour: Neighbour, rows: Floats) -> _Alternative:
    fit, drop = neighbour
    variances = np.where(_lost(rows, fit), np.inf, _variances(rows, fit.covariance))
    return _Alternative(rows @ fit.theta, variances, np.full(len(rows), drop))


def _bends(layout: Layout) -> list[float]:
    return [time for block in layout.blocks if not block.basis.stepwise for time in block.times]


def _variances(rows: Floats, covariance: Floats) -> Floats:
    variances: Floats = ((rows @ covariance) * rows).sum(axis=1).clip(min=0)
    return variances


def _lost(rows: Floats, fit: Estimate) -> Flags:
    """Which have no finite value. Flawed coefficients can cancel, and leave a small variance."""
    unbounded = ~(_variances(rows, fit.covariance) < UNBOUNDED)
    lost: Flags = _rests_on(rows, fit.infinite | fit.aliased) & unbounded
    return lost


def _rests_on(rows: Floats, parameters: Flags) -> Flags:
    # A spline's other functions are 0 at a knot only to rounding.
    sizes = np.abs(rows)
    found: Flags = sizes[:, parameters].sum(axis=1) > 1e-12 * sizes.sum(axis=1)
    return found
