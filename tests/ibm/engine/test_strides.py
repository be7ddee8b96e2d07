"""Rare types that stand by during strides, against branching processes and the mean field."""

import numpy as np
import pytest
from scipy import integrate

import traitleap as tl
from ibm.engine.leap.stiff_control import LEAST_PATIENCE
from ibm.ensembles.study import resolved
from ibm.replicate.runners import EngineRunner
from tests.support import assert_mean, z_limit

FAST, UNTIL = 1000.0, 6.0


def hiders(resident, rare, harm="0", **traits):
    """Crowding makes them hide, less so if they are bold, and they give birth only while active, by the season.

    `rare` lists the boldness and the count of each rare type. The resident's label is 0, and theirs count from 1.
    """
    founders = [{"count": resident / 4, "state": state} for state in ("active", "hidden")]
    founders += [{"count": n, "bold": x, "label": k, "state": "active"} for k, (x, n) in enumerate(rare, 1)]
    events = {
        "hide": {"effect": "a.active -> a.hidden", "rate": f"{FAST} * (1 - bold) * (0.5 + a / {resident})"},
        "emerge": {"effect": "a.hidden -> a.active", "rate": FAST},
        "birth": {"effect": "a.active -> a.active + new a.active", "rate": "2.5 + sin(t) / 2"},
        "death": {"effect": "a ->", "rate": f"a / {resident} + {harm}"},
    }
    traits = {"bold": {"initial": 0}, "label": {"initial": 0}} | traits
    return tl.Model(species={"a": {"founders": founders, "traits": traits}}, events=events)


def generator(t, crowd, bold, harm=0.0):
    hide = FAST * (1 - bold) * (0.5 + crowd)
    return np.array([[2.5 + np.sin(t) / 2 - hide, FAST], [hide, -FAST]]) - (crowd + harm) * np.eye(2)


def solved(field, start, times=(0, UNTIL)):
    return integrate.solve_ivp(field, times, start, "LSODA", dense_output=True, rtol=1e-10, atol=1e-13).sol


def crowding():
    path = solved(lambda t, x: generator(t, x.sum(), 0) @ x, [0.25, 0.25])
    return lambda t: path(t).sum()


def descendants(bold):
    """The mean counts by state that one active individual leaves."""
    crowd = crowding()
    return solved(lambda t, x: generator(t, crowd(t), bold) @ x, [1, 0])(UNTIL)


def ends(described, replicates=1, stood_by=True, **settings):
    """For each replicate, the types' traits and their counts by state."""
    settings = {"method": "leap", "seed": 1, "until": UNTIL, "samples": 2} | settings
    runner = EngineRunner(resolved(described.revised({}, settings)))
    for seed in range(replicates):
        end = runner.run(np.random.SeedSequence(seed), lambda: True)
        assert end.longest_stride > 0 and (end.stride_patience == LEAST_PATIENCE) == stood_by
        yield end.rows[0, : end.types[0]].copy(), end.weights[:, : end.types[0]].copy()


def by_label(rows, weights, labels):
    """The counts by state of the rare types, in their first order."""
    return np.array([np.bincount(rows[:, 1].astype(int), own, labels + 1)[1:] for own in weights]).T


@pytest.mark.parametrize("bold", [0, 0.4, -0.3])
@pytest.mark.parametrize("replicates", [20, pytest.param(400, marks=pytest.mark.long)])
def test_lone_mutants_survive_with_their_true_chance(bold, replicates):
    """The chance to leave nobody follows the backward equation of the branching process in its two states."""
    crowd, lines = crowding(), 2000

    def backward(t, lost):
        birth, moves = 2.5 + np.sin(t) / 2, generator(t, crowd(t), bold)
        return -(lost @ moves + crowd(t) + [birth * lost[0] * (lost[0] - 2), 0])

    chance = 1 - solved(backward, [0, 0], (UNTIL, 0))(0)[0]
    counts = np.concatenate([by_label(*end, lines) for end in ends(hiders(1e12, [(bold, 1)] * lines), replicates)])
    survivors, allowed = counts.any(axis=1), 0.1**2  # the square of the tolerance
    assert abs(survivors.mean() - chance) < allowed * chance + z_limit() * np.sqrt(chance / len(counts))
    errors = abs(counts.mean(axis=0) - descendants(bold)) - allowed * descendants(bold)
    assert (errors < z_limit(2) * counts.std(axis=0) / np.sqrt(len(counts))).all()


