"""Allowing for many tests."""

import numpy as np

from coxbreak._types import Floats


def stricter(conf_level: float, times: int) -> float:
    """The level that misses so many `times` less often."""
    return conf_level + (1 - conf_level) * (1 - 1 / times)


def false_discovery_adjusted(p_values: Floats) -> Floats:
    """Benjamini and Hochberg's adjusted p-values. A NaN stays so, and is not counted."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    scaled = p_values[order] * len(order) / np.arange(1, len(order) + 1)
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return adjusted
