"""The tables of a run or a trajectory."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ibm import Model, cells
from ibm.language import from_toml

from ..sequences import substitutions
from .frames import Columns, beside, frame, free_name, index_of

MOST_ROWS = 500_000  # at a time, so that a run need not fit in memory
SELECTABLE = ("replicate", "time", "population", "species", "trait", "patch", "event", "name")
Table = tuple[Columns, xr.Variable | None]  # and which rows to keep


def _text(labels: list[str], indices: xr.Variable) -> xr.Variable:
    """Empty for the index -1."""
    return indices.copy(data=np.array([*labels, ""], object)[indices.values])


def _positions(run: xr.Dataset, dimension: str, labels: list[str]) -> xr.Variable:
    """In the model, of those that a selection from the run still holds."""
    places = {label: k for k, label in enumerate(labels)}
    return xr.Variable(dimension, np.array([places[label] for label in run[dimension].values], int))


def _populations(run: xr.Dataset, model: Model) -> xr.Variable:
    return _positions(run, "population", [population.label for population in model.populations])


def _species(run: xr.Dataset, model: Model) -> xr.Variable:
    return _positions(run, "species", [species.name for species in model.species])


def _owners(model: Model, populations: xr.Variable) -> xr.Variable:
    return populations.copy(data=np.array([*(x.species for x in model.populations), -1])[populations.values])


def _who(model: Model, populations: xr.Variable) -> Columns:
    """A population's label, and its parts."""
    parts = {
        "population": [x.label for x in model.populations],
        "species": [model.species[x.species].name for x in model.populations],
        "state": [x.state or "" for x in model.populations],
        "place": [x.place or "" for x in model.populations],
    }
    return {name: _text(labels, populations) for name, labels in parts.items() if any(labels)}


def _traits(run: xr.Dataset, model: Model, variable: str, species: xr.Variable, suffix: str = "") -> Columns:
    """A column for each name of a trait, with the value for the row's own species."""
    places = {str(label): k for k, label in enumerate(run.trait.values)}
    columns, values = {}, run[variable].variable.load()
    for name in dict.fromkeys(label.partition(".")[2] for label in places):
        by_species = np.array([*(places.get(f"{kind.name}.{name}", -1) for kind in model.species), -1])
        own = species.copy(data=by_species[species.values])
        columns[name + suffix] = values.isel(trait=own).where(own >= 0)
    return columns


def _named(run: xr.Dataset, **variables: str) -> Columns:
    """Those that the run has."""
    return {column: run[name].variable for column, name in variables.items() if name in run}


def _which_trait(run: xr.Dataset) -> Columns:
    parts = np.array([label.split(".") for label in run.trait.values], object).reshape(-1, 2)
    return {"species": xr.Variable("trait", parts[:, 0]), "trait": xr.Variable("trait", parts[:, 1])}


def _densities(run: xr.Dataset, model: Model) -> Table:
    populations = _populations(run, model)
    columns = _who(model, populations) | _named(run, count="count", density="density", density_error="density_error")
    owners = _owners(model, populations)
    # A mean over several states or places must not pass for that of the row's own.
    whose = "_species" if any(len(kind.populations) > 1 and kind.traits for kind in model.species) else ""
    variables = {"population_trait_mean": "_mean", "trait_mean": f"{whose}_mean", "trait_variance": f"{whose}_variance"}
    for variable, suffix in variables.items():
        columns |= _traits(run, model, variable, owners, suffix) if variable in run else {}
    return columns, None


def _trait_statistics(run: xr.Dataset, model: Model) -> Table:
    statistics = {name: f"trait_{name}" for name in ("mean", "variance", "min", "max")}
    errors = {"mean_error": "traits_error", "variance_error": "trait_variance_error"}
    return _which_trait(run) | _named(run, **statistics, **errors), None


def _bins(run: xr.Dataset, least: xr.Variable | float, greatest: xr.Variable) -> Columns:
    width = (greatest - least) / run.sizes["bin"]
    return {"low": least + width * index_of(run, "bin"), "high": least + width * (index_of(run, "bin") + 1)}


