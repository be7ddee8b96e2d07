"""Small parts of the explorer."""

import numpy as np
import pytest

import traitleap as tl
from ibm.files import load_confined
from traitleap.explorer import _text_of
from traitleap.explorer.history import ROWS, History, spacing_for
from traitleap.explorer.mistakes import line_of

TEXT = """[parameters]
r = 1

[species.a]
initial = 1

[species.a.traits.x]
initial = 0
mutation_sd = 1

[events]
birth = { effect = "a -> a + new a", rate = "r" }

[events.death]
effect = "a ->"
rate = "a"
"""


@pytest.mark.parametrize(
    ("right", "wrong", "line"),
    [
        ("r = 1", "r = 1,5", 2),
        ("initial = 1", "initial = -1", 5),
        ("mutation_sd", "mutation_ds", 9),
        ("new a", "new b", 12),
        ('rate = "a"', 'rate = "b"', 16),
        ('rate = "a"', 'rate = "a', 16),
        ("[parameters]", "[parameter]", 1),
    ],
)
def test_the_line_of_a_mistake(right, wrong, line, tmp_path):
    text = TEXT.replace(right, wrong)
    with pytest.raises(tl.InputError) as caught:
        load_confined(text.encode(), tmp_path)
    assert line_of(str(caught.value), text) == line


def test_the_editor_gets_the_file_as_written_if_the_page_may_read_it(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (path := tmp_path / "own.toml").write_text(f"# a remark\n{TEXT}")
    assert _text_of(tl.load(path), path, tmp_path) == f"# a remark\n{TEXT}"
    (tmp_path / "a.csv").write_text("x\n0.5\n")
    path.write_text(TEXT.replace("initial = 1", 'founders = "a.csv"'))
    text = _text_of(tl.load(path), path, tmp_path / "elsewhere")
    assert load_confined(text.encode(), tmp_path / "elsewhere") == tl.load(path)


def test_spacings_are_round():
    assert [spacing_for(span) for span in (100, 2e4, 5e5, 3e-7, 501)] == [0.2, 50, 1000, 1e-9, 2]


def test_the_picture_of_a_distribution():
    """Flat over the lower half; one clone; nobody."""
    history, shares = History(10), np.array([[[1 / 32] * 32], [[1] + [0] * 31], [[np.nan] * 32]])
    ends = {"trait_min": np.array([[0], [0.755], [np.nan]]), "trait_max": np.array([[0.5], [0.755], [np.nan]])}
    history.add({"time": np.arange(3.0), "trait_mean": ends["trait_min"], "trait_distribution": shares} | ends)
    rows = np.arange(ROWS)
    expected = [rows < ROWS / 2, rows == int(0.755 * ROWS), 0 * rows]
    np.testing.assert_allclose(history.distribution(0, 0, 1).T, expected, atol=1e-9)
