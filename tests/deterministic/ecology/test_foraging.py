"""The optimal forager, on one patch and on landscapes, against recomputed values."""

import numpy as np
import pytest
from scipy import optimize

import traitleap as tl
from deterministic.bifurcations.attractor_list import describe
from deterministic.ecology.long_run import settle
from deterministic.equations.mean_field import MeanField
from deterministic.equations.system import System
from tests.deterministic.cases import Case, named, of_kind
from tests.support import assert_mean, model, with_traits

SPECIES = ("prey", "predator", "alternative")


def reached(described):
    field = MeanField(described)
    return describe(settle(*System.at_start(field)).regime, field.start)


def by_patch(described, densities):
    patches = [f".{name}" for name in described.landscape.patches] or [""]
    return [[densities[species + patch] for species in SPECIES] for patch in patches]


@pytest.mark.parametrize("name", [name for name in named("D_") if "attractor" in Case(name)])
def test_attractors(name):
    case = Case(name)
    found = reached(described := case.model())
    assert found["kind"] == case["attractor"]
    if found["kind"] == "cycle":
        case.check("period", found["period"])
        for end in ("min", "max"):
            case.check(f"{end}_xyz_by_patch", by_patch(described, found[end]))
        return
    case.check("xyz_by_patch", by_patch(described, found["mean"]))
    # A predator that is kept out of a sanctuary could invade it, and the reference leaves that eigenvalue out.
    real, imaginary = next(value for value in found["eigenvalues"] if value[0] < 0)
    case.check("leading_eigenvalue_re_im", [real, abs(imaginary)])
    if "x_y_in_corridors" in case:
        on_the_way = [sum(x for k, x in found["mean"].items() if k.startswith(f"{s}.corridor")) for s in SPECIES[:2]]
        case.check("x_y_in_corridors", on_the_way)


def test_a_focus_that_the_study_calls_a_saddle():
    case = Case("D_fixed_point_5")
    case.check("x_invasion_rate", reached(case.model())["invasion_rates"]["prey"])

    def is_focus(r_z):
        return any(imaginary for _, imaginary in reached(case.model(r_z=r_z))["eigenvalues"]) - 0.5

    case.check("r_z_where_eigenvalues_turn_real", optimize.bisect(is_focus, 7, 9.1, xtol=1e-5))


@pytest.mark.parametrize("name", named("D_toggle"))
def test_diet_switching_cycles(name):
    case = Case(name)
    (cycle,) = (entry for entry in tl.attractors(case.model()) if entry["reached"])
    case.check("period", cycle["period"])
    case.check("min_xyz", cycle["min"])
    case.check("max_xyz", cycle["max"])
    (switch,) = cycle["switches"]
    case.check("time_fraction_z_ignored_eaten_sliding", [switch[side] for side in ("false", "true", "sliding")])
    if switch["sliding"] > 0.01:
        assert cycle["min"]["prey"] == pytest.approx(case["switch_threshold_x"], rel=1e-7)


def test_multipliers_allow_for_the_jump():
    """Against how fast a plain integration closes in on the cycle."""
    described = Case("D_toggle_crossing").model()
    field = MeanField(described)
    cycle = settle(*System.at_start(field)).regime
    ends = [
        cycle.system.equations.integrate(cycle.nodes[0] + nudge, cycle.inputs, (0, cycle.period), 1e-12)[-1, 1:]
        for nudge in np.vstack([np.eye(3), -np.eye(3)]) * 1e-4
    ]
    multipliers = np.linalg.eigvals((np.array(ends[:3]) - ends[3:]) / 2e-4)
    np.testing.assert_allclose(sorted(abs(multipliers)), sorted([*abs(cycle.spectrum), 1]), atol=1e-3)


@pytest.mark.parametrize(
    ("name", "over"), [("D_damping_mortality_0p1", "y_mortality"), ("D_induced_cycle", "x_mortality")]
)
@pytest.mark.long
def test_corridor_mortality_damps_or_induces_a_cycle(name, over):
    case = Case(name)
    points = tl.bifurcate(case.model(), over={over: (0.1, 0.4)}).points
    (hopf,) = (point for point in of_kind(points, "hopf") if point["on_attractor"])
    case.check("hopf_corridor_mortality", hopf["at"][over])


@pytest.mark.parametrize("name", named("D_"))
def test_large_ensembles_follow_the_mean_field(name):
    described = Case(name).model()
    expected = tl.trajectory(described, until=20, samples=5).density.values
    run = tl.simulate(described, size=1e10, until=20, samples=5, replicates=1, method="leap", tolerance=0.02, seed=1)
    # At this tolerance the leap's error, of second order, is below 1%. Rare populations are judged by the common.
    np.testing.assert_allclose(run.density[0], expected, rtol=0.01, atol=1e-5 * expected.max())


