import math
import re

import pytest

import traitleap as tl
from tests.support import model


def value(text):
    return model({"a": 1}, parameters={"x": 3, "δ": 0.5, "lambda": 2, "result": text}).parameters["result"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1/2", 0.5),
        ("1 - 2 - 3", -4),
        ("8 / 4 / 2", 1),
        ("-x**2", -9),
        ("-x^2 + 1", -8),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("2 * x ^ 2", 18),
        ("x * x * x / x / x", 3),
        ("1e-3 + .5 + 2.", 2.501),
        ("1 < x <= 3", 1),
        ("1 < x < 2", 0),
        ("x >= 3 and x != 2", 1),
        ("not x > 4 or 0 and 0", 1),
        ("where(x == 3, 7, 1 / 0)", 7),
        ("min(4, x, 5) + max(1, 2)", 5),
        ("sqrt(abs(-x)) * exp(log(2)) + tanh(1) + sin(pi / 2) + cos(0)", 2 * math.sqrt(3) + math.tanh(1) + 2),
        ("δ * lambda", 1),
        ("2 × x − 1", 5),
    ],
)
def test_value(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the expression ends"),
        ("2x", "a product needs '*'"),
        ("x(1 + x)", "a product needs '*'"),
        ("0,5", "write decimals with a point"),
        ("(1 + x", "expected ')'"),
        ("1 + * 2", "found '*' (character 5"),
        ("x = 3", "compare with '=='"),
        ("Exp(1)", "did you mean 'exp'? Letter case matters"),
        ("exp(1, 2)", "takes 1 argument"),
        ("lamda", "did you mean 'lambda'"),
        ("__import__('os')", "unknown function"),
        ("x.real", "unknown parameter"),
        ("t", "put a formula that varies under [environment]"),
        ("1e999", "too large"),
        ("9^9^9", "must be a finite number"),
        ("(" * 500 + "1" + ")" * 500, "nested more than"),
        ("+".join("x" * 5000), "operations deep"),
    ],
    ids=lambda text: text[:20],
)
def test_refusal(text, message):
    with pytest.raises(tl.InputError, match=r"^parameters\.result: .*" + re.escape(message)):
        value(text)


@pytest.mark.parametrize("name", ["lambda", "gamma", "beta", "E", "I", "S", "Sa", "N", "δ", "t", "pi", "exp", "size"])
def test_a_declared_name_always_wins(name):
    def counts(rate, species):
        decay = model({species: 50}, (f"{species} ->", f"exp({rate}) / {species}"), parameters={rate: 3})
        return tl.simulate(decay, until=1, samples=5, seed=1)["count"].values.tolist()

    assert counts(name, "a") == counts("k", name) == counts("k", "a")
