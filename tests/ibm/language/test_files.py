"""Model files as people save them."""

import re

import pytest
import xarray as xr

import traitleap as tl

CLEAN = """# Größe and µ
[parameters]
delta = 0.5
shift = -1e-1
[species.prey]
initial = 2.0
[species.prey.traits.theta]
initial = -0.5
min = -inf
[events]
birth = { effect = "prey -> prey + new prey", rate = "2 - shift * theta**2" }  # "don't" # é
death = { effect = "prey ->", rate = "delta * prey" }
[run]
size = 100
until = 2
seed = 1
"""
SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows line ends": CLEAN.replace("\n", "\r\n").encode(),
    "old Mac line ends": CLEAN.replace("\n", "\r").encode(),
    "code page in comments": CLEAN.encode("cp1252"),
    "typeset minus and arrow": CLEAN.replace("->", "→").replace("-", "−").encode(),
    "curly quotes": re.sub(r'= "([^"]*)"', r"= “\1”", CLEAN).encode(),
    "no-break spaces": CLEAN.replace(" ", "\N{NO-BREAK SPACE}").encode(),
    "Greek names": CLEAN.replace("delta", "δ").replace("theta", "θ").encode(),
    "micro sign and mu": CLEAN.replace("delta =", "\N{MICRO SIGN} =").replace("delta", "μ").encode(),
    "caret": CLEAN.replace("**2", "^2").replace("100", '"10^2"').encode(),
    "superscript": CLEAN.replace("**2", "²").encode(),
    "numbers in quotes": re.sub(r"= ([-0-9][^\n]*)", r'= "\1"', CLEAN).encode(),
    "bare points": CLEAN.replace("0.5", ".5").replace("2.0", "2.").encode(),
}


def simulated(content, tmp_path):
    (tmp_path / "a.toml").write_bytes(content)
    return tl.simulate(tmp_path / "a.toml").drop_vars("trait")


@pytest.mark.parametrize("form", SAME)
def test_each_form_gives_the_clean_files_result(form, tmp_path):
    xr.testing.assert_equal(simulated(SAME[form], tmp_path), simulated(CLEAN.encode(), tmp_path))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("delta = 0.5", "delta = 0,5").encode(), "line 3.*write decimals with a point"),
        (CLEAN.replace("delta = 0.5", 'delta = "0,5"').encode(), "parameters.delta: .*write decimals with a point"),
        (CLEAN.replace("size = 100", "size = 10 000").encode(), "no thousands separator"),
        (CLEAN.replace("delta * prey", "2prey").encode(), "a product needs '\\*'"),
        (CLEAN.replace("delta = 0.5", "delta = 2shift").encode(), "a product needs '\\*' before 's'"),
        (CLEAN.replace('"delta * prey"', "delta * prey").encode(), "line 12.*expressions need quotes"),
        (CLEAN.replace("delta * prey", "Delta * prey").encode(), "did you mean 'delta'\\? Letter case matters"),
        (CLEAN.replace("[events]", "[Events]").encode(), "did you mean 'events'\\? Letter case matters"),
        (CLEAN.replace("shift", "größe").encode("cp1252"), "line 4 is not UTF-8 text"),
        (CLEAN.encode() + b"#" * 10**6, "at most 1,000,000 bytes"),
        (CLEAN.replace("delta * prey", "(" * 999 + "1" + ")" * 999).encode(), "nested more than 50 deep"),
        (CLEAN.replace("seed = 1", "samples = 1e9").encode(), "run: samples: can be at most 10,000,000"),
        (
            CLEAN.replace("2.0", "1e14").encode(),
            "species.prey.initial: a density of 1e\\+14 at size 100 is 1e\\+16 individuals",
        ),
        (CLEAN.replace("delta * prey", "__import__('os').mkdir('x')").encode(), "unknown function '__import__'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_ambiguous_or_excessive_file_is_refused_with_its_cause(content, message, tmp_path):
    with pytest.raises(tl.InputError, match=message):
        simulated(content, tmp_path)
