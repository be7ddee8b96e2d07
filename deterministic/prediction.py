"""Where evolution goes from a model's start."""

from collections.abc import Mapping

from deterministic.canonical import Canonical
from deterministic.course import Prediction
from deterministic.errors import Undecided
from deterministic.lande import follow_lande
from deterministic.mean_field import MeanField
from deterministic.settling import settle
from ibm import InputError, Model, load
from ibm.errors import unknown
from ibm.sources import ModelSource

DYNAMICS = ("canonical", "lande")


def predict(
    model: ModelSource,
    changes: Mapping[str, float | str] | None = None,
    *,
    dynamics: str | None = None,
    invade: bool = False,
) -> Prediction:
    """Follow the canonical equation, or Lande's if no mutants breed true or `dynamics` asks for it.

    An absent species stays absent unless `invade` is set. If one could enter, `if_invaded` follows that too.
    """
    field = MeanField(load(model).with_changes(changes or {}))
    dynamics = _dynamics(field.model, dynamics)
    if invade and dynamics == "lande":
        raise InputError("only the canonical dynamics can let a species invade; give it a starting density instead")
    course = _follow(field, dynamics, invade)
    if not invade and any(event["kind"] == "invasion" for event in course.events):
        course.if_invaded = _follow(field, dynamics, True)
    return course


def _dynamics(model: Model, asked: str | None) -> str:
    possible = {"canonical": any(t.mutates for t in model.traits), "lande": any(t.variance > 0 for t in model.traits)}
    if asked is not None and asked not in DYNAMICS:
        raise unknown("dynamics", asked, DYNAMICS)
    if asked is None and not any(possible.values()):
        raise InputError("nothing evolves: no trait has a mutation_probability or a variance. Try `attractors`")
    if asked == "canonical" and not possible[asked]:
        raise InputError("the canonical equation needs a trait with a mutation_probability; a variance suits lande")
    if asked == "lande" and not model.traits:
        raise InputError("Lande's dynamics need a trait with a variance")
    breeds_true = possible["canonical"] and not any(trait.mutants_blend for trait in model.traits)
    return asked or ("lande" if possible["lande"] and not breeds_true else "canonical")


def _follow(field: MeanField, dynamics: str, invade: bool) -> Prediction:
    course = Prediction(field.model, dynamics)
    try:
        field.require_attractors()
        if dynamics == "lande":
            follow_lande(course, field)
        else:
            _canonical(course, field, invade)
    except Undecided as reason:
        course.conclude("undecided", str(reason))
    return course


def _canonical(course: Prediction, field: MeanField, invade: bool) -> None:
    field.require_clonal_mutants()
    model = field.model
    evolving = {k for k, species in enumerate(model.species) if any(trait.mutates for trait in species.traits)}
    system, state, inputs = field.founding_state()
    for population in system.flows.arrivals():
        if model.populations[population].species in evolving:
            label = model.populations[population].label
            raise Undecided(
                f"newcomers to {label} keep bringing the initial traits, which the canonical equation leaves out"
            )
    regime = settle(system, state, inputs).regime
    if evolving & {group.species for group in regime.system.groups}:
        Canonical(course, regime, field.start, invade).run()
    else:
        course.record(0.0, field.start, regime.densities, regime.period)
        names = " and ".join(model.species[k].name for k in sorted(evolving))
        course.conclude("extinct", f"{names} is absent or dies out from the start, before anything evolves")
