"""A model with all that has been done to it on the page."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import traitleap as tl

Entry = dict[str, Any]  # an intervention, as in a model file
Morph = dict[str, Any]  # as `LiveRun.morphs` gives it


@dataclass(frozen=True)
class Setup:
    toml: str  # as traitleap wrote it, so it names no file
    seed: int
    changes: dict[str, float] = field(default_factory=dict)  # of the start
    entries: tuple[Entry, ...] = ()
    moves: dict[str, float] = field(default_factory=dict)  # the parameters that those set

    def model(self, changes: Mapping[str, float] | None = None) -> tl.Model:
        """Without the entries."""
        model = _parsed(self.toml)
        return model.with_changes(all_changes) if (all_changes := self.changes | dict(changes or {})) else model

    def for_theory(self, traits: Mapping[str, float]) -> tl.Model:
        """With the present parameters. The theory takes what the last intervention leaves, so they must come last."""
        model = self.model(traits if _parsed(self.toml).interventions else self.moves | dict(traits))
        if not (model.interventions and self.moves):
            return model
        return with_entries(model, [{"time": model.interventions[-1].time, "set": self.moves}])


@dataclass(frozen=True)
class Census:
    """Who is alive."""

    time: float
    morphs: list[Morph]

    def traits(self, labels: Iterable[str]) -> dict[str, float]:
        """Those of each species' largest morph."""
        rising = sorted(self.morphs, key=lambda morph: morph["density"])
        found = {label: x for morph in rising for label, x in morph["traits"].items()}
        return {label: found[label] for label in labels if label in found}


@functools.lru_cache(maxsize=2)
def _parsed(toml: str) -> tl.Model:
    from ibm.language import from_toml

    return from_toml(toml)


def with_entries(model: tl.Model, entries: Iterable[Entry]) -> tl.Model:
    sections = model.to_dict()
    known = sections.get("interventions", {})
    names = (name for k in itertools.count(1) if (name := f"change_{k}") not in known)
    added = dict(zip(names, entries, strict=False))
    return tl.Model(**sections | {"interventions": known | added}) if added else model


def placing(model: tl.Model, morphs: list[Morph]) -> list[Entry]:
    """The interventions that put these in place of the founders."""
    plain = {name: x for morph in morphs if not morph["traits"] for name, x in morph["densities"].items()}
    cleared = {"time": 0.0, "set": {species.name: 0 for species in model.species}, "add": plain}
    others = (x for x in morphs if x["traits"] and x["densities"])
    return [cleared, *({"time": 0.0, "add": x["densities"], "traits": x["traits"]} for x in others)]
