"""Picking, opening and editing a model."""

import base64
import html
from collections.abc import Callable
from pathlib import PurePath

from bokeh.core.property.descriptors import UnsetValueError
from bokeh.layouts import column, row
from bokeh.models import CustomJS, FileInput, TextAreaInput

import traitleap as tl
from traitleap.explorer.jobs import outlines
from traitleap.explorer.mistakes import line_of
from traitleap.explorer.page import style
from traitleap.explorer.page.style import CARD, FAINT, SHRINKS
from traitleap.explorer.session import Session
from traitleap.explorer.workers import Reply

PROMPT = ""
LINE, PADDING = 20, 6  # pixels
TEXT_CSS = f"""
.bk-input-group, .bk-input-container {{ height: 100%; }}
textarea.bk-input {{
  height: 100%; resize: none; white-space: pre; padding: {PADDING}px 10px;
  font: 14px/{LINE}px ui-monospace, Menlo, Consolas, 'DejaVu Sans Mono', monospace;
  background: linear-gradient(#fde0dd, #fde0dd) no-repeat local 0 var(--mistake, -100px) / 100% {LINE}px; }}
"""
SHOW_LINE = f"""
const area = Bokeh.index.find_one(text)?.input_el, top = (text.tags[0] - 1) * {LINE}
if (area) area.spellcheck = false
if (area && top >= 0 && (top < area.scrollTop || top > area.scrollTop + area.clientHeight - {LINE}))
    area.scrollTop = top - area.clientHeight / 2
"""


class Editor:
    def __init__(self, session: Session, show: Callable[[str], None]) -> None:
        """`show` turns the page to "Edit" or "Watch"."""
        self._session, self._show, self._name = session, show, ""
        options = [(PROMPT, "Pick a model…"), *((name, name) for name in tl.bundled_models())]
        self.picker = style.menu("bundled", self._pick, options=options, value=PROMPT, width=140)
        self._file = FileInput(accept=".toml,.txt", margin=(2, 6), align="center", width=260)
        for part in ("value", "filename"):  # they arrive one after the other
            style.on_change(self._file, part, self._open)
        self._text = TextAreaInput(
            sizing_mode="stretch_both", max_length=None, styles=SHRINKS, stylesheets=[style.CSS, TEXT_CSS]
        )
        self._text.update(css_classes=["model-text"], tags=[0])
        self._text.js_on_change("tags", CustomJS(args={"text": self._text}, code=SHOW_LINE))
        style.on_change(self._text, "value_input", self._check)
        self._verdict = style.note(sizing_mode="stretch_width", css_classes=["verdict"], styles={"min-height": "40px"})
        apply = style.button("Apply", lambda: self.load(self._content, self._name), button_type="primary")
        buttons = row(apply, style.note("or open a file:", align="center"), self._file)
        self.card = column(buttons, self._text, self._verdict, sizing_mode="stretch_both", styles=CARD | SHRINKS)

    @property
    def _content(self) -> bytes:
        return str(self._text.value_input).encode(errors="replace")

    def load(self, content: bytes, name: str) -> None:
        """`name` is the file's, for a model that has none of its own."""
        text, self._name = _decoded(content), name
        style.put(self._text, value=text, value_input=text)
        self._session.text_worker.cancel("check")
        self._session.load(content, name, text, self._take_verdict_on_load)

    def _pick(self) -> None:
        if self.picker.value:
            self.load(tl.bundled_models()[self.picker.value].read_bytes(), self.picker.value)
            style.put(self.picker, value=PROMPT)

    def _open(self) -> None:
        try:
            content, name = self._file.value, self._file.filename
        except UnsetValueError:
            return
        if content and name:
            self.load(base64.b64decode(content), PurePath(name).stem)
            self._file.clear()

    def _check(self) -> None:
        worker, arguments = self._session.text_worker, (self._content, self._name, self._session.folder)
        worker.cancel("check")
        worker.ask("check", "checking the model", self._take_verdict, outlines.describe, *arguments)

    def _take_verdict_on_load(self, reply: Reply) -> None:
        self._take_verdict(reply)
        self._show("Edit" if reply.error else "Watch")

    def _take_verdict(self, reply: Reply) -> None:
        line = line_of(reply.error, self._text.value_input) if reply.error else None
        self._text.styles = SHRINKS | ({"--mistake": f"{PADDING + (line - 1) * LINE}px"} if line else {})
        self._text.tags = [line or 0]
        if reply.error:
            words = f"<b>Line {line}.</b> " * bool(line) + html.escape(reply.error)
            self._verdict.text = f'<span style="color: #b3261e; font-size: 14px">{words}</span>'
        else:
            self._verdict.text = f'<span style="color: {FAINT}; font-size: 14px">The model is valid.</span>'


def _decoded(content: bytes) -> str:
    is_wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    return content.decode("utf-16" if is_wide else "utf-8-sig", "replace").replace("\r\n", "\n")
