"""The slow twin of `fit_since`: rows split by hand, and then the dense Cox model of `slow`."""

import numpy as np
import pandas as pd
import slow


def split(table, cuts, *, same_time="unexposed", no_effect=None):
    """A row for each period that a row of the table meets, with an indicator of each period.

    The table has `time`, `event` and `exposure`, and perhaps `entry`. Under `same_time="exposed"`
    the times must be whole numbers.
    """
    exposure = table["exposure"].fillna(np.inf)
    edges = [exposure + edge for edge in (-0.5 if same_time == "exposed" else 0, *cuts)]
    pieces = []
    for period, (start, stop) in enumerate(zip([-np.inf, *edges], [*edges, np.inf], strict=True)):
        piece = table.assign(
            entry=np.maximum(table.get("entry", -1.0), start + 1e-11),
            time=np.minimum(table["time"], stop + 1e-11),
            event=table["event"] * (table["time"] <= stop + 1e-11),
            **{f"period{k}": float(k == period) for k in range(1, len(edges) + 1)},
        )
        pieces.append(piece[piece["entry"] < piece["time"]])
    names = [f"period{k}" for k in range(1, len(edges) + 1)]
    return pd.concat(pieces), names[no_effect == "before" : len(names) - (no_effect == "after")]


def refit(table, cuts, *, same_time="unexposed", no_effect=None, **design):
    """`design` has the arguments of `slow.Model`."""
    rows, periods = split(table, cuts, same_time=same_time, no_effect=no_effect)
    return slow.refit(
        slow.Model(rows, "time", "event", varying=periods, entry_col="entry", **design)
    )