def test_selection_among_bystanders_is_right_to_second_order_and_a_neutral_one_stays_neutral():
    bolds, each, tolerances = np.linspace(-0.4, 0.4, 17), 1e7, np.array([0.1, 0.05, 0.025])
    described, truth = hiders(1e15, [(x, each) for x in bolds]), each * np.array([descendants(x) for x in bolds])
    for tolerance in tolerances:
        ((rows, weights),) = ends(described, tolerance=tolerance)
        counts, noise = by_label(rows, weights, len(bolds)), z_limit(34) * np.sqrt(2 * UNTIL / truth.min())
        assert abs(counts / truth - 1).max() < tolerance**2 + noise
    shares = [x[1].sum(axis=0)[x[0][:, 1] > 0].sum() / x[1].sum() for x in ends(hiders(1e15, [(0, 1e10)] * 20), 10)]
    rare = 2e11 * descendants(0).sum()  # they gain a little by starting active
    assert_mean(shares, rare / (1e15 * crowding()(UNTIL) + rare))


def test_rare_types_with_an_outsized_effect_do_not_stand_by():
    """A part in 1e6 of the population makes a toxin, which at first kills all at the rate 0.2."""
    described = hiders(1e14, [(0.1, 1e7)] * 10, "sum(a, other.bold) / 5e7")

    def field(t, x):
        harm = 0.2 * x[2:].sum()
        return np.append(generator(t, x[:2].sum(), 0, harm) @ x[:2], generator(t, x[:2].sum(), 0.1, harm) @ x[2:])

    ((_, weights),) = ends(described, stood_by=False)
    assert weights.sum() / 1e14 == pytest.approx(solved(field, [0.25, 0.25, 1, 0])(UNTIL)[:2].sum(), rel=0.01)


def test_bystanders_have_mutants_of_their_own():
    """A neutral trait mutates at each birth along a line of descent, whose births come at the rate of the species."""
    crowd, chance = crowding(), 2e-4
    births = integrate.quad(lambda t: (2.5 + np.sin(t) / 2) / (1.5 + crowd(t)), 0, UNTIL)[0]
    described = hiders(1e7, [(0, 400)] * 50, mark={"initial": 0, "mutation_probability": chance, "mutation_sd": 1})
    counts = np.array(
        [
            [w[:, (rows[:, 1] > 0) & (rows[:, 2] != 0)].sum(), w[:, rows[:, 2] != 0].sum()]
            for rows, w in ends(described, 20)
        ]
    )
    assert_mean(counts, -np.expm1(-chance * births) * descendants(0).sum() * np.array([20_000, 5_020_000]))


@pytest.mark.parametrize("replicates", [10, pytest.param(200, marks=pytest.mark.long)])
def test_bystanders_in_three_states_have_their_means_and_variances(replicates):
    """The process is linear, so its first two moments are closed. Small and large types are drawn in different ways."""
    states, starts = ("active", "hidden", "asleep"), np.resize([1, 7, 300], 600)
    founders = [{"count": 1e12, "state": state} for state in states]
    founders += [{"count": n, "bold": 0.3, "label": k, "state": "active"} for k, n in enumerate(starts.tolist(), 1)]
    events = {f"leave_{a}": {"effect": f"a.{a} -> a.{b}", "rate": FAST} for a, b in (states[1:], states[::-2])}
    events["hide"] = {"effect": "a.active -> a.hidden", "rate": f"{FAST} * (1 - bold)"}
    events["birth"] = {"effect": "a.active -> a.active + new a.active", "rate": 3}
    events["death"] = {"effect": "a ->", "rate": 1}
    traits = {"bold": {"initial": 0}, "label": {"initial": 0}}
    described = tl.Model(species={"a": {"founders": founders, "traits": traits}}, events=events)
    means = FAST * np.array([[-0.7, 0, 1], [0.7, -1, 0], [0, 1, -1]]) + np.diag([2, -1, -1])

    def backward(t, y):
        """The mean total that one in each state leaves, and its second factorial moment."""
        return np.append(y[:3] @ means, y[3:] @ means + [6 * y[0] ** 2, 0, 0])

    mean, _, _, second, _, _ = solved(backward, [1, 1, 1, 0, 0, 0], (0, 2))(2)
    totals = np.array([by_label(*end, len(starts)).sum(axis=1) for end in ends(described, replicates, until=2)])
    for n in (1, 7, 300):
        own, variance = totals[:, starts == n].ravel(), n * (second + mean - mean**2)
        for sample, truth, allowed in ((own, n * mean, 0.1**2), ((own - own.mean()) ** 2, variance, 3 * 0.1**2)):
            assert abs(sample.mean() - truth) < allowed * truth + z_limit(6) * sample.std() / np.sqrt(len(sample))
