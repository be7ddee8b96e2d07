"""The manual's examples print what it shows, and its links lead somewhere."""

import re

import pytest

from tests import manual

SLOW = {"gallery", "lives-theory", "maps", "random-worlds", "recording", "tutorial"}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.long] * (name in SLOW))
        for name in manual.PAGES
        if name not in manual.FOR_DEVELOPERS and "```" in manual.PAGES[name].read_text("utf-8")
    ],
)
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block, printed in manual.outputs(manual.PAGES[name].read_text("utf-8")):
        assert block["text"] and not manual.missing(block, printed), (
            f"if this is right, run `python -m tests.manual {name}`:\n" + "\n".join(printed)
        )


def test_a_wrong_output_is_noticed_and_renewed():
    page = '```python\nprint("prey = 0.25")\nprint("the end")\n```\n\n```text\nprey = 0.26\n...\n```\n'
    ((block, printed),) = manual.outputs(page)
    assert manual.missing(block, printed) == ["prey = 0.26"]
    assert manual.renewed(block, printed) == ["prey = 0.25", "..."]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", manual.BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page in manual.PAGES.values():
        for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists() and (not anchor or anchor in anchors(target)), (page.name, name, anchor)
