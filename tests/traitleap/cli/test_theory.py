from pathlib import Path

import pytest
import xarray as xr


@pytest.mark.parametrize(
    ("line", "text", "variable"),
    [
        ("attractors fixed-predator", "stable equilibrium: prey = 1.72588", "density"),
        ("bifurcate fixed-predator --over prey.c=0:6", "fold at prey.c = 1.58378", "point_at"),
        ("pip fixed-predator --over prey.c=0:6 --grid 30", "singular (CSS) at prey.c = 0.513833", "fitness"),
        ("predict fixed-predator", "suicide; prey dies out at a fold", "traits"),
    ],
)
def test_each_gives_a_summary_a_result_and_a_figure(cli, line, text, variable):
    assert text in cli(f"{line} -o a.nc").out
    assert variable in xr.load_dataset("a.nc") and Path("a.png").stat().st_size > 5000


def test_json(cli):
    first = cli("attractors fixed-predator --json").json[0]
    assert {"kind", "stable", "period", "min", "max", "gradient"} <= set(first) and first["period"] is None
    course = cli("predict allee --dynamics lande --json").json
    assert course["outcome"] == "singular" and course["final_traits"] == {"prey.v": pytest.approx(0.5)}
    assert cli("bifurcate fixed-predator --over p=0.3:0.6 --json").json["points"][-1]["kind"] == "fold"


def test_check_prints_the_equations(cli):
    out = cli("check arms-race").out
    assert "d predator / dt = predator*(attack*conversion*prey*exp(-(x - y)**2/(2*width**2)) - 0.5)" in out
    assert "predator: attack*conversion*prey*exp(-(x - y')**2/(2*width**2)) - 0.5" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("bifurcate allee --over prey.v=1:0", "empty or reversed"),
        ("bifurcate allee --over prey.v=0:2", "leaves its bounds"),
        ("bifurcate allee --over prey.v=0", "give its two ends"),
        ("bifurcate allee --over prey.w=0:1", "did you mean 'prey.v'?"),
        ("pip allee --over k=0:1", "unknown trait 'k'"),
        ("predict allee --dynamics canonical", "needs a trait with a mutation_probability"),
        ("predict allee --set prey.v.variance=0", "nothing evolves"),
    ],
)
def test_bad_input(cli, line, message):
    assert message in cli(line, 2).err


def test_a_trajectory_that_cannot_be_finished_fails_and_keeps_its_path(cli, tmp_path):
    text = '[species.a]\ninitial = 1\n[events]\nbirth = { effect = "a -> a + new a", rate = "a" }'
    (tmp_path / "a.toml").write_text(text)
    assert "grows without limit" in cli("trajectory a.toml --until 2 -o a.nc", 1).err and (tmp_path / "a.nc").exists()
