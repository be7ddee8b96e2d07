"""The refusals that follow from `feature_table.py`, and what the methods need of that table."""

from collections.abc import Collection, Iterable

from ibm.errors import InputError
from ibm.language.ceilings import MOST_RANDOM_LITTERS, MOST_TYPES, MOST_WITH_TRAITS
from ibm.language.feature_table import (
    BRANCHES,
    CHANCE_EXTINCTION,
    ENGINES,
    FEATURES,
    LIVES,
    METHODS,
    PAIRS,
    RECORDING_METHODS,
    RECORDINGS,
    SUBSTITUTIONS,
    Feature,
)
from ibm.language.model import Model

__all__ = [
    "BRANCHES",
    "CHANCE_EXTINCTION",
    "ENGINES",
    "FEATURES",
    "LIVES",
    "METHODS",
    "MOST_RANDOM_LITTERS",
    "MOST_TYPES",
    "MOST_WITH_TRAITS",
    "PAIRS",
    "RECORDINGS",
    "RECORDING_METHODS",
    "SUBSTITUTIONS",
    "manual_table",
    "obstacle",
    "recorded_features",
    "require",
]


def obstacle(method: str, model: Model, *asked: Feature) -> str | None:
    """Why the method cannot take the model, if it cannot. `asked` are features of the question, not of the model."""
    refused = (feature for feature in (*asked, *FEATURES) if method in feature.refused_by)
    places = (where for feature in refused for where in ([feature.name] if feature in asked else feature.find(model)))
    return next((f"{METHODS[method].title} cannot honour {where}" for where in places), None)


def require(method: str, model: Model, *asked: Feature, error: type[InputError] = InputError) -> None:
    """Refuse what the method cannot take, and name methods that take the whole model."""
    if reason := obstacle(method, model, *asked):
        able = ([x for x in group if not obstacle(x, model, *asked)] for group in (METHODS[method].kin, ENGINES))
        titles = [METHODS[group[0]].title for group in able if group]
        raise error(f"{reason}; use {', or '.join(titles) or 'the exact method at a smaller size'}")


def recorded_features(model: Model, record: Collection[str]) -> list[Feature]:
    """To be passed to `obstacle` and `require` as what is asked."""
    return [feature for name, feature in RECORDINGS if name in record and any(True for _ in feature.find(model))]


def manual_table(features: Iterable[Feature] = FEATURES, methods: Collection[str] = METHODS) -> str:
    """A table of docs/features.md."""
    rows = [["feature", *(f"`{method}`" for method in methods)]]
    for feature in features:
        cells = ("**no**" if method in feature.refused_by else feature.remarks.get(method, "yes") for method in methods)
        rows.append([feature.name, *cells])
    head, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([head, "|---" * len(rows[0]) + "|", *body])
