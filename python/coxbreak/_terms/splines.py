"""Natural cubic splines for a model without an intercept."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from formulaic.utils.stateful_transforms import stateful_transform  # type: ignore[import-untyped]

from coxbreak._types import Floats

_CUBIC = 3


@stateful_transform  # type: ignore[untyped-decorator]
def natural_spline(
    x: Any,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    boundary_knots: Sequence[float] | None = None,
    _state: Any = None,
) -> dict[int, Floats]:
    """The basis of R's `splines::ns`, with its columns numbered from 1.

    The inner knots are `df` − 1 quantiles of the values within the boundary knots, which are by
    default the extremes. Beyond those the spline is linear.
    """
    from scipy.interpolate import BSpline  # slow to import, and most formulas do without

    values = np.asarray(x, dtype=np.float64)
    if "knots" not in _state:
        _state["knots"] = _all_knots(values, df, knots, boundary_knots)
    low, *inner, high = _state["knots"]
    padded = np.array([low] * (_CUBIC + 1) + inner + [high] * (_CUBIC + 1))
    # The first B-spline is left out, since together they sum to the intercept.
    splines = BSpline(padded, np.eye(len(inner) + _CUBIC + 1)[:, 1:], _CUBIC)
    # The combinations that have no curvature at either boundary.
    rotation = np.linalg.qr(splines([low, high], 2).T, mode="complete").Q[:, 2:]
    nearest = values.clip(low, high)
    basis = (splines(nearest) + (values - nearest)[:, None] * splines(nearest, 1)) @ rotation
    return dict(enumerate(basis.T, 1))


def _all_knots(values: Floats, df: int | None, knots: Any, boundary_knots: Any) -> list[float]:
    low, high = (values.min(), values.max()) if boundary_knots is None else sorted(boundary_knots)
    if df is not None and (knots is not None or df < 1):
        raise ValueError("give either knots, or a df of at least 1")
    if knots is None:
        inside = values[(values >= low) & (values <= high)]
        knots = np.quantile(inside, np.linspace(0, 1, (df or 1) + 1)[1:-1])
    inner = np.sort(np.atleast_1d(knots))
    if not (low < high and ((low < inner) & (inner < high)).all()):
        raise ValueError(
            f"its knots must lie strictly between {low:g} and {high:g}, so lower df or give knots"
        )
    return [float(knot) for knot in (low, *inner, high)]
