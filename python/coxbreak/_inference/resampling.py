"""A p-value from samples drawn under the smaller model, each searched as the data were."""

from collections.abc import Callable, Sequence

import numpy as np

from coxbreak._core import Runner
from coxbreak._errors import DataError, TooFewEventsError
from coxbreak._inference.likelihood_ratio import Comparison
from coxbreak._model.execution import Execution
from coxbreak._model.search import Search


def resampled_p_value(
    search: Search,
    compare: Callable[[Search], Comparison],
    observed: Comparison,
    given: Sequence[float],
    seeds: list[np.random.SeedSequence],
    execution: Execution,
) -> float:
    """`compare` gave the `observed` fits from this `search`, at any `given` changepoints. Each seed
    makes one resample.
    """
    sample = search.sample
    if not sample.independent_rows:
        raise DataError(
            "A resampled test draws independent, unweighted rows, so it cannot allow for weights, "
            "clusters or robust=True. Use test() without n_resamples; or, for weights that count "
            "rows, repeat the rows."
        )
    with execution.working(sample.n) as runner:
        draw = sample.resampler(runner, observed.null, given)
    # Each ratio is twice a difference of two log-likelihoods, and a tie counts as reaching it.
    least = observed.ratio - 8 * sample.resolution(observed.null.log_likelihood)

    def reaches(runner: Runner, index: int) -> bool:
        """Data with too few events are refused, and so never reject. Nor does such a resample."""
        try:
            drawn = draw(runner, np.random.default_rng(seeds[index]))
            return compare(search.on(drawn, runner)).ratio >= least
        except TooFewEventsError:
            return False

    # Counting the data among the resamples keeps the level for any number of them.
    return (1 + sum(execution.map(reaches, len(seeds), sample.n))) / (1 + len(seeds))
