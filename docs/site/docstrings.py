"""Lets the site show the example of each docstring as code."""

import griffe


class Examples(griffe.Extension):
    """griffe reads a section as code only if its heading is in the plural."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring is not None:
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")
