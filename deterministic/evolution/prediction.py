"""Where evolution goes from a model's start."""

from collections.abc import Mapping

from deterministic.ecology.founders import as_morphs, lost_founders, most_types, settled_founders, start_by_type
from deterministic.ecology.long_run import Unsettled
from deterministic.ecology.motion import Motion
from deterministic.equations.mean_field import MeanField
from deterministic.errors import Undecided, numerical
from deterministic.evolution.canonical import follow_canonical
from deterministic.evolution.changing_course import follow_changes, is_changing
from deterministic.evolution.distribution_course import follow_distribution
from deterministic.evolution.fluctuating_course import follow_fluctuating
from deterministic.evolution.lande import follow_lande
from deterministic.evolution.outcomes import Prediction
from deterministic.evolution.substitution import follow_substitutions
from deterministic.fluctuating.weather_field import with_weather
from ibm import InputError, Model, load
from ibm.errors import place, unknown
from ibm.files.model_sources import ModelSource
from ibm.language.features import SUBSTITUTIONS, obstacle, require
from ibm.language.life_features import varying_apart
from ibm.language.settings import whole

MOST_MORPHS = 50
DYNAMICS = ("canonical", "lande", "distribution")
SUBSTITUTION = "substitution"  # what rare mutation comes to where there is no gradient


def predict(
    model: ModelSource,
    changes: Mapping[str, float | str] | None = None,
    *,
    dynamics: str | None = None,
    invade: bool = False,
    morphs: int = 1,
    seed: int | None = None,
) -> Prediction:
    """Predict where evolution goes from the model's start.

    Args:
        model: A `Model`, the path of a file, a bundled name, or a run.
        changes: Values to change, named as for `--set`, such as `{"beta": 16, "prey.c": 3}`.
        dynamics: "canonical" or "lande". By default it is the canonical equation, if there are mutants that breed
            true. Where only discrete traits mutate, or only founders differ, it is "substitution" among the types.
            "distribution" follows the whole distribution of the traits, in an infinite population. It is also the
            default where the others refuse the model, and `details["dynamics_reason"]` then says why.
        invade: Whether an absent species enters as soon as it can.
        morphs: The most types that a species may branch into. With 1, the prediction stops at a branching point.
            Founders that coexist start as several types in any case.
        seed: Of the weather, or of a path through chaos; by default the model's own, or 0. Lande's and the
            distribution's dynamics follow just that one path of it.

    Returns:
        The `outcome` with its `reason`, the `final_traits`, the `events` on the way and `details` of the end. `morphs`
        lists the types at the end, and at rest `globally_stable` says whether no mutant at all could invade them.
        If an absent species could enter, `if_invaded` is the prediction in which it does. Where fitness is a long-run
        average, `details` has the ends of the 95% intervals in `low` and `high`.

    Example:
        >>> tl.predict("fixed-predator").outcome
        'suicide'
    """
    with place("morphs"):
        if (morphs := whole(morphs, 1)) > MOST_MORPHS:
            raise InputError(f"must be at most {MOST_MORPHS}")
    model = load(model).revised(changes, {"seed": seed})
    field = MeanField(model, morphs=morphs)
    is_open = dynamics is None and morphs == 1 and not invade
    dynamics = chosen_dynamics(field.model, dynamics)
    if is_open and (why := obstacle(_method(dynamics), field.model)) and _suits_distribution(field.model):
        course = predict(model, dynamics="distribution")
        course.details["dynamics_reason"] = why
        return course
    if morphs > 1 and dynamics in ("lande", "distribution"):
        raise InputError(
            "only the canonical dynamics follow several types; give mutants that breed true, or leave out morphs"
        )
    if invade and dynamics != "canonical":
        raise InputError("only the canonical dynamics can let a species invade; give it a starting density instead")
    if dynamics in ("lande", "distribution") and is_changing(model, dynamics):
        return follow_changes(model, dynamics)
    if dynamics == "distribution":
        return follow_distribution(field)
    course = _follow(field, dynamics, invade)
    if not invade and any(event["kind"] == "invasion" for event in course.events):
        course.if_invaded = _follow(field, dynamics, True)
    return course


