"""Generated code and interval bounds against plain evaluation, on random expressions."""

import numba
import numpy as np
import pytest

from ibm.engine.exact.state import ExactState
from ibm.engine.intervals import put
from ibm.engine.plan import COUNTS
from ibm.engine.planning import make_plan
from ibm.engine.state import bound, evaluate
from ibm.language import formula
from tests.support import model, with_traits

FORMS = [
    *(f"({{}} {sign} {{}})" for sign in ("+", "-", "*", "/", "^", "<", "<=", "==", "!=", "and", "or")),
    *(f"{name}({{}})" for name in ("abs", "exp", "log", "sqrt", "tanh", "sin", "cos", "-")),
    *(f"{name}({{}})" for name in ("tan", "atan", "erf", "log10", "log2", "floor")),
    "mod({}, {})",
    *(
        "({})^2",
        "({})^3",
        "({})^-1",
        "({})^-2",
        "({})^0.5",
        "(not {})",
        "min({}, {})",
        "max({}, {})",
        "where({}, {}, {})",
    ),
]


def random_expression(random, depth, leaves=("(a - 2)", "(b - 1)", "a", "b", "0", "1.5")):
    if depth == 0:
        return random.choice(leaves)
    form = random.choice(FORMS)
    return form.format(*(random_expression(random, random.integers(depth), leaves) for _ in range(form.count("{}"))))


@numba.njit
def _value(s, index, a, b):
    s.values[COUNTS], s.values[COUNTS + 1] = a, b
    evaluate(s, index, s.values, 1, s.scratch)
    return s.scratch[0]


@numba.njit
def _bounds(s, index, box):
    for k in range(2):
        put(s.bounds, COUNTS + k, box[k, 0], box[k, 1])
    return bound(s, index)


@pytest.mark.parametrize("seed", [1, 2])
def test_values_agree_and_lie_within_their_bounds(seed):
    random = np.random.default_rng(seed)
    texts = [f"{random_expression(random, 4)} + 0 * a" for _ in range(50)]
    described = model({"a": 1, "b": 1}, *(("a ->", text) for text in texts))
    engine = ExactState(make_plan(described), np.zeros(1))
    for text, channel, index in zip(texts, described.channels, engine.plan.channels["formula"], strict=True):
        for _ in range(20):
            box = np.sort(random.choice([0, 1, 2, 3, *random.uniform(0, 8, 3)], (2, 2)))
            low, high, doubt = _bounds(engine, index, box)
            for point in [*box.T, *random.uniform(box[:, 0], box[:, 1], (4, 2)), np.clip([2, 1], *box.T)]:
                value = _value(engine, index, *map(float, point))
                plain = formula.evaluate(channel.rate, lambda leaf, point=point: point[leaf.value])
                assert value == pytest.approx(plain, rel=1e-6, abs=1e-12, nan_ok=True), (text, point)
                slack = 1e-12 * min(abs(value), 1e300)
                assert doubt if np.isnan(value) else low - slack <= value <= high + slack, (text, point, box)


@numba.njit
def _for_all(s, index, n):
    evaluate(s, index, s.rows[0, 0], n, s.scratch)


@pytest.mark.parametrize("traits", ["x", "xy"])
def test_many_individuals_at_once_get_the_numbers_that_each_gets_alone(traits):
    random = np.random.default_rng(3)
    texts = [random_expression(random, 3, ["x", f"({traits[-1]} - 1)", "a", "0"]) + " + 0 * x" for _ in range(25)]
    species = {"a": with_traits(20, **{name: {"initial": 0} for name in traits})}
    engine = ExactState(make_plan(model(species, *(("a ->", text) for text in texts))), np.zeros(1))
    engine.values[COUNTS], rows = 3, random.choice([0, 1, *random.normal(size=9)], (19, len(traits)))
    for text, index in zip(texts, engine.plan.channels["formula"], strict=True):
        alone = []
        for engine.rows[0, 0] in rows:
            _for_all(engine, index, 1)
            alone.append(engine.scratch[0])
        engine.rows[0, :19] = rows
        for n in (7, 8, 19):
            engine.scratch[:] = 77
            _for_all(engine, index, n)
            np.testing.assert_array_equal(engine.scratch[: n + 1], [*alone[:n], 77], text)


def test_neither_values_nor_names_reach_the_compiled_code():
    def address(name, value, rate):
        return make_plan(model({name: 1}, (f"{name} ->", rate), parameters={"k": value}, run={"size": value})).address

    assert address("a", 1, "3 + k * a") == address("prey", 7, "0.1 + k * prey") != address("a", 1, "3 + k / a")
