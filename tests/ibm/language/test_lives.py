"""The keys of lives: what is refused, what is warned of, and what `check` says."""

import warnings

import pytest

import traitleap as tl
from ibm.language import outline
from tests.support import model, with_traits

MUTATING = {"initial": 1, "mutation_probability": 0.1, "mutation_sd": 0.1}
SPECIES = {"a": with_traits({"s": 9, "i": 1}, x=MUTATING), "b": with_traits(1, y={"initial": 0})}


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (("a + b -> a + b", 1, {"catch": ["x"]}), "events.e0.catch: the partner is a b: unknown trait 'x'"),
        (("a + a -> a", 1, {"catch": "x"}), "events.e0.catch: expected a list"),
        (("a + b -> b", 1, {"catch": ["x"]}), "events.e0.catch: the focal individual is gone"),
        (("a + a -> a + a", 1, {"catch": ["x"], "set": {"x": 1}}), "either `catch` or `set`"),
        (("a + b -> a + b + new a", 1, {"parents": "both"}), "events.e0.parents: .*the partner is a b"),
        (("a -> a + new a", 1, {"parents": "both"}), "events.e0.parents: two parents need a partner"),
        (("a + a -> a + a", 1, {"parents": "both"}), "events.e0.parents: no a is born"),
        (("a + a -> a", 1, {"choice": -1}), "events.e0.choice is -1"),
        (("a ->", 1, {"choice": 1}), "events.e0.choice: there is nobody to choose"),
        (("a ->", None, {"age": -1}), "events.e0.age is -1"),
        (("a ->", 1, {"age": 1}), "events.e0: give either a rate"),
        (("a ->", None, {"age": "1 + a"}), "events.e0.age: can read parameters"),
        (("-> new b", None, {"age": 1}), "events.e0.age: nobody can reach"),
        (("-> new b", "age"), "events.e0.rate: 'age' is the focal individual's"),
        (("a ->", "uniform(0, 1)"), r"events.e0.rate: uniform\(...\) is random"),
        (("a -> a", 1, {"set": {"new.x": 1}}), "events.e0.set.new.x: nobody is born"),
        (("a -> a", 1, {"set": {"partner.x": 1}}), "events.e0.set.partner.x: the effect has no partner"),
        (("a -> a", 1, {"set": {"x": "sum(a, normal(other.x, 1))"}}), "cannot stand inside a sum"),
    ],
)
def test_messages_name_the_event(event, message):
    with pytest.raises(tl.InputError, match=message):
        model(SPECIES, event)


@pytest.mark.parametrize(
    ("species", "message"),
    [
        ({"initial": 1, "age": -1}, "species.a.age is -1"),
        ({"initial": {"s": 1}, "age": {"z": 1}}, "species.a.age: unknown key 'z'"),
        (with_traits(1, x=MUTATING | {"inheritance": "none"}), "not inherited has no mutation_"),
        (with_traits(1, x={"initial": "normal(0, 1)"}), r"initial: normal\(...\) is random"),
        (with_traits(1, x={"initial": "normal(0, -1)", "inheritance": "none"}), "check the arguments"),
    ],
)
def test_messages_name_the_species(species, message):
    with pytest.raises(tl.InputError, match=message):
        model({"a": species})


def test_a_declared_age_wins():
    assert not model({"a": 1}, ("a ->", "age"), parameters={"age": 2}).lives.aging
    assert not model({"a": with_traits(1, age={"initial": 1})}, ("a + a -> a", "age * partner.age")).lives.aging


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (("a.s + a.i -> a.s + a.i + new a", 1), "looks like a mating"),
        (("a.s + a.i -> a.s + a.i + new a", 1, {"parents": "one"}), None),
        (("a + a -> a + new a", 1), None),
        (("a.s + a.i -> a.i + a.i", 1), r'looks like an infection.*; add catch = \["x"\]'),
        (("a.i + a.s -> a.i + a.i", 1), "put that one first"),
        (("a.s -> a.i", "sum(a.i, other.x)"), "give the event a.i as a partner"),
        (("a.s + a.i -> a.i + a.i", 1, {"catch": []}), None),
        (("b + b -> b + b + new b", 1), None),
    ],
)
def test_warnings(event, message):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        outline(model(SPECIES, event))
    assert len(caught) == bool(message)
    if message:
        with pytest.warns(tl.ModelWarning, match=f"events.e0 .*{message}"):
            tl.simulate(model(SPECIES, event), until=0, samples=1, method="exact")


def test_founders_past_an_age_are_warned_of():
    with pytest.warns(tl.ModelWarning, match="older than 2, so events.e0 never happens"):
        outline(model({"a": {"initial": 9, "age": "uniform(0, 3)"}}, ("a ->", None, {"age": 2})))


def test_other_ways_to_miss_an_age_are_warned_of():
    death, places = ("a ->", None, {"age": "span"}), {"patches": {"n": {}, "s": {}}, "parameters": {"span": 2}}
    corridor = {"corridors": {"c": {"between": ["n", "s"]}}, "migration": {"a": {"leave": 1, "return": 1}}}
    with pytest.warns(tl.ModelWarning, match="reaches its age in a corridor"):
        outline(model({"a": 9}, death, **places, **corridor))
    with pytest.warns(tl.ModelWarning, match="interventions.cut changes the age of events.e0"):
        outline(model({"a": 9}, death, **places, interventions={"cut": {"time": 1, "set": {"span": 0.5}}}))


@pytest.mark.parametrize(
    ("event", "words"),
    [
        (("a ->", 1), "the a is gone; nobody is born"),
        (
            ("a + b -> b + 0.2 new b", 1),
            "the focal one is gone; 0.2 b are born on average, inheriting from the partner",
        ),
        (("a + a -> a + a + new a", 1, {"parents": "both"}), "nobody is gone; 1 a is born, inheriting from both"),
        (("-> 5 new b", 1), "5 b are born, with no parent, and with the initial traits"),
    ],
)
def test_events_in_words(event, words):
    assert words in "; ".join(outline(model(SPECIES, event))["events_in_words"]["e0"])
