from pathlib import Path

import pytest

import traitleap as tl


def test_the_landscape_of_a_predicted_coalition(cli):
    found = cli("fitness niches --set width=0.45 --morphs 3 -o f.png --json").json
    assert [own["traits"]["consumer.x"] for own in found["residents"]] == pytest.approx([-0.34926, 0.34926], abs=1e-5)
    assert found["best_mutant"]["fitness"] == pytest.approx(0.00031, abs=5e-6)
    assert Path("f.png").exists() and Path("f.nc").exists()


def test_named_residents(cli):
    found = cli("fitness niches --residents consumer.x=-0.3,0.3 --over consumer.x=-1:1:5 --json").json
    assert len(found["residents"]) == 2 and found["over"] == {"consumer.x": [-1, -0.5, 0, 0.5, 1]}


def test_the_tree_and_the_trait_evolution_plot(cli):
    assert "2 types come to rest together" in cli("predict niches --set width=0.6 --morphs 4 -o tree.nc").out
    assert tl.plot("tree.nc").axes[0].get_ylabel() == "niche position"
    assert "two types coexist" in cli("pip niches --over consumer.x=-1:1 --grid 20 --coexistence").out
    assert "morphs" in cli("predict niches --morphs 0", 2).err
