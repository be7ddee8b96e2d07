"""What a model's individuals have beyond inherited traits and a state."""

from collections.abc import Iterator, Sequence
from functools import cached_property

from ibm.language.beginnings import Beginning
from ibm.language.formula import AGE, Formula
from ibm.language.parts import Assignment, Channel
from ibm.language.scope import Scope


class Lives:
    """Species are given by their indices. `conditions` are those of the interventions."""

    def __init__(
        self, scope: Scope, channels: Sequence[Channel], beginnings: Sequence[Beginning], conditions: Sequence[Formula]
    ) -> None:
        self._scope, self._channels, self._conditions = scope, channels, conditions
        self.beginnings = beginnings  # by population

    @cached_property
    def ages_read(self) -> frozenset[int]:
        """The populations whose ages some formula reads."""
        found = {k for formula in self._conditions for k in _ages_in(formula, None, None)}
        return frozenset(found).union(*(_ages_in(x, c.focal, c.partner) for c in self._channels for x in c.formulas))

    @cached_property
    def age_matters(self) -> frozenset[int]:
        """The species to which something happens by their age."""
        dated = (channel.focal for channel in self._channels if channel.age is not None and channel.focal is not None)
        return frozenset(self._scope.populations[k].species for k in (*self.ages_read, *dated))

    @cached_property
    def aging(self) -> frozenset[int]:
        """The species whose individuals have an age, be it only to record it."""
        given = (k for k, own in enumerate(self.beginnings) if any(x.target == AGE for x in own.at_founding))
        reset = (k for k, assignment in self.assignments if assignment.target == AGE)
        return self.age_matters.union(self._scope.populations[k].species for k in (*given, *reset))

    @cached_property
    def assignments(self) -> list[tuple[int, Assignment]]:
        """All that events set, each with the population of its individual."""
        found = [(getattr(channel, x.role), x) for channel in self._channels for x in channel.sets]
        return found + [(b.population, x) for channel in self._channels for b in channel.births for x in b.sets]

    @cached_property
    def traits_set(self) -> frozenset[str]:
        """The labels of those that an event sets."""
        return frozenset(self._label(k, x.target) for k, x in self.assignments if isinstance(x.target, int))

    @cached_property
    def traits_caught(self) -> frozenset[tuple[str, str]]:
        """The label of each, and that of the partner's trait."""
        return frozenset(
            (self._label(channel.focal or 0, own), self._label(channel.partner or 0, other))
            for channel in self._channels
            for own, other in channel.catches
        )

    def changes_traits(self, species: int) -> bool:
        """Whether events set or catch some of its traits."""
        changed = self.traits_set.union(own for own, _ in self.traits_caught)
        return any(trait.label in changed for trait in self._scope.species[species].traits)

    def has_two_parents(self, species: int) -> bool:
        own = self._scope.species[species].populations
        return any(b.has_two_parents and b.population in own for channel in self._channels for b in channel.births)

    @cached_property
    def are_used(self) -> bool:
        """Whether it has any of all this."""
        is_drawn = any(own.at_birth for own in self.beginnings)
        paired = (c.choice is not None or c.catches or any(b.has_two_parents for b in c.births) for c in self._channels)
        return bool(self.aging or self.assignments or is_drawn or any(paired))

    def _label(self, population: int, column: int) -> str:
        return self._scope.species_of(population).traits[column].label


def _ages_in(formula: Formula, focal: int | None, partner: int | None) -> Iterator[int]:
    for node in formula.walk() if AGE in formula.reads else ():
        if node.op == "sum":
            inner = node.args[0].walk(lambda part: part.op != "sum")
            yield from [node.value] if Formula("other", value=AGE) in inner else []
        elif node.value == AGE and (own := {"focal": focal, "partner": partner}.get(node.op)) is not None:
            yield own
