"""The explorer in Chromium, as a visitor uses it. All that is read here is read from the browser."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
from playwright.sync_api import expect, sync_playwright

from traitleap._packages import ROOT

PATIENCE_MS = 300_000  # a cold cache has to be compiled; no test comes near it otherwise
MODELS = "Bokeh.documents[0]"
COLUMN = """([name, column]) => {
    const values = Bokeh.documents[0].get_model_by_name(name).data[column]
    return Array.from(values, x => typeof x == "object" ? Array.from(x) : x)
}"""
RECORD = """name => {
    const source = Bokeh.documents[0].get_model_by_name(name)
    window.recorded = []
    const note = ({x, y}) => x.length && recorded.push([x[0], y[0]])
    source.properties.data.change.connect(() => note(source.data))
}"""
expect.set_options(timeout=PATIENCE_MS)


@contextmanager
def chromium():
    path = os.environ.get("CHROMIUM") or shutil.which("chromium")
    if not path:
        raise RuntimeError("install chromium, or give its path in CHROMIUM")
    with sync_playwright() as playwright:
        # Without its own background traffic, and with no name that resolves.
        flags = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-gpu"]
        browser = playwright.chromium.launch(executable_path=path, args=flags)
        yield browser
        browser.close()


@contextmanager
def explore_command(model, folder):
    """The running command, with the `url` that it printed."""
    words = [sys.executable, "-m", "traitleap", "explore", model, "--no-browser"]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen(words, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True) as command:
        try:
            command.url = re.search(r"http://\S+", command.stdout.readline())[0]
            yield command
        finally:
            command.terminate()


class Tab:
    def __init__(self, browser, width=1366, height=768):
        context = browser.new_context(viewport={"width": width, "height": height})
        context.grant_permissions(["clipboard-read", "clipboard-write"])
        context.set_default_timeout(PATIENCE_MS)
        page = self.page = self.frame = context.new_page()
        self.requests, self.errors = [], []
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("websocket", lambda socket: self.requests.append(socket.url))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))

    def open(self, url):
        self.page.goto(url)
        self.wait_for_run()

    def part(self, name):
        return self.frame.locator(f".{name}")

    def press(self, label):
        self.frame.get_by_role("button", name=label, exact=True).click()

    def choose(self, menu, label):
        options = self.part(menu).locator("option").filter(has_text=label)
        self.part(menu).locator("select").select_option(options.first.get_attribute("value"))

    def type(self, field, value):
        field.locator("input").fill(str(value))
        field.locator("input").press("Enter")

    def knob(self, name):
        return self.frame.locator(f'[data-knob="{name}"]')

    def drag(self, knob, share):
        """Its slider, to this share of the way."""
        knob.locator(".noUi-handle").hover()
        box = knob.locator(".noUi-base").bounding_box()
        self.page.mouse.down()
        self.page.mouse.move(box["x"] + share * box["width"], box["y"], steps=2)
        self.page.mouse.up()

    def set_seed(self, seed):
        self.press("Settings")
        self.type(self.part("seed"), seed)
        expect(self.part("clock")).to_contain_text(re.compile(f"seed {seed}$"))
        self.press("Values")

    def record(self, source):
        """From now on, each first point that it holds."""
        self.frame.evaluate(RECORD, source)

    def recorded(self):
        return np.array(self.frame.evaluate("window.recorded"))

    def pick(self, name):
        self.part("bundled").locator("select").select_option(name)
        expect(self.part("about").locator("b")).to_have_text(name)
        self.wait_for_run()

    def wait_for_run(self):
        expect(self.part("clock")).to_contain_text("seed")

    def wait_until(self, test, **sources):
        """`test` is JavaScript, in which each keyword is the data of the source of that name."""
        names = "; ".join(f"const {key} = {MODELS}.get_model_by_name('{x}').data" for key, x in sources.items())
        self.frame.wait_for_function(f"() => {{ {names}; return {test} }}", polling=100)

    def column(self, source, column):
        return np.array(self.frame.evaluate(COLUMN, [source, column]), float)

    def play_until(self, time):
        self.press("Play")
        self.wait_until(f"live.xs[0]?.at(-2) >= {time}", live="densities live")
        self.press("Pause")
        expect(self.frame.get_by_role("button", name="Play", exact=True)).to_be_visible()

    def download(self, label, folder):
        with self.page.expect_download() as started:
            self.press(label)
        started.value.save_as(path := folder / started.value.suggested_filename)
        return path
