"""Small models, each of which stands for a kind that is easy to get wrong. The classic ones are bundled."""

from pathlib import Path

import traitleap as tl


def case(name, **changes):
    return tl.load(tl.bundled_models().get(name) or Path(__file__).with_name(f"{name}.toml")).with_changes(changes)
