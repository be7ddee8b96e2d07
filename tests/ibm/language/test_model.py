import pickle
import re

import numpy as np
import pytest

import traitleap as tl
from ibm.language.model import from_toml
from tests.support import SHARED, model, with_traits

BASE = """
[parameters]
birth = 1.0
[species.prey]
initial = { out = 1.0, hiding = 0.0 }
[species.prey.traits.c]
initial = 1.0
min = 0.0
[species.hunter]
initial = 0.5
[environment]
risk = "hunter * c"
[events]
death = { effect = "prey ->", rate = "risk" }
[run]
size = 10
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[parameters]", "[parameter]", "unknown key 'parameter'; did you mean 'parameters'?"),
        (
            "min = 0.0",
            "mutation_std = 1",
            "species.prey.traits.c: unknown key 'mutation_std'; did you mean 'mutation_sd'?",
        ),
        ("min = 0.0", "min = 2", "species.prey.traits.c.initial: must be at least 2"),
        ("min = 0.0", "mutation_probability = 0.1", "needs a mutation_sd"),
        ("min = 0.0", "mutation_probability = '20 / size'", 'must be at most 1, but is "20 / size" = 2'),
        ("min = 0.0", "inheritance = 'sexual'", "unknown inheritance 'sexual'"),
        ("initial = 0.5", "initial = -1", "species.hunter.initial: must be at least 0"),
        ("initial = 0.5", "initial = true", "species.hunter.initial: expected a number"),
        ("initial = 0.5", "", "species.hunter: the key 'initial' is missing"),
        ("birth = 1.0", "birth = 'b'\nb = '2 * birth'", "circular definition: birth -> b -> birth"),
        ("birth = 1.0", "c = 1.0", "'c' is both a parameter and a trait"),
        ("birth = 1.0", "birth = nan", "parameters.birth: expected a number"),
        ("birth = 1.0", "new = 1", "'new' is a word of the language"),
        ("birth = 1.0", "birth = 1,5", "not valid TOML"),
        ('"hunter * c"', '"risk + 1"', "circular definition: risk -> risk"),
        ('"hunter * c"', '"huntr"', "environment.risk: unknown name 'huntr'; did you mean 'hunter'?"),
        ('"prey ->"', '"hunter ->"', "events.death.rate: environment.risk: 'c' is a trait of prey"),
        ('"prey ->"', '"prey"', "events.death.effect: \"prey\" needs exactly one '->'"),
        ('"prey ->"', '"prey -> prey + prey"', "for a birth write 'new prey'"),
        ('"prey ->"', '"prey -> 2 prey"', "a number stands only before 'new'"),
        ('"prey ->"', '"prey -> prey +"', "cannot read 'prey +'"),
        ('"prey ->"', '"prey + prey + hunter ->"', "at most two individuals"),
        ('"prey ->"', '"prey.hidng ->"', "did you mean 'prey.hiding'?"),
        ('"prey ->"', '"hunter -> new prey"', "has no parent, so give its state"),
        ('"prey ->"', '"prey -> (-birth) new hunter"', "the number of new individuals is -1"),
        ('rate = "risk"', 'rate = "partner.c"', "needs an effect with two individuals"),
        ('rate = "risk"', 'rate = "other.c"', "inside sum or mean"),
        ('rate = "risk"', 'rate = "prey.c"', "mean(prey, other.c)"),
        ('rate = "risk"', 'rate = "sum(hunter, other.c)"', "unknown trait of hunter 'c'"),
        ('rate = "risk"', 'rate = "exp(1000)"', "events.death.rate: the rate is inf"),
        ("size = 10", "size = 0", "run: size: must be above 0"),
        ("size = 10", "replicates = 2.5", "must be a whole number"),
        ("size = 10", "method = 'lep'", "did you mean 'leap'?"),
    ],
)
def test_a_fault_is_named_with_its_place(old, new, message):
    assert old in BASE
    with pytest.raises(tl.InputError, match=re.escape(message)):
        from_toml(BASE.replace(old, new))


@pytest.mark.parametrize(
    ("effect", "changes"),
    [
        ("a.x -> a.y", [[-1, 1, 0]]),
        ("a -> a + new a", [[1, 0, 0], [0, 1, 0]]),
        ("a -> a.y + new a", [[0, 1, 0], [0, 1, 0]]),
        ("a.x + a.y -> a.y", [[-1, 0, 0]]),
        ("b + a -> b + k new b", [[-1, 0, 0.5], [0, -1, 0.5]]),
        ("b + b → new a.x", [[1, 0, -2]]),
        ("-> 5 new b + (2 * k + 1) new a.y", [[0, 2, 5]]),
    ],
)
def test_effects(effect, changes):
    described = model({"a": {"x": 1, "y": 1}, "b": 1}, (effect, 1), parameters={"k": 0.5})
    assert [described.changes(c) for c in described.channels] == [{k: x for k, x in enumerate(c) if x} for c in changes]


def test_terms_are_matched_by_state_before_order():
    (channel,) = model({"a": {"x": 1, "y": 1, "z": 1}}, ("a.x + a.y -> a.y + a.z", 1)).channels
    assert (channel.focal_becomes, channel.partner_becomes) == (2, 1)


def test_changes_give_a_new_model_in_which_derived_numbers_follow():
    trait = {"initial": 1, "mutation_probability": "k / size", "mutation_sd": 0.1}
    before = model({"a": with_traits({"x": 1, "y": "k"}, c=trait)}, parameters={"k": 1, "twice": "2 * k"})
    after = before.with_changes({"k": np.float64(3), "size": 100, "a.x": 0, "a.c": 5, "a.c.mutation_sd": "k / 10"})
    assert after.parameters == {"k": 3, "twice": 6} and after.starting_counts() == [0, 300]
    (c,) = after.traits
    assert (c.initial, c.mutation_probability, c.mutation_sd) == (5, 0.03, 0.3)
    assert before.parameters["k"] == 1
    for name, message in {"a": "set one of a.x, a.y", "c": "a.c", "twise": "did you mean 'twice'"}.items():
        with pytest.raises(tl.InputError, match=message):
            before.with_changes({name: 1})


def test_starting_counts_are_rounded_and_an_empty_start_is_reported():
    assert model({"a": 24.999999999999996}).starting_counts() == [25]
    with pytest.warns(tl.ModelWarning, match="a starts with nobody"):
        tl.simulate(model({"a": 0.001}), size=100, until=1)


@pytest.mark.parametrize("name", tl.bundled_models())
def test_round_trips(name):
    bundled = tl.load(name)
    assert bundled.name == name and bundled.description
    assert (
        from_toml(bundled.to_toml()) == tl.Model(**bundled.to_dict()) == pickle.loads(pickle.dumps(bundled)) == bundled
    )


@pytest.mark.parametrize("path", sorted((SHARED / "examples").glob("*.toml")), ids=lambda path: path.stem)
def test_the_examples_load_as_written(path):
    assert tl.load(path).with_labels_of(bundled := tl.load(path.stem)) == bundled
