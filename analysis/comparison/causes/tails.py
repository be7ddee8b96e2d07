"""Why a run falls behind the whole distribution."""

from contextlib import suppress

from deterministic import Undecided
from deterministic.distribution import QUICK, distribution_path

from ..verdict import most_telling
from .inquiry import Inquiry, closes


def empty_tails(inquiry: Inquiry) -> None:
    """In the limit, selection can raise a type from any rarity. A run has to wait for its first individuals."""
    model, candidates = inquiry.model, inquiry.still_open("mean", "density", "swing")
    if not candidates or not any(model.varies(trait) and trait.inheritance == "clonal" for trait in model.traits):
        return
    with suppress(Undecided):
        path = distribution_path(model, inquiry.windows.times, QUICK, model.size)
        densities, traits = path.density.values, path.traits.values
        closed = [q for q, gaps in candidates.items() if closes(gaps, (gap.of(densities, traits) for gap in gaps))]
        if closed:
            gap = most_telling(candidates[closed[0]])
            revised = gap.of(densities, traits)
            text = (
                "The limit is led by tails of the distribution in which a run of this size has nobody. With those held "
                f"back, the theory's {gap.quantity} is {revised:.3g}, and the run's is {gap.mean:.3g}. The gap shrinks "
                "only with the logarithm of size."
            )
            for quantity, (survival,) in inquiry.still_open("survival").items():
                closed += [quantity] * bool(model.size * survival.of(densities, traits) < 1)
            inquiry.name("empty_tails", closed, text, revised=revised)
