"""The explorer in a real browser: `make test-browser`. The tests share one command and one tab, to save time."""

import functools
import http.server
import os
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
import xarray as xr
from playwright.sync_api import expect

import traitleap as tl
from tests.browser.driving import Tab, chromium, explore_command
from traitleap._packages import ROOT


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    with explore_command("fixed-predator", tmp_path_factory.mktemp("start")) as running:
        yield running


@pytest.fixture(scope="module")
def shared_tab(browser, command):
    (tab := Tab(browser)).open(command.url)
    return tab


@pytest.fixture
def tab(shared_tab):
    yield shared_tab
    assert_stayed_here(shared_tab)


def assert_stayed_here(tab):
    fetched = [urlsplit(url) for url in tab.requests if not url.startswith(("data:", "blob:"))]
    assert {url.scheme for url in fetched} == {"http", "ws"} and {url.hostname for url in fetched} == {"127.0.0.1"}
    assert not tab.errors  # which is where a request that the page's policy blocked would show


def test_fixed_predator_evolves_to_its_collapse(tab):
    tab.set_seed(1)
    expect(tab.part("prediction")).to_contain_text("suicide")
    tab.wait_until("now.x[0] == 3", now="present place")
    tab.record("present place")
    tab.press("Play")
    expect(tab.part("alerts")).to_contain_text("prey died out")
    tab.wait_until("now.y[0] == 0", now="present place")
    effort, density = tab.recorded().T
    # At an equilibrium, births equal deaths. The fold is at an effort of 1.584.
    c, n = effort[effort > 1.75], density[effort > 1.75]
    assert len(c) > 10 and np.abs(c / (1 + c) - 0.1 - 0.25 * n - 0.45 * c / (1 + c * n)).max() < 0.03
    assert 1.4 < effort[-1] < 1.75


def test_branching_splits(tab):
    tab.pick("branching")
    tab.set_seed(1)
    expect(tab.part("prediction")).to_contain_text("branching")
    tab.press("PIP")
    tab.wait_until("now.x.length == 1 && now.y[0] == -1", now="present place")
    tab.press("Play")
    tab.wait_until("Math.min(...now.x) < -0.3 && Math.max(...now.x) > 0.3", now="present place")
    tab.press("Pause")
    (image,), (low,), (height,) = (tab.column("distribution", name) for name in ("image", "y", "dh"))
    latest = image.reshape(96, -1)[:, -1]
    traits = low + height * (np.arange(96) + 0.5) / 96
    assert latest[traits < -0.2].any() and latest[traits > 0.2].any() and not latest[np.abs(traits) < 0.05].any()


def test_from_a_fixed_point_to_the_diet_switching_cycle(tab):
    """The predators take the alternative while prey are below 25. At the fixed point there are 33.3."""
    tab.pick("optimal-forager")
    tab.set_seed(1)
    tab.type(tab.knob("size"), 2000)
    tab.wait_until("live.ys[0]?.length == 2", live="densities live")
    tab.choose("start", "unstable equilibrium, (33.3, 11.6, 30)")
    tab.wait_until("Math.abs(live.ys[0]?.[0] - 100 / 3) < 1e-3", live="densities live")
    tab.press("Perturb")
    tab.wait_until("Math.abs(live.ys[0]?.[0] - 100 / 3) > 1", live="densities live")
    tab.play_until(78)
    for source, tolerance in (("densities field", 0.01), ("densities live", 0.15)):
        time, (prey, _, alternative) = tab.column(source, "xs")[0], tab.column(source, "ys")
        late = time > np.nanmax(time) - 2 * 11.5  # two laps
        assert [prey[late].min(), prey[late].max()] == pytest.approx([24.82, 46.5], rel=tolerance)
        assert prey[late].min() < 25 and alternative[late].min() < 20 and alternative[late].max() > 29


