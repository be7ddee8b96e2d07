"""What newcomers type, and what they are told."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import traitleap as tl

POND = """
[parameters]
cost = 0.5
[species.algae]
initial = 0.5
traits.defence = { initial = 0.1, mutation_probability = 0.01, mutation_sd = 0.03 }
[species.grazer]
initial = { young = 0.1, old = 0.1 }
[environment]
[events]
division = { effect = "algae -> algae + new algae", rate = "exp(-cost * defence^2)" }
crowding = { effect = "algae ->", rate = "algae" }
death = { effect = "grazer ->", rate = "0.4" }
[run]
"""
RATE = 'rate = "algae"'


@pytest.fixture
def edited(tmp_path):
    def load(old="", new=""):
        assert old in POND
        (tmp_path / "pond.toml").write_text(POND.replace(old, new, 1), encoding="utf-8")
        return tl.load(tmp_path / "pond.toml")

    return load


def message_of(call, *given):
    with pytest.raises(tl.InputError) as error:
        call(*given)
    return str(error.value)


@pytest.mark.parametrize(
    ("rate", "advice"),
    [
        ("ln(algae)", "did you mean 'log'?"),
        ("np.maximum(algae, 1)", "did you mean 'max'?"),
        ("pow(algae, 2)", "write x^y"),
        ("sinh(algae)", "write (exp(x) - exp(-x)) / 2"),
        ("dnorm(defence, sd=1)", "sqrt(2 * pi)"),
        ("1 if algae > 1 else 0", "write where(test, a, b)"),
        ("if algae > 1 then 1 else 0", "write where(test, a, b)"),
        ("if (algae > 1) 1 else 0", "write where(test, a, b)"),
        ("ifelse(algae > 1, 1, 0)", "write where(test, a, b)"),
        ("algae > 1 ? 1 : 0", "write where(test, a, b)"),
        ("algae % 2", "write mod(a, b)"),
        ("e^algae", "write exp(...)"),
        ("time", "did you mean 't'?"),
    ],
)
def test_other_languages(edited, rate, advice):
    message = message_of(edited, RATE, f'rate = "{rate}"')
    assert "events.crowding.rate: " in message and advice in message and "product" not in message


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        (RATE, 'rate = "cost(1 - algae)"', "a product needs '*', as in cost * (...)"),
        (RATE, 'rate = "algae(t)"', "write plain algae"),
        (RATE, 'rate = "cosy(1)"', "The functions are abs, atan"),
        ("+ new", "+ defence new", "'defence' is no constant"),
        ("+ new", "+ grazer new", "put a formula that varies in the rate"),
        ('"algae ->"', '"algae -> 0"', "leave that side empty"),
        ('"algae ->"', '"0 -> algae"', "'-> new prey' an arrival"),
        ('"algae ->"', '"algae -> \N{EMPTY SET}"', "leave that side empty"),
        ("cost = 0.5", 'cost = "0.5 * t"', "under [environment]"),
        ("cost = 0.5", 'cost = "algae"', "under [environment]"),
        ("mutation_sd", "mutation_kernel", "choose from"),
        ("[parameters]", "until = 5\n[parameters]", "belongs under [run]"),
        ("[run]", "[run]\nsize = 1e15\n[species.fly]\ninitial = 2", "2e+15 individuals"),
        ("[run]", "[run]\nsize = 1e15\n[species.fly]\nfounders = [{ density = 2 }]", "2e+15 individuals"),
        (POND, "", "the file is empty"),
        (POND, "[parameters]\nk = 1", "needs at least one species"),
    ],
    ids=lambda text: text[:25],
)
def test_no_false_lead(edited, old, new, advice):
    message = message_of(edited, old, new)
    assert advice in message and "did you mean" not in message


def test_another_word_for_a_key(edited):
    assert "did you mean 'mutation_probability'" in message_of(edited, "mutation_probability", "mutation_rate")
    assert "did you mean 'events'" in message_of(edited, "[events]", "[reactions]")
    for name, advice in {
        "algae.defence.mutation_rate": "did you mean 'algae.defence.mutation_probability'",
        "algae.initial": "as in algae=1",
        "grazer.initial": "set one of grazer.young, grazer.old",
        "grazer.initial.old": "as in grazer.old=1",
        "until": "give --until",
    }.items():
        assert advice in message_of(edited().with_changes, {name: 1})


def test_a_model_pasted_with_its_fence(edited):
    assert edited(POND, f'```toml title="pond.toml"{POND}```\n') == edited()
    assert edited("\n", 'description = """\n```\n"""\n').description == "```\n"


