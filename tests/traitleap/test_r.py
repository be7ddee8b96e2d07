"""The manual's R code, on the files that its page writes."""

import shutil
import subprocess

import numpy as np
import pytest

import traitleap as tl
from tests import manual
from tests.support import model


def rscript(code, folder):
    (folder / "script.R").write_text(code, encoding="utf-8")
    return subprocess.run(["Rscript", "script.R"], cwd=folder, capture_output=True, encoding="utf-8", timeout=120)


@pytest.fixture
def r(tmp_path, monkeypatch):
    if not shutil.which("Rscript") or rscript("library(ncdf4)", tmp_path).returncode:
        pytest.skip("needs R with ncdf4, such as Debian's r-cran-ncdf4")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LC_ALL", "C.UTF-8")

    def words(code):
        done = rscript(code, tmp_path)
        assert done.returncode == 0, done.stderr
        return done.stdout.split()

    return words


def test_the_manuals_code_reads_the_same_numbers(r):
    page = manual.PAGES["exports"].read_text("utf-8")
    list(manual.outputs(page[: page.index("\n## ")]))
    code = "".join(block["text"] for block in manual.BLOCK.finditer(page) if block["language"] == "r")
    run = tl.open_run("prey.nc")
    for values in ("density", "samples$density"):
        printed = r(f'{code}\ncat("from here", sprintf("%.17g", {values}))')
        np.testing.assert_allclose(np.array(printed[printed.index("here") + 1 :], float), run.density.values.ravel())


def test_greek_names_a_sweep_and_counts_beyond_32_bits(r):
    described = model({"α": 1, "b": 2}, ("α ->", "μ"), parameters={"μ": 1})
    run = tl.simulate(described, sweep={"μ": [1, 2]}, size=1e12, times=[1], method="leap", seed=1, output="a.nc")
    tl.export(run, "a.csv")
    code = """
        nc <- ncdf4::nc_open("a.nc")
        samples <- read.csv("a.csv", fileEncoding = "UTF-8-BOM")
        cat(ncdf4::ncvar_get(nc, "population"), names(samples)[1], samples$population[1], "")
        cat(sprintf("%.0f", c(ncdf4::ncvar_get(nc, "count"), samples$count)))
    """
    assert r(code) == ["α", "b", "μ", "α", *map(str, 2 * run["count"].values.ravel().tolist())]
