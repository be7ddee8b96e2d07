"""The downloads, and the command or script that repeats the run."""

from urllib.parse import quote

from bokeh.layouts import column, row
from bokeh.models import CustomJS, TextAreaInput

from traitleap.explorer.page import style
from traitleap.explorer.page.editor import TEXT_CSS
from traitleap.explorer.page.style import CARD, FAINT, INK, SHRINKS
from traitleap.explorer.takeaways import Takeaways

DOWNLOAD = """
const link = document.createElement("a")
link.href = cb_obj.tags[0], link.download = ""
link.click()
"""
READABLE = f"textarea.bk-input[disabled] {{ opacity: 1; cursor: text; color: {INK}; background: #f8f9fb; }}"
ADVICE = "This repeats the run up to now, seed for seed. What you changed on the way is in it as interventions."


class Saving:
    def __init__(self, takeaways: Takeaways) -> None:
        self._takeaways, self._downloads = takeaways, 0
        self._language = style.switch(["Command", "Python script"], self._show_recipe)
        self._text = TextAreaInput(sizing_mode="stretch_both", max_length=None, disabled=True, styles=SHRINKS)
        self._text.update(css_classes=["recipe"], stylesheets=[style.CSS, TEXT_CSS, READABLE])
        self._text.js_on_change("tags", CustomJS(code=DOWNLOAD))
        self._copy = style.button("Copy", lambda: None)
        self._copy.js_on_click(CustomJS(args={"text": self._text}, code="navigator.clipboard.writeText(text.value)"))
        files = row(
            style.button("Download the run", takeaways.save_run, button_type="primary"),
            style.button("Download the figures", takeaways.save_figures),
            style.button("Save the model", takeaways.save_model),
        )
        advice = style.note(ADVICE, align="center", styles={"color": FAINT}, sizing_mode="stretch_width")
        recipe = row(self._language, self._copy, advice, sizing_mode="stretch_width")
        self.card = column(files, recipe, self._text, sizing_mode="stretch_both", spacing=4, styles=CARD | SHRINKS)
        self._show_recipe()

    def update(self, news: set[str]) -> None:
        if "recipe" in news:
            self._show_recipe()
        if "download" in news and (file := self._takeaways.file):
            self._downloads += 1  # so that the same file can be fetched again
            self._text.tags = [f"/downloads/{file.parent.name}/{quote(file.name)}?{self._downloads}"]

    def _show_recipe(self) -> None:
        recipe = self._takeaways.recipe
        self._text.update(value=recipe[self._language.active] if recipe else "", placeholder="Pause the run to see it.")
        self._copy.disabled = recipe is None
