"""What an event does, in words: who is gone, who is born, and from whom they inherit."""

from collections.abc import Iterator, Mapping
from typing import Any

from ibm.language.effects import Effect, Term
from ibm.language.formula import Formula
from ibm.language.model import Model
from ibm.language.tables import dotted

WHO = ("the focal one", "the partner")


def in_words(entry: Mapping[str, Any], model: Model) -> list[str]:
    """A clause for each thing that the event does."""
    patch = next(iter(model.landscape.patches), None)
    effect = Effect(entry["effect"], model.scope.within(patch, {}) if patch else model.scope)
    clauses = [*_actors(entry, effect), *_fates(effect)]
    clauses += [_birth(term, litter, entry, effect, model) for term, litter in effect.births] or ["nobody is born"]
    if caught := entry.get("catch"):
        clauses.append(f"the focal one takes the partner's {', '.join(caught)}, with mutation as at a birth")
    clauses += [f"{name} becomes {value}" for name, value in dotted(entry.get("set", {})).items()]
    return clauses


def _actors(entry: Mapping[str, Any], effect: Effect) -> Iterator[str]:
    if len(effect.left) == 2:
        how = f"in proportion to {entry['choice']}" if "choice" in entry else "at random"
        focal, partner = effect.left
        which = "another" if partner.species == focal.species else "one"
        yield f"the focal {focal.label} meets {which} {partner.label}, drawn {how}"


def _fates(effect: Effect) -> Iterator[str]:
    is_alone = len(effect.left) == 1
    for who, term, fate in zip(WHO, effect.left, effect.fates, strict=False):
        who = f"the {term.label}" if is_alone else who
        if fate is None:
            yield f"{who} is gone"
        elif "." in fate.label and fate.label != term.label:
            yield f"{who} becomes {fate.label}"
    if None not in effect.fates:
        yield "nobody is gone"


def _birth(term: Term, litter: Formula, entry: Mapping[str, Any], effect: Effect, model: Model) -> str:
    number = model.constants.value(litter)
    born = f"{number:g} {term.label} {'is' if number == 1 else 'are'} born{' on average' * bool(number % 1)}"
    traits = model.scope.species_of(effect.scope.group(term.label)[0]).traits
    inherited = [trait for trait in traits if trait.inheritance != "none"]
    if (parent := effect.parent(term)) is None:
        return f"{born}, with no parent{', and with the initial traits' * bool(traits)}"
    mother = "its parent" if len(effect.left) == 1 else WHO[parent]
    if not inherited:
        return f"{born}, with no traits to inherit"
    if entry.get("parents") == "both":
        return f"{born}, inheriting from both the focal one and the partner"
    if any(trait.inheritance == "infinitesimal" for trait in inherited):
        return f"{born}, inheriting from {mother} and from a second one, drawn by the same rate"
    return f"{born}, inheriting from {mother} alone"
