"""The mean field backwards in time."""

import numpy as np
import pytest

import traitleap as tl


def one_species(start, **rates):
    effects = {"birth": "a -> a + new a", "death": "a ->", "arrival": "-> new a"}
    events = {name: {"effect": effects[name], "rate": rate} for name, rate in rates.items()}
    return tl.Model(species={"a": {"initial": start}}, events=events)


def test_the_logistic_curve():
    path = tl.trajectory(one_species(0.9, birth=1, death="a"), until=30, samples=31, backwards=True)
    assert path.time[-1] == -30
    assert tl.trajectory(one_species(1, death=1), times=[2], backwards=True).density[-1, 0] == pytest.approx(np.e**2)
    np.testing.assert_allclose(path.density[:, 0], 1 / (1 + np.exp(-path.time) / 9), rtol=1e-6)


def test_it_finds_an_unstable_cycle():
    """The radius round (3, 3) obeys r' = r (r^2 - 1), so the unit circle repels."""
    growth = "((x - 3)^2 + (y - 3)^2 - 1)"
    slopes = {"x": f"{growth} * (x - 3) - (y - 3)", "y": f"{growth} * (y - 3) + (x - 3)"}
    events = {f"{x}_in": {"effect": f"-> new {x}", "rate": f"50 + {slope}"} for x, slope in slopes.items()}
    events |= {f"{x}_out": {"effect": f"{x} ->", "rate": f"50 / {x}"} for x in slopes}
    start = {"start": {"time": 0, "set": {"x": 3.1, "y": 3}}}
    model = tl.Model(species={x: {"initial": 1} for x in slopes}, events=events, interventions=start)
    path = tl.trajectory(model, until=20, backwards=True)
    radius = np.hypot(*(path.density.values - 3).T)
    np.testing.assert_allclose(radius, (1 + 99 * np.exp(2 * path.time)) ** -0.5, rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "end", "words"),
    [(one_species(2, birth=1, death="a"), np.log(2), "ever larger"), (one_species(1.5, arrival=1), 1.5, "at zero")],
)
def test_a_past_that_ends(model, end, words):
    with pytest.warns(tl.ModelWarning, match=f"t = -{end:.4g}: .*{words}"):
        path = tl.trajectory(model, until=2, samples=6, backwards=True)
    assert (path.density[:, 0].notnull() == (path.time > -end)).all()


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (one_species(0, arrival=1), "has no past"),
        (one_species(1, death="1 + sin(t)"), "changes with time"),
        ("blowflies", "age"),
    ],
)
def test_refusals(model, words):
    with pytest.raises(tl.Undecided, match=words):
        tl.trajectory(model, until=1, backwards=True)
