"""Hooks for mkdocs, which add the pages that only the site has: its front page and the two references."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import traitleap as tl

README = Path(__file__).parents[2] / "README.md"
COMMANDS = """
::: mkdocs-click
    :module: traitleap.cli.program
    :command: commands
    :prog_name: traitleap
"""
# Its other methods serve the packages, and are not public.
MODEL = "\n    options: {members: [with_changes, to_dict, to_toml]}"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    front = re.sub(r"\]\((?!https:|#)", "](../", README.read_text("utf-8")).replace("](../docs/", "](")
    names = [name for name in tl.__all__ if callable(getattr(tl, name))]
    functions = "# Functions and classes\n\nAll are reached through `import traitleap as tl`.\n\n"
    functions += "\n".join(f"::: traitleap.{name}{MODEL * (name == 'Model')}" for name in names)
    for name, text in {"index.md": front, "all-commands.md": COMMANDS, "all-functions.md": functions}.items():
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """The site does not hold the source, so a link to that becomes plain text."""
    return re.sub(r"\[([^]]+)\]\(\.\./[^)]+\)", r"\1", markdown)
