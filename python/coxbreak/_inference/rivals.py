"""Whether a change in another term could explain a block's finding.

The change of a term that the model holds constant leaks into the score of every term that is
correlated with it. So the *suspects*, whose effects are seen to change in a way that the model
does not allow, get steps of their own under both hypotheses, and the finding is tested again.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from coxbreak._inference.headline import Option
from coxbreak._inference.score_tests import ScoreTest, ScoreTests
from coxbreak._model.estimates import Estimate
from coxbreak._model.layout import Layout
from coxbreak._types import Cuts, Floats

# A suspect has a step at the finding's own cuts, where a leak would show, and at its own clearest
# change. Equal parts of the events then follow a drift: one for every so many events a column, so
# that few coefficients are infinite.
_EVENTS_PER_STEP = 200
# A finding on 40,000 rows held its level with so many parts. Each costs half a sweep.
_MOST_PARTS = 8
# A suspect's own cut is left out this near to another, where it would only fit a few events.
_LEAST_EVENTS = 10
# Asking more of a finding must not let more of its suspects go.
_STRICTEST_SCREEN = 0.05


class Rivals(NamedTuple):
    """A finding has the `p_value` once `terms` may change. They could then `explain` it, or else
    only weaken it.
    """

    terms: tuple[str, ...]
    p_value: float
    explain: bool = True


def find_rivals(
    tests: ScoreTests,
    options: Sequence[Option],
    at_fit: Mapping[str, ScoreTest],
    level: float,
    *,
    searched: bool,
) -> Rivals | None:
    """Among the terms of `tests`, for a finding whose p-value from `options` is below `level`.

    A term is a suspect if it changes in the fitted model, as `at_fit` has it, or in the model
    without the finding. The rivals are the suspects that each explain it alone, or else the fewest
    that do so together.
    """
    sample, null = tests.sample, options[0].test.fits.null
    cuts = tuple(c for option in options for c in sample.event_cuts(option.test.fits.other.layout))
    at_null, screen = tests.at(null, also=cuts), max(level, _STRICTEST_SCREEN)
    clearest = {t: min(at_null[t], at_fit[t], key=lambda test: test.p_value) for t in at_null}
    suspects = {term: test.cut for term, test in clearest.items() if test.p_value < screen}
    retest = _Retest(tests, options, suspects, cuts)
    if not suspects or retest.clearly_holds(level):
        return None
    if (together := retest.p_value(list(suspects))) < level:
        return None
    # The retest keeps the finding's cuts, but its law allows for having `searched` again. Held to
    # the same level, it would lose a sixth of the weak findings that are true.
    level = 1 - (1 - level) ** 2 if searched else level
    if len(suspects) == 1 or together < level:
        return Rivals(tuple(suspects), together, explain=together >= level)
    alone = {term: retest.p_value([term]) for term in suspects}
    order = sorted(suspects, key=lambda term: -alone[term])
    for count in range(max(sum(p_value >= level for p_value in alone.values()), 1), len(order)):
        p_value = alone[order[0]] if count == 1 else retest.p_value(order[:count])
        if p_value >= level:
            return Rivals(tuple(order[:count]), p_value)
    return Rivals(tuple(order), together)


@dataclass(frozen=True, eq=False)
class _Retest:
    """`suspects` has the cut of each one's clearest change, and `cuts` are the finding's."""

    tests: ScoreTests
    options: Sequence[Option]
    suspects: Mapping[str, int]
    cuts: Cuts

    def p_value(self, terms: Sequence[str]) -> float:
        """The finding's, at the cuts that it has, once `terms` have steps of their own."""
        fits = {id(fit): fit for option in self.options for fit in option.test.fits}
        heights = {key: self._log_likelihood(fit, terms) for key, fit in fits.items()}
        p_values = []
        for option in self.options:
            null, other = (heights[id(fit)] for fit in option.test.fits)
            p_values.append(option.p_value(max(2 * (other - null), 0)))
        return min(p_values)

    def clearly_holds(self, level: float) -> bool:
        """Whether half of the finding's likelihood ratio would do, and the suspects' steps cannot
        gain as much. One sweep usually shows that.
        """
        option = min(self.options, key=Option.p_value)
        (null, _), half = option.test.fits, option.test.fits.ratio / 2
        if option.p_value(half) >= level:
            return False
        layout, start = self._with_steps(null, list(self.suspects))
        floor = null.log_likelihood + half / 2
        found = self.tests.sample.refit_above(self.tests.runner, layout, start, floor)
        return found is None or found.log_likelihood < floor

    def _log_likelihood(self, fit: Estimate, terms: Sequence[str]) -> float:
        layout, start = self._with_steps(fit, terms)
        return self.tests.sample.refit(self.tests.runner, layout, start, rough=True).log_likelihood

    def _with_steps(self, fit: Estimate, terms: Sequence[str]) -> tuple[Layout, Floats]:
        """The model of `fit` in which `terms` also have steps, and a start for it."""
        clock, columns = self.tests.sample.event_clock, {t: self.tests.terms[t] for t in terms}
        parts = clock.n_events // (_EVENTS_PER_STEP * sum(map(len, columns.values())))
        shared = {cut for cut in self.cuts if 0 < cut < clock.end}
        shared |= set(clock.quantiles(min(parts, _MOST_PARTS)))
        layout = fit.layout
        for term, own in columns.items():
            cut = self.suspects[term]
            gap = min(abs(clock.events(cut, other)) for other in (0, *shared, clock.end))
            layout = layout.with_steps(own, {*shared, *([cut] if gap >= _LEAST_EVENTS else [])})
        return layout, layout.carried(fit.restart, fit.layout)
