import numpy as np
import pytest

import traitleap as tl
from tests.deterministic.cases import Case, of_kind


@pytest.mark.long
def test_the_papers_construction():
    case = Case("B_section4")
    # The paper poises the alternative prey on its Hopf point. Just short of it, the equilibrium attracts.
    described = case.model(c2=case["c2_hopf"] - 1e-6)
    (fold,) = tl.critical(described, function="prey_birth", at={"prey.c": 2.1})["folds"]
    (slopes,) = fold["suicidal_slopes"]
    case.check("B_star", fold["value"])
    case.check("slope_min", slopes["from"])
    case.check("slope_max", slopes["to"])
    assert slopes["opens"] == "right"


def with_birth(rate, **changes):
    tables = tl.load("fixed-predator").with_changes(changes).to_dict()
    tables["events"]["birth"]["rate"] = rate
    return tl.Model(**tables)


@pytest.mark.parametrize("functions", [8, pytest.param(100, marks=pytest.mark.long)])
def test_no_left_opening_fold_is_suicidal(functions):
    """Each random function has a fold at a random c, which `bifurcate` then finds and judges on its own."""
    random, left = np.random.default_rng(1), 0
    for _ in range(functions):
        changes = dict(zip(("p", "h", "beta"), random.uniform([0.4, 0.8, 0.8], [1, 1.5, 1.5]).tolist(), strict=True))
        c, slope, bend = random.uniform([1.2, -0.3, -0.1], [3, 0.4, 0.1]).tolist()
        (fold,) = tl.critical("fixed-predator", changes, function="birth", at={"prey.c": c})["folds"]
        (suicidal,) = fold["suicidal_slopes"]
        p, h, beta = changes.values()
        assert [suicidal["from"], suicidal["to"]] == pytest.approx(
            [0.25 / (beta * c**2 * h), (p * 0.25 / h) ** 0.5 / c]
        )
        birth = with_birth(f"{fold['value']} + {slope} * tanh(c - {c}) + {bend} * sin(c - {c})^2", **changes)
        diagram = tl.bifurcate(birth, over={"prey.c": (c - 0.5, c + 0.5)})
        folds = of_kind(diagram.points, "fold")
        assert any(abs(point["at"]["prey.c"] - c) < 1e-6 for point in folds)
        for point in folds:
            at, branch = (
                point["at"]["prey.c"],
                diagram.branches.isel(step=diagram.branches.branch.values == point["branch"]),
            )
            k = int(np.argmin(np.abs(branch["at"].values - at)))
            opens_left, falls = branch["at"].values[k + 1] < at, point["gradient"]["prey.c"] < 0
            left += opens_left
            assert falls or not opens_left
            if abs(at - c) < 1e-6:
                assert (falls and not opens_left) == (suicidal["from"] < slope < suicidal["to"])
    print(left, "folds open to the left")
    assert left >= functions / 4


@pytest.mark.parametrize(
    ("function", "message"), [("brith", "did you mean 'birth'"), ("predation", "reads more than traits and parameters")]
)
def test_bad_functions(function, message):
    with pytest.raises(tl.InputError, match=message):
        tl.critical("fixed-predator", function=function, at={"prey.c": 2})
