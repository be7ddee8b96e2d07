"""The manual's snippets, run in order as a reader would."""

import re
import shlex
from pathlib import Path

import pytest

from traitleap.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [
    "README.md",
    "docs/tutorial.md",
    "docs/python.md",
    "docs/landscapes.md",
    "docs/changing-world.md",
    "docs/models.md",
    "docs/founders.md",
    "docs/theory.md",
    "docs/seasons.md",
    "docs/features.md",
    "docs/distributions.md",
    "docs/tracking.md",
    "docs/recording.md",
]


@pytest.mark.parametrize("page", PAGES)
def test_snippets(page, tmp_path, monkeypatch, capsys):
    """A TOML block is added to pond.toml, which must then be valid."""
    monkeypatch.chdir(tmp_path)
    blocks, names = re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL), {}
    for language, text in blocks:
        if language == "toml":
            with open("pond.toml", "a") as file:
                file.write(f"{text}\n")
            main(["check", "pond.toml"])
        elif language == "python":
            exec(text, names)
        elif language == "sh":
            for words in (shlex.split(line, comments=True) for line in text.splitlines()):
                if words[0] == "traitleap":
                    main(words[1:])
        else:  # what the command before it prints
            printed = capsys.readouterr().out
            assert all(line in printed for line in text.splitlines()), printed
    assert blocks


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
