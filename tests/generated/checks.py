"""The checks by name. Each takes a `Case`, and raises a `Disagreement` or one of the `EXCUSES`."""

import traitleap as tl
from tests.generated import (
    attractor_checks,
    clone_checks,
    distribution_checks,
    engine_checks,
    evolution_checks,
    invariance_checks,
    method_checks,
    mutant_checks,
    path_checks,
)
from tests.generated.case import NotApplicable
from tests.generated.oracle.equations import Unchecked


def by_name(*checks):
    return {check.__name__: check for check in checks}


ENGINES = by_name(engine_checks.exact, engine_checks.rewritten_exact, engine_checks.leap, path_checks.large_runs)
THEORY = by_name(
    path_checks.trajectory,
    path_checks.ages,
    path_checks.lande,
    clone_checks.lande_clones,
    distribution_checks.clones,
    distribution_checks.distribution,
    distribution_checks.distribution_end,
    attractor_checks.attractors,
    attractor_checks.gradients,
    mutant_checks.mutants,
    evolution_checks.endpoints,
    evolution_checks.coalitions,
    evolution_checks.tss,
    invariance_checks.rewritten_trajectory,
    invariance_checks.rewritten_attractors,
    invariance_checks.rewritten_predict,
)
CHECKS = ENGINES | THEORY | by_name(method_checks.answers, method_checks.long_answers)
# These take the oracle's equations to be the same at all times, after the last intervention.
FOR_A_STEADY_WORLD = ("attractors", "gradients")
# These follow evolution from the start, under rules that never change.
FOR_FIXED_RULES = ("endpoints", "coalitions", "tss", "distribution_end")
EXCUSES = {tl.Undecided: "undecided", Unchecked: "unchecked", NotApplicable: "not applicable"}


def verdict(name, case):
    """The word "agrees" or that of an excuse, and the reason. A disagreement is raised."""
    generated = case.generated
    if (name in FOR_A_STEADY_WORLD and generated.keeps_changing) or (
        name in FOR_FIXED_RULES and not generated.autonomous
    ):
        return EXCUSES[NotApplicable], ""
    try:
        CHECKS[name](case)
    except tuple(EXCUSES) as excuse:
        return next(word for kind, word in EXCUSES.items() if isinstance(excuse, kind)), str(excuse)
    return "agrees", ""
