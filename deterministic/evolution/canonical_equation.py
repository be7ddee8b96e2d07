"""The right side of the canonical equation: how fast each trait moves on an attractor."""

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.limit_sets import Regime, moved
from deterministic.equations.mean_field import MeanField
from deterministic.errors import Undecided
from deterministic.fitness.establishment import effective_density
from deterministic.fitness.gradients import OWN_SWITCH, meets_own_switch, selection
from ibm.language.parts import Trait

RUNAWAY = 1e4  # scales from the start, beyond which a trait is taken never to stop
NEAR = 2e-3  # scales: within this a bifurcation or a singular strategy is reached in one stride
MUTATIONS_IN_A_SCALE = 20


def trait_scale(trait: Trait, value: float) -> float:
    return min(trait.max - trait.min, max(abs(value), MUTATIONS_IN_A_SCALE * trait.mutation_sd, 1e-9))


class Blocked(Exception):
    """A trial step left the traits' bounds, or the range in which the attractor exists."""


class CanonicalEquation:
    """Vectors are by the model's traits."""

    def __init__(self, field: MeanField, start: Array) -> None:
        self.field, traits = field, field.model.traits
        self.low, self.high = np.array([t.min for t in traits]), np.array([t.max for t in traits])
        self.supply = np.array([t.mutation_probability * t.mutation_sd**2 * field.model.size / 2 for t in traits])
        self.scale = np.array([trait_scale(trait, x) for trait, x in zip(traits, start, strict=True)])

    def evolves(self, species: int) -> bool:
        return bool(self.supply[self.field.trait_columns(species)].any())

    def columns(self, regime: Regime) -> list[int]:
        """The trait that each of the system's inputs is."""
        columns = [column for group in regime.system.groups for column in self.field.trait_columns(group.species)]
        for column in columns:
            if self.supply[column] and columns.count(column) > 1:
                raise Undecided(f"{self.field.names[column]} belongs to groups that never mix, and so evolve apart")
        return columns

    def speeds(self, regime: Regime) -> Array:
        """What multiplies each trait's gradient."""
        speeds = np.zeros(len(self.supply))
        for k, group in enumerate(regime.system.groups):
            if self.evolves(group.species):
                columns = self.field.trait_columns(group.species)
                speeds[columns] = self.supply[columns] * effective_density(regime, k)
        return speeds

    def velocity(self, regime: Regime, x: Array) -> Array:
        velocity = np.zeros(len(x))
        velocity[self.columns(regime)] = selection(regime)
        velocity = np.where(self.supply > 0, velocity, 0) * self.speeds(regime)
        if not np.isfinite(velocity).all():
            residents = zip(regime.system.groups, regime.system.trait_inputs, strict=True)
            switched = any(meets_own_switch(regime, group, regime.inputs[own]) for group, own in residents)
            raise Undecided(OWN_SWITCH if switched else "the selection gradient is not a finite number")
        return np.where(((x <= self.low) & (velocity < 0)) | ((x >= self.high) & (velocity > 0)), 0, velocity)

    def attractor_at(self, near: Regime, x: Array) -> Regime:
        """The attractor at traits close to those of `near`."""
        inputs = self.field.inputs(near.system.groups, x)
        if (inputs == near.inputs).all():
            return near
        regime = moved(near, inputs) if ((self.low <= x) & (x <= self.high)).all() else None
        if regime is None or not regime.stable:
            raise Blocked
        return regime
