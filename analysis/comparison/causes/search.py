"""The order in which causes are tried."""

from ..assumptions import Finding
from . import chance, densities, mutants, revised_theory, tails
from .inquiry import Inquiry

# The sharper tests come first: a load may be why numbers are low, and traits why densities are off.
TESTS = (
    revised_theory.rounded_start,
    revised_theory.changed_variance,
    revised_theory.load,
    revised_theory.transient,
    chance.extinction,
    chance.branch_ends,
    mutants.failed_assumptions,
    mutants.mutation_steps,
    densities.following_the_traits,
    densities.shifted,
    densities.following_their_total,
)
# The whole distribution makes no approximation, so only the size of the population is left to blame.
LIMIT_TESTS = (chance.extinction, tails.empty_tails, densities.following_their_total)


def find_causes(inquiry: Inquiry) -> None:
    tests = TESTS if inquiry.theory.limit is None else LIMIT_TESTS
    # The others revise one path, which under random weather is not what the run is set against.
    for test in tests if inquiry.theory.own is None else (chance.extinction,):
        if inquiry.open:
            test(inquiry)


def is_refuted(finding: Finding, inquiry: Inquiry) -> bool:
    """Whether the run shows that what a finding suspects is not at work."""
    if finding["kind"] == "chance_extinction":
        return finding["species"] in inquiry.doomed
    if finding["kind"] == "drift":
        k = [trait.label for trait in inquiry.model.traits].index(finding["trait"])
        # The finding rests on the mean field's gradient, which is not that of small demes.
        return bool(mutants.against_theory(inquiry, k)) or any(c["kind"] == "small_demes" for c in inquiry.causes)
    return False
