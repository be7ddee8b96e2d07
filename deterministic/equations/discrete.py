"""Mutation among the values of discrete traits."""

import itertools
import math
from collections.abc import Iterator, Sequence

from ibm.language.parts import Trait

Traits = tuple[float, ...]
Mutations = tuple[tuple[int, int, float], ...]  # the parent's type, the offspring's, and the share of offspring


def variants(own: Traits, traits: Sequence[Trait]) -> Iterator[tuple[Traits, float]]:
    """Each type that an offspring can be, the parent's too, with its chance."""
    options = [
        [(value, 1 - trait.mutation_probability if value == x else _each(trait)) for value in trait.values]
        if trait.switches
        else [(x, 1.0)]
        for x, trait in zip(own, traits, strict=True)
    ]
    for choice in itertools.product(*options):
        yield tuple(value for value, _ in choice), math.prod(chance for _, chance in choice)


def neighbours(own: Traits, traits: Sequence[Trait]) -> Iterator[tuple[Traits, float]]:
    """The mutants in one trait, which are all that count when mutation is rare."""
    for j, trait in enumerate(traits):
        for value in trait.values if trait.switches else ():
            if value != own[j]:
                yield (*own[:j], value, *own[j + 1 :]), _each(trait)


def _each(trait: Trait) -> float:
    return trait.mutation_probability / (len(trait.values) - 1)
