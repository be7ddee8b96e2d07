"""Warnings about wording that is valid, but does something else than it seems to. They hold for every method."""

import warnings
from collections.abc import Iterator

from ibm.errors import ModelWarning
from ibm.language.model import Model

_SETTINGS = ("size", "until", "samples", "replicates", "seed")


def warn_of_slips(model: Model) -> None:
    for message in (*_settings_among_parameters(model), *model.scope.aggregates_without_other):
        warnings.warn(message, ModelWarning, stacklevel=1)  # from one place, so that Python shows each once


def _settings_among_parameters(model: Model) -> Iterator[str]:
    for name in _SETTINGS:
        if name in model.constants.values and model.constants.values[name] != getattr(model.settings, name):
            yield (
                f"parameters.{name} is a number for expressions to read, and does not set the run's {name}; "
                "move it to [run] for that, or else give it another name"
            )
