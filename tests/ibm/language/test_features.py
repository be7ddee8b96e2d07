"""Each cell of the table of methods and features, through the public functions."""

from pathlib import Path

import numpy as np
import pytest

import traitleap as tl
from deterministic.equations.mean_field import MeanField
from deterministic.evolution.scenarios import courses
from ibm.language.features import CHANCE_EXTINCTION, FEATURES, METHODS, manual_table, obstacle
from tests.support import model, with_traits

MUTATION = {"mutation_probability": 0.01, "mutation_sd": 0.05}
SEXUAL = {"inheritance": "infinitesimal"}
DISCRETE = {"values": [0, 0.1, 0.2], "mutation_probability": 0.01}
TWO = [{"density": 0.5}, {"density": 0.5, "x": 0.5}]
APART = {"patches": {"north": {}, "south": {"initial": {"a.x": 0.5}}}}
APART |= {"corridors": {"road": {"between": ["north", "south"]}}, "migration": {"a": {"leave": 1, "return": 1}}}

SERIES = {"kind": "table", "times": [0, 1], "values": [2, 3]}
SPELLS = {"kind": "markov", "values": [2, 3], "rates": [[0, 1], [1, 0]]}
CULL = {"remove": {"a": "0.1 * a"}}
AGED, CAUGHT = "2 - x^2 + 0.1 * (age > 1)", ("a + a -> a + a", 0.1, {"catch": ["x"]})


def example(
    *events, trait=MUTATION, birth="2 - x^2", size=100, founders=None, y=MUTATION, z=None, age=None, **sections
):
    """Selection takes x to 0. The clonal trait y is there so that the canonical equation has mutants to follow."""
    species = {"a": with_traits(1, x={"initial": 0.2, **trait}, y={"initial": 0.1, **y})}
    if z:
        species["a"]["traits"]["z"] = z
    if age:
        species["a"]["age"] = age
    if founders:
        species["a"] |= {"initial": 0, "founders": founders}
    life = [("a -> a + new a", f"max({birth}, 0)"), ("a ->", "a + y^2")]
    return model(species, *life, *events, run={"size": size, "until": 1e-3, "samples": 2}, **sections)


