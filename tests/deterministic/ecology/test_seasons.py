"""Attractors and their branches under periodic forcing, against closed forms and scipy's integrator."""

import itertools

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq, fsolve

import traitleap as tl
from tests.cases import case
from tests.support import model

UNITS = [
    (1, 1),
    *(pytest.param(*x, marks=pytest.mark.long) for x in [(3e7, 1e-9), (1e-4, 1e8)]),
]  # of time and of density


def logistic(birth, death="0.5", start=0.3, **sections):
    return model({"n": start}, ("n -> n + new n", birth), ("n ->", f"{death} + n"), **sections)


def reached(found):
    (entry,) = (x for x in found if x["reached"])
    return entry


def at_start(found, entry):
    """The densities as its period begins."""
    return found.to_dataset().density.values[list(found).index(entry), 0]


def lap(slopes, state, edges):
    """By scipy, with a fresh start at each edge."""
    for span in itertools.pairwise(edges):
        state = solve_ivp(slopes, span, state, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    return state


TABLE = {"kind": "table", "times": [0.5, 1, 3], "values": [0, 4, 1], "period": 5}
SWITCHED = {"fat": {"every": 2, "set": {"food": 3}}, "lean": {"every": 2, "time": 0.7, "set": {"food": 0}}}


@pytest.mark.parametrize(
    ("described", "birth", "edges"),
    [
        (logistic("1.5 + sin(2 * pi * t)"), lambda t: 1.5 + np.sin(2 * np.pi * t), [0, 1]),
        (logistic("3 * sin(pi * t / 7)^2"), lambda t: 3 * np.sin(np.pi * t / 7) ** 2, [0, 7]),
        (logistic("2 + sin(t / 2) * cos(t / 3)"), lambda t: 2 + np.sin(t / 2) * np.cos(t / 3), [0, 12 * np.pi]),
        (logistic("3 * (mod(t, 2) < 0.7)"), lambda t: 3 * (t < 0.7), [0, 0.7, 2]),
        (logistic("3 * (t - floor(t))"), lambda t: 3 * t, [0, 1]),
        (
            logistic("2000 * (abs(mod(t, 1) - 0.3) < 3e-4)"),
            lambda t: 2000 * (abs(t - 0.3) < 3e-4),
            [0, 0.2997, 0.3003, 1],
        ),
        (logistic("food", parameters={"food": 3}, interventions=SWITCHED), lambda t: 3 * (t < 0.7), [0, 0.7, 2]),
        (
            logistic("food", drivers={"food": TABLE}),
            lambda t: np.interp(t, [-2, 0.5, 1, 3, 5.5], [1, 0, 4, 1, 0]),
            [0, 0.5, 1, 3, 5],
        ),
        (
            logistic("food", drivers={"food": TABLE | {"interpolation": "step"}}),
            lambda t: 0 if 0.5 < t < 1 else 4 if 1 < t < 3 else 1,
            [0, 0.5, 1, 3, 5],
        ),
    ],
    ids=["sine", "square of a sine", "two waves", "steps", "saw", "brief", "set by season", "table", "step table"],
)
def test_the_periodic_logistic_equation(described, birth, edges):
    """1 / n is linear. The mean of n is that of the growth rate r, which is also how fast a disturbance fades."""

    def growth(t):
        return sum(quad(lambda s: birth(s) - 0.5, a, min(b, t))[0] for a, b in itertools.pairwise(edges) if a < t)

    period, total = edges[-1], growth(edges[-1])
    start = np.expm1(total) / sum(quad(lambda t: np.exp(growth(t)), *span)[0] for span in itertools.pairwise(edges))
    cycle, empty = sorted(found := tl.attractors(described), key=lambda x: -x["mean"]["n"])
    assert cycle["stable"] and cycle["reached"] and cycle["period"] == pytest.approx(period, rel=1e-12)
    assert (cycle["mean"]["n"], at_start(found, cycle)[0]) == pytest.approx((total / period, start), rel=1e-7)
    assert cycle["multipliers"][0][0] == pytest.approx(np.exp(-total), rel=1e-5, abs=1e-12)
    assert (empty["kind"], empty["stable"], empty["period"]) == ("equilibrium", False, None)
    assert empty["invasion_rates"]["n"] == pytest.approx(total / period, rel=1e-7)


@pytest.mark.parametrize(("time", "density"), UNITS)
def test_a_pulsed_harvest(time, density):
    events = ("n -> n + new n", 1 / time), ("n ->", f"n / {density * time}")
    harvest = {"harvest": {"every": "gap", "remove": {"n": "h * n"}}}
    described = model({"n": 0.3 * density}, *events, parameters={"h": 0.3, "gap": time}, interventions=harvest)
    cycle = reached(tl.attractors(described))
    assert cycle["min"]["n"] / density == pytest.approx((0.7 * np.e - 1) / (np.e - 1), rel=1e-7)
    assert cycle["mean"]["n"] / density == pytest.approx(1 + np.log(0.7), rel=1e-7)
    name, ends, least = (
        ("h", (0, 0.9), 1 - 1 / np.e) if time == 1 else ("gap", (0.1 * time, 2 * time), -np.log(0.7) * time)
    )
    diagram = tl.bifurcate(described, over={name: ends})
    assert [(x["kind"], x["at"][name]) for x in diagram.points] == [("transcritical", pytest.approx(least, rel=1e-6))]
    assert not [note for note in diagram.notes if "followed" in note or "undecided" in note]


def test_a_fixed_quota_has_a_fold_and_wipes_out_the_rare():
    """n -> e n / (1 + (e - 1) n) - q has two fixed points while q < (sqrt(e) - 1)^2 / (e - 1)."""
    quota = {"fishing": {"every": 1, "remove": {"n": "q"}}}
    described = logistic(1.5, start=1, parameters={"q": 0.2}, interventions=quota)
    found = tl.attractors(described)
    roots = np.roots([np.e - 1, 1 + 0.2 * (np.e - 1) - np.e, 0.2])
    assert [x["min"]["n"] for x in found] == pytest.approx([*roots, 0]) and [x["stable"] for x in found] == [1, 0, 1]
    assert found[-1]["invasion_rates"] == {"n": -np.inf}
    (fold,) = tl.bifurcate(described, over={"q": (0.1, 0.4)}).points
    assert (fold["kind"], fold["at"]["q"]) == ("fold_of_cycles", pytest.approx((np.e**0.5 - 1) ** 2 / (np.e - 1)))


@pytest.mark.parametrize(("first", "survives"), [(0, False), (1, False), (4, True)])
def test_a_harvest_waits_for_its_first_time(first, survives):
    quota = {"fishing": {"every": 1, "time": first, "remove": {"n": 0.2}}}
    assert (reached(tl.attractors(logistic(1.5, start=0.1, interventions=quota)))["max"]["n"] > 0) == survives


def test_seasons_keep_their_dates_after_a_last_intervention():
    changed = logistic("b + sin(2 * pi * t)", parameters={"b": 1}, interventions={"x": {"time": 2.3, "set": {"b": 2}}})
    found = tl.attractors(changed)
    assert at_start(found, reached(found)) == pytest.approx(tl.trajectory(changed, until=30).density.values[-1])


def test_pulse_vaccination():
    """Without the disease, S recovers exponentially between pulses. The disease invades if its mean is above 1 / R0."""
    events = ("h -> h + new h.S", 0.05), ("h ->", 0.05), ("h.S -> h.I", "60 * h.I"), ("h.I -> h.R", 10)
    pulse = {"vaccinate": {"every": 2, "remove": {"h.S": "p * h.S"}, "add": {"h.R": "p * h.S"}}}
    described = model({"h": {"S": 0.3, "I": 0.01, "R": 0.69}}, *events, parameters={"p": 0.6}, interventions=pulse)

    def susceptible(p):
        return 1 - p * np.expm1(0.1) / (0.1 * (np.exp(0.1) - 1 + p))

    healthy = reached(found := tl.attractors(described))
    assert healthy["stable"] and healthy["mean"]["h.S"] == pytest.approx(susceptible(0.6))
    assert healthy["invasion_rates"] == {"h.I": pytest.approx(60 * susceptible(0.6) - 10.05)}
    assert any("stays as it starts" in note for note in found.notes)


@pytest.mark.long
def test_an_annual_life_cycle_whose_stages_empty():
    """Seeds germinate at once in spring, and plants that compete leave seeds in autumn: Beverton and Holt's map."""
    year = {
        "spring": {"every": 1, "time": 0.25, "set": {"p.plant": "p.seed", "p.seed": 0}},
        "autumn": {"every": 1, "time": 0.75, "set": {"p.seed": "5 * p.plant", "p.plant": 0}},
    }
    described = model({"p": {"seed": 1, "plant": 0}}, ("p.plant ->", "p.plant"), ("p.seed ->", 1), interventions=year)
    factor = 5 * np.exp(-0.5)
    cycle, empty = found = tl.attractors(described)
    assert cycle["stable"] and cycle["reached"] and cycle["min"] == {"p.seed": 0, "p.plant": 0}
    assert cycle["max"]["p.plant"] == pytest.approx(2 * (factor - 1)) and len(found) == 2
    assert cycle["multipliers"][0][0] == pytest.approx(1 / factor)
    assert max(empty["invasion_rates"].values()) == pytest.approx(np.log(factor))


@pytest.mark.long
def test_birth_pulses_double_their_period_as_rickers_map_does():
    """From one pulse to the next, n becomes n exp(r - n), whose cycles of 2 and 4 set in at r = 2 and 2.52647."""
    pulse = {"breed": {"every": 1, "set": {"n": "n * exp(r + 1 - exp(1) * n)"}}}
    described = model({"n": 1}, ("n ->", 1), parameters={"r": 1.5}, interventions=pulse)
    diagram = tl.bifurcate(described, over={"r": (1, 2.6)})
    points = [(x["kind"], x["period"], x["at"]["r"]) for x in diagram.points if x["on_attractor"]]
    assert points == [("period_doubling", 1, pytest.approx(2)), ("period_doubling", 2, pytest.approx(2.5264677))]
    assert set(diagram.branches.period.values[diagram.branches.stable.values]) == {1, 2, 4}


def measles_slopes(b1):
    def slopes(t, logs):
        s, e, i = np.exp(logs)
        force = 1241 * (1 + b1 * np.cos(2 * np.pi * t)) * i
        return [0.02 / s - 0.02 - force, force * s / e - 0.02 - 365 / 8, 365 / 8 * e / i - 0.02 - 365 / 5]

    return slopes


def multipliers(slopes, state, period):
    shots = ([lap(slopes, state + h * row, [0, period]) for h in (1e-5, -1e-5)] for row in np.eye(len(state)))
    return np.linalg.eigvals([(up - down) / 2e-5 for up, down in shots])


@pytest.mark.long
def test_measles_comes_every_other_year():
    found = tl.attractors(case("measles"))
    cycle, data = reached(found), found.to_dataset()
    assert cycle["stable"] and cycle["period"] == 2 and None not in [x["stable"] for x in found]
    years = data.density.values[list(found).index(cycle), [0, 100]]
    assert sorted(years[:, 2]) == pytest.approx([7.9877e-5, 4.0404e-4], rel=2e-5)
    expected = np.abs(multipliers(measles_slopes(0.1), np.log(years[0, :3]), 2)).max()
    assert max(np.hypot(*x) for x in cycle["multipliers"] if abs(np.hypot(*x) - np.exp(-0.04)) > 1e-6) == pytest.approx(
        expected, rel=1e-4
    )
    assert {(x["period"], x["stable"]) for x in found} >= {(1, False), (3, True), (None, False)}


@pytest.mark.long
def test_where_measles_turns_biennial():
    diagram = tl.bifurcate(case("measles"), over={"b1": (0, 0.12)})
    doubling = next(x for x in diagram.points if (x["kind"], x["period"]) == ("period_doubling", 1))
    slopes = measles_slopes(doubling["at"]["b1"])
    state = fsolve(lambda x: lap(slopes, x, [0, 1]) - x, np.log([*doubling["mean"].values()][:3]), xtol=1e-11)
    assert multipliers(slopes, state, 1).real.min() == pytest.approx(-1, abs=1e-5)


@pytest.mark.long
def test_a_torus_point():
    """Seasons shift the Hopf point of Rosenzweig and MacArthur's model, beyond which nothing repeats."""
    events = ("x -> x + new x", "1 + 0.5 * sin(3 * t)"), ("x ->", "x / K"), ("y ->", 0.4)
    events += (("y + x -> y + new y", "x / (1 + x)"),)
    described = model({"x": 1, "y": 1}, *events, parameters={"K": 2})
    (torus,) = (x for x in tl.bifurcate(described, over={"K": (2, 2.6)}).points if x["on_attractor"])

    def slopes(t, logs):
        x, y = np.exp(logs)
        return [1 + 0.5 * np.sin(3 * t) - x / torus["at"]["K"] - y / (1 + x), x / (1 + x) - 0.4]

    state = fsolve(lambda x: lap(slopes, x, [0, 2 * np.pi / 3]) - x, np.log([*torus["mean"].values()]), xtol=1e-11)
    assert torus["kind"] == "torus" and np.abs(multipliers(slopes, state, 2 * np.pi / 3)) == pytest.approx([1, 1])


@pytest.mark.long
@pytest.mark.parametrize(
    ("birth", "sections"),
    [
        ("2 * (mod(t, 1) < s)", {}),
        (
            "food",
            {"drivers": {"food": TABLE | {"times": [0, "s"], "values": [2, 0], "interpolation": "step", "period": 1}}},
        ),
        ("food", {"drivers": {"food": TABLE | {"times": [0, 0.5], "values": ["4 * s", 0], "period": 1}}}),
    ],
)
def test_a_range_that_moves_the_seasons(birth, sections):
    """The mean density is 2 s - 0.5."""
    diagram = tl.bifurcate(logistic(birth, parameters={"s": 0.5}, **sections), over={"s": (0.1, 0.9)})
    assert [(x["kind"], x["at"]["s"]) for x in diagram.points] == [("transcritical", pytest.approx(0.25))]
    stable = diagram.branches.isel(step=diagram.branches.stable.values)
    np.testing.assert_allclose(stable["mean"][:, 0], np.maximum(2 * stable["at"] - 0.5, 0), atol=1e-7)
    assert stable["at"].max() == pytest.approx(0.9)


@pytest.mark.long
def test_a_disease_in_stages_invades_at_its_floquet_threshold():
    events = ("-> new h.S", 0.1), ("h ->", 0.1), ("h.S -> h.E", "beta * (mod(t, 4) < 1) * h.I"), ("h.E -> h.I", 1)
    described = model({"h": {"S": 1, "E": 0, "I": 0.01}}, *events, ("h.I ->", 2), parameters={"beta": 5})

    def growth(beta):
        year = expm(3 * np.array([[-1.1, 0], [1, -2.1]])) @ expm(np.array([[-1.1, beta], [1, -2.1]]))
        return np.log(np.linalg.eigvals(year).real.max()) / 4

    healthy = reached(tl.attractors(described))
    assert (healthy["kind"], healthy["invasion_rates"]) == ("equilibrium", {"h.E+h.I": pytest.approx(growth(5))})
    (point,) = tl.bifurcate(described, over={"beta": (5, 30)}).points
    assert point["at"]["beta"] == pytest.approx(brentq(growth, 5, 30))


@pytest.mark.long
def test_forcing_far_faster_than_anything_else():
    events = [(f"{x} -> {x} + new {x}", f"{r} * (1 + sin(200 * pi * t))") for x, r in (("a", 1), ("b", 1.01))]
    winner = reached(tl.attractors(model({"a": 1, "b": 0.01}, *events, ("a ->", "a + b"), ("b ->", "a + b"))))
    assert winner["stable"] and winner["mean"] == pytest.approx({"a": 0, "b": 1.01})


@pytest.mark.long
def test_a_range_of_dates():
    """Whenever the harvest comes, the mean density is the mean growth rate."""
    harvest = {"harvest": {"every": 1, "time": "date", "remove": {"n": "0.3 * n"}}}
    described = logistic("1.5 + sin(2 * pi * t)", parameters={"date": 0.25}, interventions=harvest)
    diagram = tl.bifurcate(described, over={"date": (0, 1)})
    stable = diagram.branches.isel(step=diagram.branches.stable.values)
    np.testing.assert_allclose(stable["mean"], 1 + np.log(0.7), rtol=1e-6)
    assert len(set(stable.branch.values)) == 1 and np.ptp(stable["at"].values) == pytest.approx(1, abs=1e-4)


def test_two_sexes_invade_together_through_a_harvest():
    mating = ("F -> F + 0.5 new F + 0.5 new M", "2 * (1 + 0.5 * sin(t)) * M / (F + M)")
    harvest = {"harvest": {"every": "2 * pi", "remove": {"F": "0.3 * F", "M": "0.3 * M"}}}
    deaths = ("F ->", "0.2 + F + M"), ("M ->", "0.2 + F + M")
    empty = tl.attractors(model({"F": 0.1, "M": 0.1}, mating, *deaths, interventions=harvest))[-1]
    assert empty["invasion_rates"]["F"] == pytest.approx(0.3 + np.log(0.7) / (2 * np.pi))


@pytest.mark.long
def test_forcing_that_the_parameters_switch_off_is_none():
    described = logistic("1.5 + amp * sin(t) + k * t", parameters={"amp": 0, "k": 0})
    assert reached(tl.attractors(described))["eigenvalues"] == [[pytest.approx(-1), 0]]
    assert tl.bifurcate(described, over={"amp": (0, 1)}).branches.period.max() == pytest.approx(2 * np.pi)
    with pytest.raises(tl.Undecided, match=r"a range of k cannot honour the rate of e0, which changes and does not"):
        tl.bifurcate(described, over={"k": (0, 1)})


def test_a_range_cannot_move_two_periods_apart():
    with pytest.raises(tl.Undecided, match="periods whose ratio changes along the range"):
        tl.bifurcate(logistic("2 + sin(t) * sin(w * t)", parameters={"w": 2}), over={"w": (1, 3)})


def test_a_stated_period_is_checked():
    hidden = "1.5 + sin(sqrt(t^2))"
    assert reached(tl.attractors(logistic(hidden, period="4 * pi")))["period"] == pytest.approx(2 * np.pi)
    with pytest.raises(tl.Undecided, match="`period` is 6, but the model does not repeat itself after that"):
        tl.attractors(logistic(hidden, period=6))
    with pytest.raises(tl.Undecided, match="does not repeat itself"):
        tl.attractors(logistic("1.5 + sin(t) * (t < 5000)", period="2 * pi"))
    with pytest.raises(tl.Undecided, match=r"`period` is 6\.28, but the model repeats itself after 6\.283185"):
        tl.attractors(logistic("1.5 + sin(t)", period=6.28))


def test_generations_that_do_not_overlap_give_each_cycle_once():
    """Each season's eggs replace the adults, which is Ricker's map. Its 2-cycle has the sum 2 r."""
    turnover = {"turnover": {"every": 0.5, "set": {"adult": "egg", "egg": 0}}}
    laying = ("adult -> adult + new egg", "2 * exp(2.3 - adult)")
    found = str(tl.attractors(model({"adult": 1, "egg": 0}, laying, interventions=turnover))).splitlines()
    low = brentq(lambda x: x * np.exp(2.3 - x) + x - 4.6, 0.5, 2)
    assert sorted(line.split(", egg")[0] for line in found if " cycle:" in line) == [
        f"stable cycle: period 1; adult {low:.3f} to {4.6 - low:.3f}",
        "unstable cycle: period 0.5; adult 2.3 to 2.3",
    ]
