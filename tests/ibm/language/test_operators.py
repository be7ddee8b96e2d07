"""Each function of the language means the same to every layer. A failure names the file that lacks it."""

import numpy as np
import pytest
from scipy import stats

import traitleap as tl
from deterministic.compiled.programs import evaluate
from deterministic.equations.graph import Graph
from ibm.engine.intervals import OPCODES
from ibm.language.formula import DRAWS, OPERATORS
from ibm.language.formula import evaluate as value_of
from ibm.language.syntax import ABBREVIATIONS, FUNCTIONS, parse
from tests.support import assert_mean, final, model

NAMES = [name for name in FUNCTIONS if name not in ("sum", "mean", *ABBREVIATIONS, *DRAWS)]


@pytest.mark.parametrize("name", NAMES)
def test_the_theory_has_its_value_and_derivative(name):
    assert name in OPERATORS, "give its meaning in ibm/language/formula.py"
    assert name in OPCODES, "give it an opcode and bounds in ibm/engine/intervals.py"
    graph, at = Graph(4), np.array([0.7, 0.4, 1.3])
    node, arguments = graph(name, *range(1, 1 + FUNCTIONS[name])), at[: FUNCTIONS[name]]
    value, slope = evaluate(*graph.program([node, *graph.derivatives([node], [1])[0]]), at[None], np.empty((1, 0)))[
        0, 0
    ]
    assert value == pytest.approx(OPERATORS[name](*arguments)), "compute it in deterministic/compiled/programs.py"
    up, down = (OPERATORS[name](arguments[0] + step, *arguments[1:]) for step in (1e-6, -1e-6))
    assert slope == pytest.approx((up - down) / 2e-6, abs=1e-8), "differentiate it in deterministic/equations/graph.py"


def test_the_exact_engine_has_their_values_and_bounds():
    """If not, see ibm/engine/codegen.py and intervals.py."""
    rates = [f"2 + {name}({', '.join(['a', '0.4', '1.3'][: FUNCTIONS[name]])})" for name in NAMES]
    tallies = dict.fromkeys((f"of_{name}" for name in NAMES), 0)
    events = ((f"-> new {tally}", rate) for tally, rate in zip(tallies, rates, strict=True))
    run = tl.simulate(model({"a": 0.7, **tallies}, *events), size=1000, until=1, replicates=20, seed=1, method="exact")
    for name, tally in zip(NAMES, tallies, strict=True):
        mean = 1000 * (2 + OPERATORS[name](*[0.7, 0.4, 1.3][: FUNCTIONS[name]]))
        assert_mean(final(run, tally), mean, mean)


@pytest.mark.parametrize(
    ("text", "value"),
    {
        "ceil(1.2) + ceil(-1.2) + ceil(3)": 4,
        "floor(-1.2)": -2,
        "round(2.5) + round(-1.4)": 2,
        "sign(-3) + 10 * sign(0) + 100 * sign(1e-300)": 99,
        "mod(-1, 12)": 11,
        "floor(log10(1000)) + floor(log2(8))": 6,
    }.items(),
)
def test_whole_numbers(text, value):
    assert value_of(parse(text), None) == value


@pytest.mark.parametrize(
    ("text", "law"),
    {
        "normal(1, 2)": stats.norm(1, 2),
        "normal(0, 1) - normal(0, 1)": stats.norm(0, 2**0.5),
        "uniform(1, 3)": stats.uniform(1, 2),
        "exponential(3)": stats.expon(0, 3),
        "lognormal(1, 0.5)": stats.lognorm(0.5, 0, np.e),
        "bernoulli(0.5) + uniform(0, 1)": stats.uniform(0, 2),
    }.items(),
)
def test_random_functions_have_their_laws(text, law):
    rng, tree = np.random.default_rng(1), parse(text)
    assert stats.kstest([value_of(tree, None, rng) for _ in range(1000)], law.cdf).pvalue > 1e-3


def test_a_rate_is_not_random():
    with pytest.raises(tl.InputError, match=r"events\..*rate: normal\(\.\.\.\) is random"):
        model({"a": 1}, ("a ->", "1 + normal(0, 0.1)"))
