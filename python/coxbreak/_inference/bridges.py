"""The null law of the likelihood ratio for one more cut within one segment."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from coxbreak._inference import distributions
from coxbreak._inference.design_effects import split_effects
from coxbreak._model.refit import Estimate
from coxbreak._model.search import Search
from coxbreak._model.segments import candidates
from coxbreak._types import Floats

# With this many events to a distinct time, the supremum runs over a visibly coarse grid.
_GROUPED = 2
# The design effect is measured at this many cuts. Their differences are half noise at this many
# events, and are shrunk accordingly.
_SPLITS = 4
_NOISY_EVENTS = 500


@dataclass(frozen=True, eq=False)
class Bridge:
    """`first` and `last` are the information's shares before the outermost admissible cuts, and
    `gap` is the share of the shortest admissible segment. `steps` are the distances between
    grouped times. `effects` are the design effects of equal parts of the range.
    """

    first: float
    last: float
    gap: float
    steps: Floats | None
    effects: list[float]

    @property
    def span(self) -> float:
        return distributions.bridge_span(self.first, self.last)

    def tail(self, ratio: float, terms: int) -> float:
        """The chance that some cut in this segment has a likelihood ratio above `ratio`."""
        tails = []
        for statistic in (ratio / effect for effect in self.effects):
            seen = 1.0 if self.steps is None else distributions.grid_share(statistic, self.steps)
            tails.append(distributions.supremum_tail(statistic, terms, self.span, seen))
        return sum(tails) / len(tails)


def bridges(search: Search, null: Estimate) -> list[Bridge]:
    """One for each segment of `null` that has room for a cut."""
    sample, found = search.sample, []
    for segment, (start, end) in enumerate(pairwise(sample.bounds(null.cuts))):
        if over := candidates(sample, start, end, search.min_events):
            theta, edges = sample.in_segment(null.theta, segment), [start, over[0], over[-1], end]
            parts = sample.risk_sets.information(search.runner, theta, edges)
            first, middle, _ = _shares(parts.reshape(3, sample.width, -1), sample.n_varying)
            before, least, most, after = map(sample.events_before.item, edges)
            steps, effects = None, [1.0]
            grouped = len(over) > 1 and most - least >= _GROUPED * (len(over) - 1)
            if grouped or sample.robust:
                events = sample.events_before[over.start : over.stop]
                places = np.log((events - before) / (after - events)) / 2
                steps = np.diff(places) if grouped else None
            if sample.robust:
                effects = _effects(search, null, over, places, after - before)
            gap = search.min_events / (after - before)
            found.append(Bridge(first, first + middle, gap, steps, effects))
    return found


def _effects(
    search: Search, null: Estimate, over: range, places: Floats, events: int
) -> list[float]:
    """Design effects at fixed cuts. At the cut that the data selected, it would be too small."""
    wanted = places[0] + (places[-1] - places[0]) * (np.arange(_SPLITS) + 0.5) / _SPLITS
    splits = sorted({over[int(np.abs(places - place).argmin())] for place in wanted})
    effects = split_effects(search.sample, search.runner, null, splits)
    mean, trust = sum(effects) / len(effects), events / (events + _NOISY_EVENTS)
    return [mean + trust * (effect - mean) for effect in effects]


def _shares(parts: Floats, q: int) -> list[float]:
    """Each part's share of the varying terms' information, averaged over their directions."""
    if q == 1:
        sizes = parts[:, 0, 0].tolist()
    else:
        inverse = np.linalg.pinv(parts[:, :q, :q].sum(axis=0), hermitian=True)
        sizes = (inverse @ parts[:, :q, :q]).trace(axis1=1, axis2=2).tolist()
    sizes = [max(size, 1e-300) for size in sizes]
    return [max(size / sum(sizes), 1e-9) * (1 - 3e-9) for size in sizes]
