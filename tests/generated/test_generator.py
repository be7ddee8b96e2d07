"""The generator covers the language, and each check notices a fault."""

import ast
import copy
import re
from pathlib import Path

import pytest
import tomli_w

import traitleap as tl
from ibm.language import drivers, interventions
from ibm.language.events import EVENT_KEYS
from ibm.language.formula import OPERATORS
from ibm.language.labels import LABEL_KEYS
from ibm.language.model import SECTIONS
from ibm.language.species import SPECIES_KEYS
from ibm.language.syntax import FUNCTIONS
from ibm.language.traits import INHERITANCE, TRAIT_KEYS
from tests.generated.case import LATER_SEEDS, MODELS, Case, Disagreement
from tests.generated.checks import CHECKS
from tests.generated.draft import traits_of
from tests.generated.generator import generate
from tests.generated.rewriting import renaming


def test_the_models_are_valid_and_use_the_whole_language():
    models = [tl.Model(**generate(seed).tables) for seed in (*range(MODELS), *LATER_SEEDS)]
    operators = {node.op for model in models for channel in model.channels for node in channel.rate.walk()}
    words = {word for model in models for word in re.findall(r"\w+", tomli_w.dumps(model.to_dict()))}
    assert not set(OPERATORS) - operators
    assert not {*FUNCTIONS, *TRAIT_KEYS, *SECTIONS, *LABEL_KEYS, "values", "founders"} - words - {"description"}


def test_the_models_use_every_key_where_it_belongs():
    """A word would not do, since `set`, `rate`, `age` and `time` are keys of several tables."""
    models = [generate(seed).tables for seed in LATER_SEEDS]

    def entries(section):
        return [entry for tables in models for entry in tables.get(section, {}).values()]

    assert set().union(*entries("events")) == set(EVENT_KEYS)
    assert set().union(*entries("interventions")) == set(interventions.KEYS)
    assert set().union(*entries("species")) == set(SPECIES_KEYS)
    for kind, (needed, optional) in drivers.KEYS.items():
        used = set().union(*(x for x in entries("drivers") if x["kind"] == kind))
        assert used == {"kind", *needed, *optional, *LABEL_KEYS}
    assert {x.get("interpolation") for x in entries("drivers")} >= set(drivers.INTERPOLATIONS)
    assert {x.get("inheritance", "clonal") for own in models for x in traits_of(own).values()} == set(INHERITANCE)


def test_smooth_autonomous_models_have_no_kinks_and_no_clock():
    for seed in range(100):
        model = tl.Model(**generate(seed, smooth=True, autonomous=True).tables)
        operators = {node.op for channel in model.channels for node in channel.rate.walk()}
        assert not operators & {"lt", "le", "eq", "min", "max", "abs", "time"} and not model.interventions


def test_the_oracle_shares_no_code_with_the_product():
    for path in (Path(__file__).parent / "oracle").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for name in [node.module] if isinstance(node, ast.ImportFrom) else [x.name for x in node.names]:
                    assert not re.match(
                        r"traitleap|ibm|deterministic|analysis|tests\.(?!oracle|generated\.oracle)", name
                    )


@pytest.mark.parametrize(
    ("check", "function", "slip"),
    [
        ("exact", "simulate", "0.3"),
        ("leap", "simulate", "0.1"),
        ("large_runs", "simulate", "0.02"),
        ("trajectory", "trajectory", "1e-4"),
        ("lande", "trajectory", "0.02 * x"),
        ("attractors", "attractors", "1e-4"),
        ("gradients", "attractors", "0.002 * x"),
        ("endpoints", "predict", "0.01 * (x + 1)^2"),
        ("tss", "simulate", "2 * (x - 1)^2"),
        ("rewritten_trajectory", "trajectory", "0.005"),
        ("rewritten_attractors", "attractors", "0.005"),
        ("rewritten_predict", "predict", "0.01 * (x + 1)^2"),
    ],
)
def test_a_check_notices_a_slip_in_the_death_rate(check, function, slip, monkeypatch):
    """The slip is made in one function of the product, on one side of the comparison."""
    case, honest = Case(12), getattr(tl, function)
    assert case.features == ("life", "niche")

    def faulty(model, **settings):
        tables = copy.deepcopy(model.to_dict())
        if "prey" in tables["species"] and (check, settings.get("method")) != ("leap", "exact"):
            tables["events"]["death"]["rate"] += f" + {slip}"
        return honest(tl.Model(**tables), **settings)

    monkeypatch.setattr(tl, function, faulty)
    if check.startswith("rewritten"):  # the renamed model has no "prey", and so no slip
        monkeypatch.setattr("tests.generated.invariance_checks.REWRITINGS", [renaming])
    with pytest.raises(Disagreement):
        CHECKS[check](case)
