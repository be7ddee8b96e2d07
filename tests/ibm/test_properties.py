"""Properties that hold for any model, on seeded random ones."""

import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import traitleap as tl
from ibm.language.files import read_tables
from ibm.language.formula import evaluate
from ibm.language.model import from_toml
from ibm.language.syntax import parse

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=40)
# No effect changes the number of individuals of a and b together. The rates share few shapes, to compile little.
EFFECTS = [
    "a.x -> a.y",
    "a.y -> a.x",
    "a -> new b",
    "b -> new a.x",
    "a + b -> a + new a",
    "a.x + a -> a.y + new a.y",
    "a -> new a",
]
RATES = ["{} * (1 + z^2) / (1 + a)", "{} * (1 + b) / (1 + 2 * a.x)"]


@st.composite
def models(draw, names=("k",)):
    name, size = draw(st.sampled_from(names)), draw(st.sampled_from([1, 7, 300]))
    z = {"initial": 0.5, "min": 0, "max": 1, "mutation_probability": draw(st.sampled_from([0, 0.01])), "mutation_sd": 2}
    events = {
        f"e{k}": {"effect": effect, "rate": RATES[effect.startswith("b")].format(name)}
        for k, effect in enumerate(draw(st.lists(st.sampled_from(EFFECTS), min_size=1, max_size=5)))
    }
    tables = {
        "parameters": {name: draw(st.floats(0, 5))},
        "species": {"a": {"initial": {"x": draw(st.integers(0, 3)), "y": 1}, "traits": {"z": z}}, "b": {"initial": 2}},
        "events": events,
        "description": draw(st.text(max_size=20)),
        "run": {"size": size, "until": 2, "samples": 5, "replicates": 2, "seed": draw(st.integers(0, 2**62))},
    }
    if draw(st.booleans()):
        tables["patches"] = {"p": {"parameters": {name: draw(st.floats(0, 5))}}, "q": {}}
        tables |= {"corridors": {"r": {"between": ["p", "q"]}}, "migration": {"a": {"leave": name, "return": name}}}
    if draw(st.booleans()):
        tables["interventions"] = {"change": {"time": [draw(st.floats(0, 3))], "set": {name: 1}}}
    return tl.Model(**tables)


@seeded
@given(models(["k", "lambda", "δ", "E", "t", "import", "Größe"]))
def test_a_model_survives_the_round_trip(model):
    for again in (tl.Model(**model.to_dict()), from_toml(model.to_toml())):
        assert again == model and again.channels == model.channels and again.populations == model.populations
    assert tl.Model(**read_tables(model.to_toml().encode("utf-16"))).channels == model.channels


@seeded
@given(models(), st.sampled_from(["exact", "leap"]))
def test_the_engines_keep_their_invariants(model, method):
    run = tl.simulate(model, method=method)
    assert (run["count"] >= 0).all() and (run["count"].sum("population") == sum(model.starting_counts())).all()
    alive = run.trait_mean.notnull()
    assert ((run.trait_min >= 0) & (run.trait_max <= 1) & (run.trait_variance >= 0)).equals(alive)
    assert ((run.trait_min <= run.trait_mean) & (run.trait_mean <= run.trait_max)).equals(alive)
    np.testing.assert_allclose(run.trait_distribution.sum("bin"), alive, rtol=1e-5)
    assert (run.extinction_time.sel(species="a").isnull() == alive[:, -1, 0]).all()
    xr.testing.assert_identical(run.drop_attrs(), tl.simulate(run, workers=1).drop_attrs())


@settings(seeded, max_examples=500)
@given(st.one_of(st.binary(max_size=60), st.text("[]{}=.,#\"'“”−δ \n01ae", max_size=40).map(str.encode)))
def test_any_file_is_read_or_refused_in_words(content):
    try:
        assert isinstance(read_tables(content), dict)
    except tl.InputError as error:
        assert str(error).startswith(("not valid TOML", "line ", "the file is empty"))


def _longer(parts):
    signs = st.sampled_from([" + ", "-", "*", " / ", "**", "*-"])
    forms = st.sampled_from(["({})", "-{}", "abs({})", "tanh({})", "max({}, 0.5)"])
    return st.one_of(st.tuples(parts, signs, parts).map("".join), st.builds(str.format, forms, parts))


@settings(seeded, max_examples=500)
@given(st.recursive(st.sampled_from(["x", "2.0", "0.7", "3e-1"]), _longer, max_leaves=8))
def test_arithmetic_binds_as_it_does_in_python(text):
    try:
        expected = eval(text, {"x": 1.3, "tanh": math.tanh, "abs": math.fabs})
    except (ArithmeticError, TypeError):
        expected = None
    assume(isinstance(expected, float))
    for written in (text, text.replace("**", "^")):
        assert evaluate(parse(written), lambda _: 1.3) == pytest.approx(expected, rel=1e-9)


@settings(seeded, max_examples=500)
@given(st.lists(st.sampled_from([*"x1.e()+-*/^<=,!_' ", "sum", "where", "not ", " and "]), max_size=12).map("".join))
def test_any_text_is_parsed_or_refused_with_its_place(text):
    try:
        assert parse(text).depth <= len(text)
    except tl.InputError as error:
        assert "(character " in str(error)
