"""What can be taken away from the page: files, and the command and script that repeat the run."""

from __future__ import annotations

import pickle
import re
import zipfile
from pathlib import Path
from typing import NamedTuple

import traitleap as tl
from ibm.progress import stages
from traitleap.explorer.jobs.playing import live_run
from traitleap.explorer.jobs.setups import Setup

FIGURE_FORMATS = ("png", "pdf")


class Recipe(NamedTuple):
    command: str
    script: str


def _stem(name: str) -> str:
    """Safe as a file's name, and in a shell without quotes."""
    return re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")[:60] or "model"


def recipe() -> Recipe:
    live = live_run()
    model = live.model
    stem, toml = f"{_stem(model.name)}-explored", model.to_toml()
    # No line of it can be the bare word END, since each text in it is on one line.
    command = f"cat > {stem}.toml <<'END'\n{toml}END\n"
    command += f"traitleap run {stem}.toml --record {','.join(live.record)} -o {stem}-again.nc\n"
    literal = toml.replace("\\", "\\\\").replace("'", "\\'")
    script = f"import tomllib\n\nimport traitleap as tl\n\nMODEL = '''\\\n{literal}'''\n"
    script += f"run = tl.simulate(tl.Model(**tomllib.loads(MODEL)), record={list(live.record)})\n"
    return Recipe(command, script + "print(tl.summarise(run))\n")


def run_file(folder: Path) -> Path:
    run = live_run().to_dataset()
    tl.save(run, path := folder / f"{_stem(run.attrs['model_name'])}-explored.nc")
    return path


def figures(folder: Path, datasets: dict[str, bytes]) -> Path:
    """The run's figure, and one for each of the theory's results, as the commands draw them."""
    results = {"run": live_run().to_dataset()} | {name: pickle.loads(data) for name, data in datasets.items()}
    path = folder / f"{_stem(results['run'].attrs['model_name'])}-figures.zip"
    with zipfile.ZipFile(path, "w") as archive:
        for name in stages(results):
            figure = tl.plot(results[name])
            for ending in FIGURE_FORMATS:
                with archive.open(f"{name}.{ending}", "w") as file:
                    figure.savefig(file, format=ending, dpi=150)
    return path


def model_file(folder: Path, setup: Setup, text: str) -> Path:
    """With the sliders' values. If none has moved, it is the text itself, with its comments."""
    model = setup.model(setup.moves)
    path = folder / f"{_stem(model.name)}.toml"
    path.write_text(model.to_toml() if setup.changes or setup.moves else text, "utf-8")
    return path