def chosen_dynamics(model: Model, asked: str | None) -> str:
    possible = {"canonical": any(t.mutates for t in model.traits), "lande": any(t.variance > 0 for t in model.traits)}
    is_mixed = any(len(model.founder_types(x)) > 1 for x in model.species)
    has_gradient = any(trait.mutates and not trait.values for trait in model.traits)
    by_substitution = not has_gradient and (possible["canonical"] or (is_mixed and not possible["lande"]))
    if by_substitution and asked in (None, "canonical", SUBSTITUTION):
        return SUBSTITUTION
    if asked is not None and asked not in DYNAMICS:
        raise unknown("dynamics", asked, DYNAMICS)
    if asked is None and not any(possible.values()):
        raise InputError("nothing evolves: no trait has a mutation_probability or a variance. Try `attractors`")
    if asked == "canonical" and not possible[asked]:
        raise InputError("the canonical equation needs a trait with a mutation_probability; a variance suits lande")
    if asked == "distribution" and not any(map(model.varies, model.traits)):
        raise InputError("there is no distribution to follow, since individuals never differ. Try `attractors`")
    if asked == "lande" and not model.traits:
        raise InputError("Lande's dynamics need a trait with a variance")
    breeds_true = possible["canonical"] and not any(trait.mutants_blend for trait in model.traits)
    return asked or ("lande" if possible["lande"] and not breeds_true else "canonical")


def _method(dynamics: str) -> str:
    """Its column in the table of features."""
    return "canonical" if dynamics == SUBSTITUTION else dynamics


def _suits_distribution(model: Model) -> bool:
    return any(map(model.varies, model.traits)) and not obstacle("distribution_end", model)


def _follow(field: MeanField, dynamics: str, invade: bool) -> Prediction:
    course = Prediction(field.model, dynamics)
    try:
        require(_method(dynamics), field.model, error=Undecided)
        if dynamics == "lande":
            follow_lande(course, field)
        elif dynamics == SUBSTITUTION:
            if not field.timing.is_regular:
                require("canonical", field.model, SUBSTITUTIONS, error=Undecided)
            follow_substitutions(course, field)
        else:
            _canonical(course, field, invade)
    except Undecided as reason:
        course.conclude("undecided", str(reason))
    return course


@numerical
def _canonical(course: Prediction, field: MeanField, invade: bool) -> None:
    if not field.timing.is_regular:
        follow_fluctuating(course, Motion.of(*start_by_type(with_weather(field), lande=False)), invade, field.morphs)
        return
    try:
        _on_regimes(course, field, invade)
    except Unsettled as error:
        if error.motion is None:
            raise
        follow_fluctuating(course, error.motion, invade, field.morphs)


def _on_regimes(course: Prediction, field: MeanField, invade: bool) -> None:
    model = field.model
    evolving = {k for k, species in enumerate(model.species) if any(trait.mutates for trait in species.traits)}
    if field.morphs > 1 and (mixed := next(varying_apart(model), None)):
        raise Undecided(
            f"the canonical equation cannot honour {mixed}; leave out morphs, or use --dynamics distribution"
        )
    regime = settled_founders(field)
    wide = field if most_types(regime) <= field.morphs else MeanField(model, morphs=most_types(regime))
    course.founders_lost = lost_founders(regime)
    regime, traits = as_morphs(regime, wide)
    if evolving & {group.species for group in regime.system.groups}:
        follow_canonical(course, regime, traits, invade, field.morphs)
    else:
        course.record(0.0, traits[: len(model.traits)], field.reported(regime.densities), regime.period)
        names = " and ".join(model.species[k].name for k in sorted(evolving))
        course.conclude("extinct", f"{names} is absent or dies out from the start, before anything evolves")
