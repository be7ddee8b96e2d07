"""`attractors` against the oracle's equations: equilibria and cycles, their stability, invaders and real mutants."""

import numpy as np

import traitleap as tl
from tests.generated.case import NotApplicable, expect, expect_close
from tests.generated.draft import traits_of
from tests.generated.oracle.communities import Community, after_interventions, untyped
from tests.generated.oracle.equations import Unchecked, integrate
from tests.generated.oracle.growth import disturbance_rates, fitness, growth_in_company, growth_rates

# The generated models have densities, rates and traits near 1, so these need no units.
AT_REST = 1e-6  # per head and time, at an equilibrium
SAME_STATE = 1e-4
NEUTRAL = 1e-4  # a growth rate whose sign the oracle's differences cannot tell, or that of a conserved total
RATE_ERROR = 1e-4
STEP = 1e-3  # of a mutant; central differences are then right to about its square
SLOPE_ERROR = 1e-3
ACROSS = 1e-4  # the relative change of all densities that takes an equilibrium off its switch
LONG = 400.0  # some hundreds of generations


def start_of(case):
    """The equations and the state that the last intervention leaves. Several types of a species must all have names."""
    given, (rules, found) = case.attractors.types, after_interventions(case.rules)
    types, names = [kind for kind, _ in found], []
    for species, traits in types:
        labelled = {f"{species}.{name}": x for name, x in traits.items()}
        names.append(next((name for name, own in given.items() if own == labelled), species))
    expect(len(set(names)) == len(names) and set(given) <= set(names), f"the types are {given}, against {types}")
    return Community(rules, types, names), np.concatenate([densities for _, densities in found])


def listed(case):
    """Each entry, with the equations, a state on it, and its name in a complaint."""
    orbits = case.attractors.to_dataset().density
    field = start_of(case)[0]
    for entry, orbit in zip(case.attractors, orbits.values, strict=True):
        state = field.state(dict(zip(orbits.population.values, np.maximum(orbit[0], 0), strict=True)))
        where = ", ".join(f"{label} = {x:.5g}" for label, x in entry["mean"].items())
        yield entry, field, state, f"the {entry['kind']} at {where}"


def slides(entry):
    return any(switch["sliding"] > 0 for switch in entry["switches"])


def expect_solution(entry, field, state, name):
    if sum(switch["sliding"] > 0 for switch in entry["switches"]) > 1:
        raise Unchecked("the oracle mixes the sides of one switch only")
    if slides(entry) and entry["period"] is None:
        above, below = field(state * (1 + ACROSS)), field(state * (1 - ACROSS))
        share = np.clip(below @ (below - above) / np.sum((below - above) ** 2), 0, 1)
        expect_close(share * above + (1 - share) * below, 0, 30 * ACROSS, f"the best mixture of slopes at {name}")
    elif entry["period"] is None:
        expect_close(field(state), 0, AT_REST * state + 1e-10, f"a slope at {name}")
    else:
        magnified = max(1, *(np.hypot(*x) for x in entry["multipliers"]))
        end = integrate(field, state, np.linspace(0, entry["period"], 5), atol=1e-30 + 1e-14 * state)[-1]
        expect_close(end, state, 10 * SAME_STATE * magnified * state + 1e-10, f"a density one period along {name}")


def named_cells(field, state, name):
    """The empty cells that a key of `invasion_rates` stands for. A shortened one stands for all of its species."""
    labels = [label.strip(" .") for label in name.split("+") if label.strip(" .")]
    labels = [label.split(".")[0] for label in labels] if "..." in name else labels
    return sorted({c for label in labels for c in field.cells_of(label) if not state[c]})


def expect_invaders(entry, field, state, name):
    """Returns the least and the greatest rate at which the best invader may grow, by where its members start."""
    for invader, rate in entry["invasion_rates"].items():
        expect(rare := named_cells(field, state, invader), f"{invader} is an invader of {name}, yet is there")
        wanted = min(growth_rates(field, state, entry["period"], rare), key=lambda x: abs(x - rate))
        # A switch that acts only on the invader is not located within a cycle.
        rough = 0.005 * bool(entry["period"] and entry["switches"])
        kin = (x for x in field.names if untyped(x) == untyped(invader.split(".")[0].split("+")[0]))
        company = [c for x in kin for c in named_cells(field, state, x) if c not in rare]
        if "#" in invader and company and rate > wanted + RATE_ERROR + rough:  # it is that of the arrivals that do best
            wanted = growth_in_company(field, state, entry["period"], rare, company)
        expect_close(rate, wanted, RATE_ERROR + rough, f"the invasion rate of {invader} at {name}")
    groups = [rare for kind in field.names if (rare := named_cells(field, state, kind))]
    rates = [growth_rates(field, state, entry["period"], rare) for rare in groups]
    least, greatest = (max(map(end, rates), default=-np.inf) for end in (min, max))
    found = max(entry["invasion_rates"].values(), default=-np.inf)
    expect(least < NEUTRAL or found > 0, f"{name} lists no invader, but one grows at {least:.5g}")
    return least, greatest


