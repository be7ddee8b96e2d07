"""Lande's equation: a mean trait moves at the variance times the selection gradient.

Each population has its own mean, which those who enter it pull towards theirs.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from deterministic.equations.flows import Flows, Resident
from deterministic.equations.graph import KINKS, STEPS
from deterministic.equations.variables import Variables, trait_unit
from ibm.language.parts import Trait

BRAKING = 1e5  # of the model's pace: the rate at which a mean comes to rest at a bound
ROUNDED = 1e-5  # in a trait's unit: the half-width over which a kink is rounded off, so that a mean can rest on it


class LandeEquations:
    """`residents` and `newcomers` are by slot. The node `spare` is a variable that stays 0."""

    def __init__(
        self, variables: Variables, flows: Flows, residents: Sequence[Resident], newcomers: Sequence[int], spare: int
    ) -> None:
        self.variables, self.flows, self.residents, self.newcomers = variables, flows, residents, newcomers
        self.steps: list[int] = []  # the gaps of the comparisons that an individual's own varying trait can tip
        self._slots = {slot: index for index, slot in enumerate(variables.slots)}
        self._changes = dict.fromkeys(variables.means, flows.graph.zero)
        for slot, j in variables.means:
            self._add_from(slot, j, spare)

    def change(self, slot: int, j: int) -> int:
        """The slot's density times the slope of its mean trait, in the trait's unit."""
        g, trait = self.flows.graph, self._trait(slot, j)
        brought = g("mul", self.newcomers[slot], g("sub", g.number(trait.initial), self.residents[slot].traits[j]))
        return g("div", g("add", self._changes[slot, j], brought), g.number(trait_unit(trait)))

    def _trait(self, slot: int, j: int) -> Trait:
        return self.variables.traits[self.variables.slots[slot][0]][j]

    def _add_from(self, slot: int, j: int, spare: int) -> None:
        """What the individuals in one slot do to the means of the slots that they or their offspring enter."""
        g, flows, resident, trait = self.flows.graph, self.flows, self.residents[slot], self._trait(slot, j)
        (k, origin), mean = self.variables.slots[slot], resident.traits[j]
        # The spare variable tells the individual's own trait from that of the others.
        own = replace(resident, traits=(*resident.traits[:j], g("add", mean, spare), *resident.traits[j + 1 :]))
        block = self.variables.mean_field.block_of(self.variables.groups[k].species, j)
        matrix, usual = flows.matrix(own, block), flows.matrix(resident, block)
        self.steps += g.gaps(g.reading(matrix.values(), [spare], STEPS))
        for (target, _), rate in matrix.items():
            if (entered := self._slots.get((k, target))) is not None:
                theirs = self.residents[entered].traits[j]
                selected = g("mul", g.number(trait.variance), self._gradient(rate, spare, trait))
                carried = g("mul", usual.get((target, origin), g.zero), g("sub", mean, theirs))
                change = flows.times(resident.shares[origin], g("add", self._held(selected, theirs, trait), carried))
                self._changes[entered, j] = g("add", self._changes[entered, j], change)

    def _gradient(self, rate: int, spare: int, trait: Trait) -> int:
        g, step = self.flows.graph, ROUNDED * trait_unit(trait)
        if not g.reading([rate], [spare], KINKS):
            return g.derivatives([rate], [spare])[0][0]
        up, down = (g.substitute(rate, {spare: g.number(x)}) for x in (step, -step))
        return g("div", g("sub", up, down), g.number(2 * step))

    def _held(self, speed: int, mean: int, trait: Trait) -> int:
        """Only outward motion is held. Where selection vanishes at the bound, a kink would stall the integrator."""
        g, rate = self.flows.graph, self.flows.graph.number(BRAKING * self.variables.mean_field.pace)
        for op, bound in (("max", trait.min), ("min", trait.max)):
            if math.isfinite(bound):
                inward = g("lt", g.zero, speed) if op == "max" else g("lt", speed, g.zero)
                speed = g("where", inward, speed, g(op, speed, g("mul", rate, g("sub", g.number(bound), mean))))
        return speed
