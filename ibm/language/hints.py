"""What to write here, for what people bring from R, Python and papers."""

from collections.abc import Collection

from ibm.errors import InputError

CHOICE = "write where(test, a, b), which is a if the test holds and else b"
_SAME_FUNCTION = {
    "ln": "log",
    "arctan": "atan",
    "ceiling": "ceil",
    "fabs": "abs",
    "sgn": "sign",
    "rnorm": "normal",
    "runif": "uniform",
    "rlnorm": "lognormal",
    **dict.fromkeys(("pmin", "fmin", "minimum"), "min"),
    **dict.fromkeys(("pmax", "fmax", "maximum"), "max"),
    **dict.fromkeys(("average", "avg"), "mean"),
}
_FUNCTIONS_WRITTEN_OUT = {
    "sinh": "write (exp(x) - exp(-x)) / 2",
    "cosh": "write (exp(x) + exp(-x)) / 2",
    "expm1": "write exp(x) - 1",
    "log1p": "write log(1 + x)",
    "logit": "write log(x / (1 - x))",
    "cbrt": "write x^(1/3)",
    "pnorm": "write (1 + erf(x / sqrt(2))) / 2",
    "dnorm": "write exp(-x^2 / 2) / sqrt(2 * pi)",
    "rexp": "write exponential(mean), with the mean and not the rate",
    **dict.fromkeys(("pow", "power"), "write x^y"),
    **dict.fromkeys(("if", "ifelse", "if_else", "piecewise"), CHOICE),
    **dict.fromkeys(("asin", "arcsin"), "write atan(x / sqrt(1 - x^2))"),
    **dict.fromkeys(("acos", "arccos"), "write pi / 2 - atan(x / sqrt(1 - x^2))"),
    **dict.fromkeys(("logistic", "plogis", "expit", "sigmoid"), "write 1 / (1 + exp(-x))"),
    **dict.fromkeys(("heaviside", "step"), "write (x > 0), which is 1 or 0"),
    **dict.fromkeys(("clip", "clamp"), "write min(max(x, low), high)"),
    **dict.fromkeys(("var", "variance", "sd", "std"), "a variance is mean(prey, other.x^2) - mean(prey, other.x)^2"),
}
STRAY_SIGNS = {
    "=": "compare with '=='",
    "&": "write 'and'",
    "|": "write 'or', or abs(...)",
    "!": "write 'not'",
    "%": "write mod(a, b)",
    "?": CHOICE,
    **dict.fromkeys("[]{}", "only round brackets group, and a name needs no index"),
}
NOBODY = ("0", "\N{EMPTY SET}", "\N{LATIN CAPITAL LETTER O WITH STROKE}", "nothing", "none", "null", "nobody", "empty")
LEAVE_EMPTY = "for nobody, leave that side empty: 'prey ->' is a death, and '-> new prey' an arrival"


def unknown_call(name: str, of_time: bool, declared: Collection[str], functions: Collection[str]) -> InputError:
    """For `name(...)`, which is no function. A near spelling is no help: sinh is not sin, nor cost cos."""
    if name in declared:
        advice = f"write plain {name} for its present value; " * of_time
        return InputError(f"'{name}' is no function: {advice}a product needs '*', as in {name} * (...)")
    bare = name.rpartition(".")[2]  # as in np.exp
    folded, start = bare.casefold(), f"unknown function '{name}'"
    if (same := _SAME_FUNCTION.get(folded, folded)) in functions:
        return InputError(f"{start}; did you mean '{same}'?{' Letter case matters' * (bare != folded)}")
    if folded in _FUNCTIONS_WRITTEN_OUT:
        return InputError(f"{start}; {_FUNCTIONS_WRITTEN_OUT[folded]}")
    return InputError(
        f"{start}; if it is a number, a product needs '*'. The functions are {', '.join(sorted(functions))}"
    )