EXAMPLES = {
    "mutation": example(),
    "variance among founders": example(trait={"variance": 0.01}),
    "infinitesimal inheritance, with a variance": example(trait={"variance": 0.01, **SEXUAL}),
    "infinitesimal inheritance, with mutation": example(trait={"variance": 0.01} | MUTATION | SEXUAL),
    "infinitesimal inheritance, with mutation and no variance": example(trait=MUTATION | SEXUAL),
    "newcomers to a species that mutates": example(("-> new a", 0.1)),
    "rates that repeat in time": example(birth="2 + sin(t) - x^2"),
    "rates that depend on time, and do not repeat": example(birth="2 + exp(-t) - x^2"),
    "periods with no common multiple": example(birth="2 + (sin(t) + sin(pi * t)) / 4 - x^2"),
    "interventions": example(interventions={"cull": {"time": 5e-4, "remove": {"a": 0.1}}}),
    "a table that repeats": example(birth="food - x^2", drivers={"food": SERIES | {"period": 2}}),
    "a table that does not repeat": example(birth="food - x^2", drivers={"food": SERIES}),
    "random drivers": example(birth="food - x^2", drivers={"food": SPELLS}),
    "interventions that repeat": example(interventions={"cull": {"time": 5e-4, "every": 1, **CULL}}),
    "interventions at random times": example(interventions={"cull": {"rate": 1, **CULL}}),
    "interventions on a condition": example(interventions={"cull": {"when": "a > 1.5", **CULL}}),
    "interventions of random amounts": example(
        interventions={"cull": {"every": 1, "remove": {"a": "uniform(0, 0.2) * a"}}}
    ),
    "interventions that set parameters by the season": example(
        birth="food - x^2",
        parameters={"food": 2},
        interventions={"fat": {"every": 1, "time": 0.5, "set": {"food": 3}}, "lean": {"every": 1, "set": {"food": 2}}},
    ),
    "interventions that keep releasing other types": example(
        interventions={"stock": {"every": 1, "add": {"a": 0.1}, "traits": {"a.x": 0.5}}}
    ),
    "interventions that set parameters again and again": example(
        birth="food - x^2", parameters={"food": 2}, interventions={"turn": {"every": 1, "set": {"food": "5 - food"}}}
    ),
    "interventions that stop the run": example(interventions={"enough": {"when": "a > 1.5", "stop": True}}),
    "`floor`, `ceil`, `round` or `mod` of a density": example(birth="2 + floor(a)"),
    "events that depend on age": example(birth=AGED),
    "age, with a variance": example(birth=AGED, trait={"variance": 0.01}),
    "age, with mutation of a discrete trait": example(birth=AGED, trait=DISCRETE, y={}),
    "age, with founders of several types": example(birth=AGED, founders=TWO),
    "age, with interventions or rates that depend on time": example(
        birth=AGED, interventions={"cull": {"time": 5e-4, **CULL}}
    ),
    "age, with random drivers or interventions that recur": example(
        birth=AGED, interventions={"cull": {"every": 1, **CULL}}
    ),
    "age, with `catch`, a switch, a partner at an age, or two parents of several traits": example(CAUGHT, birth=AGED),
    "a step in age that repeats, or that others or the densities move": example(birth="2 - x^2 + 0.1 * floor(age)"),
    "ages that no event reads": example(age="uniform(0, 1)"),
    "two parents": example(("a + a -> a + a + new a", "0.1 * max(2 - x^2, 0)", {"parents": "both"}), y={}),
    "`choice`": example(("a + a -> a", 0.1, {"choice": "exp(-(x - partner.x)^2)"})),
    "a `choice` that depends on time, or has a switch": example(("a + a -> a", 0.1, {"choice": "partner.x < a"})),
    "`catch`": example(CAUGHT, y={}),
    "`catch` of different values from another species": model(
        {name: with_traits(1, x={"initial": 0.2, **MUTATION}, y={"initial": 0.1}) for name in "ab"},
        ("a + b -> a + b", 0.1, {"catch": ["x"]}),
        run={"size": 100, "until": 1e-3, "samples": 2},
    ),
    "two traits that vary, and that `catch` or two parents hand on apart": example(CAUGHT),
    "types that differ in one such trait, and mutation of the other": example(CAUGHT, founders=TWO),
    "types that differ in one such trait, and more than mutation in the other": example(
        CAUGHT, founders=TWO, y={"variance": 0.01}
    ),
    "`catch` or two parents, with founders of several types": example(CAUGHT, founders=TWO, y={}),
    "`catch` or two parents, in a random world": example(CAUGHT, y={}, birth="food - x^2", drivers={"food": SPELLS}),
    "`set`": example(("a -> a", 0.1, {"set": {"x": "x / 2"}})),
    "traits that are not inherited": example(trait={"inheritance": "none", "initial": "normal(0, 0.1)"}),
    "founders that differ between patches": example(**APART),
    "founders of several types": example(founders=TWO),
    "over 20 types of founders": example(founders=[TWO[0], *({"density": 0.02, "x": 0.3 + k / 40} for k in range(20))]),
    "founders that differ in an infinitesimal trait": example(trait={"variance": 0.01, **SEXUAL}, founders=TWO),
    "founders of several types that interbreed": example(y={"variance": 0.01, **SEXUAL}, founders=TWO),
    "mutation of a discrete trait": example(trait=DISCRETE, y={}),
    "mutation of both discrete and continuous traits": example(trait=DISCRETE),
    "mutation of a discrete trait, beside a variance": example(trait=DISCRETE, y={"variance": 0.01}),
    "over 200 types, by founders and discrete values": example(
        trait=DISCRETE | {"values": [k / 1000 for k in range(201)]}, y={}
    ),
    "infinitesimal inheritance of different values, with no variance": example(trait=SEXUAL, **APART),
    "over 2 traits that vary in one species": example(z={"initial": 0, **MUTATION}),
    "over 50,000,000 founders with traits in a population": example(size=6e7),
    "over 1,000,000 founders that differ": example(trait={"variance": 0.01}, size=1.1e6),
    "over 60 `new` terms in an event, or over 8 that are not whole": example(("a -> a" + " + 0.1 new a" * 9, 0.1)),
}


