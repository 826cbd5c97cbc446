"""Among several curves of exposures, those with too few events. They do not stop the others.

Such a curve would add parameters that run to infinity, take degrees of freedom from the test, and
widen `min_segment`. So it gets one constant ratio.
"""

from dataclasses import replace
from itertools import takewhile

import numpy as np

from coxbreak._data.options import Options
from coxbreak._data.plans import Plan, options_for, read_plans
from coxbreak._data.since import ExposedCohort
from coxbreak._errors import CalibrationWarning, CoxbreakWarning, DataError
from coxbreak._inference.choice import given_block, segment_rule
from coxbreak._model.model import Model
from coxbreak._types import Flags
from coxbreak._wording import counted

# The usual rule of thumb for one coefficient.
_FEW_EVENTS = 10
# With fewer for each parameter, a line or a spline is infinite more often than not.
_EVENTS_PER_PARAMETER = 2


def with_sparse_last(data: ExposedCohort, options: Options, same_time: str) -> ExposedCohort:
    """The curves that share their changepoints must be neighbours."""
    sparse = _left_out(data, options, same_time)
    return data.reordered(np.argsort(sparse, kind="stable")) if sparse.any() else data


def with_sparse_constant(data: ExposedCohort, options: Options, same_time: str) -> ExposedCohort:
    """Those that come last. Competing events keep the order of the event's own fit."""
    count = len(list(takewhile(bool, _left_out(data, options, same_time)[::-1])))
    schema = replace(data.cohort.schema, n_sparse=count)
    return data._replace(cohort=replace(data.cohort, schema=schema))


def _left_out(data: ExposedCohort, options: Options, same_time: str) -> Flags:
    """Steps at given cuts are fitted as asked, and curves with their own plans one by one."""
    schema = data.cohort.schema
    none = np.zeros(len(schema.varying), bool)
    if len(none) < 2 or options.by_term:
        return none
    plan = read_plans(options, schema)[0]
    sparse: Flags = data.events_by_curve(same_time) < _FEW_EVENTS
    return sparse if (plan.searched or plan.shape != "steps") and not sparse.all() else none


def is_sparse(sample: Model, column: int) -> bool:
    """Only one of several curves has events of its own."""
    own = sample.clock.of_columns(range(column, column + 1))
    return own is not sample.clock and own.n_events < _FEW_EVENTS


def for_sparse_curves(sample: Model, options: Options) -> tuple[Options, list[CoxbreakWarning]]:
    """The options in which a curve that has no room for its own plan is constant, and a warning
    for each sparse curve.
    """
    if sample.n_varying == 1:
        return options, []
    plans, warnings = list(read_plans(options, sample.schema)), list[CoxbreakWarning]()
    for column, name in enumerate(sample.schema.varying):
        events = sample.clock.of_columns(own := range(column, column + 1)).n_events
        text = f"The curve {name!r} has {counted(events, 'event')}"
        cramped = options.by_term and not _has_room(sample, options, plans[column])
        if cramped:
            plans[column] = Plan(name, own, 0, None)
            options = options_for(plans, options)
            text += ", too few or too close together for what was asked, so it gets one ratio."
        elif column >= sample.n_varying - sample.schema.n_sparse:
            text += ", too few to follow over time. It gets one ratio, and comes after the others."
        elif is_sparse(sample, column):
            text += ", too few to say much of it. Consider merging it with another."
        else:
            continue
        warnings.append(CalibrationWarning(text))
    return options, warnings


def _has_room(sample: Model, options: Options, plan: Plan) -> bool:
    if not plan.varies:
        return True
    if not sample.clock.of_columns(plan.columns).n_events:
        return False
    try:
        block = given_block(rule := segment_rule(sample.clock, options, plan), plan)
        rule.require_room(count := plan.fewest if plan.automatic else int(plan.number))
    except DataError:
        return False
    needed = _EVENTS_PER_PARAMETER * block.basis.count(count)
    return block.basis.stepwise or rule.clock.n_events >= needed
