"""Which method takes which feature of a model. The refusals, the manual's table and its tests all come from here."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from ibm.errors import InputError
from ibm.language import changing_worlds as worlds
from ibm.language import life_features as lives
from ibm.language.drivers import Table
from ibm.language.formula import AGE, ROUNDINGS
from ibm.language.model import Model
from ibm.language.parts import Channel, Species, Trait
from ibm.language.reachability import possible_channels

MOST_WITH_TRAITS = 5e7  # in one population of the exact engine, which stores each individual
MOST_FOUNDER_TYPES = 1e6  # each is a type of its own, which every leap visits
MOST_TYPES = 200  # of one species in the theory, where a kernel gives a term for each pair
MOST_TYPES_APART = 20  # of one species among attractors, where each is a population, and each pair has its events
MOST_LITTERS = 60  # in one event; the leap engine keeps a bit of one integer for each
MOST_RANDOM_LITTERS = 8  # each doubles the reactions into which the leap engine splits an event
MOST_VARYING = 2  # traits of one species; the grid of their distribution has an axis for each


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
    "canonical": Method("the canonical equation", ("distribution_end", "distribution", "lande", "trajectory")),
    "lande": Method("Lande's dynamics of a trait with a variance", ("distribution_end", "distribution", "trajectory")),
    "distribution": Method("the trait distribution over time (`trajectory --dynamics distribution`)", ("trajectory",)),
    "distribution_end": Method(
        "the long run of the trait distribution (`predict --dynamics distribution`)", ("distribution", "trajectory")
    ),
    "basin": Method("`basin`", ("trajectory",)),
    "map": Method("`map`", ("canonical", "trajectory")),
    "fitness": Method("`fitness`", ("trajectory",)),
}
DISTRIBUTIONS = ("distribution", "distribution_end")
ENGINES = ("exact", "leap")
LONG_RUN = ("tss", "attractors", "canonical", "lande", "basin", "map", "fitness")  # these need fixed rules
AVERAGED = dict.fromkeys(("attractors", "canonical", "fitness"), "long-run averages")
RANDOM = AVERAGED | dict.fromkeys(("lande", "distribution_end"), "one seed")
THEORY = ("trajectory", *DISTRIBUTIONS, *LONG_RUN)
FIXED_TRAITS = ("attractors", "canonical", "map", "fitness")  # within a type, at any one time
ONE_TYPE = ("basin", "map")  # these give each species one set of traits


@dataclass(frozen=True)
class Feature:
    name: str
    find: Callable[[Model], Iterable[str]]  # where a model has it, in words that follow "cannot honour"
    refused_by: tuple[str, ...]
    remarks: Mapping[str, str] = field(default_factory=dict)  # by method, where it is taken only in some sense

    def narrowed(
        self, name: str, find: lives.Finder, *refused_by: str, remarks: Mapping[str, str] | None = None
    ) -> "Feature":
        """A case of it that more methods refuse."""
        return Feature(name, find, (*self.refused_by, *refused_by), remarks or {})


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
    traits = (trait for stage in model.stages for trait in stage.traits)
    return (f"the mutation of {trait.label}" for trait in traits if trait.mutates and not trait.values)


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
    foreign = {own for own, other in model.lives.traits_caught if own != other}
    for trait in model.traits:
        is_mixed = model.mixes_values(trait) or trait.label in foreign
        if trait.inheritance == "infinitesimal" and not trait.variance and is_mixed:
            yield f"different values that blend, under the infinitesimal inheritance of {trait.label} with no variance"


def _blending_mutants_alone(model: Model) -> Iterator[str]:
    for trait in (trait for stage in model.stages for trait in stage.traits if trait.mutants_blend):
        if not trait.variance:
            yield f"mutants that blend, under the infinitesimal inheritance of {trait.label} with no variance"


def _many_traits(model: Model) -> Iterator[str]:
    for species in model.species:
        if (count := sum(map(model.varies, species.traits))) > MOST_VARYING:
            yield f"more than {MOST_VARYING} traits that vary in one species, and {species.name} has {count}"


def _newcomers(model: Model) -> Iterator[str]:
    for channel, births in possible_channels(model):
        for birth in births:
            if birth.parent is None and any(trait.mutates for trait in model.scope.species_of(birth.population).traits):
                label = model.populations[birth.population].label
                yield f"the newcomers to {label}, by which {channel.event} keeps bringing the initial traits"
    yield from worlds.restocking(model)


def _interventions(model: Model) -> Iterator[str]:
    return (f"interventions, such as {intervention.name}" for intervention in model.interventions)


def _founders_apart(model: Model) -> Iterator[str]:
    traits = (trait for species in model.species if not species.lists_founders for trait in species.traits)
    return (f"founders that differ between patches in {x.label}" for x in traits if model.starts_apart(x))


def _own_values(model: Model, species: Species, blending: bool) -> list[Trait]:
    """The traits in which its founders are not all of the initial type."""
    traits = (trait for trait in species.traits if (trait.inheritance == "infinitesimal") == blending)
    return [trait for trait in traits if model.starts_apart(trait)]


def _founder_types(model: Model, blending: bool = False) -> Iterator[str]:
    traits = (trait for species in model.species for trait in _own_values(model, species, blending))
    return (f"founders with their own values of {trait.label}" for trait in traits)


def _interbreeding(model: Model) -> Iterator[str]:
    for species in model.species:
        shared = [trait for trait in species.traits if trait.inheritance == "infinitesimal" and trait.variance > 0]
        for trait in _own_values(model, species, blending=False) if shared else ():
            yield f"founders that differ in {trait.label}, and interbreed in {shared[0].label}"


def _many_types_apart(model: Model) -> Iterator[str]:
    for species in model.species:
        if (count := len(model.founder_types(species))) > MOST_TYPES_APART:
            yield f"more than {MOST_TYPES_APART} types of founders, and {species.name} has {count:,}"


def _many_types(model: Model) -> Iterator[str]:
    for k, species in enumerate(model.species):
        switching = {x.name: len(x.values) for stage in model.stages for x in stage.species[k].traits if x.switches}
        kept = [j for j, x in enumerate(species.traits) if x.inheritance == "clonal" and x.name not in switching]
        lines = {tuple(own[j] for j in kept) for own in model.founder_types(species)}
        if (count := max(len(lines), 1) * math.prod(switching.values())) > MOST_TYPES:
            yield f"more than {MOST_TYPES} types, and {species.name} has {count:,} by its founders and discrete traits"


def _switching(model: Model) -> Iterator[str]:
    traits = (trait for stage in model.stages for trait in stage.traits)
    return (f"mutation among the values of {trait.label}" for trait in traits if trait.switches)


def _switching_beside(model: Model, others: Iterable[str]) -> Iterator[str]:
    return (f"{own} together with {other}" for other in others for own in _switching(model))


def _many_individuals(model: Model) -> Iterator[str]:
    for population, count in zip(model.populations, model.starting_counts(), strict=True):
        has_rows = model.species[population.species].traits or population.species in model.lives.aging
        if has_rows and count > MOST_WITH_TRAITS:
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


def _events_that(is_meant: Callable[[Channel], object], words: str) -> Callable[[Model], Iterator[str]]:
    return lambda model: (f"the event {x.event}, which {words}" for x in model.channels if is_meant(x))


def _reads_age(channel: Channel) -> bool:
    return channel.age is not None or any(AGE in formula.reads for formula in channel.formulas)


def _ages(model: Model) -> Iterator[str]:
    yield from _events_that(_reads_age, "depends on age")(model)
    yield from worlds.interventions_that(lambda x: x.when and AGE in x.when.reads, "depends on age")(model)


def _recorded_ages(model: Model) -> Iterator[str]:
    return (f"the ages of {model.species[k].name}" for k in sorted(model.lives.aging - model.lives.age_matters))


def _not_inherited(model: Model) -> Iterator[str]:
    return (f"{trait.label}, which is not inherited" for trait in model.traits if trait.inheritance == "none")


def _rounds_densities(channel: Channel) -> bool:
    return any(node.op in ROUNDINGS and "density" in node.reads for x in channel.formulas for node in x.walk())


# What cannot be asked where fitness is a long-run average.
_RESTLESS = "where the world or the community never repeats itself"
BRANCHES = Feature(f"a range to follow branches over, {_RESTLESS}", lambda _: (), LONG_RUN)
PAIRS = Feature(f"`coexistence`, {_RESTLESS}", lambda _: (), LONG_RUN)
SUBSTITUTIONS = Feature(f"substitution among discrete values or founders, {_RESTLESS}", lambda _: (), LONG_RUN)
LIVES = Feature(f"ages, two parents or `catch`, {_RESTLESS}", lambda _: (), LONG_RUN)
CHANCE_EXTINCTION = Feature("extinction by chance", lambda _: (), THEORY)
AGES = Feature("events that depend on age", _ages, ("leap", "tss", "lande", "basin", "map", *DISTRIBUTIONS))
TWO_PARENTS = Feature(
    "two parents",
    _events_that(lambda x: any(birth.has_two_parents for birth in x.births), "has two parents"),
    (),
)
CHOICE = Feature("`choice`", _events_that(lambda x: x.choice, "has a `choice`"), ())
CATCH = Feature("`catch`", _events_that(lambda x: x.catches, "has a `catch`"), ())
FEATURES = (
    Feature("mutation", _mutation, (), dict.fromkeys(("trajectory", "attractors", "lande"), "left out")),
    Feature("variance among founders", _variance, ("tss",), dict.fromkeys(FIXED_TRAITS, "left out")),
    Feature(
        "infinitesimal inheritance, with a variance",
        _blending_variance,
        ("leap", "tss"),
        dict.fromkeys(FIXED_TRAITS, "left out"),
    ),
    Feature(
        "infinitesimal inheritance, with mutation",
        _blending_mutants,
        ("leap", "tss", "canonical", "map"),
        dict.fromkeys(("trajectory", "attractors", "lande", "basin", "fitness"), "left out"),
    ),
    Feature(
        "infinitesimal inheritance, with mutation and no variance",
        _blending_mutants_alone,
        ("leap", "tss", "canonical", "map", *DISTRIBUTIONS),
        dict.fromkeys(("trajectory", "attractors", "lande", "basin", "fitness"), "left out"),
    ),
    Feature("newcomers to a species that mutates", _newcomers, ("tss", "canonical", "map")),
    Feature("rates that repeat in time", worlds.seasons, ()),
    Feature("rates that depend on time, and do not repeat", worlds.trends, ("tss", *FIXED_TRAITS)),
    Feature("periods with no common multiple", worlds.clashing_periods, ("tss", "map"), AVERAGED),
    Feature(
        "interventions",
        _interventions,
        ("tss", "canonical", "map"),
        dict.fromkeys(("attractors", "fitness"), "after the last"),
    ),
    Feature(
        "a table that repeats",
        worlds.drivers_that(lambda x: isinstance(x, Table) and x.period is not None, "repeats"),
        (),
    ),
    Feature(
        "a table that does not repeat",
        worlds.drivers_that(lambda x: isinstance(x, Table) and x.period is None, "does not repeat"),
        ("tss", *FIXED_TRAITS),
    ),
    Feature(
        "random drivers",
        worlds.drivers_that(lambda x: not isinstance(x, Table), "is random"),
        ("tss", "basin", "map"),
        RANDOM,
    ),
    Feature("interventions that repeat", worlds.interventions_that(lambda x: x.every, "repeats"), ()),
    Feature(
        "interventions at random times",
        worlds.interventions_that(lambda x: x.rate, "comes at random times"),
        ("tss", "basin", "map"),
        RANDOM,
    ),
    Feature(
        "interventions on a condition",
        worlds.interventions_that(lambda x: x.when, "waits for a condition"),
        ("tss", *FIXED_TRAITS),
    ),
    Feature(
        "interventions of random amounts",
        worlds.interventions_that(lambda x: "random" in x.reads, "has a random amount"),
        ("tss", "basin", "map"),
        RANDOM,
    ),
    Feature("interventions that set parameters by the season", worlds.parameters_by_season, ()),
    Feature(
        "interventions that set parameters again and again",
        worlds.parameters_in_flux,
        ("tss", "map"),
        AVERAGED,
    ),
    Feature("interventions that keep releasing other types", worlds.releases_of_other_types, ("tss", *FIXED_TRAITS)),
    Feature(
        "interventions that stop the run",
        worlds.interventions_that(lambda x: x.stops, "stops the run"),
        ("tss", "basin", *FIXED_TRAITS),
    ),
    Feature(
        "`floor`, `ceil`, `round` or `mod` of a density", _events_that(_rounds_densities, "rounds a density"), THEORY
    ),
    AGES,
    AGES.narrowed(
        "age, with a variance",
        lives.beside_age(_variance),
        "trajectory",
        remarks=dict.fromkeys(FIXED_TRAITS, "variance left out"),
    ),
    AGES.narrowed("age, with mutation of a discrete trait", lives.beside_age(_switching), "trajectory", "canonical"),
    AGES.narrowed("age, with founders of several types", lives.beside_age(lives.several_founders), "attractors"),
    AGES.narrowed(
        "age, with interventions or rates that depend on time", lives.beside_age(_interventions, lives.timed), *LONG_RUN
    ),
    AGES.narrowed(
        "age, with random drivers or interventions that recur",
        lives.beside_age(lives.random_drivers, lives.recurring),
        *THEORY,
    ),
    AGES.narrowed(
        "age, with `catch`, a switch, a partner at an age, or two parents of several traits",
        lives.beside_age(lives.beyond_cohorts),
        *THEORY,
    ),
    AGES.narrowed("a step in age that repeats, or that others or the densities move", lives.moving_steps, *LONG_RUN),
    Feature("ages that no event reads", _recorded_ages, ("leap", "tss"), dict.fromkeys(THEORY, "left out")),
    TWO_PARENTS,
    CHOICE,
    CHOICE.narrowed("a `choice` that depends on time, or has a switch", lives.restless_choice, "leap", *THEORY),
    CATCH,
    CATCH.narrowed("`catch` of different values from another species", lives.foreign_catch, "trajectory", *LONG_RUN),
    CATCH.narrowed(
        "`catch` or two parents, with founders of several types",
        lives.beside_partners(lives.several_founders),
        "attractors",
        *ONE_TYPE,
    ),
    CATCH.narrowed(
        "two traits that vary, and that `catch` or two parents hand on apart",
        lives.varying_apart,
        "tss",
        "map",
        remarks={"canonical": "one type"},
    ),
    CATCH.narrowed(
        "types that differ in one such trait, and mutation of the other",
        lives.types_beside(Model.varies),
        "tss",
        *FIXED_TRAITS,
        *ONE_TYPE,
    ),
    CATCH.narrowed(
        "types that differ in one such trait, and more than mutation in the other",
        lives.types_beside(lives.varies_at_once),
        "trajectory",
        *LONG_RUN,
    ),
    CATCH.narrowed(
        "`catch` or two parents, in a random world",
        lives.beside_partners(lives.random_drivers, lives.chance_interventions),
        *LONG_RUN,
    ),
    Feature("`set`", _events_that(lambda x: x.sets or any(b.sets for b in x.births), "has a `set`"), ("leap", *THEORY)),
    Feature("traits that are not inherited", _not_inherited, ("leap", *THEORY)),
    Feature("founders that differ between patches", _founders_apart, ONE_TYPE),
    Feature("founders of several types", _founder_types, ONE_TYPE),
    Feature(f"over {MOST_TYPES_APART} types of founders", _many_types_apart, ("attractors", *ONE_TYPE)),
    Feature(
        "founders that differ in an infinitesimal trait",
        lambda model: _founder_types(model, blending=True),
        ("leap", "tss", "attractors", "canonical", "basin", "map", "fitness"),
        dict.fromkeys(("trajectory", "lande"), "from their mean"),
    ),
    Feature(
        "founders of several types that interbreed",
        _interbreeding,
        ("leap", "tss", "trajectory", "attractors", "lande", *ONE_TYPE),
        dict.fromkeys(("canonical", "fitness"), "as clones"),
    ),
    Feature(
        "mutation of a discrete trait",
        _switching,
        ("lande", "basin", "map"),
        {"canonical": "by substitution", "attractors": "left out"},
    ),
    Feature(
        "mutation of both discrete and continuous traits",
        lambda model: _switching_beside(model, _mutation(model)),
        ("canonical", "lande", "basin", "map"),
        {"trajectory": "discrete only", "attractors": "left out"},
    ),
    Feature(
        "mutation of a discrete trait, beside a variance",
        lambda model: _switching_beside(model, _variance(model)),
        ("tss", "trajectory", "lande", "basin", "map"),
        dict.fromkeys(("attractors", "canonical", "fitness"), "variance left out"),
    ),
    Feature(
        f"over {MOST_TYPES} types, by founders and discrete values",
        _many_types,
        ("tss", "trajectory", "canonical", "lande", "basin", "map", "fitness"),
    ),
    Feature(
        "infinitesimal inheritance of different values, with no variance",
        _blending_values,
        ("leap", "trajectory", *DISTRIBUTIONS, *LONG_RUN),
    ),
    Feature(f"over {MOST_VARYING} traits that vary in one species", _many_traits, DISTRIBUTIONS),
    Feature(f"over {MOST_WITH_TRAITS:,.0f} founders with traits in a population", _many_individuals, ("exact",)),
    Feature(f"over {MOST_FOUNDER_TYPES:,.0f} founders that differ", _many_founders, ("leap", "tss")),
    Feature(
        f"over {MOST_LITTERS} `new` terms in an event, or over {MOST_RANDOM_LITTERS} that are not whole",
        _many_litters,
        ("leap",),
    ),
    CHANCE_EXTINCTION,
)


RECORDING_METHODS = (*ENGINES, "tss")
_BY_TYPE = ("leap", "tss")


def _always(model: Model) -> Iterator[str]:
    yield model.name


def _no_mutation(model: Model) -> Iterator[str]:
    return iter(()) if any(trait.mutates for stage in model.stages for trait in stage.traits) else _always(model)


def _types_without_descent(model: Model) -> Iterator[str]:
    traits = (trait for stage in model.stages for trait in stage.traits)
    yield from (trait.label for trait in traits if trait.switches)
    yield from (species.name for k, species in enumerate(model.species) if not model.breeds_true(k))


# What `record` can ask for, each with its name there.
RECORDINGS = (
    ("individuals", Feature("recording `individuals`", _always, (), dict.fromkeys(_BY_TYPE, "types, with counts"))),
    ("morphs", Feature("recording `morphs`", _always, ())),
    ("genealogy", Feature("recording the `genealogy`", _always, (), dict.fromkeys(_BY_TYPE, "of the types"))),
    ("genealogy", Feature("recording the `genealogy` where nothing mutates", _no_mutation, _BY_TYPE)),
    (
        "genealogy",
        Feature(
            "recording the `genealogy` where traits blend, recombine or are caught, or with discrete mutation",
            _types_without_descent,
            _BY_TYPE,
        ),
    ),
    ("events", Feature("recording `events`", _always, ("tss",))),
)


def recorded_features(model: Model, record: Collection[str]) -> list[Feature]:
    """To be passed to `obstacle` and `require` as what is asked."""
    return [feature for name, feature in RECORDINGS if name in record and any(True for _ in feature.find(model))]


def manual_table(features: Iterable[Feature] = FEATURES, methods: Collection[str] = METHODS) -> str:
    """A table of docs/features.md."""
    rows = [["feature", *(f"`{method}`" for method in methods)]]
    for feature in features:
        cells = ("**no**" if method in feature.refused_by else feature.remarks.get(method, "yes") for method in methods)
        rows.append([feature.name, *cells])
    head, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([head, "|---" * len(rows[0]) + "|", *body])