@pytest.mark.parametrize("given", [["0,1"], "0-1", 1])
def test_a_range_shows_its_colon(edited, given):
    assert "cost=0:1" in message_of(lambda: tl.bifurcate(edited(), over={"cost": given}))


def warnings_of(call, *given):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", tl.ModelWarning)
        call(*given)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        (RATE, 'rate = "mean(algae, defence)"', "in mean(algae, ...), defence is the focal individual's own"),
        (RATE, 'rate = "sum(algae, cost * age)"', "write other.age"),
        (RATE, 'rate = "sum(algae, exp(-(defence - other.defence)^2))"', None),
        (RATE, 'rate = "sum(grazer, defence)"', None),
        (RATE, 'rate = "sum(algae, cost)"', None),
        *(("cost =", f"{x} = 1000\ncost =", f"not set the run's {x}") for x in ("size", "until", "replicates", "seed")),
        ("cost =", "size = 1\ncost =", None),
    ],
)
def test_valid_but_hardly_meant(edited, old, new, advice):
    said = warnings_of(edited, old, new)
    assert advice in said if advice else not said


def test_the_theory_warns_too_and_sees_through_the_environment():
    described = tl.load("branching").to_dict()
    described["environment"] = described.get("environment", {}) | {"usual": "mean(consumer, x)"}
    described["events"]["more"] = {"effect": "consumer ->", "rate": "usual^2"}
    assert "write other.x" in warnings_of(tl.equations, tl.Model(**described))


def test_changing_the_parameters_in_place_is_pointed_to_with_changes(edited):
    pond = edited()
    assert "with_changes" in warnings_of(pond.parameters.__setitem__, "cost", 5)
    assert "with_changes" in warnings_of(pond.parameters.update, {"cost": 5})
    assert pond.parameters == {"cost": 0.5}
    for copy in (pond.parameters.copy(), pickle.loads(pickle.dumps(pond.parameters))):
        assert not warnings_of(copy.__setitem__, "cost", 5)


def test_values_from_pandas_xarray_and_numpy(edited):
    pond, two = edited(), xr.DataArray([1, 2])[1]
    for changes in (pd.Series({"cost": 2.0, "algae": 2.0}), {"cost": two, "algae": np.array(2.0)}):
        path = tl.trajectory(pond, changes, until=two, samples=two)
        assert path.density[0, 0] == 2 and path.time.values.tolist() == [0, 2] and "cost = 2" in path.attrs["model"]
    assert tl.Model(species={"a": {"initial": two}}) == tl.Model(species={"a": {"initial": 2}})
    assert "as in until=100" in message_of(tl.simulate, pond, 100)
    assert "values by name" in message_of(tl.attractors, pond, "cost=1")
    assert len(message_of(pond.with_changes, {"cost": xr.DataArray(np.arange(1000))})) < 150
    assert "found its text" in message_of(tl.load, POND)


def test_a_litter_that_varies_at_an_age_is_not_sent_to_a_rate_that_the_event_lacks(edited):
    burst = 'burst = { effect = "algae -> (9 * defence) new algae", age = 2 }\n[run]'
    message = message_of(edited, "[run]", burst)
    assert "'defence' is no constant" in message and "one at a time" in message and "in the rate" not in message
