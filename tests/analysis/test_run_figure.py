import numpy as np
import pytest

import traitleap as tl
from tests.support import model


def test_the_panels_show_the_run_in_the_models_words():
    run = tl.simulate("arms-race", size=500, until=50, samples=11, replicates=2, seed=1)
    axes = tl.plot_run(run, replicate=1).axes
    assert [panel.get_ylabel() for panel in axes] == [
        "density",
        "mean prey.x",
        "prey.x, replicate 1",
        "mean predator.y",
        "predator.y, replicate 1",
    ]
    np.testing.assert_array_equal(axes[0].lines[1].get_ydata(), run.density[1, :, 0])
    np.testing.assert_allclose(axes[2].collections[0].get_array().sum(axis=0), 1, rtol=1e-5)
    with pytest.raises(tl.InputError, match="no replicate 2"):
        tl.plot_run(run, replicate=2)


def test_runs_without_traits_time_or_individuals(tmp_path):
    runs = [
        tl.simulate(model({"a": 3}, ("a ->", 1)), until=1),
        tl.simulate("allee", until=0, samples=1, replicates=1),
        tl.simulate("allee", {"prey": 0}, replicates=1),
    ]
    assert [len(tl.plot_run(run, tmp_path / "a.pdf").axes) for run in runs] == [1, 3, 3]
