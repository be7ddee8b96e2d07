"""The types of a species that live side by side."""

from typing import Any, NamedTuple

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.limit_sets import Regime
from ibm import Model


class Morphs(NamedTuple):
    """By morph and trait, with NaN where there is none; and by morph and species, with 0."""

    traits: Array
    densities: Array

    @classmethod
    def of(cls, regime: Regime, values: Array) -> "Morphs":
        """`values` has the traits of one morph after another. On a cycle, densities are means."""
        system, model = regime.system, regime.system.model
        densities = np.zeros((system.mean_field.morphs, len(model.species)))
        slots = regime.orbit.weights @ system.slot_densities(regime.orbit.states)
        for group, place in zip(system.groups, system.places, strict=True):
            densities[group.morph, group.species] += slots[place].sum()
        alive = {(group.morph, group.species) for group in system.groups}
        living = [[(morph, species) in alive for species in owners(model)] for morph in range(len(densities))]
        return cls(np.where(living, np.reshape(values, np.shape(living)), np.nan), densities)

    def means(self, model: Model, otherwise: Array) -> Array:
        """Of each trait; for an absent species, those given."""
        if len(self.traits) == 1:
            return np.where(np.isnan(self.traits[0]), otherwise, self.traits[0])
        weights = np.where(np.isnan(self.traits), 0, self.densities[:, owners(model)] + 1e-300)
        total = weights.sum(axis=0)
        return np.where(total > 0, np.nansum(weights / np.where(total, total, 1) * self.traits, axis=0), otherwise)

    def listed(self, model: Model) -> list[dict[str, Any]]:
        """Those of the species that have traits, in rising order."""
        found = []
        for k, species in enumerate(model.species):
            own = self.traits[:, np.equal(owners(model), k)].tolist()
            for values, density in sorted(
                zip(own, self.densities[:, k].tolist(), strict=True), key=lambda x: np.nan_to_num(x[0]).tolist()
            ):
                if values and not np.isnan(values[0]):
                    traits = {trait.label: x for trait, x in zip(species.traits, values, strict=True)}
                    found.append({"species": species.name, "traits": traits, "density": density})
        return found


def owners(model: Model) -> list[int]:
    """The species of each trait."""
    return [k for k, species in enumerate(model.species) for _ in species.traits]
