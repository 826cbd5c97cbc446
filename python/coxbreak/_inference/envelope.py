"""Intervals for any sum of coefficients at any time, from the fits at the plausible cuts.

A curve has a corner at its true bend, which a bend anywhere else rounds off. So an average over the
bends is biased just there. The interval is instead the envelope, over a cut's region, of
estimate ± z × se × √(1 − drop / depth), where the drop is that of the profile and the depth is the
region's. That is the projection of a joint likelihood region for the cut and the coefficients.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coxbreak._core import Runner
from coxbreak._model.estimates import UNBOUNDED, Estimate
from coxbreak._model.joint_profile import Section
from coxbreak._model.layout import CutId, Layout
from coxbreak._model.model import Model
from coxbreak._model.profile import CandidateFits
from coxbreak._types import Flags, Floats

# A region is stood for by so many of its members, which left a limit within 1% of the interval's
# width of where all would put it. A section with the other cuts elsewhere gets a third of them.
_MEMBERS = 24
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
        places = {peak.layout.place(profile.cut), *_spread(inner, _MEMBERS // (3 if k else 1))}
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

    def band(self, quantities: Quantities, conf_level: float) -> Band:
        """Without neighbours it is Wald's."""
        z, rows = NormalDist().inv_cdf((1 + conf_level) / 2), quantities(self.estimate.layout)
        values, variances = rows @ self.estimate.theta, _variances(rows, self.covariance)
        # The sandwich's ratio to the model's variance is taken from the fit.
        model, ratios = _variances(rows, self.estimate.covariance), np.ones(len(rows))
        sound = ~_lost(rows, self.estimate)
        np.divide(variances, model, out=ratios, where=sound & (model > 0))
        lower, upper, squares = values.copy(), values.copy(), np.full(len(rows), np.inf)
        for fit, drop in (Neighbour(self.estimate, 0.0), *self.neighbours):
            own = rows if fit is self.estimate else quantities(fit.layout)
            means, spreads = own @ fit.theta, ratios * _variances(own, fit.covariance)
            spreads[_lost(own, fit)] = np.inf
            if drop < 1:
                reach = z * np.sqrt(spreads * (1 - drop))
                lower, upper = np.minimum(lower, means - reach), np.maximum(upper, means + reach)
            # The z at which this fit's part of the envelope would reach 0, squared.
            apart = np.where(means * values > 0, means**2 / np.maximum(spreads, 1e-300), 0.0)
            squares = np.minimum(squares, apart + drop * z**2)
        p = np.array([math.erfc(math.sqrt(square / 2)) for square in squares.tolist()])
        errors = np.sqrt(variances)
        value = np.where(_rests_on(rows, self.estimate.aliased), np.nan, np.inf)[~sound]
        values[~sound], errors[~sound], p[~sound] = (
            np.copysign(value, values[~sound]),
            value,
            np.nan,
        )
        return Band(values, errors, lower, upper, np.where(rows.any(axis=1), p, np.nan))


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