def answer(method, described):
    """Numbers that the method gives. An undecided prediction is raised."""
    if method in ("exact", "leap", "tss"):
        return tl.simulate(described, method=method, seed=1, workers=1, record="none").density
    if method == "distribution":
        return tl.trajectory(described, dynamics=method).density
    if method == "distribution_end":  # the long run is slow for two traits, and for clones that are never renewed
        renewed = {} if described.traits[0].values else {f"a.x.{key}": x for key, x in MUTATION.items()}
        quicker = {"a.y.mutation_probability": 0, "a.y.variance": 0, **renewed}
        changes = {} if obstacle(method, described) else quicker
        described, method = described.with_changes(changes), "distribution"
        if changes and (described.timed_event or described.recurring):  # and mutants take thousands of seasons
            sections = described.to_dict()
            sections["species"]["a"]["traits"]["x"] = {"initial": 0.2, "variance": 0.1, **SEXUAL}
            described = tl.Model(**sections)
    if method in ("canonical", "lande", "distribution"):
        course = tl.predict(described, dynamics=method)
        if course.outcome == "undecided":
            raise tl.Undecided(course.reason)
        return list(course.final_traits.values())
    if method == "fitness":
        return tl.fitness(described, residents={"a.x": 0.2})(x=0.1)
    if method == "map":  # one cell, since a whole map is dear
        return [len(courses(MeanField(described)))]
    if method == "basin":  # with no variance it would follow the canonical equation, which has its own column
        found = tl.basin(described, {"a.y.variance": 0.01}, species="a", over={"a.x": (0, 0.1, 2), "a.y": (0, 0.1, 2)})
        return found.to_dict()["extinction_area"]
    return (
        tl.trajectory(described, dynamics="lande").density
        if method == "trajectory"
        else [len(tl.attractors(described))]
    )


def cells():
    """The long run of a model with lives takes seconds."""
    for feature in (x for x in FEATURES if x is not CHANCE_EXTINCTION):
        has_lives = feature.name in EXAMPLES and EXAMPLES[feature.name].lives.are_used
        for method in METHODS:
            slow = ("distribution_end", "canonical", "basin") if has_lives else ("distribution_end", "basin")
            is_slow = method in slow and method not in feature.refused_by
            yield pytest.param(feature, method, id=f"{feature.name}-{method}", marks=[pytest.mark.long] * is_slow)


@pytest.mark.filterwarnings("error::ibm.errors.ModelWarning")
@pytest.mark.parametrize(("feature", "method"), list(cells()))
def test_cell(feature, method):
    described = EXAMPLES[feature.name]
    assert any(feature.find(described))
    if method not in feature.refused_by:
        assert np.isfinite(answer(method, described)).all()
        return
    with pytest.raises(tl.InputError) as refusal:
        answer(method, described)
    assert isinstance(refusal.value, tl.Undecided) == (method not in ("exact", "leap", "tss"))
    reason, advice = str(refusal.value).split("; use ")
    assert any(where in reason for x in FEATURES if method in x.refused_by for where in x.find(described))
    advised = [name for name, other in METHODS.items() if other.title in advice]
    assert advised and not any(obstacle(name, described) for name in advised)


@pytest.mark.parametrize("method", ["exact", "leap", "tss"])
def test_extinction_by_chance(method):
    """The other methods have no way to be asked."""
    settings = {"method": method, "size": 2, "until": 5, "rel_error": 0.5, "seed": 1, "workers": 1}
    if method in CHANCE_EXTINCTION.refused_by:
        with pytest.raises(tl.InputError, match="cannot honour extinction by chance; use the exact method"):
            tl.extinction(example(), **settings)
    else:
        assert 0 < tl.extinction(example(), **settings)["probability"] < 1


@pytest.mark.parametrize(
    ("events", "refused"),
    [
        ([("-> new a", "none * a")], False),
        ([("-> none new a", 1)], False),
        ([("b -> new a", 1)], False),
        ([("-> new a", "b / (1 + b)")], False),
        ([("-> new a", "exp(b)")], True),
        ([("b -> new a", 1), ("a -> a + new b", 1)], True),
    ],
)
def test_only_newcomers_that_can_come_are_refused(events, refused):
    described = model({"a": with_traits(1, x={"initial": 0, **MUTATION}), "b": 0}, *events, parameters={"none": 0})
    assert bool(obstacle("canonical", described)) == refused


def test_the_manual_has_the_table():
    page = (Path(__file__).parents[3] / "docs" / "features.md").read_text()
    assert f"\n\n{manual_table()}\n\n" in page, f"docs/features.md should have:\n{manual_table()}"
