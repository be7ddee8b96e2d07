"""The theory on generated models. `python -m tests.generated SEED SEED CHECK` repeats a check that fails."""

import pytest

import traitleap as tl
from tests.generated.case import FEW_SEEDS, MODELS, Case
from tests.generated.checks import FAULTS, THEORY, outcome, verdict

MOST_UNDECIDED = 0.1  # of the smooth autonomous models, in any check and for any reason
# These may follow a whole distribution for half a minute, so the short run gives them only a few models.
DEAR = ("distribution", "distribution_end", "rewritten_predict")
# The seeds and the checks of each part of a run.
SHORT = {
    "theory": (FEW_SEEDS[4:], [name for name in THEORY if name not in DEAR]),
    "dear": (FEW_SEEDS[-5:], DEAR),
    "distribution": (FEW_SEEDS[:3], ["distribution"]),
    "large_runs": (FEW_SEEDS, ["large_runs"]),
}
LONG = {"theory": (range(MODELS), THEORY), "large_runs": (range(MODELS), ["large_runs"])}

pytestmark = pytest.mark.filterwarnings("ignore::ibm.errors.ModelWarning")


@pytest.fixture(scope="module")
def words(shared_folder):
    """A file for each check that has been made, by any worker, with the word that it ended in."""
    (folder := shared_folder / "theory").mkdir(exist_ok=True)
    return folder


@pytest.mark.parametrize(
    ("parts", "seed"),
    [pytest.param(SHORT, seed, id=f"few-{seed}") for seed in FEW_SEEDS]
    + [pytest.param(LONG, seed, id=f"all-{seed}", marks=pytest.mark.long) for seed in range(MODELS)],
)
def test_the_layers_agree(parts, seed, words):
    case, faults = Case(seed), []
    for name in (name for seeds, checks in parts.values() if seed in seeds for name in checks):
        word, reason = outcome(name, case)
        (words / f"{seed}-{name}").write_text(word)
        if word in FAULTS:
            faults.append(f"seed {seed}, {name}, {word}: {reason}")
        if word == "too slow":  # the next check may well wait for the same answer
            break
    assert not faults, "\n".join(faults)


def test_prey_are_dragged_down_though_one_of_their_states_falls_faster():
    """Rare prey outrun their hunter's decline, and so stay rare beside it for ever."""
    assert verdict("rewritten_predict", Case(263))[0] == "agrees"


def test_traits_that_are_held_where_the_attractor_changes():
    """The prey's density rests on the threshold of a toll, and selection leads back there from either side."""
    course = tl.predict(Case(59).model, {"prey.x": 2.8, "hunter.x": 2})
    assert course.outcome == "undecided" and "held where the attractor changes" in course.reason
    assert course.to_dict()["final_densities"]["prey"] == pytest.approx(Case(59).tables["parameters"]["limit"], 1e-3)


@pytest.mark.parametrize(
    ("seeds", "checks"),
    [pytest.param(*part, id=f"few-{name}") for name, part in SHORT.items()]
    + [pytest.param(*part, id=f"all-{name}", marks=pytest.mark.long) for name, part in LONG.items()],
)
def test_few_models_are_undecided(seeds, checks, words):
    """It makes only the checks that the tests above have not made yet."""

    def is_undecided(case):
        for name in checks:
            path = words / f"{case.seed}-{name}"
            if ((path.exists() and path.read_text()) or outcome(name, case)[0]) in ("undecided", "too slow"):
                return True
        return False

    plain = [case for case in map(Case, seeds) if case.generated.smooth and case.generated.autonomous]
    undecided = [case.seed for case in plain if is_undecided(case)]
    assert len(undecided) < MOST_UNDECIDED * len(plain), undecided
