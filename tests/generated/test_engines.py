"""The engines on generated models. `python -m tests.generated SEED SEED --toml` prints one that fails."""

import pytest

from tests.generated.case import FEW_SEEDS, MODELS, Case
from tests.generated.engine_checks import exact, leap
from tests.ibm.engine.ways import take_way

SEEDS = [pytest.param(seed, marks=[] if seed in FEW_SEEDS else pytest.mark.long) for seed in range(MODELS)]


@pytest.mark.filterwarnings("ignore:.* starts with nobody")
@pytest.mark.parametrize("seed", SEEDS)
def test_engines(seed, monkeypatch):
    take_way(monkeypatch, [None, "changing", "brackets"][seed % 3])  # few individuals would hardly meet the brackets
    case = Case(seed)
    exact(case)
    leap(case)
