"""What a fit's curves mean, where that is not plainly the chance to be free of the event."""

from typing import NamedTuple

from coxbreak._data.schema import Schema
from coxbreak._inference.fitted import FittedModel
from coxbreak._wording import listed


class Meaning(NamedTuple):
    """The `name` of a curve, and a `caveat` on reading it as survival, or as a risk."""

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
    if schema.competing_statuses:
        return Meaning(
            "cause-specific survival",
            'Beside competing events, predicted "survival" is cause-specific: one minus it is not '
            "the cumulative incidence, and overstates the risk. Use predict_risk.",
        )
    if len(others := [status.value for status in schema.statuses if not status.event]) > 1:
        return Meaning(
            "cause-specific survival",
            f"The statuses {listed(others)} all count as censored. If one is a competing event, "
            'predicted "survival" is cause-specific: one minus it is not the cumulative incidence, '
            "and overstates the risk. Name it in competing.",
        )
    return Meaning("survival")


def risk_meaning(schema: Schema) -> Meaning:
    if schema.competing_statuses and not schema.recurrent:
        return Meaning("cumulative incidence")
    name, caveat = meaning(schema)
    return Meaning("risk" if caveat is None else f"1 - {name}", caveat)


def assumption(fit: FittedModel) -> str | None:
    """What standardized curves and contrasts take as known, as the argument that asked for it."""
    return " and ".join(f'no_effect="{side}"' for side in _sides(fit.causes)) or None


def caveats(fit: FittedModel, *, risk: bool = False) -> list[str]:
    """All that belongs beside a curve or a contrast, of survival or of `risk`."""
    text = (risk_meaning if risk else meaning)(fit.sample.schema).caveat
    return ([text] if text else []) + [
        f'Curves and contrasts rest on the assumption no_effect="{side}": any harm or benefit '
        f"{side} the {'first' if side == 'before' else 'last'} changepoint is left out of them and "
        "of their intervals. Compare a fit without it."
        for side in _sides(fit.behind(risk=risk))
    ]


def _sides(causes: list[FittedModel]) -> list[str]:
    return [s for s in ("before", "after") if any(s in fit.layout.references for fit in causes)]
