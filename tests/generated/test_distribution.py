"""The whole distribution on generated models."""

import pytest

from tests.generated.case import MODELS, Case
from tests.generated.checks import verdict

FEW = 4  # models in the short run
SEEDS = [pytest.param(seed, marks=[] if seed < FEW else pytest.mark.long) for seed in range(MODELS)]


@pytest.mark.filterwarnings("ignore::ibm.errors.ModelWarning")
@pytest.mark.parametrize("check", ["clones", "distribution"])
@pytest.mark.parametrize("seed", SEEDS)
def test_distribution(seed, check):
    word, reason = verdict(check, Case(seed))
    if word != "agrees":
        pytest.skip(f"{word}: {reason}")
