import pytest

import traitleap as tl
from deterministic.equations.mean_field import MeanField
from deterministic.evolution.scenarios import courses
from tests.deterministic.cases import Case, named
from tests.support import model, with_traits

DOWN, CYCLE = "equilibrium, subcritical Hopf point", "cycle, fold of cycles, reversal"
# Table 2 of Lehtinen and Geritz (2019).
SCENARIOS = {
    "I": ["equilibrium, minimum"],
    "II": ["equilibrium, supercritical Hopf point, cycle, minimum"],
    "III": ["equilibrium, supercritical Hopf point, cycle, CSS"],
    "IV": [f"{DOWN}, cycle, minimum"],
    "V": [f"{DOWN}, cycle, CSS"],
    "VI": [f"{DOWN}, reversal, cycle, CSS"],
    "VII": [f"{DOWN}, reversal, {CYCLE}, evolutionary cycle"],
    "VIII": ["cycle, minimum", "equilibrium, minimum"],
    "IX": ["cycle, CSS", "equilibrium, minimum"],
    "X": [f"{CYCLE}, equilibrium, minimum"],
}


def in_words(described):
    return [", ".join(words) for words in courses(MeanField(described))]


@pytest.mark.parametrize("name", named("A_scenario"))
def test_the_classes_are_the_ten_scenarios(name):
    assert in_words(Case(name).model()) == SCENARIOS[Case(name)["scenario"]]


def test_a_map_of_suicide(tmp_path):
    found = tl.outcome_map("fixed-predator", over={"p": (0.3, 0.5, 2), "b": (0.5, 1, 2)}, workers=1)
    cells = [[found.classes[k] for k in row] for row in found.grid.values]
    assert cells == [
        [["equilibrium, out of range"], ["equilibrium, CSS"]],
        [["equilibrium, CSS"], ["equilibrium, fold, suicide"]],
    ]
    axes = tl.plot_result(found, tmp_path / "a.png").axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("predator density", "b")


def test_several_traits_and_a_cell_that_cannot_be_decided():
    assert in_words(tl.load("arms-race")) == [f"equilibrium, {tl.predict('arms-race').details['singular']['type']}"]
    x = {"initial": 0.5, "mutation_probability": 1e-3, "mutation_sd": 0.01}
    unlimited = model(
        {"a": with_traits(1, x=x)}, ("a -> a + new a", "r * exp(-x^2)"), ("a ->", "k * a"), parameters={"r": 1, "k": 1}
    )
    found = tl.outcome_map(
        unlimited, over={"r": (1, 2, 2), "k": (0, 1, 2)}, traits={"a.x": (-1, 1)}, workers=1
    ).to_dict()
    assert found["grid"] == [[-1, 0], [-1, 0]] and "grows without limit" in found["undecided"][0]["reason"]


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({"p": (1, 0), "b": (0, 1)}, "the range of p: from 1 to 0 is empty or reversed"),
        ({"p": (0, 1), "bb": (0, 1)}, "unknown name to set 'bb'; did you mean 'b'"),
        ({"p": (0, 1)}, "give two ranges"),
    ],
)
def test_bad_ranges(over, message):
    with pytest.raises(tl.InputError, match=message):
        tl.outcome_map("fixed-predator", over=over)


def test_branching_and_a_narrow_window_are_found():
    assert in_words(tl.load("branching")) == ["equilibrium, branching point"]
    # The prey can invade only for c from 0.44 to 0.49.
    assert in_words(tl.load("fixed-predator").with_changes({"p": 0.467})) == [
        "equilibrium, CSS",
        "equilibrium, fold, suicide",
    ]


def test_a_window_of_invasion_beside_a_branch_that_cannot_invade():
    model = tl.load("two-prey").with_changes({"alpha1": 0.2, "mu": 0.5})
    assert in_words(model) == ["equilibrium, CSS", "equilibrium, fold, suicide"]