def _distribution(run: xr.Dataset, model: Model) -> Table:
    shares = run.trait_distribution.variable
    bins = _bins(run, run.trait_min.variable, run.trait_max.variable)
    return _which_trait(run) | bins | {"share": shares}, shares > 0


def _frequencies(run: xr.Dataset, model: Model) -> Table:
    values, listed = np.full((run.sizes["trait"], run.sizes["value"]), np.nan), {x.label: x for x in model.traits}
    for row, label in zip(values, run.trait.values, strict=True):
        if len(own := listed[label].values) <= len(row):  # one with more has only its histogram
            row[: len(own)] = own
    value = xr.Variable(("trait", "value"), values)
    return _which_trait(run) | {"value": value, "share": run.trait_frequency.variable}, value.notnull()


def _patches(run: xr.Dataset, model: Model) -> Table:
    columns = {name: index_of(run, name) for name in ("patch", "species")} | _named(run, density="patch_density")
    return columns | _traits(run, model, "patch_trait_mean", _species(run, model), "_mean"), None


def _ages(run: xr.Dataset, model: Model) -> Table:
    species = _species(run, model)
    columns = {"species": index_of(run, "species")} | _named(run, mean="age_mean", max="age_max")
    return columns, species.copy(data=np.isin(species.values, list(model.lives.aging)))


def _age_distribution(run: xr.Dataset, model: Model) -> Table:
    who, shares = _who(model, _populations(run, model)), run.age_distribution.variable
    oldest = run.age_max.reindex(species=[kind.name for kind in model.species]).variable
    own = oldest.load().isel(species=_owners(model, _populations(run, model)))
    return who | _bins(run, 0.0, own) | {"share": shares}, shares > 0


def _drivers(run: xr.Dataset, model: Model) -> Table:
    return {"driver": index_of(run, "name"), "value": run.driver.variable}, None


def _fates(run: xr.Dataset, model: Model) -> Table:
    columns = {"species": index_of(run, "species"), "extinct": run.extinction_time.variable.notnull()}
    same = ("extinction_time", "stop_reason", "stop_time", "events", "method_change_time", "substitutions_cut")
    columns |= _named(run, **{name: name for name in same}, release="replicate_release")
    return columns | _traits(run, model, "trait_at_collapse", _species(run, model), "_at_collapse"), None


def _events(run: xr.Dataset, model: Model) -> Table:
    labels, written = run.event.values.tolist(), model.to_dict().get("events", {})
    columns = {"event": index_of(run, "event")}
    if model.landscape.patches:  # where each event is counted in each patch
        local = {f"{name} in {patch}": (name, patch) for name in written for patch in model.landscape.patches}
        parts = np.array([local.get(label, (label, "")) for label in labels], object).reshape(-1, 2)
        columns = {"event": xr.Variable("event", parts[:, 0]), "patch": xr.Variable("event", parts[:, 1])}
    return columns | _named(run, cumulative_count="event_count"), None


def _individuals(run: xr.Dataset, model: Model) -> Table:
    populations = run.individual_population.variable.load()
    columns = {"individual": index_of(run, "individual"), "time": run.stop_time.variable} | _who(model, populations)
    columns |= _named(run, count="individual_count", age="individual_age")
    traits = _traits(run, model, "individual_traits", _owners(model, populations))
    return beside(columns, traits, "trait_"), populations >= 0


def _morphs(run: xr.Dataset, model: Model) -> Table:
    columns = {name: index_of(run, name) for name in ("species", "morph")} | _named(run, density="morph_density")
    traits = _traits(run, model, "morph_traits", _species(run, model))
    return beside(columns, traits, "trait_"), columns["density"] >= 0


