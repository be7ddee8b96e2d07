"""Questions that a method refuses where fitness is a long-run average."""

from ibm.language.features import LONG_RUN, Feature

_RESTLESS = "where the world or the community never repeats itself"
BRANCHES = Feature(f"a range to follow branches over, {_RESTLESS}", lambda _: (), LONG_RUN)
PAIRS = Feature(f"`coexistence`, {_RESTLESS}", lambda _: (), LONG_RUN)
SUBSTITUTIONS = Feature(f"substitution among discrete values or founders, {_RESTLESS}", lambda _: (), LONG_RUN)
LIVES = Feature(f"ages, two parents or `catch`, {_RESTLESS}", lambda _: (), LONG_RUN)