def expect_verdicts(entry, field, state, name):
    least, greatest = expect_invaders(entry, field, state, name)
    if entry["stable"] is None:
        return
    if entry["period"] and entry["switches"]:
        raise Unchecked("the oracle's differences are too rough across a switch")
    rates = disturbance_rates(field, state, entry["period"])
    inside = max(rates[np.abs(rates) > NEUTRAL], default=-np.inf)
    why = f"disturbances grow at {inside:.5g} and invaders at {greatest:.5g}"
    if inside > 0 or np.sum(np.abs(rates) <= NEUTRAL) <= bool(entry["period"]) + conserved_totals(field, state):
        verdict = entry["stable_without_invaders"]
        expect(verdict == (inside < 0), f"{name} has stable_without_invaders = {verdict}, but {why}")
        if inside > 0 or least > NEUTRAL or greatest < -NEUTRAL:
            verdict = entry["stable"]
            expect(verdict == (max(inside, greatest) < 0), f"{name} has stable = {verdict}, but {why}")


def conserved_totals(field, state):
    """How many there are among the populations that are present."""
    possible = [all(state[c] > 0 for c in actors) for _, _, _, actors, _ in field.flows]
    changes = field.changes[state > 0][:, possible]
    return len(changes) - (np.linalg.matrix_rank(changes) if changes.size else 0)


def expect_complete(case):
    """Where the oracle comes to rest, from the model's start or another with the same totals, must be listed."""
    field, start = start_of(case)
    random = np.random.default_rng(case.seed)
    moved = field.changes @ random.normal(size=len(field.flows))
    others = [np.abs(start + moved * 0.9 * np.min(start / np.abs(moved + 1e-300)))] if start.all() else []
    if not conserved_totals(field, np.ones(len(start))):
        others = [10 ** random.uniform(-2, 0.5, len(start))]
    for state in [start, *others]:
        end = integrate(field, state, np.linspace(0, LONG, 21), 1e-8, 1e-60)[-1]
        # A passage near a saddle also looks like rest, but there something rare is growing.
        if np.all(np.abs(slopes := field(end)) < AT_REST * 1e-2) and np.all(slopes <= AT_REST * np.abs(end)):
            rests = [x for x in case.attractors if x["period"] is None]
            same = [x for x in rests if np.abs(field.state(x["mean"]) - end).max() < SAME_STATE]
            where = ", ".join(f"{label} = {x:.5g}" for label, x in field.densities(end).items())
            expect(same, f"the equilibrium at {where} is missing")
            if state is start and any(x["reached"] for x in case.attractors):  # otherwise it counts as undecided
                expect(same[0]["reached"], f"the start leads to {where}, but another is marked as reached")


def each(tasks):
    """Do them all, even if the oracle cannot do some."""
    left = None
    for task, *arguments in tasks:
        try:
            task(*arguments)
        except (Unchecked, tl.Undecided) as reason:
            left = left or reason
    if left:
        raise left


def expect_decided(found):
    if any(entry["stable"] is None for entry in found):
        raise tl.Undecided("the stability of an equilibrium or cycle is left open")
    if not any(entry["reached"] for entry in found):
        raise tl.Undecided("no attractor is reached from the start: " + "; ".join(found.notes[-1:]))


def attractors(case):
    entries = list(listed(case))
    solutions = [(expect_solution, *x) for x in entries]
    verdicts = [(expect_verdicts, *x) for x in entries if not slides(x[0])]
    each([(expect_decided, case.attractors), *solutions, *verdicts, (expect_complete, case)])


def one_sided_slopes(field, state, period, label, step):
    """Of fitness, to the left and to the right of the resident."""
    species, name = label.split(".")
    left, own, right = (fitness(field, state, period, species, {name: x * step}) for x in (-1, 0, 1))
    return np.array([own - left, right - own]) / step


def expect_gradient(entry, field, state, name, label, smooth):
    found, slopes = entry["gradient"][label], one_sided_slopes(field, state, entry["period"], label, STEP)
    what = f"the gradient of {label} at {name}"
    if not smooth:  # halving the step halves the gap between the slopes, unless there is a kink or a step
        nearer = one_sided_slopes(field, state, entry["period"], label, STEP / 2)
        if np.abs(nearer - slopes).max() > 0.1 * np.abs(slopes).max() + 10 * SLOPE_ERROR:
            expect(found is None or not np.isfinite(found), f"{what} is {found}, but fitness has a step there")
            return
        if np.ptp(nearer) > 0.75 * np.ptp(slopes) + SLOPE_ERROR:
            outside = found is not None and abs(found - nearer.mean()) > np.ptp(nearer) / 2 + 10 * SLOPE_ERROR
            expect(not outside, f"{what} is {found}, but the slopes on either side of a kink are {nearer}")
            return
    if found is None or np.isnan(found):
        raise tl.Undecided("there is no gradient, though fitness is smooth")
    expect_close(found, slopes.mean(), SLOPE_ERROR * (0.1 + abs(slopes.mean())), what)


def gradients(case):
    """On each attractor, for the species that live there."""
    tasks = [
        (expect_gradient, entry, field, state, name, label, case.generated.smooth)
        for entry, field, state, name in listed(case)
        if entry["stable_without_invaders"] and not slides(entry)
        for label in entry["gradient"]
        if "values" not in traits_of(case.tables)[untyped(label)] and state[field.cells_of(label.split(".")[0])].any()
    ]
    if not tasks:
        raise NotApplicable
    each(tasks)