def _genealogy(run: xr.Dataset, model: Model) -> Table:
    species, populations = run.genealogy_species.variable.load(), run.genealogy_population.variable.load()
    columns = {"node": index_of(run, "node")} | _named(run, parent="genealogy_parent", time="genealogy_time")
    columns["species"] = _text([kind.name for kind in model.species], species)
    columns["population"] = _text([x.label for x in model.populations], populations)
    columns |= _named(run, count="genealogy_count") | {"of_types": run.genealogy_of_types.variable == 1}
    return beside(columns, _traits(run, model, "genealogy_traits", species), "trait_"), species >= 0


class Layout(NamedTuple):
    variable: str  # without which the run has no such table
    rows: tuple[str, ...]  # after the replicate
    columns: Callable[[xr.Dataset, Model], Table]


LAYOUTS = {
    "densities": Layout("density", ("time", "population"), _densities),
    "traits": Layout("trait_mean", ("time", "trait"), _trait_statistics),
    "distribution": Layout("trait_distribution", ("time", "trait", "bin"), _distribution),
    "frequencies": Layout("trait_frequency", ("time", "trait", "value"), _frequencies),
    "patches": Layout("patch_density", ("time", "patch", "species"), _patches),
    "ages": Layout("age_mean", ("time", "species"), _ages),
    "age_distribution": Layout("age_distribution", ("time", "population", "bin"), _age_distribution),
    "drivers": Layout("driver", ("time", "name"), _drivers),
    "fates": Layout("extinction_time", ("species",), _fates),
    "events": Layout("event_count", ("time", "event"), _events),
    "individuals": Layout("individual_count", ("individual",), _individuals),
    "morphs": Layout("morph_density", ("time", "species", "morph"), _morphs),
    "genealogy": Layout("genealogy_parent", ("node",), _genealogy),
}
# A run has these only if `--record` names them.
RECORDED = ("events", "individuals", "morphs", "genealogy", "distribution", "patches", "substitutions")


def _as_run(result: xr.Dataset) -> xr.Dataset:
    """With a run's names, and with the dimensions that a selection has dropped."""
    result = result.rename(traits="trait_mean") if "traits" in result else result
    return result.expand_dims([name for name in SELECTABLE if name in result.coords and name not in result.dims])


def table_names(result: xr.Dataset) -> list[str]:
    run = result.rename(traits="trait_mean") if "traits" in result else result
    has_traits = run.trait.size > 0
    names = [name for name, x in LAYOUTS.items() if x.variable in run and (has_traits or "trait" not in x.rows)]
    return names + ["substitutions"] * ("substitution_time" in run and has_traits)


def pieces(result: xr.Dataset, name: str) -> Iterator[pd.DataFrame]:
    """The table, some rows at a time."""
    if name == "substitutions":
        yield substitutions(result)
        return
    layout, model = LAYOUTS[name], from_toml(str(result.attrs["model"]))
    for values, cell in cells(result) if result.attrs["kind"] == "run" else [({}, result)]:
        run = _as_run(cell)
        # A swept parameter can move the values of a discrete trait.
        own = from_toml(str(cell.attrs["model"])) if values and name == "frequencies" else model
        rows = [dimension for dimension in ("replicate", *layout.rows) if dimension in run.dims]
        for part in _parts(run, rows):
            leading: Columns = {x: index_of(part, x) for x in ("replicate", "time") if x in rows}
            columns, keep = layout.columns(part, own)
            columns = beside(leading, columns, "trait_")
            swept = {free_name(key, columns, "swept_"): xr.Variable((), x) for key, x in values.items()}
            yield frame(rows, swept | columns, keep)


def _parts(run: xr.Dataset, rows: list[str]) -> Iterator[xr.Dataset]:
    """Several replicates together, or a long one in stretches of time."""
    if not rows or rows[0] not in ("replicate", "time") or not run.sizes[rows[0]]:
        yield run
        return
    each = math.prod(run.sizes[dimension] for dimension in rows[1:])
    step = max(MOST_ROWS // max(each, 1), 1)
    for start in range(0, run.sizes[rows[0]], step):
        part = run.isel({rows[0]: slice(start, start + step)})
        yield from _parts(part, rows[1:]) if each > MOST_ROWS else [part]