def test_the_copied_command_gives_the_downloaded_run(tab, tmp_path):
    tab.pick("branching")
    tab.set_seed(2)
    tab.part("phase-plane").click()
    tab.wait_until("now.x.length && now.x[0] != -1", now="plane now")
    tab.press("Play")
    tab.wait_until("live.xs[0]?.length > 10", live="densities live")
    tab.drag(tab.frame.locator("[data-knob]").first, 0.55)
    tab.press("Perturb")
    tab.press("Add, remove")
    tab.press("Add")
    tab.press("Remove")
    tab.wait_until("marks.x.length == 4", marks="densities changes")
    tab.press("Values")
    tab.press("Save")
    run = tl.open_run(tab.download("Download the run", tmp_path))
    tab.press("Copy")
    copied = tab.page.evaluate("navigator.clipboard.readText()")
    assert [x.time > 0 for x in tl.load(run).interventions] == [False, True, True, True, True]
    program = f'traitleap() {{ "{sys.executable}" -m traitleap "$@"; }}\n{copied}'
    subprocess.run(["bash", "-ec", program], cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(ROOT)}, check=True)
    xr.testing.assert_identical(run, tl.open_run(tmp_path / copied.split()[-1]))
    assert run.density[0, -1, 0] == tab.column("densities live", "ys")[0, -2]


MISTAKEN = """# Voles, with a slip.

[species.vole]
initial = 0.25

[events]
birth = { effect = "vole -> vole + new vole", rate = "2" }
death = { effect = "vole ->", rate = "voel" }

[run]
size = 1000
until = 20
"""


def test_a_mistake_is_mended_in_the_editor(tab):
    tab.press("Edit")
    file = {"name": "voles.toml", "mimeType": "text/plain", "buffer": MISTAKEN.encode()}
    tab.frame.locator("input[type=file]").set_input_files(file)
    expect(tab.part("verdict")).to_contain_text(re.compile("Line 8.*events.death.rate.*did you mean 'vole'"))
    expect(text := tab.part("model-text").locator("textarea")).to_have_value(MISTAKEN)
    text.fill(MISTAKEN.replace("voel", "vole"))
    expect(tab.part("verdict")).to_contain_text("valid")
    tab.press("Apply")
    expect(tab.part("about")).to_contain_text("voles")
    expect(tab.part("words")).to_contain_text("stable equilibrium: vole = 2")
    tab.wait_until("Math.abs(field.ys[0]?.at(-3) - 2) < 1e-6", field="densities field")

    tab.press("Edit")
    tab.frame.locator("input[type=file]").set_input_files(file)
    expect(text).to_have_value(MISTAKEN)  # the same file can be opened again


def test_no_worker_outlives_the_command(tab, command):
    workers = psutil.Process(command.pid).children(recursive=True)
    tab.page.close()
    command.send_signal(signal.SIGINT)
    assert command.wait() == 130 and workers and not any(worker.is_running() for worker in workers)


def test_in_a_notebook_with_words_that_look_like_code(browser, tmp_path):
    """The notebook is a page from another port, which holds what a cell would show."""
    words = "<img src=/x onerror=document.title='run'> $$<img src=/y>$$"
    sections = tl.load("allee").to_dict()
    labels = dict.fromkeys([*sections["parameters"], *sections["species"]], words)
    model = tl.Model(**sections | {"name": words, "description": words, "labels": labels})
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with tl.explore(model) as explorer, http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as notebook:
        Path(tmp_path, "index.html").write_text(f'<link rel="icon" href="data:,">{explorer._repr_html_()}')
        threading.Thread(target=notebook.serve_forever, daemon=True).start()
        tab = Tab(browser)
        tab.page.goto(f"http://127.0.0.1:{notebook.server_port}/")
        tab.frame = tab.page.frame(url=explorer.url)
        tab.wait_for_run()
        tab.play_until(1e-9)
        expect(tab.part("about").locator("b")).to_have_text(words)
        assert tab.frame.locator("img").count() == 0 and tab.frame.title() == "traitleap explorer"
        assert_stayed_here(tab)
        notebook.shutdown()
