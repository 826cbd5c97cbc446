"""Intervals from the profile likelihood, where a coefficient is infinite or nearly so.

An infinite estimate has no normal law, yet the data bound it on one side. The signed root r(b) of
the likelihood ratio against the value b is near to standard normal even then. So each such fit
stands in a mixture as two normal laws, one for each end of the interval. Each has the fit's own
profile limit on that side, and the one that faces 0 also has its likelihood-ratio p-value.

With no events in one group, that limit is too narrow: it allows for 1.92 expected events, where the
rule of three allows for 3. Among estimated cuts, which favour such segments, the mid-p tail
exp(−r²/2)/2 takes the place of the normal one (Lancaster, 1961).
"""

import math
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from coxbreak._inference.mixtures import Normal, Normals, Tails
from coxbreak._inference.signed_roots import NO_LIMIT, Ratio, SignedRoot, Target
from coxbreak._model.estimates import Estimate
from coxbreak._model.layout import CutId, Layout
from coxbreak._types import Codes, Floats

# An error this large, for a typical difference in the column, means about five events in the
# smaller group. With fewer, Wald's law is too wide on the side of 0 (Hauck and Donner, 1977).
_SPARSE_ERROR = 0.45
# Finite fits like that are profiled too once the infinite ones have this share of the weight.
_PLAUSIBLE = 0.01
# One fit's laws serve a run of its neighbours while the run's weight × the share by which they miss
# its outermost fits' r is at most this. That moves a tail of the interval by at most 0.05 points.
_TOLERANCE = 0.001
# The error allowed in log |r| at a limit: for a fit on its own, and for one of many.
_EXACT, _ROUGH = 1e-7, 0.02


@dataclass(frozen=True, eq=False, kw_only=True)
class Profiler(Target):
    """`refits` keeps the fits at other cuts, which the profilers of other parameters need too."""

    estimate: Estimate
    conf_level: float
    refits: dict[Layout, Estimate]
    _ratios: dict[Layout, Ratio] = field(default_factory=dict)

    @property
    def typical(self) -> float:
        column = self.estimate.layout.column_of(self.parameter)
        return self.sample.spreads.typical.item(column)

    def at_estimate(self) -> Tails:
        lower, upper = self._laws(SignedRoot(self._ratio(self.estimate), mid_p=False), _EXACT)
        return Tails(Normals.of(lower), Normals.of(upper))

    def over(self, cut: CutId, places: Codes, starts: Floats, normals: Normals) -> Tails:
        """`normals`, which are the fits as `cut` moves over `places`, with the bad ones replaced.

        `starts` has each fit's parameters in a column. A cut at which the parameter cannot be
        estimated says nothing about it, and loses its weight.
        """
        infinite = np.isinf(normals.variances)
        sparse = ~infinite & (normals.variances * self.typical**2 > _SPARSE_ERROR**2)
        kinds = [infinite & (normals.means > 0), infinite & (normals.means <= 0)]
        kinds += [sparse] if normals.weights[infinite].sum() >= _PLAUSIBLE else []
        weights = normals.weights.copy()
        sides = [Normals(weights, normals.means.copy(), normals.variances.copy()) for _ in range(2)]

        def root(at: int) -> SignedRoot | None:
            layout = self.estimate.layout.moved(cut, int(places[at]))
            if layout not in self.refits:
                self.refits[layout] = self.sample.refit(
                    self.runner, layout, starts[:, at], rough=True
                )
            fit = self.refits[layout]
            if fit.aliased[self.parameter]:
                return None
            return SignedRoot(self._ratio(fit), mid_p=fit.infinite[self.parameter])

        # An interval at an open end takes in the outermost fit whole.
        counts = normals.weights.copy()
        counts[[0, -1]] = 1.0
        runs = [members for members in map(np.flatnonzero, kinds) if weights[members].any()]
        while runs:
            members = runs.pop()
            running, weight = np.cumsum(normals.weights[members]), counts[members].sum()
            own = members[places[members] == self.estimate.layout.place(cut)]
            middle = int(own[0] if len(own) else members[running.searchsorted(running[-1] / 2)])
            laws = self._rough_laws(root(middle))
            ends = {members[0], members[-1]} - {middle} if weight > _TOLERANCE else ()
            if any(weight * self._miss(laws, root(end)) > _TOLERANCE for end in ends):
                runs += np.array_split(members, 2)
            elif laws is None:
                weights[members] = 0.0
            else:
                for side, law in zip(sides, laws, strict=True):
                    side.means[members], side.variances[members] = law
        if not weights.any():
            return Tails(normals, normals)
        weights /= weights.sum()
        return Tails(*sides)

    def _ratio(self, fit: Estimate) -> Ratio:
        return self._ratios.setdefault(fit.layout, Ratio(self, fit))

    def _rough_laws(self, root: SignedRoot | None) -> tuple[Normal, Normal] | None:
        """None if the parameter cannot be estimated. No limit on either side means that only rows
        without risk tell its values apart.
        """
        laws = None if root is None else self._laws(root, _ROUGH)
        return None if laws == (NO_LIMIT, NO_LIMIT) else laws

    def _miss(self, laws: tuple[Normal, Normal] | None, root: SignedRoot | None) -> float:
        """The share by which `root` differs from z at the limits of `laws`, beyond their error."""
        if laws is None or root is None:
            return float((laws is None) != (self._rough_laws(root) is None))
        limits = [
            law.mean + side * self._z * math.sqrt(law.variance)
            for side, law in zip((-1, 1), laws, strict=True)
            if law != NO_LIMIT
        ]
        return min(max(abs(abs(root(limit)) / self._z - 1) for limit in limits) - _ROUGH, 1.0)

    def _laws(self, root: SignedRoot, tolerance: float) -> tuple[Normal, Normal]:
        """The laws that stand for a fit at the lower end, and at the upper."""
        return root.law(-1, self._z, tolerance), root.law(1, self._z, tolerance)

    @property
    def _z(self) -> float:
        return NormalDist().inv_cdf((1 + self.conf_level) / 2)
