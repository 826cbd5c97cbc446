"""Expressions and contrasts in formulas, computed by formulaic."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS  # type: ignore[import-untyped]
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts  # type: ignore[import-untyped]
from formulaic.utils.cast import as_columns  # type: ignore[import-untyped]
from formulaic.utils.stateful_transforms import stateful_eval  # type: ignore[import-untyped]

from coxbreak._terms.booleans import CONVERSIONS
from coxbreak._terms.splines import natural_spline

_BORROWED = ("I", "bs", "cc", "center", "cr", "cs", "poly", "scale", "standardize")
_FROM_NUMPY = ("abs", "exp", "exp2", "log", "log10", "log1p", "log2", "sqrt")
_CONTRASTS = ("contr", "Treatment", "Sum", "Helmert", "Diff", "Poly", "np")

# formulaic's lag() is left out, because no result may depend on row order.
FUNCTIONS: dict[str, Any] = {
    **{name: TRANSFORMS[name] for name in _BORROWED},
    **{name: getattr(np, name) for name in _FROM_NUMPY},
    "ns": natural_spline,
}


def evaluate(code: str, inputs: Sequence[Any], state: dict[str, Any]) -> dict[str, Any]:
    """The columns that `code` gives, by the suffix of their names.

    Stateful transforms store their means and knots in an empty `state`, and reuse a filled one.
    """
    scope = {**FUNCTIONS, **CONVERSIONS, "np": np} | {
        f"_{index}": x for index, x in enumerate(inputs)
    }
    with np.errstate(all="ignore"):
        result = stateful_eval(code, scope, None, state, None)
    parts = as_columns(result)
    if not isinstance(parts, dict):
        return {"": getattr(parts, "__wrapped__", parts)}
    about = getattr(result, "__formulaic_metadata__", None)
    redundant = about.drop_field if about is not None and about.spans_intercept else None
    return {
        f"[{key}]": getattr(part, "__wrapped__", part)
        for key, part in parts.items()
        if key != redundant and not str(key).startswith("__")
    }


def contrast_arguments(source: str) -> tuple[Any, list[Any] | None]:
    """The contrasts and the levels among the arguments of C() after the first."""

    def arguments(contrasts: Any = None, *, levels: Any = None) -> tuple[Any, list[Any] | None]:
        return contrasts, None if levels is None else list(levels)

    scope = {name: TRANSFORMS[name] for name in _CONTRASTS} | {"C": arguments}
    contrasts, levels = stateful_eval(f"C({source})", scope, None, None, None)
    if isinstance(contrasts, type):
        contrasts = contrasts()
    if contrasts is None:
        contrasts = TreatmentContrasts()
    return contrasts if isinstance(contrasts, Contrasts) else CustomContrasts(contrasts), levels


def contrast_weights(contrasts: Any, levels: Sequence[Any]) -> dict[str, tuple[float, ...]]:
    """Each model column's value at each level, by the suffix of its name."""
    matrix = contrasts.get_coding_matrix(list(levels), reduced_rank=True)
    suffix = contrasts.get_factor_format(list(levels), reduced_rank=True)
    return {
        suffix.format(name="", field=field): tuple(matrix[field].astype(float).tolist())
        for field in matrix.columns
    }
