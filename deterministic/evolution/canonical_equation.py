"""The right side of the canonical equation: how fast each trait moves on an attractor."""

import numpy as np

from deterministic.compiled.programs import Array
from deterministic.ecology.limit_sets import Regime, moved
from deterministic.ecology.mutant_growth import Mutant
from deterministic.errors import Undecided
from deterministic.fitness.establishment import effective_density
from deterministic.fitness.gradients import OWN_SWITCH, gradient, meets_own_switch
from deterministic.fitness.roughness import net_selection
from deterministic.fitness.trait_scales import input_scales, nominal_scale

RUNAWAY = 1e4  # scales from the start, beyond which a trait is taken never to stop
NEAR = 2e-3  # scales: within this a bifurcation or a singular strategy is reached in one stride


class Blocked(Exception):
    """A trial step left the traits' bounds, or the range in which the attractor exists."""


class CanonicalEquation:
    """Vectors are by the model's traits, for one morph after another."""

    def __init__(self, regime: Regime, start: Array) -> None:
        field = self.field = regime.system.mean_field
        traits = field.model.traits * field.morphs
        self.low, self.high = np.array([t.min for t in traits]), np.array([t.max for t in traits])
        self.supply = np.array([t.mutation_probability * t.mutation_sd**2 * field.model.size / 2 for t in traits])
        self.scale = np.array([nominal_scale(trait, x) for trait, x in zip(traits, start, strict=True)])
        self.scale[self.columns(regime)] = input_scales(regime)
        self.scale = np.tile(self.scale[: len(field.model.traits)], field.morphs)

    def evolves(self, species: int) -> bool:
        return bool(self.supply[self.field.trait_columns(species)].any())

    def columns(self, regime: Regime) -> list[int]:
        """The trait that each of the system's inputs is."""
        columns = [
            column for group in regime.system.groups for column in self.field.trait_columns(group.species, group.morph)
        ]
        for column in columns:
            if self.supply[column] and columns.count(column) > 1:
                raise Undecided(f"{self.field.names[column]} belongs to groups that never mix, and so evolve apart")
        return columns

    def speeds(self, regime: Regime) -> Array:
        """What multiplies each trait's gradient."""
        speeds = np.zeros(len(self.supply))
        for k, group in enumerate(regime.system.groups):
            if self.evolves(group.species):
                columns = self.field.trait_columns(group.species, group.morph)
                for own in [block.traits for block in self.field.blocks[group.species]] or [tuple(range(len(columns)))]:
                    if (supply := self.supply[places := [columns[j] for j in own]]).any():
                        speeds[places] = supply * effective_density(regime, k, own[0])
        return speeds

    def velocity(self, regime: Regime, x: Array) -> Array:
        velocity, system = np.zeros(len(x)), regime.system
        for group, own in zip(system.groups, system.trait_inputs, strict=True):
            if self.evolves(group.species):
                if meets_own_switch(regime, group, regime.inputs[own]):
                    raise Undecided(OWN_SWITCH)
                slopes = net_selection if Mutant.of(system, group).is_rough else gradient
                velocity[self.field.trait_columns(group.species, group.morph)] = slopes(
                    regime, group, regime.inputs[own]
                )
        velocity = np.where(self.supply > 0, velocity, 0) * self.speeds(regime)
        if not np.isfinite(velocity).all():
            raise Undecided("the selection gradient is not a finite number")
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
