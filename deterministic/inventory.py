"""The equilibria and cycles of a model at given traits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from deterministic.axes import lasting_field
from deterministic.compiled.programs import Array
from deterministic.invasion import fitness, gradient, invasion_spectrum
from deterministic.regime import Regime
from deterministic.search import Search
from deterministic.system import Group
from ibm import Model, load
from ibm.results import coordinates, labels, provenance
from ibm.sources import ModelSource

PHASES = 201


def invasion_rates(regime: Regime, values: Array, among: Sequence[Group] | None = None) -> dict[Group, float]:
    """The growth rate of each absent group, with the traits that `values` gives its species."""
    field = regime.system.mean_field
    absent = field.absent(regime.system.groups, field.all_groups if among is None else among)
    return {
        group: float(fitness(regime, group, values[None, field.trait_columns(group.species)])[0]) for group in absent
    }


def gradients(regime: Regime) -> dict[str, float]:
    """By trait; NaN for a species that is absent, or falls into groups that each have their own."""
    system = regime.system
    result = dict.fromkeys((trait.label for trait in system.model.traits), np.nan)
    for group, own in zip(system.groups, system.trait_inputs, strict=True):
        traits = system.model.species[group.species].traits
        if traits and sum(other.species == group.species for other in system.groups) == 1:
            result |= zip((t.label for t in traits), gradient(regime, group, regime.inputs[own]).tolist(), strict=True)
    return result


def by_population(model: Model, densities: Array) -> dict[str, float]:
    return {population.label: float(x) for population, x in zip(model.populations, densities, strict=True)}


def describe(regime: Regime, values: Array) -> dict[str, Any]:
    field, model = regime.system.mean_field, regime.system.model
    rates = invasion_rates(regime, values)
    added = [invasion_spectrum(regime, group, values[field.trait_columns(group.species)]) for group in rates]
    spectrum = np.concatenate([regime.spectrum, *added]).astype(complex)
    if field.conserved:
        pulled, neutral = (-field.pull, 0) if regime.period is None else (np.exp(-field.pull * regime.period), 1)
        spectrum[np.argsort(np.abs(regime.spectrum - pulled))[: len(field.conserved)]] = neutral
    if regime.period is None:  # a sliding switch is reached, or left, in finite time
        across = np.argsort(-np.abs(regime.spectrum.real))[: np.count_nonzero(regime.sides[:, 2])]
        spectrum[across] = np.inf * spectrum[across].real
    spectrum = spectrum[np.argsort(-(spectrum.real if regime.period is None else np.abs(spectrum)), kind="stable")]
    least, mean, greatest = (by_population(model, np.maximum(row, 0)) for row in regime.densities)
    return {
        "kind": regime.kind,
        "stable": regime.stable and all(rate <= 0 for rate in rates.values()),
        "stable_without_invaders": regime.stable,
        "period": regime.period,
        "min": least,
        "mean": mean,
        "max": greatest,
        "gradient": gradients(regime),
        "invasion_rates": {group.label(model): rate for group, rate in rates.items()},
        "switches": [
            {"event": event, **dict(zip(("true", "false", "sliding"), shares, strict=True))}
            for event, shares in zip(regime.system.switches.events, regime.sides.tolist(), strict=True)
        ],
        "eigenvalues" if regime.period is None else "multipliers": [[x.real, x.imag] for x in spectrum.tolist()],
    }


@dataclass(frozen=True)
class Attractors(Sequence[dict[str, Any]]):
    """A list of the equilibria and cycles, stable or not, as dictionaries. `notes` says what stayed open."""

    model: Model
    notes: list[str]
    _entries: list[dict[str, Any]]
    _orbits: Array

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, index: Any) -> Any:
        return self._entries[index]

    def to_dataset(self) -> xr.Dataset:
        model = self.model
        spectra = np.full((len(self), len(model.populations), 2), np.nan)
        for row, entry in zip(spectra, self, strict=True):
            values = entry["eigenvalues" if entry["period"] is None else "multipliers"]
            row[: len(values)] = np.reshape(values, (-1, 2))
        variables: dict[str, Any] = {
            "kind": ("attractor", labels([entry["kind"] for entry in self])),
            "period": ("attractor", np.array([entry["period"] for entry in self], float)),
            "density": (("attractor", "phase", "population"), self._orbits),
            "spectrum_real": (("attractor", "mode"), spectra[..., 0]),
            "spectrum_imaginary": (("attractor", "mode"), spectra[..., 1]),
        }
        for key in ("stable", "stable_without_invaders", "reached"):
            variables[key] = ("attractor", np.array([entry[key] for entry in self], bool))
        for key, dimension in (
            ("min", "population"),
            ("mean", "population"),
            ("max", "population"),
            ("gradient", "trait"),
        ):
            width = len(model.traits if dimension == "trait" else model.populations)
            variables[key] = (
                ("attractor", dimension),
                np.reshape([[*e[key].values()] for e in self], (len(self), width)),
            )
        attributes = provenance(model, "attractors") | {"notes": "\n".join(self.notes)}
        return xr.Dataset(variables, {"phase": np.linspace(0, 1, PHASES), **coordinates(model)}, attributes)


def attractors(model: ModelSource, changes: Mapping[str, float | str] | None = None) -> Attractors:
    """The equilibria and cycles at the initial traits, boundary ones and unstable ones included."""
    field = lasting_field(load(model).with_changes(changes or {}))
    search = Search(field, field.start, field.all_groups)
    entries = [describe(regime, field.start) | {"reached": regime is search.reached} for regime in search.regimes]
    orbits = [r.system.densities(r.states_at(np.linspace(0, r.period or 0, PHASES))) for r in search.regimes]
    shape = (len(entries), PHASES, len(field.model.populations))
    return Attractors(field.model, field.notes + search.notes, entries, np.reshape(orbits, shape))