@pytest.mark.parametrize("name", ["D_toggle_sliding", "D_shielding_on", "D_predator_sanctuary_endpoint"])
def test_exact_ensembles_follow_the_mean_field(name):
    described = Case(name).model()
    until, size = (12, 300) if "toggle" in name else (2, 30)
    run = tl.simulate(described, size=size, until=until, samples=3, replicates=12, method="exact", seed=1)
    expected = tl.trajectory(described, until=until, samples=3).density.values[1:]
    common = expected * size > 10  # so that their means are near normal
    assert_mean(run.density.values[:, 1:][:, common], expected[common])


def harvested(**more):
    """Above the threshold k, harvesting at rate h outweighs the growth 1 - a, if h > 1 - k."""
    events = ("a -> a + new a", 1), ("a ->", "a"), ("a ->", "where(a > k, h, 0)")
    return model({"a": 0.1}, *events, parameters={"k": 0.5, "h": 0.8} | more)


def test_an_equilibrium_on_a_switch():
    (found,) = (entry for entry in tl.attractors(harvested()) if entry["stable"])
    assert found["mean"]["a"] == pytest.approx(0.5, abs=1e-12) and found["eigenvalues"] == [[-np.inf, 0]]
    assert found["switches"] == [{"event": "e2", "true": 0, "false": 0, "sliding": 1}]


def test_a_repelling_switch_is_an_allee_threshold():
    found = tl.attractors(model({"a": 1}, ("a -> a + new a", "a > 0.3"), ("a ->", "0.1 + a")))
    assert [(round(x["mean"]["a"], 9), x["stable"]) for x in found] == [(0.9, True), (0.3, False), (0, True)]


def test_equilibria_are_followed_onto_a_switch_and_off_it():
    diagram = tl.bifurcate(harvested(), over={"k": (0.1, 1.2)})
    assert [(p["kind"], round(p["at"]["k"], 5)) for p in diagram.points] == [("border_collision", k) for k in (0.2, 1)]
    stable = diagram.branches.isel(step=diagram.branches.stable.values)
    np.testing.assert_allclose(stable["mean"][:, 0], np.clip(stable["at"], 0.2, 1), atol=1e-7)
    assert not diagram.notes


@pytest.mark.parametrize("speed", [0.1, 0.01, 0.001])
def test_a_path_that_creeps_up_to_a_switch_crosses_on_time(speed):
    """It arrives at t = 1. A ramp of a millionth then delays it by log(1 / speed) millionths."""
    described = model({"a": float(np.exp(speed))}, ("a ->", f"{speed} + (a < 1)"))
    assert tl.trajectory(described, until=2).density[-1, 0] == pytest.approx(np.exp(-1 - speed), rel=1e-5)


def test_sliding_mixes_the_rates_and_not_the_test():
    """The test enters the tally's rate nonlinearly. It is true 5/8 of the time, so the tally grows at 3 * 5/8."""
    tables = harvested().with_changes({"a": 0.5}).to_dict()
    tables["species"]["tally"] = {"initial": 0}
    tables["events"]["count"] = {"effect": "-> new tally", "rate": "3 * (a > k)^4"}
    described = tl.Model(**tables | {"run": {"until": 2, "samples": 2}})
    assert tl.trajectory(described).density[-1, 1] == pytest.approx(3.75, rel=1e-6)
    run = tl.simulate(described, size=1e4, method="exact", replicates=50, seed=1)
    assert_mean(run.density[:, -1, 1], 3.75)


def test_evolution_goes_on_along_a_switch_but_not_of_the_switch_itself():
    x = {"initial": 0.1, "mutation_probability": 1e-3, "mutation_sd": 0.01}
    events = ("a -> a + new a", "0.4 + 0.6 * exp(-(x - 1)^2)"), ("a ->", "a")
    species = {"a": with_traits(0.1, x=x)}
    course = tl.predict(model(species, *events, ("a ->", "0.8 * (a > 0.8)")))
    assert [event["kind"] for event in course.events] == ["border_collision", "singular"]
    assert course.final_traits["a.x"] == pytest.approx(1, abs=1e-5)
    course = tl.predict(model(species, *events, ("a ->", "0.8 * (a > x)")))
    assert course.outcome == "undecided" and "moves a switch" in course.reason


def test_a_cycle_that_slides_and_then_crosses():
    """Against short Euler steps, which flip the switch to and fro as individuals do."""
    x, y, z, step, prey = 25.0, 14.0, 29.0, 5e-4, []
    for _ in range(400_000):
        taken = x <= 25
        attacks = 0.1 * y / (1 + 0.01 * (x + taken * z))
        x, y, z = (
            x + step * x * (1 - x / 260 - attacks),
            y + step * (attacks * (0.2 * x + taken * 0.04 * z) - 0.5 * y),
            z + step * z * (0.8 * (1 - z / 30) - taken * attacks),
        )
        prey.append(x)
    system, _, inputs = System.at_start(MeanField(tl.load("optimal-forager")))
    cycle = settle(system, np.log([30.0, 11.0, 25.0]), inputs).regime
    late = prey[-50_000:]
    np.testing.assert_allclose(cycle.densities[::2, 0], [min(late), max(late)], rtol=2 * step)
    assert (cycle.sides > 0.01).all()
