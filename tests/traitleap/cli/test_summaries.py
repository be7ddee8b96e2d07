"""Each result prints as its command does, and draws itself."""

import pytest

import traitleap as tl

MODEL, OVER = "fixed-predator", {"prey.c": (1, 3)}
RISK = {"size": 10, "until": 50, "seed": 1}
RESULTS = {
    f"attractors {MODEL}": lambda: tl.attractors(MODEL),
    f"bifurcate {MODEL} --over prey.c=1:3": lambda: tl.bifurcate(MODEL, over=OVER),
    f"bifurcate {MODEL} --over prey.c=1:3:3 --over p=0.44:0.5:3": lambda: tl.bifurcate(
        MODEL, over={"prey.c": (1, 3, 3), "p": (0.44, 0.5, 3)}
    ),
    f"pip {MODEL} --over prey.c=1:3 --grid 9": lambda: tl.pip(MODEL, over=OVER, grid=9),
    f"predict {MODEL}": lambda: tl.predict(MODEL),
    f"map {MODEL} --over p=0.3:0.45:2 --over b=0.9:1:2 --workers 1": lambda: tl.outcome_map(
        MODEL, over={"p": (0.3, 0.45, 2), "b": (0.9, 1, 2)}, workers=1
    ),
    f"basin {MODEL} --over prey.c=2:3:2 --over prey=0.01:2:2": lambda: tl.basin(
        MODEL, over={"prey.c": (2, 3, 2), "prey": (0.01, 2, 2)}
    ),
    f"critical {MODEL} --function birth --at prey.c=2": lambda: tl.critical(MODEL, function="birth", at={"prey.c": 2}),
    f"check {MODEL}": lambda: tl.equations(MODEL),
    f"extinction {MODEL} --size 10 --until 50 --seed 1": lambda: tl.extinction(MODEL, **RISK),
    f"run {MODEL} --size 10 --until 50 --seed 1": lambda: tl.summarise(tl.simulate(MODEL, **RISK)),
    f"trajectory {MODEL} --until 1": lambda: tl.summarise(tl.trajectory(MODEL, until=1)),
    "survival a.nc": lambda: tl.summarise(tl.survival(tl.simulate(MODEL, output="a.nc", **RISK))),
    "compare a.nc": lambda: tl.compare(tl.simulate(MODEL, output="a.nc", **RISK)),
}


@pytest.mark.parametrize("command", RESULTS)
def test_a_result_prints_as_its_command(command, cli, tmp_path):
    result = RESULTS[command]()
    assert len(str(result)) > 20 and f"{result}\n" in cli(command).out and repr(result) == str(result)
    assert isinstance(result.to_dict(), dict)
    if not isinstance(result, dict):
        assert result.plot("figure.pdf").axes and (tmp_path / "figure.pdf").exists() and result.to_dataset()
