"""Models that are not from the papers, against closed forms and plain integration."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import deterministic
import ibm
from deterministic.establishment import effective_density
from deterministic.invasion import fitness, gradient
from deterministic.mean_field import MeanField
from deterministic.settling import settle
from tests.deterministic.cases import of_kind
from tests.ibm.engine.test_against_oracle import COMMUNITY
from tests.support import model, with_traits

MUTATING = {"mutation_probability": 1e-3, "mutation_sd": 0.02}


def attractor(described):
    return settle(*MeanField(described).founding_state()).regime


@pytest.mark.parametrize(("niche_width", "kind"), [(0.5, "branching point"), (0.99, "branching point"), (1.01, "CSS")])
def test_the_branching_models_singular_point(niche_width, kind):
    course = deterministic.predict("branching", {"niche_width": niche_width})
    singular = course.details["singular"]
    assert (course.outcome, singular["type"]) == ("singular" if kind == "CSS" else "branching", kind)
    assert singular["curvature"] == pytest.approx(niche_width**-2 - 1, rel=1e-5)
    assert course.final_traits["consumer.x"] == pytest.approx(0, abs=1e-6)


def test_invasibility_against_its_closed_form():
    plot = deterministic.pip("branching", over={"consumer.x": (-1, 1)}, grid=20).to_dataset().isel(attractor=0)
    x, y = plot.resident, plot.mutant
    truth = 1 - np.exp(-2 * (x - y) ** 2 - x**2 / 2 + y**2 / 2)
    np.testing.assert_allclose(plot.fitness, truth, atol=1e-9)
    np.testing.assert_array_equal(plot.mutually_invasible, (truth.values > 1e-12) & (truth.values.T > 1e-12))


def test_the_jacobian_of_several_types_against_differences():
    field = MeanField(COMMUNITY)
    system, random = field.system(field.all_groups * 2), np.random.default_rng(1)
    state, inputs = random.uniform(0.1, 0.6, system.dimension), random.uniform(0.1, 0.9, system.input_count)
    _, by_state, by_inputs = system.linearise(state, inputs)
    for k, d in enumerate(1e-6 * np.eye(len(state))):
        np.testing.assert_allclose(
            by_state[:, k], (system.field(state + d, inputs) - system.field(state - d, inputs)) / 2e-6, atol=1e-7
        )
    for k, d in enumerate(1e-6 * np.eye(len(inputs))):
        np.testing.assert_allclose(
            by_inputs[:, k], (system.field(state, inputs + d) - system.field(state, inputs - d)) / 2e-6, atol=1e-7
        )


def test_the_mean_field_is_what_a_large_population_does():
    fixed = {f"{trait.label}.{key}": 0 for trait in COMMUNITY.traits for key in ("mutation_probability", "variance")}
    described = COMMUNITY.with_changes(fixed)
    run = ibm.simulate(described, size=1e13, until=3, method="leap", tolerance=0.005, seed=1)
    system, state, inputs = MeanField(described).founding_state()
    np.testing.assert_allclose(
        system.densities(system.integrate(state, inputs, (0, 3))[-1, 1:]), run.density[0, -1], rtol=1e-4
    )


@pytest.mark.parametrize(("capacity", "kind"), [(1.5, "equilibrium"), (8, "cycle")])
def test_fitness_with_states_against_plain_integration(capacity, kind):
    hiding = model(
        {"prey": with_traits({"out": 1, "in": 0}, shy={"initial": 0.2, **MUTATING}), "hunter": 0.5},
        ("prey.out -> prey.out + new prey", 1),
        ("prey ->", f"prey / {capacity}"),
        ("prey.out -> prey.in", "shy * hunter"),
        ("prey.in -> prey.out", 2),
        ("hunter + prey.out -> hunter + new hunter", "prey.out / (1 + prey.out)"),
        ("hunter ->", 0.4),
    )
    regime = attractor(hiding)
    group, span = regime.system.groups[0], regime.period or 10

    def growth(shy):
        def slopes(_, y):
            (out, hidden, hunter), mutants = y[:3], y[3:].reshape(2, 2)
            risk, crowding = hunter / (1 + out), (out + hidden) / capacity
            matrices = [
                np.array([[1 - crowding - risk - x * hunter, 2], [x * hunter, -2 - crowding]]) for x in (0.2, shy)
            ]
            return [*matrices[0] @ y[:2], risk * out - 0.4 * hunter, *(matrices[1] @ mutants).ravel()]

        start = [*regime.system.densities(regime.nodes[0]), 1, 0, 0, 1]
        end = solve_ivp(slopes, (0, span), start, "DOP853", rtol=1e-11, atol=1e-13).y[3:, -1]
        return np.log(np.abs(np.linalg.eigvals(end.reshape(2, 2))).max()) / span

    assert regime.kind == kind
    np.testing.assert_allclose(
        fitness(regime, group, np.array([[0.2], [0], [1.5]])), [0, growth(0), growth(1.5)], atol=1e-6
    )
    assert gradient(regime, group, np.array([0.2]))[0] == pytest.approx(
        (growth(0.2001) - growth(0.1999)) / 2e-4, abs=1e-6
    )


def test_the_establishment_factor():
    regime = attractor(ibm.load("timidity"))
    (prey, predator), weights = regime.system.densities(regime.orbit.states).T, regime.orbit.weights
    free = 1 / (1 + 0.25 * predator)
    birth, death = (2 - 2 * prey * free) * free, 1 + 16 * predator * free / (1 + 16 * prey * free)
    assert effective_density(regime, 0) == pytest.approx((weights @ birth) / (weights @ (death / prey)), rel=1e-6)
    # Litters of 3: 3 births and a variance of 9 + 3 per unit of time, at density 3.
    litters = model({"a": with_traits(1, x={"initial": 0})}, ("a -> a + 3 new a", 1), ("a ->", "a"))
    assert effective_density(attractor(litters), 0) == pytest.approx(3 * 2 * 3 / 12)


def test_two_traits_of_which_one_stops_at_its_bound():
    traits = {"x": {"initial": 0, "max": 0.5, **MUTATING}, "y": {"initial": -1, **MUTATING}}
    course = deterministic.predict(
        model({"a": with_traits(1, **traits)}, ("a -> a + new a", "5 + x"), ("a ->", "a + (y - x)^2 / 4"))
    )
    assert course.outcome == "boundary" and list(course.final_traits.values()) == pytest.approx([0.5, 0.5], abs=1e-5)


def test_a_red_queen_cycle():
    """The gradients are the normal form of a Hopf bifurcation, whose cycle is the unit circle."""
    growth = "{own} * ({mine} * (1 - X^2 - Y^2) {sign} {theirs}) - {mine} * ({mine} * (1 - X^2 - Y^2) {sign} {theirs})"
    chase = model(
        {"a": with_traits(1, x={"initial": 0.3, **MUTATING}), "b": with_traits(1, y={"initial": 0.2, **MUTATING})},
        ("a -> a + new a", "1 + " + growth.format(own="x", mine="X", sign="-", theirs="Y")),
        ("b -> b + new b", "1 + " + growth.format(own="y", mine="Y", sign="+", theirs="X")),
        ("a ->", "a"),
        ("b ->", "b"),
        environment={"X": "mean(a, other.x)", "Y": "mean(b, other.y)"},
    )
    course = deterministic.predict(chase)
    assert course.outcome == "cycle"
    assert course.details["cycle"]["period"] == pytest.approx(2 * np.pi / (1e-3 * 0.02**2 / 2), rel=1e-3)
    assert course.details["cycle"]["min"]["a.x"] == pytest.approx(-1, abs=1e-3)


def test_runaway():
    assert (
        deterministic.predict(
            model({"a": with_traits(1, x={"initial": 1, **MUTATING})}, ("a -> a + new a", "x"), ("a ->", "a"))
        ).outcome
        == "runaway"
    )


def food_chain(b1):
    """Hastings and Powell's chain, which doubles its period on the way to chaos."""
    return model(
        {"x": with_traits(0.8, u={"initial": 0, **MUTATING}), "y": 0.2, "z": 9},
        ("x -> x + new x", "exp(-u^2)"),
        ("x ->", "x"),
        ("y + x -> y + new y", "5 * x / (1 + b1 * x)"),
        ("z + y -> z + new z", "0.1 * y / (1 + 2 * y)"),
        ("y ->", 0.4),
        ("z ->", 0.01),
        parameters={"b1": b1},
    )


