"""The page without a browser, and with its jobs done in this process, so that a bug in one fails the test."""

import pickle
import queue
import warnings

from bokeh.document import Document
from bokeh.events import ButtonClick, DocumentReady
from bokeh.models import Button, NumericInput, RadioButtonGroup, Row, Select

import traitleap as tl
from traitleap.explorer.page import Page
from traitleap.explorer.workers import Worker


class InlineWorker(Worker):
    def _start_process(self):
        self._process, self._messages, self._is_ready, self._compiling = True, queue.SimpleQueue(), True, 0

    def _end_process(self):
        self._process = self._running = None

    def _send(self, packed):
        if packed is not None:
            job, arguments = pickle.loads(packed)
            try:
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("ignore")
                    warnings.simplefilter("always", tl.ModelWarning)
                    value = pickle.loads(pickle.dumps(job(*arguments)))
                self._messages.put(("done", value, "", [str(x.message) for x in caught]))
            except tl.InputError as error:
                self._messages.put(("done", None, str(error), []))


class Visit:
    def __init__(self, text, folder, monkeypatch, with_theory=False):
        for module in ("session", "theory"):
            monkeypatch.setattr(f"traitleap.explorer.{module}.Worker", InlineWorker)
        if not with_theory:
            monkeypatch.setattr("traitleap.explorer.theory.Theory.keep_up", lambda *_: None)
        monkeypatch.setattr("traitleap.explorer.session.FRAME_INTERVAL", 0)
        self.document = Document()
        self.page = Page(self.document, text, "model", folder, folder)
        self.session = self.page.session
        self.document.callbacks.trigger_event(DocumentReady())
        self.settle()

    def poll(self):
        self.page.update()
        self.named("frames drawn").tags = self.named("frames sent").tags

    def settle(self):
        self.poll()
        while not self.session.is_at_rest or any(worker.is_busy() for worker in self.session.workers):
            self.poll()
        self.poll()
        assert self.document.to_json()

    def named(self, name):
        return self.document.get_model_by_name(name)

    def part(self, name):
        return next(x for x in self.document.models if name in getattr(x, "css_classes", ()))

    def press(self, label):
        self.click(label)
        self.settle()

    def click(self, label):
        for widget in list(self.document.models):
            if isinstance(widget, Button) and widget.label == label:
                return widget._trigger_event(ButtonClick(widget))
            if isinstance(widget, RadioButtonGroup) and label in widget.labels:
                return widget.update(active=widget.labels.index(label))
        raise AssertionError(f"no button {label}")

    def choose(self, menu, words):
        widget = self.part(menu)
        assert isinstance(widget, Select)
        widget.value = next(value for value, label in widget.options if label.startswith(words))
        self.settle()

    def knob(self, name):
        """Its slider and its field."""
        rows = (x for x in self.document.models if isinstance(x, Row))
        slider, field = next(x for x in rows if x.html_attributes.get("data-knob") == name).children
        assert isinstance(field, NumericInput)
        return slider, field

    def type(self, name, value):
        self.knob(name)[1].value = value
        self.settle()

    def play(self, samples):
        history = self.session.history
        until = history.time + samples * history.spacing
        self.session.play(True)
        while self.session.is_playing and history.time < until:
            self.poll()
        self.session.play(False)
        self.settle()

    def download(self, label):
        self.press(label)
        return self.page._takeaways.file
