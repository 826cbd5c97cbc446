"""Mixtures of normal laws for many quantities at once: the array form of `mixtures`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coxbreak._types import Flags, Floats

# The first bracket is about a standard error wide, and this leaves 10⁻⁷ of that.
_HALVINGS = 24


class Laws(NamedTuple):
    """A row for each normal law, and a column for each quantity. A variance may be 0.

    The `weights` of a quantity add up to 1, or to 0 if it has no bounded law. `below` and `above`
    are the shares that lie beyond any value, for which no row stands.
    """

    weights: Floats
    means: Floats
    variances: Floats
    below: Floats
    above: Floats

    @property
    def bounded(self) -> Flags:
        found: Flags = self.weights.sum(axis=0) > 0
        return found

    def limits(self, conf_level: float) -> tuple[Floats, Floats]:
        tail, errors = (1 - conf_level) / 2, np.sqrt(self.variances)
        lower = _quantile(self.weights, self.means, errors, tail, self.below)
        return lower, -_quantile(self.weights, -self.means, errors, tail, self.above)


def combined(parts: Sequence[Laws], fitted: Laws) -> Laws:
    """As in `mixtures.combined`: for each quantity, the cut that matters most keeps its mixture,
    and each other adds its shift and spread. `fitted` has the one law at the fitted cuts.
    """
    if len(parts) <= 1:
        return parts[0] if parts else fitted
    centres = np.array([(part.weights * part.means).sum(axis=0) for part in parts])
    spreads = np.array(
        [
            (part.weights * ((part.means - centre) ** 2 + part.variances)).sum(axis=0)
            for part, centre in zip(parts, centres, strict=True)
        ]
    )
    bounded = np.array([part.bounded for part in parts])
    shifts, spreads = centres - fitted.means, spreads - fitted.variances
    main = np.where(bounded, shifts**2 + spreads, -np.inf).argmax(axis=0)
    is_main = np.arange(len(parts))[:, None] == main
    adds = bounded & fitted.bounded & ~is_main
    variances = np.vstack([part.variances for part in parts])
    return Laws(
        weights=np.vstack([part.weights * own for part, own in zip(parts, is_main, strict=True)]),
        means=np.vstack([part.means for part in parts]) + (shifts * adds).sum(axis=0),
        variances=np.maximum(variances + (spreads * adds).sum(axis=0), variances / 4),
        below=1 - np.prod([1 - part.below for part in parts], axis=0),
        above=1 - np.prod([1 - part.above for part in parts], axis=0),
    )


def _quantile(
    weights: Floats, means: Floats, errors: Floats, tail: float, beyond: Floats
) -> Floats:
    """The value with `tail` below it, of which `beyond` is at −∞."""
    from scipy.special import ndtr, ndtri

    found, used = np.full(len(beyond), -np.inf), weights > 0
    if not (cells := (beyond < tail) & used.any(axis=0)).any():
        return found
    # Each quantity's laws with weight come first, so that the rest can be left out.
    order = np.argsort(~used[:, cells], axis=0, kind="stable")[: used.sum(axis=0).max()]
    weights, means, errors = (
        np.take_along_axis(values[:, cells], order, axis=0) for values in (weights, means, errors)
    )
    share, used = (tail - beyond[cells]) / (1 - beyond[cells]), weights > 0
    own = means + errors * ndtri(share)
    low, high = (
        own.min(axis=0, where=used, initial=np.inf),
        own.max(axis=0, where=used, initial=-np.inf),
    )
    precisions = 1 / np.maximum(errors, 1e-150)
    for _ in range(_HALVINGS if len(weights) > 1 else 0):
        middle = (low + high) / 2
        short = (weights * ndtr((middle - means) * precisions)).sum(axis=0) < share
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    # A law without variance, such as a difference before any effect, is hit exactly.
    exact = used & (errors == 0) & (low <= means) & (means <= high)
    found[cells] = np.where(exact.any(axis=0), means.max(axis=0, where=exact, initial=-np.inf), low)
    return found