def test_period_doubling():
    points = deterministic.bifurcate(food_chain(2.15), over={"b1": (2, 2.33)}).points
    kinds = {point["kind"]: point["at"]["b1"] for point in points if point["on_attractor"]}
    assert list(kinds) == ["supercritical_hopf", "period_doubling"]
    before, after = (attractor(food_chain(kinds["period_doubling"] + d)).period for d in (-0.005, 0.005))
    assert after / before == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize(
    ("events", "reason"),
    [
        ([("a -> a + new a", "2 + x + sin(t)"), ("a ->", "a")], "depends on time"),
        ([("a -> a + new a", "1 + x")], "grows without limit"),
        ([("a -> a + new a", "1 + x"), ("a + b -> b + new b", "b"), ("b ->", 2)], "neutrally stable"),
        (None, "chaotic"),
    ],
)
def test_what_cannot_be_decided_is_said(events, reason):
    species = {"a": with_traits(1, x={"initial": 0, **MUTATING}), "b": float(len(events or "") == 3)}
    course = deterministic.predict(model(species, *events) if events else food_chain(3))
    assert course.outcome == "undecided" and reason in course.reason


def test_newcomers_leave_no_empty_equilibrium():
    (only,) = deterministic.attractors(model({"a": 0}, ("-> 2 new a", 3), ("a ->", 4)))
    assert only["stable"] and only["mean"] == {"a": pytest.approx(1.5)} and not of_kind([only], "cycle")


