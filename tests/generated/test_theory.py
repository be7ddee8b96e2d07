"""The theory on generated models. `python -m tests.generated SEED SEED CHECK` repeats a check that fails."""

import pytest

from tests.generated.case import FEW_SEEDS, MODELS, Case, Disagreement
from tests.generated.checks import THEORY, verdict

MOST_UNDECIDED = 0.1  # of the smooth autonomous models, in any check and for any reason
# These may follow a whole distribution for half a minute, so the short run gives them only a few models.
DEAR = ("distribution", "distribution_end", "rewritten_predict")
SEEDS_FOR_THE_DEAR = FEW_SEEDS[-5:]


@pytest.mark.parametrize(
    ("seeds", "checks"),
    [
        pytest.param(FEW_SEEDS, [name for name in THEORY if name not in DEAR], id="few-theory"),
        pytest.param(SEEDS_FOR_THE_DEAR, DEAR, id="few-dear"),
        pytest.param(FEW_SEEDS, ["large_runs"], id="few-large_runs"),
        pytest.param(range(MODELS), THEORY, id="all-theory", marks=pytest.mark.long),
        pytest.param(range(MODELS), ["large_runs"], id="all-large_runs", marks=pytest.mark.long),
    ],
)
def test_the_layers_agree(seeds, checks):
    faults, plain, undecided = [], set(), set()
    for case in map(Case, seeds):
        if case.generated.smooth and case.generated.autonomous:
            plain.add(case.seed)
        for name in checks:
            try:
                if verdict(name, case)[0] == "undecided":
                    undecided.add(case.seed)
            except Disagreement as disagreement:
                faults.append(f"seed {case.seed}, {name}: {disagreement}")
            except Exception as error:
                error.add_note(f"seed {case.seed}, {name}")
                raise
    assert not faults, "\n".join(faults)
    assert len(undecided & plain) < MOST_UNDECIDED * len(plain), sorted(undecided & plain)


def test_prey_are_dragged_down_though_one_of_their_states_falls_faster():
    """Rare prey outrun their hunter's decline, and so stay rare beside it for ever."""
    assert verdict("rewritten_predict", Case(263))[0] == "agrees"
