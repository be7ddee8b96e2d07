"""The explorer in Chromium at 1366 x 768, without a graphics card. It needs what `make test-browser` does."""

import statistics
import tempfile

from benchmarks.timing import report
from tests.browser.driving import Tab, chromium, explore_command

MOVES, FRAMES = 9, 60
# Both end when the browser has painted: a frame after the one in which the data arrived.
WATCH = """(name, count) => new Promise(done => {
    const changes = Bokeh.documents[0].get_model_by_name(name).properties.data.change, times = []
    const note = () => requestAnimationFrame(() => requestAnimationFrame(() => {
        if (times.push(performance.now()) == count) { changes.disconnect(note); done(times) }
    }))
    changes.connect(note)
})"""
REDRAW = f"""async ([title, share]) => {{
    const sliders = [...Bokeh.documents[0].all_models].filter(x => x.type == "Slider")
    const slider = sliders.find(x => x.title.split(" ")[0] == title)
    const drawn = ({WATCH})("densities field", 1), start = performance.now()
    slider.value = slider.start + share * (slider.end - slider.start)
    return ((await drawn)[0] - start) / 1000
}}"""
RATE = f"""async count => {{
    const times = await ({WATCH})("densities live", count)
    return 1000 * (count - 1) / (times.at(-1) - times[0])
}}"""


def _wait_for_the_theory(tab: Tab) -> None:
    tab.frame.wait_for_function("Bokeh.documents[0].get_model_by_name('start').options.length > 2", polling=200)
    tab.part("progress").locator("progress").first.wait_for(state="detached")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, explore_command("allee", folder) as command, chromium() as browser:
        (tab := Tab(browser)).open(command.url)
        for model, parameter in (("optimal-forager", "mu"), ("fixed-predator", "p"), ("branching", "niche_width")):
            tab.pick(model)
            tab.set_seed(1)
            _wait_for_the_theory(tab)
            tab.press("Play")
            report(f"{model}: play", tab.frame.evaluate(RATE, FRAMES), "fps", least=10)
            tab.press("Pause")
            _wait_for_the_theory(tab)
            delays = [tab.frame.evaluate(REDRAW, [parameter, 0.4 + 0.01 * k]) for k in range(MOVES)]
            report(f"{model}: from a slider to the mean field, redrawn", statistics.median(delays), "s", most=0.3)