def test_a_species_may_fade_past_the_smallest_float_while_another_settles():
    events = ("a -> a + new a", 0.001), ("a ->", "0.001 * a"), ("b ->", 1), ("a + b -> b + 0.3 new b", "b / (1 + a)")
    described = model({"a": 1e-3, "b": 1}, *events)
    assert deterministic.attractors(described).notes == []
    assert deterministic.trajectory(described, until=2e4).density.values[-1] == pytest.approx([1, 0], abs=1e-4)


@pytest.mark.parametrize("catch", [("a ->", "0.3 / a"), ("b + a -> b", "0.3")])
def test_a_constant_harvest_ends_a_population_in_finite_time(catch):
    events = ("a -> a + new a", "2 - s"), ("a ->", "sum(a, 2 / (1 + exp(8 * (s - other.s))))"), catch
    trait = {"initial": 0.1, "mutation_probability": 1e-4, "mutation_sd": 0.02, "variance": 1e-3}
    described = model({"a": with_traits(1.5, s=trait), "b": 1}, *events, ("-> new b", 1), ("b ->", 1))
    course = deterministic.predict(described, dynamics="canonical")
    assert course.outcome == "suicide" and course.final_traits["a.s"] == pytest.approx(2 - 2 * np.sqrt(0.3))
    assert deterministic.predict(described, dynamics="lande").outcome == "suicide"
    # With s = 2, the slope is -(a^2 + 0.3).
    path = deterministic.trajectory(described, {"a.s": 2, "a.s.variance": 0}, until=4)
    angle = np.arctan(1.5 / np.sqrt(0.3)) - np.sqrt(0.3) * path.time.values
    np.testing.assert_allclose(path.density[:, 0], np.sqrt(0.3) * np.tan(np.maximum(angle, 0)), atol=1e-7)


def test_a_state_that_is_emptied_never_turns_negative():
    described = model({"a": {"x": 1, "y": 1}}, ("a.y + a.x -> a.y + a.y", 1))
    emptied = deterministic.trajectory(described, until=2).density[:, 0]
    assert np.isnan(emptied[-1]) and emptied.min() > -1e-3


@pytest.mark.parametrize("dynamics", ["canonical", "lande"])
@pytest.mark.parametrize(
    ("birth", "outcome"),
    [("1 + x**2", "singular"), ("1 + x**3", "singular"), ("1 - x**2", "boundary"), ("1 - x + x**2", "boundary")],
)
def test_a_bound_does_not_hold_a_trait_at_a_fitness_minimum(dynamics, birth, outcome):
    heredity = {"variance": 0.01} if dynamics == "lande" else {"mutation_probability": 1e-3, "mutation_sd": 0.01}
    species = {"a": with_traits(1, x={"initial": 0, "min": 0, "max": 1} | heredity)}
    course = deterministic.predict(model(species, ("a -> a + new a", birth), ("a ->", "a")), dynamics=dynamics)
    assert course.outcome == outcome
    assert outcome == "boundary" or course.to_dict()["singular"]["type"] in ("repellor", "degenerate")
