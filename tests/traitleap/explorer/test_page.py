"""What the page does, without a browser."""

import runpy
import shlex
import zipfile

import numpy as np
import pytest
import xarray as xr
from bokeh.events import Tap

import traitleap as tl
from tests.cases import case
from tests.traitleap.explorer.visiting import Visit
from traitleap.cli import main
from traitleap.explorer.history import SAMPLES

LOGISTIC = """
[parameters]
r = 1.0
k = 2.0

[species.a]
initial = 0.5

[events]
birth = { effect = "a -> a + new a", rate = "r" }
death = { effect = "a ->", rate = "r * a / k" }

[run]
size = 100
until = 10
seed = 1
"""


@pytest.fixture
def visit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda text, **more: Visit(text, tmp_path, monkeypatch, **more)


def logistic(start, k, time):
    return k / (1 + (k / start - 1) * np.exp(-time))


def assert_is_repeated(page):
    """By the command and by the script. What was drawn is in it too."""
    page.press("Save")
    run = tl.open_run(page.download("Download the run"))
    page.press("Command")
    first, *toml, _, command = page.part("recipe").value.splitlines()
    with open(first.split()[2], "w", encoding="utf-8") as file:
        file.write("\n".join(toml))
    main(shlex.split(command)[1:])
    xr.testing.assert_identical(run, tl.open_run(command.split()[-1]))
    page.press("Python script")
    with open("script.py", "w", encoding="utf-8") as file:
        file.write(page.part("recipe").value)
    xr.testing.assert_equal(run, runpy.run_path("script.py")["run"])
    shown = page.session.history.samples
    np.testing.assert_array_equal(run.density[0].sel(time=shown["time"]), shown["density"])
    return run


@pytest.mark.long
def test_a_slider_redraws_the_mean_field_and_then_acts_on_the_living(visit):
    page = visit(LOGISTIC)
    page.knob("k")[0].value = 3.0
    page.settle()
    field = page.session.history.latest_path
    np.testing.assert_allclose(field.density[:, 0], logistic(0.5, 3, field.time), rtol=1e-6)
    assert page.named("densities field").data["ys"][0][-3] == pytest.approx(3, rel=1e-3)
    assert page.session.values["k"] == 2

    page.type("k", 2.5)
    page.play(50)
    page.type("k", 9.0)
    (entry,), history = page.session.setup.entries, page.session.history
    assert entry == {"time": history.time, "set": {"k": 9}} and page.knob("k")[0].end >= 9
    field, now = history.latest_path, history.samples["density"][-1, 0]
    np.testing.assert_allclose(field.density[:, 0], logistic(now, 9, field.time - history.time), rtol=1e-6)
    page.play(300)
    assert history.samples["density"][-1, 0] == pytest.approx(9, abs=5 * np.sqrt(9 / 100))
    next(x for x in page.document.models if getattr(x, "label", "") == "log").active = True
    assert page.named("densities live").data["ys"][0][-2] == np.log10(history.samples["density"][-1, 0])


def test_every_kind_of_change_is_repeated(visit):
    page = visit("""description = "It's ''' \\\\ \\nEND\\n$HOME `x`"\n""" + LOGISTIC)
    page.type("size", 300)
    page.named("phase-plane")._trigger_event(Tap(page.named("phase-plane"), x=1.25, y=0))
    page.settle()
    assert page.session.history.samples["density"].tolist() == [[1.25]]
    for action in ("Perturb", "Add", "Step", "Remove", "Perturb"):
        page.press(action)
        page.play(5)
    page.type("r", 2.0)
    run = assert_is_repeated(page)
    assert len(tl.load(run).interventions) == 6
    saved = tl.load(page.download("Save the model"))
    assert (saved.parameters["r"], saved.size, saved.interventions) == (2, 300, ())


@pytest.mark.long
def test_it_remembers_only_what_it_shows(visit):
    page = visit(LOGISTIC)
    page.session.speed = 64
    page.play(6 * SAMPLES)
    history = page.session.history
    assert len(history.samples["time"]) <= SAMPLES and len(history.mean_field.time) < 3000
    assert np.nanmax(history.mean_field.time) >= history.window[1]
    assert assert_is_repeated(page).sizes["time"] > 6 * SAMPLES


@pytest.mark.long
def test_no_frame_is_made_for_a_tab_that_does_not_draw(visit):
    page = visit(LOGISTIC)
    page.session.play(True)
    for _ in range(50):
        page.page.update()
    assert 0 < page.session.history.time <= 4 * page.session.speed * page.session.history.spacing


@pytest.mark.long
def test_a_refused_value_goes_back(visit):
    page = visit(LOGISTIC)
    page.type("a", -1.0)
    assert "at least 0" in page.part("alerts").text and page.knob("a")[1].value == 0.5
    page.play(5)
    page.type("r", -1.0)
    assert "negative" in page.part("alerts").text and page.knob("r")[1].value == 1
    assert not page.session.setup.entries


