"""Seeded models that combine the features of the language. To add one, write its function and give it a row."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

from tests.generated import ecology, selection
from tests.generated.draft import Draft


@dataclass(frozen=True)
class Feature:
    add: Callable
    chance: float  # among the models that it fits
    fits: Callable = lambda d: True
    smooth: bool = True
    autonomous: bool = True

    @property
    def name(self):
        return self.add.__name__


def after(*names):
    return lambda d: d.has(*names)


def unless(*names):
    return lambda d: not d.has(*names)


def room_for_trait(*needs):
    return lambda d: "prey.z" not in d.traits and (not needs or d.has(*needs))


FEATURES = (
    Feature(ecology.stages, 0.2),
    Feature(ecology.hiding, 0.15, unless("stages")),
    Feature(ecology.infection, 0.25, unless("stages", "hiding")),
    Feature(ecology.life, 1),
    Feature(ecology.chemostat, 0.12),
    Feature(ecology.recycling, 0.12, unless("chemostat")),
    Feature(ecology.mating, 0.2, unless("chemostat", "recycling")),
    Feature(ecology.litters, 0.3, unless("recycling")),
    Feature(ecology.allee, 0.18),
    Feature(ecology.predator, 0.4),
    Feature(ecology.competitor, 0.2),
    Feature(ecology.reservoir, 0.14),
    Feature(ecology.immigration, 0.1, unless("recycling")),
    Feature(ecology.saturation, 0.08, smooth=False),
    Feature(ecology.threshold, 0.1, smooth=False),
    Feature(selection.pointed_niche, 0.05, smooth=False),
    Feature(selection.hierarchy, 0.04, unless("pointed_niche"), smooth=False),
    Feature(selection.niche, 0.35, unless("pointed_niche", "hierarchy")),
    Feature(selection.defence, 0.35, room_for_trait("predator")),
    Feature(selection.plasticity, 0.3, room_for_trait("stages", "hiding", "infection")),
    Feature(selection.limiting_factor, 0.06, room_for_trait(), smooth=False),
    Feature(selection.larger_wins, 0.05, room_for_trait(), smooth=False),
    Feature(selection.contest, 0.15, lambda d: room_for_trait()(d) and not d.has("larger_wins")),
    Feature(selection.public_good, 0.15, room_for_trait()),
    Feature(selection.trade_off, 0.9, lambda d: not d.traits),
    Feature(selection.pursuit, 0.3, after("predator")),
    Feature(ecology.patches, 0.22, lambda d: sum(len(d.labels(name)) for name in d.tables["species"]) <= 3),
    Feature(selection.dispersal, 0.4, room_for_trait("patches")),
    Feature(selection.founders_apart, 0.15, lambda d: d.has("patches") and "prey.x" in d.traits),
    Feature(selection.variance, 0.25, lambda d: bool(d.traits)),
    Feature(selection.infinitesimal, 0.5, after("variance")),
    Feature(ecology.seasons, 0.08, autonomous=False),
    Feature(ecology.pulse, 0.04, unless("seasons"), smooth=False, autonomous=False),
    Feature(ecology.interventions, 0.1, autonomous=False),
    Feature(selection.discrete, 0.1, lambda d: "prey.x" in d.traits),
    Feature(selection.founders, 0.1, lambda d: "prey.x" in d.traits and not d.has("founders_apart")),
)


@dataclass(frozen=True)
class Generated:
    seed: int
    tables: dict  # the arguments of `tl.Model`
    features: tuple[str, ...]
    smooth: bool  # no rate has a kink or a jump
    autonomous: bool  # no rate reads the time, and there are no interventions


def generate(seed, smooth=False, autonomous=False, including=()):
    """`smooth` and `autonomous` rule out the features that are not. Those in `including` are added where they fit."""
    draft, used = Draft(seed), []
    for feature in FEATURES:
        draft.turn_to(feature.name)
        drawn = draft.chance(feature.chance) or feature.name in including
        if drawn and feature.smooth >= smooth and feature.autonomous >= autonomous and feature.fits(draft):
            feature.add(draft)
            draft.features.append(feature.name)
            used.append(feature)
    tables = draft.tables | {"run": {"size": 1000, "until": 6, "samples": 13}}
    return Generated(seed, tables, tuple(draft.features), all(x.smooth for x in used), all(x.autonomous for x in used))


def covering_seeds(least):
    """The first few, and the first with each feature that those lack."""
    firsts = (next(seed for seed in itertools.count() if x.name in generate(seed).features) for x in FEATURES)
    return sorted({*range(least), *firsts})
