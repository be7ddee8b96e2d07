"""What a notebook shows."""

import os
import tempfile

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient

import traitleap as tl
from tests import manual

LONGEST_TEXT = 3000  # letters


def executed(cells, folder):
    """The outputs of each cell, from a fresh kernel that listens on this computer alone."""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    environment = os.environ | {"PYTHONPATH": str(manual.ROOT), "IPYTHONDIR": str(folder)}
    environment.pop("MPLBACKEND", None)
    with tempfile.TemporaryDirectory() as short:  # the path of a socket cannot be long
        where = {"transport": "ipc", "ip": f"{short}/kernel"} if os.name == "posix" else {"ip": "127.0.0.1"}
        client = NotebookClient(notebook, km=AsyncKernelManager(**where), timeout=600)
        client.execute(cwd=str(folder), env=environment, cleanup_kc=True)
    return [[output["data"] for output in cell.outputs if "data" in output] for cell in notebook.cells]


@pytest.mark.long
def test_the_manuals_notebook_and_more(tmp_path):
    page = manual.PAGES["notebooks"].read_text("utf-8")
    own = [block["text"] for block in manual.BLOCK.finditer(page) if block["language"] == "python"]
    results = {
        "tl.attractors(model)": "mean_density",
        "tl.bifurcate(model, over={'prey.c': (1, 3)})": "<td>fold</td>",
        "tl.pip(model, over={'prey.c': (1, 3)}, grid=20)": "<td>fold</td>",
        "tl.compare(run)": "<th>verdict</th>",
        "tl.fitness(model)": "the best mutant",
    }
    figures = [
        "tl.plot(run, 'run.png')",
        "import matplotlib.pyplot as plt\nplt.close(plt.figure())\ntl.plot(run)",
        "figure, ax = plt.subplots()\ntl.pip(model, over={'prey.c': (1, 3)}, grid=20).plot(ax=ax);",
        "tl.plot(tl.survival(run))",
        "tl.plot(tl.simulate(model, size=200, times='0.1:100:9:log', seed=1), 'uneven.png')",
    ]
    cells = [*own, *results, *figures]
    shown = dict(zip(cells, executed(cells, tmp_path), strict=True))
    for cell, outputs in shown.items():
        pictures = sum("image/png" in output for output in outputs)
        assert pictures == ("plot(" in cell), cell
        assert all(len(output["text/plain"]) < LONGEST_TEXT for output in outputs), cell
    (model,) = shown[own[0]]
    assert "| birth | `prey -> prey + new prey` |" in model["text/markdown"] and "$$" in model["text/markdown"]
    for cell, text in results.items():
        (output,) = shown[cell]
        assert text in output["text/html"], cell


def test_a_models_text_is_neither_html_nor_markdown():
    events = {"<b>*a|b*</b>": {"effect": "a ->", "rate": 1}}
    described = tl.Model(description="<script>x</script>", species={"a": {"initial": 1}}, events=events)
    text = described._repr_markdown_()
    assert not set(text.partition("$$")[0].removeprefix("**model**").replace("`a ->`", "")) & set("<>*")
    assert next(line for line in text.splitlines() if "a ->" in line).count("|") == 4


def test_a_large_model_and_a_result_stay_short():
    many = tl.Model(species={f"s{k}": {"initial": 1} for k in range(100)})
    assert "tl.equations(model)" in many._repr_markdown_() and len(many._repr_markdown_()) < LONGEST_TEXT
    text = tl.predict("fixed-predator")._repr_html_()
    assert "<td>suicide</td>" in text and "path, events" in text and len(text) < LONGEST_TEXT
