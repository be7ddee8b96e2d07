"""Labels and units reach the run file, and change nothing else."""

import pickle
import warnings

import pytest
import xarray as xr

import traitleap as tl
from ibm.language import from_toml, outline

VOLES = """
time_unit = "days"

[parameters]
b = { value = 2, label = "birth rate", unit = "1/day" }
d = 1

[species.vole]
label = "field voles"
unit = "1/ha"
initial = { young = 0.5, adult = 0.5 }
traits.m = { initial = 20, mutation_probability = 0.1, mutation_sd = 1, label = "body mass", unit = "g" }
traits.z = { initial = 1, unit = "mm" }

[drivers.rain]
kind = "table"
times = [0, 10]
values = [1, 2]
label = "rainfall"
unit = "mm"

[events]
birth = { effect = "vole.adult -> vole.adult + new vole.young", rate = "b * rain" }
growth = { effect = "vole.young -> vole.adult", rate = "1" }
death = { effect = "vole ->", rate = "d * vole" }

[labels]
d = "crowding"
vole.young = "pups"

[run]
size = 30
until = 2
samples = 3
seed = 1
workers = 1
"""


def bare(model):
    return tl.Model(**model.substance())


def test_a_model_survives_the_round_trip_and_its_parameters_stay_numbers():
    model = from_toml(VOLES)
    assert from_toml(model.to_toml()) == tl.Model(**model.to_dict()) == pickle.loads(pickle.dumps(model)) == model
    assert model.to_dict()["parameters"] == {"b": 2, "d": 1} and model != bare(model)
    changed = model.with_changes({"b": 3, "vole.m": 21})
    assert changed.parameters["b"] == 3 and changed.labels.with_unit("b") == "birth rate (1/day)"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("d", "crowding"),
        ("rain", "rainfall (mm)"),
        ("vole.young", "pups (1/ha)"),
        ("vole.adult", "field voles, adult (1/ha)"),
        ("vole.young.north", "pups in the north (1/ha)"),
        ("north.b", "birth rate in the north (1/day)"),
        ("vole.m.south", "body mass in south (g)"),
        ("vole.m.mutation_sd", "mutation_sd of body mass (g)"),
        ("vole.m.variance", "variance of body mass"),
        ("vole.z", "z of field voles (mm)"),
        ("size", "size"),
    ],
)
def test_a_name_takes_the_words_of_its_parts(name, words):
    tables = from_toml(VOLES).to_dict()
    tables["labels"]["north"] = "the north"
    assert tl.Model(**tables, patches={"north": {}, "south": {}}).labels.with_unit(name) == words
    assert bare(from_toml(VOLES)).labels.with_unit(name) == name


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('label = "field voles"', "label = 3", "species.vole.*label.*expected text"),
        ('label = "field voles"', 'lable = "x"', "did you mean 'label'"),
        ('label = "body mass"', r'label = "$\beta$"', "traits.m.*single quotes"),
        ("value = 2, ", "", "parameters.b.*'value' is missing"),
        ('"days"', '"days since the flood"', "time_unit.*date"),
        ('"crowding"', "[1]", "labels.*d.*expected text"),
    ],
)
def test_a_bad_label_is_refused_with_its_place(old, new, message):
    with pytest.raises(tl.InputError, match=message):
        from_toml(VOLES.replace(old, new))


def test_a_label_of_nothing_is_warned_of_and_the_bundled_models_have_none():
    with pytest.warns(tl.ModelWarning, match="labels: unknown name 'vole.yung'; did you mean 'vole.young'"):
        outline(from_toml(VOLES.replace("vole.young = ", "vole.yung = ")))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for name in tl.bundled_models():
            outline(tl.load(name))
    assert not [x for x in caught if "labels" in str(x.message)]


@pytest.mark.parametrize("is_streamed", [False, True])
def test_they_reach_the_run_file_and_change_no_number(is_streamed, tmp_path, monkeypatch):
    if is_streamed:
        monkeypatch.setattr("ibm.ensembles.ensemble.IN_MEMORY", 0)
    model, path = from_toml(VOLES), tmp_path / "voles.nc"
    tl.simulate(model, sweep={"b": [2, 3]}, output=path)
    run, plain = tl.open_run(path), tl.simulate(bare(model), sweep={"b": [2, 3]})
    xr.testing.assert_equal(run[list(plain)], plain)
    assert run.time.units == run.extinction_time.units == "days" and run.time.dtype == float
    assert run.density.units == "1/ha" and run.b.attrs == {"long_name": "birth rate", "units": "1/day"}
    assert run.driver.units == "mm" and run.driver.long_name.startswith("rainfall: ")
    assert "units" not in run.trait_mean.attrs and list(run.trait_units.values) == ["g", "mm"]
    assert list(run.population_long_name.values) == ["pups", "field voles, adult"]


def test_a_run_resumes_under_other_labels_and_takes_them(tmp_path):
    model, path = from_toml(VOLES), tmp_path / "voles.nc"
    tl.simulate(bare(model), output=path)
    xr.testing.assert_equal(
        tl.simulate(model, output=path, resume=True, replicates=2), tl.simulate(model, replicates=2)
    )
    assert tl.simulate(path, resume=True, replicates=3).density.units == "1/ha"
