"""A model's labels and units in a run file, as the attributes `long_name` and `units` of the CF conventions."""

from typing import Any

from ibm.files.attributes import labels
from ibm.language.model import Model

# For each dimension, the variables that are in the unit of its members.
MEASURED = {
    "population": ("density",),
    "species": ("patch_density", "morph_density"),
    "trait": (
        *("trait_mean", "trait_min", "trait_max", "trait_at_collapse", "population_trait_mean", "patch_trait_mean"),
        *("substitution_traits", "substitution_ancestor_traits"),
        *("individual_traits", "morph_traits", "genealogy_traits"),
    ),
    "name": ("driver",),
}
TIMES = (
    *("extinction_time", "stop_time", "method_change_time", "substitution_time", "substitution_origin_time"),
    *("genealogy_time", "age_mean", "age_max", "individual_age"),
)


def _members(model: Model) -> dict[str, list[str]]:
    return {
        "population": [x.label for x in model.populations],
        "species": [x.name for x in model.species],
        "trait": [x.label for x in model.traits],
        "name": [x.name for x in model.drivers],
    }


def label_attributes(model: Model, variable: str, description: str) -> dict[str, str]:
    """A variable has `units` if all that it holds share one, and its one member's label if it has only one."""
    words, attributes = model.labels, {"long_name": description}
    if variable in TIMES and words.time_unit:
        attributes["units"] = words.time_unit
    for names in (names for dimension, names in _members(model).items() if variable in MEASURED[dimension]):
        if len(units := {words.unit(name) for name in names}) == 1 and all(units):
            attributes["units"] = units.pop()
        if len(names) == 1 and words.label(names[0]) != names[0]:
            attributes["long_name"] = f"{words.label(names[0])}: {description}"
    return attributes


def time_attributes(model: Model) -> dict[str, str]:
    return {"long_name": "time", "units": model.labels.time_unit} if model.labels.time_unit else {}


def swept_attributes(model: Model, name: str) -> dict[str, str]:
    found = {"long_name": model.labels.label(name), "units": model.labels.unit(name)}
    return {key: value for key, value in found.items() if value not in ("", name)}


def label_variables(model: Model) -> dict[str, Any]:
    """An attribute cannot differ along a dimension, so the members' own labels and units are variables."""
    found: dict[str, Any] = {}
    for dimension, names in _members(model).items():
        stem = "driver" if dimension == "name" else dimension
        if (own := [model.labels.label(name) for name in names]) != names:
            found[f"{stem}_long_name"] = (dimension, labels(own), {"long_name": f"label of the {stem}"})
        if any(own := [model.labels.unit(name) for name in names]):
            what = stem if dimension in ("trait", "name") else f"density of the {stem}"
            found[f"{stem}_units"] = (dimension, labels(own), {"long_name": f"unit of the {what}"})
    return found
