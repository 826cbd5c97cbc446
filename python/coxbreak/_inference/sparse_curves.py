"""Among several curves of exposures, those with too few events. They do not stop the others."""

from coxbreak._data.options import Options
from coxbreak._data.plans import Plan, options_for, read_plans
from coxbreak._errors import CalibrationWarning, CoxbreakWarning, DataError
from coxbreak._inference.choice import given_block, segment_rule
from coxbreak._model.model import Model
from coxbreak._wording import counted

# The usual rule of thumb for one coefficient.
_FEW_EVENTS = 10
# With fewer for each parameter, a line or a spline is infinite more often than not.
_EVENTS_PER_PARAMETER = 2


def for_sparse_curves(sample: Model, options: Options) -> tuple[Options, list[CoxbreakWarning]]:
    """A curve that has no room for an effect of its own gets a constant one."""
    if sample.n_varying == 1:
        return options, []
    plans, warnings = list(read_plans(options, sample.schema)), list[CoxbreakWarning]()
    for column, name in enumerate(sample.schema.varying):
        events = sample.clock.of_columns(own := range(column, column + 1)).n_events
        text = f"The curve {name!r} has {counted(events, 'event')}"
        if (
            options.by_term
            and plans[column].varies
            and not _has_room(sample, options, plans[column])
        ):
            plans[column] = Plan(name, own, 0, None)
            options = options_for(plans, options)
            text += (
                ", too few or too narrowly spread for what was asked. It gets one constant ratio."
            )
        elif events < _FEW_EVENTS:
            text += ", too few to say much of it. Consider merging it with another."
        else:
            continue
        warnings.append(CalibrationWarning(text))
    return options, warnings


def _has_room(sample: Model, options: Options, plan: Plan) -> bool:
    if not sample.clock.of_columns(plan.columns).n_events:
        return False
    try:
        block = given_block(rule := segment_rule(sample.clock, options, plan), plan)
        rule.require_room(count := plan.fewest if plan.automatic else int(plan.number))
    except DataError:
        return False
    return block.basis.stepwise or rule.clock.n_events >= _EVENTS_PER_PARAMETER * block.basis.count(
        count
    )
