"""Rows split wherever they pass from one period to the next, as a user of R would split them.

That makes an ordinary Cox model with a column for each parameter. It costs several times the
memory, so it serves only the sandwich, the baseline hazard, changes in the constant terms, and
risks too extreme for the sweep of the second clock.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coxbreak._core import RiskSets, Runner
from coxbreak._model.layout import Block, Layout
from coxbreak._model.model import Spreads
from coxbreak._model.sample import Rows
from coxbreak._model.split import Split
from coxbreak._types import Codes, Floats


class ExposedRows(NamedTuple):
    """A sample as columns again. `exposure` is infinite for a row that is never exposed."""

    rows: Rows
    exposure: Floats
    event_times: Floats
    spreads: Spreads
    efron: bool

    def split(self, runner: Runner, layout: Layout, limits: Floats) -> Split:
        """`limits` are a `SecondClock`'s. Times become counts of the event times passed."""
        rows, times = self.rows, self.event_times
        exits = times.searchsorted(rows.duration, "right")
        start = (
            np.zeros_like(exits) if rows.entry is None else times.searchsorted(rows.entry, "right")
        )
        sources, starts, stops = [], [], []
        for limit in (*limits[list(layout.piece_bounds[:-1])], None):
            stop = exits if limit is None else passed(times, self.exposure, limit).clip(max=exits)
            sources.append(np.flatnonzero(start < stop))
            starts.append(start[sources[-1]])
            stops.append(stop[sources[-1]])
            start = np.maximum(start, stop)
        source, stop = np.concatenate(sources), np.concatenate(stops)
        periods = np.repeat(np.arange(len(sources)), list(map(len, sources)))
        # The exposure's columns are, for each parameter, its share in the period's coefficient.
        shares = np.vstack([np.zeros(layout.dimension), *_exposure_rows(layout)])
        columns = [
            shares[periods, parameter] if column == 0 else rows.columns[column][source]
            for parameter, column in enumerate(layout.columns)
        ]
        clusters: Codes = (
            source.astype(np.uint32) if rows.clusters is None else rows.clusters[source]
        )
        pieces = Rows(
            duration=stop.astype(np.float64),
            event=rows.event[source] & (stop == exits[source]),
            # A first column without effect, since a model may have no parameter at all.
            columns=[np.zeros(len(source)), *columns],
            entry=np.concatenate(starts).astype(np.float64),
            strata=rows.strata[source],
            weights=None if rows.weights is None else rows.weights[source],
            clusters=clusters,
        )
        spreads = Spreads(*(field[[0, *layout.columns]] for field in self.spreads))
        blocks = (Block(range(1), no_effect="after"), Block(range(1, len(pieces.columns))))
        risk_sets = RiskSets(
            runner, pieces, varying=1, efron=self.efron, timefix=False, spreads=spreads
        )
        return Split(risk_sets, Layout(blocks, len(times)))


def passed(times: Floats, exposure: Floats, limit: float) -> NDArray[np.intp]:
    """For each exposure, the number of `times` at which time − exposure is at most `limit`."""
    count = times.searchsorted(exposure + limit, "right")
    # The sum may round to the other side of a time than the difference, which is what counts.
    count -= (count > 0) & (times[count - 1] - exposure > limit)
    count += (count < len(times)) & (times[count.clip(max=len(times) - 1)] - exposure <= limit)
    return count


def _exposure_rows(layout: Layout) -> list[Floats]:
    return [layout.in_piece(piece)[0] for piece in range(len(layout.piece_bounds) - 1)]
