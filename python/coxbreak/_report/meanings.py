"""What a fit's curves mean, where that is not plainly the chance to be free of the event."""

from typing import NamedTuple

from coxbreak._data.schema import Schema
from coxbreak._inference.analysis import Analysis
from coxbreak._wording import listed


class Meaning(NamedTuple):
    """The `name` of exp(−cumulative hazard), and a `caveat` on reading it as survival."""

    name: str
    caveat: str | None = None

    @property
    def title(self) -> str:
        return self.name if self.name.startswith("exp") else self.name.capitalize()


def meaning(schema: Schema) -> Meaning:
    if schema.recurrent:
        return Meaning(
            "exp(-mean number of events)",
            'Subjects stay at risk after an event, so predicted "survival" is exp(-mean number of '
            "events), and not the chance of having none. For that, keep only each subject's rows "
            "up to the first event.",
        )
    if len(others := [status.value for status in schema.statuses if not status.event]) > 1:
        return Meaning(
            "cause-specific survival",
            f"The statuses {listed(others)} all count as censored. If one is a competing event, "
            'predicted "survival" is cause-specific: one minus it is not the cumulative incidence, '
            "and overstates the risk.",
        )
    return Meaning("survival")


def assumption(analysis: Analysis) -> str | None:
    """What curves and contrasts take as known, as the argument that asked for it."""
    if not (sides := [side for side in analysis.estimate.layout.references if side != "start"]):
        return None
    return " and ".join(f'no_effect="{side}"' for side in sides)


def caveats(analysis: Analysis) -> list[str]:
    """All that belongs beside a curve or a contrast."""
    found = [text] if (text := meaning(analysis.sample.schema).caveat) else []
    for side, cut in (("before", "first"), ("after", "last")):
        if side in analysis.estimate.layout.references:
            found.append(
                f'Curves and contrasts rest on the assumption no_effect="{side}": any harm or '
                f"benefit {side} the {cut} changepoint is left out of them and of their intervals. "
                "Compare a fit without it."
            )
    return found
