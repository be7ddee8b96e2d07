"""Which method takes which feature of a model. The refusals, the manual's table and its tests all come from here."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from ibm.language import ceilings
from ibm.language import changing_worlds as worlds
from ibm.language import life_features as lives
from ibm.language import trait_features as traits
from ibm.language.ceilings import (
    MOST_FOUNDER_TYPES,
    MOST_LITTERS,
    MOST_RANDOM_LITTERS,
    MOST_TYPES,
    MOST_TYPES_APART,
    MOST_VARYING,
    MOST_WITH_TRAITS,
)
from ibm.language.drivers import Table
from ibm.language.model import Model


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


# What cannot be asked where fitness is a long-run average.
_RESTLESS = "where the world or the community never repeats itself"
BRANCHES = Feature(f"a range to follow branches over, {_RESTLESS}", lambda _: (), LONG_RUN)
PAIRS = Feature(f"`coexistence`, {_RESTLESS}", lambda _: (), LONG_RUN)
SUBSTITUTIONS = Feature(f"substitution among discrete values or founders, {_RESTLESS}", lambda _: (), LONG_RUN)
LIVES = Feature(f"ages, two parents or `catch`, {_RESTLESS}", lambda _: (), LONG_RUN)
CHANCE_EXTINCTION = Feature("extinction by chance", lambda _: (), THEORY)
AGES = Feature("events that depend on age", lives.ages, ("leap", "tss", "lande", "basin", "map", *DISTRIBUTIONS))
TWO_PARENTS = Feature(
    "two parents",
    worlds.events_that(lambda x: any(birth.has_two_parents for birth in x.births), "has two parents"),
    (),
)
CHOICE = Feature("`choice`", worlds.events_that(lambda x: x.choice, "has a `choice`"), ())
CATCH = Feature("`catch`", worlds.events_that(lambda x: x.catches, "has a `catch`"), ())
FEATURES = (
    Feature("mutation", traits.mutation, (), dict.fromkeys(("trajectory", "attractors", "lande"), "left out")),
    Feature("variance among founders", traits.variance, ("tss",), dict.fromkeys(FIXED_TRAITS, "left out")),
    Feature(
        "infinitesimal inheritance, with a variance",
        traits.blending_variance,
        ("leap", "tss"),
        dict.fromkeys(FIXED_TRAITS, "left out"),
    ),
    Feature(
        "infinitesimal inheritance, with mutation",
        traits.blending_mutants,
        ("leap", "tss", "canonical", "map"),
        dict.fromkeys(("trajectory", "attractors", "lande", "basin", "fitness"), "left out"),
    ),
    Feature(
        "infinitesimal inheritance, with mutation and no variance",
        traits.blending_mutants_alone,
        ("leap", "tss", "canonical", "map", *DISTRIBUTIONS),
        dict.fromkeys(("trajectory", "attractors", "lande", "basin", "fitness"), "left out"),
    ),
    Feature("newcomers to a species that mutates", traits.newcomers, ("tss", "canonical", "map")),
    Feature("rates that repeat in time", worlds.seasons, ()),
    Feature("rates that depend on time, and do not repeat", worlds.trends, ("tss", *FIXED_TRAITS)),
    Feature("periods with no common multiple", worlds.clashing_periods, ("tss", "map"), AVERAGED),
    Feature(
        "interventions",
        worlds.listed_interventions,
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
        "`floor`, `ceil`, `round` or `mod` of a density",
        worlds.events_that(worlds.rounds_densities, "rounds a density"),
        THEORY,
    ),
    AGES,
    AGES.narrowed(
        "age, with a variance",
        lives.beside_age(traits.variance),
        "trajectory",
        remarks=dict.fromkeys(FIXED_TRAITS, "variance left out"),
    ),
    AGES.narrowed(
        "age, with mutation of a discrete trait", lives.beside_age(traits.switching), "trajectory", "canonical"
    ),
    AGES.narrowed("age, with founders of several types", lives.beside_age(lives.several_founders), "attractors"),
    AGES.narrowed(
        "age, with interventions or rates that depend on time",
        lives.beside_age(worlds.listed_interventions, lives.timed),
        *LONG_RUN,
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
    Feature("ages that no event reads", lives.recorded_ages, ("leap", "tss"), dict.fromkeys(THEORY, "left out")),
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
    Feature(
        "`set`", worlds.events_that(lambda x: x.sets or any(b.sets for b in x.births), "has a `set`"), ("leap", *THEORY)
    ),
    Feature("traits that are not inherited", lives.not_inherited, ("leap", *THEORY)),
    Feature("founders that differ between patches", traits.founders_apart, ONE_TYPE),
    Feature("founders of several types", traits.founder_types, ONE_TYPE),
    Feature(f"over {MOST_TYPES_APART} types of founders", ceilings.many_types_apart, ("attractors", *ONE_TYPE)),
    Feature(
        "founders that differ in an infinitesimal trait",
        lambda model: traits.founder_types(model, blending=True),
        ("leap", "tss", "attractors", "canonical", "basin", "map", "fitness"),
        dict.fromkeys(("trajectory", "lande"), "from their mean"),
    ),
    Feature(
        "founders of several types that interbreed",
        traits.interbreeding,
        ("leap", "tss", "trajectory", "attractors", "lande", *ONE_TYPE),
        dict.fromkeys(("canonical", "fitness"), "as clones"),
    ),
    Feature(
        "mutation of a discrete trait",
        traits.switching,
        ("lande", "basin", "map"),
        {"canonical": "by substitution", "attractors": "left out"},
    ),
    Feature(
        "mutation of both discrete and continuous traits",
        lambda model: traits.switching_beside(model, traits.mutation(model)),
        ("canonical", "lande", "basin", "map"),
        {"trajectory": "discrete only", "attractors": "left out"},
    ),
    Feature(
        "mutation of a discrete trait, beside a variance",
        lambda model: traits.switching_beside(model, traits.variance(model)),
        ("tss", "trajectory", "lande", "basin", "map"),
        dict.fromkeys(("attractors", "canonical", "fitness"), "variance left out"),
    ),
    Feature(
        f"over {MOST_TYPES} types, by founders and discrete values",
        ceilings.many_types,
        ("tss", "trajectory", "canonical", "lande", "basin", "map", "fitness"),
    ),
    Feature(
        "infinitesimal inheritance of different values, with no variance",
        traits.blending_values,
        ("leap", "trajectory", *DISTRIBUTIONS, *LONG_RUN),
    ),
    Feature(f"over {MOST_VARYING} traits that vary in one species", ceilings.many_traits, DISTRIBUTIONS),
    Feature(
        f"over {MOST_WITH_TRAITS:,.0f} founders with traits in a population",
        ceilings.many_individuals,
        ("exact",),
    ),
    Feature(f"over {MOST_FOUNDER_TYPES:,.0f} founders that differ", ceilings.many_founders, ("leap", "tss")),
    Feature(
        f"over {MOST_LITTERS} `new` terms in an event, or over {MOST_RANDOM_LITTERS} that are not whole",
        ceilings.many_litters,
        ("leap",),
    ),
    CHANCE_EXTINCTION,
)

RECORDING_METHODS = (*ENGINES, "tss")
_BY_TYPE = ("leap", "tss")

# What `record` can ask for, each with its name there.
RECORDINGS = (
    (
        "individuals",
        Feature("recording `individuals`", traits.always, (), dict.fromkeys(_BY_TYPE, "types, with counts")),
    ),
    ("morphs", Feature("recording `morphs`", traits.always, ())),
    ("genealogy", Feature("recording the `genealogy`", traits.always, (), dict.fromkeys(_BY_TYPE, "of the types"))),
    ("genealogy", Feature("recording the `genealogy` where nothing mutates", traits.no_mutation, _BY_TYPE)),
    (
        "genealogy",
        Feature(
            "recording the `genealogy` where traits blend, recombine or are caught, or with discrete mutation",
            traits.types_without_descent,
            _BY_TYPE,
        ),
    ),
    ("events", Feature("recording `events`", traits.always, ("tss",))),
)
