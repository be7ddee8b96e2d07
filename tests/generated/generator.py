"""Seeded models that combine the features of the language. To add one, write its function and give it a row."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

from tests.generated import changing_world, ecology, lives, selection, wording
from tests.generated.draft import Draft

SECOND_FAMILY = 1000  # the seed from which models have drivers and lives; those before it stay as they are


@dataclass(frozen=True)
class Feature:
    add: Callable
    chance: float  # among the models that it fits
    fits: Callable = lambda d: True
    smooth: bool = True
    autonomous: bool = True
    first_seed: int = 0

    @property
    def name(self):
        return self.add.__name__


def after(*names):
    return lambda d: d.has(*names)


def unless(*names):
    return lambda d: not d.has(*names)


def room_for_trait(*needs):
    return lambda d: "prey.z" not in d.traits and (not needs or d.has(*needs))


def ages_matter(d):
    return d.has("maturity", "senescence", "lifespan", "spawning")


Later = functools.partial(Feature, first_seed=SECOND_FAMILY)
Changing = functools.partial(Later, autonomous=False)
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
    Later(lives.contagion, 0.2, room_for_trait()),
    Later(selection.curves, 0.15, room_for_trait()),
    Feature(selection.defence, 0.35, room_for_trait("predator")),
    Feature(selection.plasticity, 0.3, room_for_trait("stages", "hiding", "infection")),
    Feature(selection.limiting_factor, 0.06, room_for_trait(), smooth=False),
    Feature(selection.larger_wins, 0.05, room_for_trait(), smooth=False),
    Feature(selection.contest, 0.15, lambda d: room_for_trait()(d) and not d.has("larger_wins")),
    Feature(selection.public_good, 0.15, room_for_trait()),
    Later(lives.maturity, 0.4, after("stages")),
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
    Later(selection.grades, 0.06, smooth=False),
    Later(lives.two_parents, 0.25, unless("chemostat", "recycling")),
    Later(lives.senescence, 0.16, smooth=False),
    Later(lives.lifespan, 0.1),
    Later(lives.spawning, 0.07, unless("recycling")),
    Later(lives.founder_ages, 0.65, ages_matter),
    Later(lives.quality, 0.1),
    Later(lives.reserves, 0.1, smooth=False),
    Later(lives.imprinting, 0.07, lambda d: "prey.x" in d.traits),
    Later(lives.renewal, 0.18, ages_matter),
    Later(lives.choosiness, 0.3, lambda d: bool(lives.paired_events(d)), smooth=False),
    Changing(changing_world.climate, 0.16, smooth=False),
    Changing(changing_world.series, 0.07, smooth=False),
    Changing(changing_world.spells, 0.1, smooth=False),
    Changing(changing_world.noise, 0.07),
    Changing(changing_world.years, 0.08, smooth=False),
    Changing(changing_world.calendar, 0.07, unless("seasons", "pulse"), smooth=False),
    Changing(changing_world.harvests, 0.14),
    Changing(changing_world.disasters, 0.08),
    Changing(changing_world.management, 0.12),
    Changing(changing_world.ending, 0.06),
    Later(wording.labels, 0.5),
)


@dataclass(frozen=True)
class Generated:
    seed: int
    tables: dict  # the arguments of `tl.Model`
    features: tuple[str, ...]
    smooth: bool  # no rate has a kink or a jump
    autonomous: bool  # no rate reads the time, and there are no interventions

    @property
    def keeps_changing(self):
        """Interventions at listed times come to an end."""
        return any(x.name in self.features for x in FEATURES if not x.autonomous and x.name != "interventions")


def generate(seed, smooth=False, autonomous=False, including=()):
    """`smooth` and `autonomous` rule out the features that are not. Those in `including` are added where they fit."""
    draft, used = Draft(seed), []
    for feature in FEATURES:
        draft.turn_to(feature.name)
        drawn = (draft.chance(feature.chance) and seed >= feature.first_seed) or feature.name in including
        if drawn and feature.smooth >= smooth and feature.autonomous >= autonomous and feature.fits(draft):
            feature.add(draft)
            draft.features.append(feature.name)
            used.append(feature)
    tables = draft.tables | {"run": {"size": 1000, "until": 6, "samples": 13}}
    if draft.tables.keys() & {"drivers", "interventions"} and any(x.first_seed and x.name != "labels" for x in used):
        tables["run"]["seed"] = seed  # so that every method has the same weather
    return Generated(seed, tables, tuple(draft.features), all(x.smooth for x in used), all(x.autonomous for x in used))


def covering_seeds(least):
    """The first few, and the first with each feature of the first family that those lack."""
    own = (x for x in FEATURES if not x.first_seed)
    firsts = (next(seed for seed in itertools.count() if x.name in generate(seed).features) for x in own)
    return sorted({*range(least), *firsts})
