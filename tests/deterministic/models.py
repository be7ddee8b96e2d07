"""Small models that several test files share."""

from deterministic.ecology.long_run import settle
from deterministic.equations.mean_field import MeanField
from deterministic.equations.system import System
from tests.support import model, with_traits

MUTATING = {"mutation_probability": 1e-3, "mutation_sd": 0.02}


def attractor(described):
    return settle(*System.at_start(MeanField(described))).regime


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
