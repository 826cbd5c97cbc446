"""Array types shared by all layers."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Codes = NDArray[np.uint32]

# Changepoints inside the package: each counts the distinct event times at or before it.
Cuts = tuple[int, ...]
# The same as times, for each block of varying columns.
Changepoints = tuple[tuple[float, ...], ...]


def frozen(values: Floats) -> Floats:
    """A view of `values` that cannot be written to."""
    view = values.view()
    view.flags.writeable = False
    return view
