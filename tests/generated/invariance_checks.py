"""The theory's answers do not depend on how a model is written."""

import numpy as np

import traitleap as tl
from tests.generated.case import Disagreement, expect, expect_close
from tests.generated.oracle.communities import untyped
from tests.generated.rewriting import REWRITINGS, rewritten

SAME = 1e-4  # in the original units; each answer is meant to be right to a millionth or so
SAME_ON_A_CYCLE = 1e-3
SAME_END = 2e-3  # of evolution, whose path is kept to a millionth a step and may magnify that
SETTLED = ("singular", "branching", "boundary", "balance", "coalition", "uninvadable")


def attempt(question, *arguments):
    try:
        return question(*arguments)
    except tl.Undecided as reason:
        return reason


def expect_unchanged(case, original, question, compare):
    """All rewritings are tried at once. Only if the answer changes are they tried singly, to name the cause."""

    def under(rewritings):
        other = rewritten(case.tables, case.seed, rewritings)
        found = attempt(question, tl.Model(**other.tables))
        refusals = [x for x in (original, found) if isinstance(x, tl.Undecided)]
        expect(len(refusals) != 1, f"only one form is undecided: {refusals and refusals[0]}")
        if not refusals:
            compare(case, original, found, other)

    try:
        under(REWRITINGS)
    except Disagreement as together:
        for rewriting in REWRITINGS:
            try:
                under([rewriting])
            except Disagreement as alone:
                raise Disagreement(f"under {rewriting.__name__}, {alone}") from None
        raise Disagreement(f"under all rewritings together, {together}") from None
    if isinstance(original, tl.Undecided):
        raise original


def grid_error(path, name, **where):
    """The greatest, if this is the path of a whole distribution."""
    return np.nan_to_num(path[f"{name}_error"].sel(where).max().item()) if f"{name}_error" in path else 0


def compare_paths(case, original, found, other):
    for label in case.rules.labels:
        wanted = original.density.sel(population=label).values
        density = found.density.sel(population=other.label(label)).values / other.density
        grids = grid_error(original, "density", population=label)
        grids += grid_error(found, "density", population=other.label(label)) / other.density
        expect_close(density, wanted, SAME * np.nanmax(wanted) + grids + 1e-10, f"the density of {label}")
    for label in other.unit:
        mean = other.original_trait(label, found.traits.sel(trait=other.label(label)).values)
        grids = grid_error(original, "traits", trait=label)
        grids += grid_error(found, "traits", trait=other.label(label)) / abs(other.unit[label])
        expect_close(mean, original.traits.sel(trait=label).values, SAME + grids, f"the mean of {label}")


def same_types(original, found, other):
    """For the name of each type of founder, that of the rewritten one with the same traits."""

    def is_same(ours, theirs):
        return all(abs(other.original_trait(k, theirs.get(other.label(k), np.nan)) - x) < SAME for k, x in ours.items())

    names = {a: b for a, ours in original.types.items() for b, theirs in found.types.items() if is_same(ours, theirs)}
    expect(len(names) == len(original.types) == len(found.types), f"the types {original.types} turn to {found.types}")
    return names


def margin(entry, quantity, label):
    """That which a long-run average states for itself. Other attractors have none."""
    if not entry.get("low"):
        return 0
    return np.nan_to_num(np.ptp(np.array([entry[end][quantity][label] for end in ("low", "high")], float)) / 2)


def compare_attractors(case, original, found, other):
    """A search may miss an unstable cycle, and where it says so an unstable equilibrium."""
    complete = not any("may be missing" in note for note in (*original.notes, *found.notes))

    twin_names, populations = same_types(original, found, other), original.to_dataset().population.values

    def twin_label(label):
        name, dot, rest = label.partition(".")
        if name not in twin_names:
            return other.label(label)
        return twin_names[name] + dot + other.renamed(rest)

    def place(entry, label=lambda x: x, density=1.0, time=1.0):
        means = [entry["mean"][label(x)] / density for x in populations]
        return np.array([np.log1p((entry["period"] or 0) / time), *means])

    def reach(entry, label=lambda x: x, density=1.0):
        return np.array([0, *(margin(entry, "mean", label(x)) / density for x in populations)])

    ours = [(entry, place(entry), reach(entry)) for entry in original]
    theirs = [
        (entry, place(entry, twin_label, other.density, other.time), reach(entry, twin_label, other.density))
        for entry in found
    ]

    def twins(at, within, among):
        return [x for x, there, theirs in among if (np.abs(at - there) < SAME_ON_A_CYCLE + within + theirs).all()]

    for entries, others, fate in ((ours, theirs, "lost"), (theirs, ours, "new")):
        for entry, at, within in entries:
            if (complete and entry["period"] is None) or entry["stable_without_invaders"]:
                expect(twins(at, within, others), f"the {entry['kind']} at {at[1:].round(5)} is {fate}")
    for entry, at, within in ours:
        for twin in twins(at, within, theirs):
            where, error = f"of the {entry['kind']} at {at[1:].round(5)}", SAME_ON_A_CYCLE if entry["period"] else SAME
            for key in ("stable", "stable_without_invaders", "reached"):
                expect(twin[key] == entry[key], f"`{key}` {where} turns from {entry[key]} to {twin[key]}")
            best = [max([0, *x["invasion_rates"].values()]) for x in (twin, entry)]
            widest = [max([0, *(margin(x, "invasion_rates", k) for k in x["invasion_rates"])]) for x in (twin, entry)]
            allowed = error + widest[0] * other.time + widest[1]
            expect_close(best[0] * other.time, best[1], allowed, f"the best invasion rate {where}")
            for label, slope in entry["gradient"].items():
                unit, slopes = other.unit[untyped(label)], np.array([twin["gradient"][twin_label(label)], slope], float)
                allowed = error * (1 + abs(slopes[1])) + margin(entry, "gradient", label)
                allowed += margin(twin, "gradient", twin_label(label)) * abs(unit) * other.time
                expect_close(slopes[0] * unit * other.time, slopes[1], allowed, f"the gradient of {label} {where}")


def compare_predictions(case, original, found, other):
    before, after = ((x.outcome, x.details.get("singular", {}).get("type")) for x in (original, found))
    expect(before == after, f"{before} turns to {after}: {original.reason}; then {found.reason}")
    if original.outcome in SETTLED or (original.outcome, original.dynamics) == ("suicide", "canonical"):
        for label, wanted in original.final_traits.items():
            final = other.original_trait(label, found.final_traits[other.label(label)])
            grids = original.details.get("traits_error", {}).get(label, 0)
            grids += found.details.get("traits_error", {}).get(other.label(label), 0) / abs(other.unit[label])
            expect_close(final, wanted, SAME_END + np.nan_to_num(grids), f"the final {label}")


def rewritten_trajectory(case):
    expect_unchanged(case, attempt(tl.trajectory, case.model), tl.trajectory, compare_paths)


def rewritten_attractors(case):
    expect_unchanged(case, attempt(lambda: case.attractors), tl.attractors, compare_attractors)


def rewritten_predict(case):
    expect_unchanged(case, case.prediction, tl.predict, compare_predictions)
