"""What repeats by the calendar, written as formulas of time, so that the theory can vary its numbers."""

import copy
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache, reduce
from typing import Any

from ibm.language.drivers import Table, parameters_read
from ibm.language.formula import Formula, evaluate, number
from ibm.language.interventions import Intervention
from ibm.language.model import Model
from ibm.language.scope import Roles
from ibm.language.tables import expression

TIME = Formula("time")
TIED = 1e-7  # of their interval: two interventions so close are at one time, and the later written one wins


def with_calendar(model: Model, free: Collection[str] = ()) -> Model:
    """A copy whose rates spell out the `seasonal_parameters`, and the repeating tables that read a `free` parameter."""
    seasons = seasonal_parameters(model, free)
    tables = model.to_dict()["drivers"] if free and model.drivers else {}
    periodic = ((k, x) for k, x in enumerate(model.drivers) if tables and isinstance(x, Table) and x.period)
    written = {
        k: _table(model, x, tables[x.name])
        for k, x in periodic
        if parameters_read(tables[x.name], model.constants) & {*free}
    }
    if not (seasons or written):
        return model

    @cache
    def rewritten(formula: Formula) -> Formula:
        if formula.op == "parameter" and model.constants.parameters_behind([formula]) & seasons.keys():
            return seasons.get(formula.value) or rewritten(model.constants.definitions[formula.value])
        if formula.op == "driver":
            return written.get(formula.value, formula)
        return Formula(formula.op, *map(rewritten, formula.args), value=formula.value)

    other = copy.copy(model)
    vars(other).pop("drivers_read", None)
    other.channels = tuple(replace(channel, rate=rewritten(channel.rate)) for channel in model.channels)
    other.recurring = tuple(
        replace(
            x,
            parameters={name: value for name, value in x.parameters.items() if name not in seasons},
            actions=[action._replace(density=rewritten(action.density)) for action in x.actions],
        )
        for x in model.recurring
        if x.actions or x.stops or x.parameters.keys() - seasons.keys()
    )
    other.stages = [other if stage is model else stage for stage in model.stages]
    return other


def calendar_of(model: Model, intervention: Intervention, free: Collection[str]) -> tuple[Formula, Formula]:
    """The first time and the interval of one that repeats."""
    assert intervention.every is not None
    entry = model.to_dict()["interventions"][intervention.name] if free else {}
    first = as_written(model, entry.get("time", entry.get("every")), intervention.time, free)
    return first, as_written(model, entry.get("every"), intervention.every, free)


def as_written(model: Model, entry: Any, value: float, free: Collection[str]) -> Formula:
    """A number of the description, or its expression if that reads a free parameter."""
    if free and model.constants.parameters_behind([formula := _bound(model, entry)]) & {*free}:
        return formula
    return number(value)


def seasonal_parameters(model: Model, free: Collection[str] = ()) -> dict[str, Formula]:
    """Those that interventions with `every` switch between fixed values, in the same way from the very start."""
    changed, found = {name for x in model.recurring for name in x.parameters}, {}
    behind = model.constants.parameters_behind
    in_amounts = behind(action.density for x in model.recurring for action in x.actions)
    for name in sorted(changed - in_amounts):
        setters = [x for x in model.recurring if name in x.parameters]
        is_regular = all(x.every and x.time <= x.every for x in setters)
        if is_regular and not changed & behind(x.parameters[name] for x in setters):
            formula = _last_set(model, name, setters, free)
            first = next((x.parameters[name] for x in setters[::-1] if x.time == 0), model.constants.definitions[name])
            at_start = evaluate(formula, lambda leaf: 0.0 if leaf is TIME else model.constants.value(leaf))
            if at_start == model.constants.value(first):
                found[name] = formula
    return found


def _last_set(model: Model, name: str, setters: Sequence[Intervention], free: Collection[str]) -> Formula:
    value, earlier = setters[0].parameters[name], list[Formula]()
    for x in setters:
        first, every = calendar_of(model, x, free)
        count = Formula("floor", Formula("div", Formula("sub", TIME, first), every))
        last = Formula("add", first, Formula("mul", every, count))
        slack = Formula("mul", number(-TIED), every)
        if wins := [Formula("lt", slack, Formula("sub", last, other)) for other in earlier]:
            value = Formula("where", reduce(lambda a, b: Formula("and", a, b), wins), x.parameters[name], value)
        earlier.append(last)
    return value


def _bound(model: Model, entry: Any) -> Formula:
    return model.constants.scope.bind(expression(entry), Roles())


def _table(model: Model, table: Table, entry: Mapping[str, Any]) -> Formula:
    """A choice among its rows, by halves."""
    times, values = ([_bound(model, x) for x in entry[key]] for key in ("times", "values"))
    period = _bound(model, entry["period"])
    phase = Formula("add", times[0], Formula("mod", Formula("sub", TIME, times[0]), period))
    times, values = [*times, Formula("add", times[0], period)], [*values, values[0]]  # never reached if it is no later

    def between(low: int, high: int) -> Formula:
        if (middle := (low + high) // 2) > low:
            return Formula("where", Formula("lt", phase, times[middle]), between(low, middle), between(middle, high))
        if not table.is_linear:
            return values[low]
        share = Formula("div", Formula("sub", phase, times[low]), Formula("sub", times[high], times[low]))
        return Formula("add", values[low], Formula("mul", share, Formula("sub", values[high], values[low])))

    return between(0, len(times) - 1)
