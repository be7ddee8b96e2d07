"""Which method takes which feature of a model. The refusals, the manual's table and its tests all come from here."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from ibm.errors import InputError
from ibm.language.model import Model
from ibm.language.reachability import possible_channels

MOST_WITH_TRAITS = 5e7  # in one population of the exact engine, which stores each individual
MOST_FOUNDER_TYPES = 1e6  # each is a type of its own, which every leap visits
MOST_LITTERS = 60  # in one event; the leap engine keeps a bit of one integer for each
MOST_RANDOM_LITTERS = 8  # each doubles the reactions into which the leap engine splits an event


@dataclass(frozen=True)
class Method:
    title: str
    kin: tuple[str, ...] = ()  # the methods that answer a like question, nearest first


METHODS = {
    "exact": Method("the exact method"),
    "leap": Method("the leap method"),
    "tss": Method("the tss method"),
    "trajectory": Method("`trajectory`"),
    "attractors": Method("the search for attractors", ("trajectory",)),
    "canonical": Method("the canonical equation", ("lande", "trajectory")),
    "lande": Method("Lande's dynamics of a trait with a variance", ("trajectory",)),
    "basin": Method("`basin`", ("trajectory",)),
}
ENGINES = ("exact", "leap")
LONG_RUN = ("tss", "attractors", "canonical", "lande", "basin")  # these need fixed rules, and one type to start from


@dataclass(frozen=True)
class Feature:
    name: str
    find: Callable[[Model], Iterable[str]]  # where a model has it, in words that follow "cannot honour"
    refused_by: tuple[str, ...]
    remarks: Mapping[str, str] = field(default_factory=dict)  # by method, where it is taken only in some sense


def obstacle(method: str, model: Model, *asked: Feature) -> str | None:
    """Why the method cannot take the model, if it cannot. `asked` are features of the question, not of the model."""
    refused = (feature for feature in (*asked, *FEATURES) if method in feature.refused_by)
    places = (where for feature in refused for where in ([feature.name] if feature in asked else feature.find(model)))
    return next((f"{METHODS[method].title} cannot honour {where}" for where in places), None)


def require(method: str, model: Model, *asked: Feature, error: type[InputError] = InputError) -> None:
    """Refuse what the method cannot take, and name methods that take the whole model."""
    if reason := obstacle(method, model, *asked):
        able = ([x for x in group if not obstacle(x, model, *asked)] for group in (METHODS[method].kin, ENGINES))
        titles = [METHODS[group[0]].title for group in able if group]
        raise error(f"{reason}; use {', or '.join(titles) or 'the exact method at a smaller size'}")


def _mutation(model: Model) -> Iterator[str]:
    return (f"the mutation of {trait.label}" for stage in model.stages for trait in stage.traits if trait.mutates)


def _variance(model: Model) -> Iterator[str]:
    return (f"the variance of {trait.label}" for trait in model.traits if trait.variance > 0)


def _blending_variance(model: Model) -> Iterator[str]:
    for trait in model.traits:
        if trait.inheritance == "infinitesimal" and trait.variance > 0:
            yield f"the infinitesimal inheritance of {trait.label}"


def _blending_mutants(model: Model) -> Iterator[str]:
    for trait in (trait for stage in model.stages for trait in stage.traits if trait.mutants_blend):
        yield f"mutants that do not breed true, under the infinitesimal inheritance of {trait.label}"


def _blending_values(model: Model) -> Iterator[str]:
    for trait in model.traits:
        if trait.inheritance == "infinitesimal" and not trait.variance and model.mixes_values(trait):
            yield f"different values that blend, under the infinitesimal inheritance of {trait.label} with no variance"


def _newcomers(model: Model) -> Iterator[str]:
    for channel, births in possible_channels(model):
        for birth in births:
            if birth.parent is None and any(trait.mutates for trait in model.scope.species_of(birth.population).traits):
                label = model.populations[birth.population].label
                yield f"the newcomers to {label}, by which {channel.event} keeps bringing the initial traits"


def _time(model: Model) -> Iterator[str]:
    if event := model.timed_event:
        yield f"the rate of {event}, which depends on time"


def _interventions(model: Model) -> Iterator[str]:
    return (f"interventions, such as {intervention.name}" for intervention in model.interventions)


def _founders_apart(model: Model) -> Iterator[str]:
    traits = (trait for species in model.species if not species.lists_founders for trait in species.traits)
    return (f"founders that differ between patches in {x.label}" for x in traits if model.starts_apart(x))


def _founder_types(model: Model) -> Iterator[str]:
    traits = (trait for species in model.species if species.lists_founders for trait in species.traits)
    return (f"founders with their own values of {x.label}" for x in traits if model.starts_apart(x))


def _switching(model: Model) -> Iterator[str]:
    traits = (trait for stage in model.stages for trait in stage.traits)
    return (f"mutation among the values of {trait.label}" for trait in traits if trait.switches)


def _many_individuals(model: Model) -> Iterator[str]:
    for population, count in zip(model.populations, model.starting_counts(), strict=True):
        if model.species[population.species].traits and count > MOST_WITH_TRAITS:
            yield f"more than {MOST_WITH_TRAITS:g} individuals with traits, and {population.label} has {count:g}"


def _many_founders(model: Model) -> Iterator[str]:
    counts = model.starting_counts()
    for species in model.species:
        for trait in species.traits:
            if trait.founder_variance > 0 and sum(counts[k] for k in species.populations) > MOST_FOUNDER_TYPES:
                yield f"more than {MOST_FOUNDER_TYPES:g} founders that differ, by the variance of {trait.label}"
        if max(len(model.populations[k].mixture) for k in species.populations) > MOST_FOUNDER_TYPES:
            yield f"more than {MOST_FOUNDER_TYPES:g} founders that differ, among those of {species.name}"


def _many_litters(model: Model) -> Iterator[str]:
    for stage in {id(stage): stage for stage in model.stages}.values():
        for channel in model.channels:
            litters = [stage.constants.value(birth.litter) for birth in channel.births]
            if len(litters) > MOST_LITTERS or sum(litter % 1 > 0 for litter in litters) > MOST_RANDOM_LITTERS:
                yield f"the many 'new' terms of the event {channel.event}"


CHANCE_EXTINCTION = Feature("extinction by chance", lambda _: (), ("trajectory", *LONG_RUN))
FEATURES = (
    Feature("mutation", _mutation, (), dict.fromkeys(("trajectory", "attractors", "lande"), "left out")),
    Feature("variance among founders", _variance, ("tss",), dict.fromkeys(("attractors", "canonical"), "left out")),
    Feature(
        "infinitesimal inheritance, with a variance",
        _blending_variance,
        ("leap", "tss"),
        dict.fromkeys(("attractors", "canonical"), "left out"),
    ),
    Feature(
        "infinitesimal inheritance, with mutation",
        _blending_mutants,
        ("leap", "tss", "canonical"),
        dict.fromkeys(("trajectory", "attractors", "lande", "basin"), "left out"),
    ),
    Feature("newcomers to a species that mutates", _newcomers, ("tss", "canonical")),
    Feature("rates that depend on time", _time, LONG_RUN),
    Feature("interventions", _interventions, ("tss", "canonical", "lande", "basin"), {"attractors": "after the last"}),
    Feature("founders that differ between patches", _founders_apart, LONG_RUN),
    Feature("founders of several types", _founder_types, ("trajectory", *LONG_RUN)),
    Feature("mutation of a discrete trait", _switching, ("trajectory", *LONG_RUN)),
    Feature(
        "infinitesimal inheritance of different values, with no variance",
        _blending_values,
        ("leap", "trajectory", *LONG_RUN),
    ),
    Feature(f"over {MOST_WITH_TRAITS:,.0f} founders with traits in a population", _many_individuals, ("exact",)),
    Feature(f"over {MOST_FOUNDER_TYPES:,.0f} founders that differ", _many_founders, ("leap", "tss")),
    Feature(
        f"over {MOST_LITTERS} `new` terms in an event, or over {MOST_RANDOM_LITTERS} that are not whole",
        _many_litters,
        ("leap",),
    ),
    CHANCE_EXTINCTION,
)


def manual_table() -> str:
    """The table of docs/features.md."""
    rows = [["feature", *(f"`{method}`" for method in METHODS)]]
    for feature in FEATURES:
        cells = ("**no**" if method in feature.refused_by else feature.remarks.get(method, "yes") for method in METHODS)
        rows.append([feature.name, *cells])
    head, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([head, "|---" * len(rows[0]) + "|", *body])
