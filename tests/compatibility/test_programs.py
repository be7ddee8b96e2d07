"""A program written against a release keeps working, also from an installed wheel."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SCRIPTS = sorted(Path(__file__).parent.glob("release_*/script.py"))


def python(*words, folder, library):
    environment = os.environ | {"PYTHONPATH": str(library)}
    done = subprocess.run([sys.executable, *words], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("part", ["library", "commands"])
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.parent.name)
def test_a_frozen_script(script, part, tmp_path):
    assert "all passed" in python(script, part, folder=tmp_path, library=ROOT)


@pytest.mark.long
def test_a_wheel_outside_the_checkout(tmp_path):
    source, site, work = (tmp_path / name for name in ("source", "site", "work"))
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "runs", "build", "*.egg-info", "__pycache__"))
    python("-m", "build", "--wheel", folder=source, library="")
    zipfile.ZipFile(next(source.glob("dist/*.whl"))).extractall(site)
    shutil.copytree(Path(__file__).parent, work)
    assert python("-c", "import ibm; print(ibm.__file__)", folder=work, library=site).startswith(str(site))
    assert "passed" in python("-m", "pytest", "test_stored_files.py", folder=work, library=site)
    for script in SCRIPTS:
        (empty := tmp_path / script.parent.name).mkdir()
        assert "all passed" in python(work / script.parent.name / "script.py", folder=empty, library=site)
