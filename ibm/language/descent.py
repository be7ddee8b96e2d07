"""How a trait's value is handed on, where that is not just from a parent to its offspring.

A caught value passes from partner to partner, and with two parents each trait goes its own way. So a value has a line
of descent of its own, which it shares only with the other traits of its *block*.
"""

from collections.abc import Iterator
from typing import NamedTuple

from ibm.language.formula import Formula
from ibm.language.model import Model
from ibm.language.parts import Channel


class Block(NamedTuple):
    traits: tuple[int, ...]  # within the species
    # The populations in which the value is never felt again, such as a virulence in a healthy host.
    dormant: frozenset[int] = frozenset()

    def is_caught_in(self, channel: Channel, model: Model) -> bool:
        """By one of its own species."""
        return any(own in self.traits for own, _ in channel.catches) and not crosses_species(channel, model)


def crosses_species(channel: Channel, model: Model) -> bool:
    return len({model.populations[k].species for k in (channel.focal, channel.partner) if k is not None}) > 1


def is_reshuffled(model: Model, species: int) -> bool:
    """Whether anybody has a trait's value from a partner."""
    own = model.species[species].populations
    channels = (channel for channel in model.channels if channel.focal in own and not crosses_species(channel, model))
    return bool(model.species[species].traits) and any(map(passes_on_partner, channels))


def passes_on_partner(channel: Channel) -> bool:
    return bool(channel.catches) or any(birth.has_two_parents for birth in channel.births)


def blocks(model: Model, species: int) -> list[Block]:
    """Those in which something mutates come first."""
    kind = model.species[species]
    if not is_reshuffled(model, species):
        return [Block(tuple(range(len(kind.traits))))]
    channels = [channel for channel in model.channels if channel.focal in kind.populations]
    recombines = any(birth.has_two_parents for channel in channels for birth in channel.births)
    found: dict[object, tuple[int, ...]] = {}
    for j in sorted(range(len(kind.traits)), key=lambda j: not kind.traits[j].mutates):
        key = j if recombines else tuple(Block((j,)).is_caught_in(channel, model) for channel in channels)
        found[key] = (*found.get(key, ()), j)
    return [Block(traits, _dormant(model, species, Block(traits))) for traits in found.values()]


def varying_blocks(model: Model, species: int) -> list[Block]:
    traits = model.species[species].traits
    return [block for block in blocks(model, species) if any(model.varies(traits[j]) for j in block.traits)]


def _dormant(model: Model, species: int, block: Block) -> frozenset[int]:
    own = set(model.species[species].populations)
    if not any(block.is_caught_in(channel, model) for channel in model.channels if channel.focal in own):
        return frozenset()
    felt = own.intersection(k for channel in model.channels for k in _readers(channel, block))
    foreign = (x for x in model.channels if crosses_species(x, model) and x.partner in own)
    felt |= {x.partner or 0 for x in foreign if any(other in block.traits for _, other in x.catches)}
    links = {link for channel in model.channels for link in _links(channel, block, model) if link[0] in own}
    while more := {origin for origin, target in links if target in felt and origin is not None} - felt:
        felt |= more
    return frozenset(own - felt if felt else ())


def _readers(channel: Channel, block: Block) -> Iterator[int | None]:
    """The populations whose individuals' traits of these indices are read."""

    def reads(formula: Formula, role: str) -> bool:
        return any(x.op == role and x.value in block.traits for x in formula.walk(lambda node: role in node.reads))

    for formula in channel.formulas:
        yield from (k for role, k in (("focal", channel.focal), ("partner", channel.partner)) if reads(formula, role))
        yield from (node.value for node in formula.walk() if node.op == "sum" and reads(node.args[0], "other"))


def _links(channel: Channel, block: Block, model: Model) -> Iterator[tuple[int | None, int | None]]:
    """From where a value is to where it may be afterwards."""
    yield (channel.partner if block.is_caught_in(channel, model) else channel.focal), channel.focal_becomes
    yield channel.partner, channel.partner_becomes
    for birth in channel.births:
        for role, parent in (("focal", channel.focal), ("partner", channel.partner)):
            if birth.has_two_parents or birth.parent == role:
                yield parent, birth.population
