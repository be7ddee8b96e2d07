"""Causes that can be put into the equations, which are then followed again."""

from contextlib import suppress
from typing import Any

import numpy as np

from deterministic import Undecided
from ibm import InputError, Model

from ..gaps import TOLERANCE, WINDOWS
from ..paths import Array, followed
from ..verdict import most_telling
from . import revisions
from .inquiry import PART, Inquiry, closes


def rounded_start(inquiry: Inquiry) -> None:
    model = inquiry.model
    given = model.size * np.array([population.initial for population in model.populations])
    if not inquiry.theory.is_canonical and (np.abs(given - given.round()) > PART * TOLERANCE * given).any():
        text = "The start is rounded to whole individuals."
        _try(inquiry, "rounded_start", revisions.with_whole_individuals(model), text)


def changed_variance(inquiry: Inquiry) -> None:
    """The response to selection, had it the measured variance."""
    model, measured = inquiry.model, inquiry.mean_variances()
    if not (traits := [t for t in model.traits if t.variance > 0 and t.label in measured]):
        return
    if inquiry.theory.is_canonical:
        text = "Selection acts on the founders' variance, which the canonical equation leaves out."
    else:
        said = ", ".join(f"{t.label} averages {measured[t.label]:.3g}, not {t.variance:.3g}" for t in traits)
        text = f"The variance is not the given one: that of {said}."
        _try(inquiry, "variance", revisions.with_variances(model, measured), text, variances=measured)
    if inquiry.still_open("mean") and not (model.all_interventions or model.timed_event):
        clock = revisions.own_clock(model, inquiry.windows.times, inquiry.variances)
        _try(inquiry, "variance", model, text, clock, variances=measured)


def load(inquiry: Inquiry) -> None:
    if not inquiry.theory.is_canonical and any((measured := inquiry.mean_variances()).values()):
        with suppress(InputError):  # a rate that was at the limit of depth
            loaded = revisions.with_load(revisions.with_variances(inquiry.model, measured), measured)
            _try(inquiry, "load", loaded, load_text(measured), variances=measured)


def transient(inquiry: Inquiry) -> None:
    """The canonical equation puts the densities at their attractor from the start; the mean field goes there."""
    theory, candidates = inquiry.theory, inquiry.still_open("density")
    if not candidates or not theory.is_canonical or theory.averages_a_cycle or inquiry.run.attrs["method"] == "tss":
        return
    predicted = theory.sampled.density.values
    is_off = np.abs(inquiry.run.density.values[:, :2].mean(axis=0) - predicted[:2]) > TOLERANCE * predicted[:2]
    if not is_off.all(axis=0).any():
        return  # the run is there by the first sample, and to follow a long one is slow
    with suppress(Undecided):
        densities = predicted + followed(inquiry.model, inquiry.windows.times).density.values - predicted[0]
        closed = [q for q, gaps in candidates.items() if closes(gaps, (gap.of(densities, densities) for gap in gaps))]
        text = "The densities are still on their way from the start, where the canonical equation has them at rest."
        inquiry.name("transient", closed, f"{text} Run for longer, or start at the attractor.")


def load_text(variances: dict[str, float]) -> str:
    said = ", ".join(f"{x:.3g} in {label}" for label, x in variances.items() if x)
    return (
        f"The load of the variance ({said}), at any size. The theory gives everybody the mean trait, but rates "
        "averaged over individuals are different."
    )


def _try(inquiry: Inquiry, kind: str, model: Model, text: str, clock: Array | None = None, **evidence: Any) -> None:
    """Name a revised theory for the gaps that it closes. On another `clock` only its traits mean anything."""
    try:
        path = followed(model, inquiry.windows.times if clock is None else clock)
    except Undecided:
        return
    densities, traits = path.density.values, path.traits.values
    candidates = inquiry.still_open("mean", "density", "swing") if clock is None else inquiry.still_open("mean")
    closed = [q for q, gaps in candidates.items() if closes(gaps, (gap.of(densities, traits) for gap in gaps))]
    if closed:
        gap = most_telling(candidates[max(closed, key=lambda q: candidates[q][0].measure == "density")])
        evidence["revised"] = revised = gap.of(densities, traits)
        text += f" Allowing for that, the theory's {gap.quantity} is {revised:.3g}, and the run's is {gap.mean:.3g}."
    if clock is None:
        inquiry.troughs = np.fmin(inquiry.troughs, densities)
        for name in _doomed(inquiry, densities):
            inquiry.doomed.add(name)
            closed += {f"survival of {name}"} & inquiry.open.keys()
            text += f" {name} is then on its way to extinction in theory too."
    inquiry.name(kind, closed, text, **evidence)


def _doomed(inquiry: Inquiry, densities: Array) -> list[str]:
    """The species that the theory keeps, and that on this other path are gone, or rare and still falling."""
    last, names = inquiry.windows.last, []
    rows = last - np.array([2, 1, 0]) * (last // WINDOWS)
    for species in inquiry.model.species:
        early, late, end = densities[rows][:, species.populations].sum(axis=1)
        kept = inquiry.theory.sampled.density.values[last, species.populations].sum()
        # On a log scale at least half as fast as before, which an approach to a low equilibrium is not.
        falls = end == 0 or (end < late < early and end / late <= np.sqrt(late / early))
        if end < TOLERANCE * kept and falls:
            names.append(species.name)
    return names