@pytest.mark.long
def test_extinction_and_explosion_are_shown_and_the_page_goes_on(visit):
    page = visit(LOGISTIC)
    page.play(5)
    page.press("Remove")
    assert "a died out at t = 0.1" in page.part("alerts").text
    page.press("Add")
    assert page.part("alerts").text == ""

    page.part("model-text").value_input = LOGISTIC.replace("r * a / k", "0") + 'method = "leap"'
    page.press("Apply")
    page.session.speed = 64
    page.play(100 * SAMPLES)
    assert "has exploded" in page.part("alerts").text
    page.press("Reset")
    page.press("Step")
    assert page.session.time == 0.02 and "exploded" not in page.part("alerts").text


@pytest.mark.long
def test_a_mistake_is_placed_and_leaves_the_model_as_it_is(visit, tmp_path):
    page = visit(LOGISTIC)
    page.part("model-text").value_input = LOGISTIC.replace("a / k", "a / kk")
    page.press("Apply")
    assert "Line 11." in page.part("verdict").text and "kk" in page.part("verdict").text
    assert page.session.text == LOGISTIC
    page.part("model-text").value_input = LOGISTIC.replace("initial = 0.5", 'founders = "../founders.csv"')
    page.press("Apply")
    assert "Line 7." in page.part("verdict").text and "lies outside" in page.part("verdict").text


@pytest.mark.long
def test_the_models_words_stay_text(visit):
    words = "<img src=x> $$<i>$$"
    page = visit(f'name = "{words}"\ndescription = "{words}"\n[labels]\na = "{words}"\nr = "{words}"\n{LOGISTIC}')
    page.press("Remove")
    page.press("Add")
    texts = [x.text for x in page.document.models if type(x).__name__ == "Div"]
    assert sum("&lt;img" in text for text in texts) >= 2 and not any("<img" in text for text in texts)
    assert "$$" not in page.knob("r")[0].title + page.named("phase-plane").xaxis[0].axis_label


@pytest.mark.long
def test_a_start_that_arrives_while_the_attractors_are_worked_out_again(visit):
    page = visit(LOGISTIC, with_theory=True)
    menu = page.part("start")
    chosen = next(value for value, label in menu.options if label.startswith("stable equilibrium"))
    page.session.move("size", 500)
    page.poll()
    assert chosen not in dict(menu.options)
    menu.value = chosen
    page.settle()
    assert page.session.history.samples["density"].tolist() == [[2]]


@pytest.mark.long
def test_backwards_and_the_figures(visit):
    page = visit(LOGISTIC, with_theory=True)
    page.press("Backwards")
    past = page.session.past
    np.testing.assert_allclose(past.density[:, 0], logistic(0.5, 2, past.time), rtol=1e-6)
    page.choose("start", "stable equilibrium")
    assert page.session.history.samples["density"].tolist() == [[2]]
    page.press("Bifurcations")
    page.choose("over", "k")
    assert [own.tolist() for own in page.named("present place").data.values()] == [[2], [2]]
    page.play(5)
    with zipfile.ZipFile(page.download("Download the figures")) as archive:
        assert {name.partition(".")[0] for name in archive.namelist()} == {"run", "attractors", "bifurcations"}


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    ["chemostat", "local-adaptation", "plasmid", "seasonal", "rescue", "resting-switch", "moving-optimum"],
)
def test_all_of_it_with_any_kind_of_model(visit, name):
    """States, patches, several species, discrete and varied traits, founders, seasons and trends."""
    walk_through(visit(case(name).to_toml(), with_theory=True))


@pytest.mark.long
@pytest.mark.parametrize("name", ["bad-spells", "host-pathogen", "blowflies", "landscape-cyclic"])
def test_the_run_with_weather_lives_and_corridors(visit, name):
    """Their theory takes long."""
    walk_through(visit(case(name).revised({}, {"until": 10}).to_toml()), views=())


@pytest.mark.long
def test_a_measured_series_that_ends(visit):
    series = '[drivers.food]\nkind = "table"\ntimes = [0, 10]\nvalues = [1, 2]\n'
    page = visit(LOGISTIC.replace('rate = "r"', 'rate = "food"') + series)
    assert page.session.history.latest_path.time[-1] == 10 and not page.session.alerts
    page.session.speed = 64
    page.play(2 * SAMPLES)
    assert "the table ends at t = 10" in page.part("alerts").text
    assert assert_is_repeated(page).time[-1] == 10


def walk_through(page, views=("Bifurcations", "PIP", "Fitness", "Attractors")):
    session = page.session
    page.play(10)
    for view in views:
        page.press(view)
        assert page.named("theory").visible or "Working" not in page.part("words").text
    if len(page.part("start").options) > 2:
        page.choose("start", page.part("start").options[2][1])
        on = session.theory.answer("attractors").drawing[0].density[0]
        np.testing.assert_allclose(session.history.samples["density"][0], on, atol=3 / session.values["size"])
    for action in ("Perturb", "Add", "Remove", "Backwards"):
        page.play(3)
        page.press(action)
        assert action == "Backwards" or "action" not in session.alerts
    if name := next((x.name for x in session.outline.knobs.values() if x.kind == "parameter"), None):
        page.type(name, 1.05 * session.values[name])
    for _, label in page.part("lower-choice").options if page.named("lower") else ():
        page.choose("lower-choice", label)
    assert session.history.latest_path or "path" in session.alerts
    assert_is_repeated(page)
