"""The grammar of expressions. Text is parsed here and never evaluated."""

import itertools
import math
import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

from ibm.errors import InputError
from ibm.language.formula import DRAWS, Formula, number
from ibm.language.hints import CHOICE, STRAY_SIGNS

NAME = r"[^\W\d]\w*"
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
RESERVED = frozenset({"and", "or", "not", "new", "other", "partner"})
MAX_NESTING = 50

_TOKEN = re.compile(
    rf"(?P<number>{NUMBER})|(?P<name>{NAME}(?:\.{NAME})*)|(?P<sign>\*\*|[<>=!]=|[-+*/^(),<>])|(?P<stray>\S)"
)
# Typeset signs arrive with text pasted from a paper.
_TYPESET = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\N{HYPHEN}": "-",
        "\N{NON-BREAKING HYPHEN}": "-",
        "\N{EM DASH}": "-",
        "\N{DIVISION SIGN}": "/",
        "\N{DIVISION SLASH}": "/",
        "\N{SUPERSCRIPT TWO}": "^2",
        "\N{SUPERSCRIPT THREE}": "^3",
        "\N{MODIFIER LETTER CIRCUMFLEX ACCENT}": "^",
        "\N{ZERO WIDTH SPACE}": "",
        "\N{ZERO WIDTH NO-BREAK SPACE}": "",
        "\N{MULTIPLICATION SIGN}": "*",
        "\N{MIDDLE DOT}": "*",
        "\N{DOT OPERATOR}": "*",
        "\N{ASTERISK OPERATOR}": "*",
        "\N{LESS-THAN OR EQUAL TO}": "<=",
        "\N{GREATER-THAN OR EQUAL TO}": ">=",
        "\N{NOT EQUAL TO}": "!=",
        "\N{RIGHTWARDS ARROW}": "->",
        "\N{LONG RIGHTWARDS ARROW}": "->",
    }
)
FUNCTIONS = (  # with their numbers of arguments
    {"where": 3}
    | dict.fromkeys(("sum", "mean", "min", "max", "mod", "normal", "uniform", "lognormal"), 2)
    | dict.fromkeys(("abs", "exp", "log", "log10", "log2", "sqrt", "tanh", "sin", "cos", "tan", "atan", "erf"), 1)
    | dict.fromkeys(("floor", "ceil", "round", "sign", "exponential", "bernoulli"), 1)
)
# Written with other operators, so that every layer knows where they jump.
ABBREVIATIONS: dict[str, Callable[[Formula], Formula]] = {
    "ceil": lambda x: Formula("sub", number(0), Formula("floor", Formula("neg", x))),
    "round": lambda x: Formula("floor", Formula("add", x, number(0.5))),
    "sign": lambda x: Formula("sub", Formula("lt", number(0), x), Formula("lt", x, number(0))),
}
_DRAWS_SO_FAR = itertools.count()
# A call of an unknown function is a name with one of these after it. Only the scope can say what is wrong with it.
CALLED, CALLED_WITH_TIME = "(...)", "(t)"


def plain_signs(text: str) -> str:
    if re.search("[\N{SUPERSCRIPT TWO}\N{SUPERSCRIPT THREE}]{2}", text):
        raise InputError("write a power of several digits with '^'")
    return text.translate(_TYPESET)


def plain_letters(text: str) -> str:
    """One spelling for letters that look the same, such as the micro sign and mu."""
    return unicodedata.normalize("NFC", text).replace("\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}")


def parse(text: str) -> Formula:
    """The tree of `text`. Its names are still `name` leaves, which `Scope.bind` gives a meaning."""
    try:
        return _Parser(plain_signs(text)).whole()
    except _UnknownCall as call:
        return Formula("name", value=str(call))


class _UnknownCall(Exception):
    """Ends the parsing, since the arguments may be written in the manner of another language."""


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


class _Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [_Token(str(m.lastgroup), m.group(), m.start() + 1) for m in _TOKEN.finditer(text)]
        self.tokens.append(_Token("end", "", len(text) + 1))
        self.position = 0
        self.nesting = 0

    @property
    def token(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *texts: str) -> str | None:
        if self.token.text not in texts:
            return None
        self.position += 1
        return self.tokens[self.position - 1].text

    def error(self, cause: str) -> InputError:
        shown = self.text if len(self.text) <= 200 else self.text[:200] + "..."
        return InputError(f'{cause} (character {self.token.column} of "{shown}")')

    def unexpected(self, wanted: str) -> InputError:
        kind, text, _ = self.token
        if kind == "end":
            return self.error(f"expected {wanted}, but the expression ends")
        if kind == "stray":
            hint = f"; {STRAY_SIGNS[text]}" if text in STRAY_SIGNS else ""
            return self.error(f"'{text}' has no meaning in an expression{hint}")
        return self.error(f"expected {wanted}, but found '{text}'")

    def unfinished(self, wanted: str) -> InputError:
        """The error for what follows a complete operand."""
        kind, text, _ = self.token
        before = self.tokens[self.position - 1]
        if {text, before.text} & {"if", "then", "else"}:
            return self.error(f"there is no 'if' in an expression; {CHOICE}")
        if kind in ("name", "number") or text == "(":
            return self.error(f"no operator between '{before.text}' and '{text}'; a product needs '*'")
        if text == "," and before.kind == "number":
            return self.error("unexpected ','; write decimals with a point, and no thousands separator")
        return self.unexpected(wanted)

    def whole(self) -> Formula:
        tree = self.disjunction()
        if self.token.kind != "end":
            raise self.unfinished("an operator")
        return tree

    def descend(self) -> None:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise self.error(f"the expression is nested more than {MAX_NESTING} deep")

    def disjunction(self) -> Formula:
        tree = self.conjunction()
        while self.take("or"):
            tree = Formula("or", tree, self.conjunction())
        return tree

    def conjunction(self) -> Formula:
        tree = self.negation()
        while self.take("and"):
            tree = Formula("and", tree, self.negation())
        return tree

    def negation(self) -> Formula:
        negations = 0
        while self.take("not"):
            negations += 1
        tree = self.comparison()
        for _ in range(negations):
            tree = Formula("not", tree)
        return tree

    def comparison(self) -> Formula:
        left = self.addition()
        chain = None
        while sign := self.take("<", "<=", ">", ">=", "==", "!="):
            right = self.addition()
            op = {"<": "lt", ">": "lt", "<=": "le", ">=": "le"}.get(sign, "eq")
            test = Formula(op, right, left) if sign[0] == ">" else Formula(op, left, right)
            if sign == "!=":
                test = Formula("not", test)
            chain = test if chain is None else Formula("and", chain, test)
            left = right
        return left if chain is None else chain

    def addition(self) -> Formula:
        tree = self.product()
        while sign := self.take("+", "-"):
            tree = Formula("add" if sign == "+" else "sub", tree, self.product())
        return tree

    def product(self) -> Formula:
        tree = self.signed()
        while sign := self.take("*", "/"):
            factor = self.signed()
            if sign == "*" and factor is tree:
                tree = Formula("square", tree)  # known not to be negative, which tightens bounds
            else:
                tree = Formula("mul" if sign == "*" else "div", tree, factor)
        return tree

    def signed(self) -> Formula:
        self.descend()
        if sign := self.take("-", "+"):
            tree = Formula("neg", self.signed()) if sign == "-" else self.signed()
        else:
            tree = self.operand()
            if self.take("**", "^"):
                exponent = self.signed()
                tree = Formula("square", tree) if exponent is number(2) else Formula("pow", tree, exponent)
        self.nesting -= 1
        return tree

    def operand(self) -> Formula:
        kind, text, _ = self.token
        if self.take("("):
            tree = self.disjunction()
            if not self.take(")"):
                raise self.unfinished("')'")
            return tree
        if kind == "number":
            if math.isinf(float(text)):
                raise self.error(f"{text} is too large a number")
            self.position += 1
            return number(float(text))
        if kind != "name" or text in ("and", "or", "not"):
            raise self.unexpected("a number, a name or '('")
        self.position += 1
        return self.call(text) if self.token.text == "(" else Formula("name", value=text)

    def call(self, function: str) -> Formula:
        if function not in FUNCTIONS:
            of_time = [token.text for token in self.tokens[self.position : self.position + 3]] == ["(", "t", ")"]
            raise _UnknownCall(function + (CALLED_WITH_TIME if of_time else CALLED))
        self.take("(")
        args = [self.disjunction()]
        while self.take(","):
            args.append(self.disjunction())
        if self.token.text != ")":
            raise self.unfinished("')'")
        while function in ("min", "max") and len(args) > 2:
            args[:2] = [Formula(function, *args[:2])]
        if len(args) != FUNCTIONS[function]:
            raise self.error(f"{function} takes {FUNCTIONS[function]} argument(s), not {len(args)}")
        if function in ("sum", "mean") and args[0].op != "name":
            raise self.error(f"the first argument of {function} must name a species or one of its states")
        self.take(")")
        if function in ABBREVIATIONS:
            return ABBREVIATIONS[function](*args)
        if function in DRAWS:
            return Formula(function, *args, value=next(_DRAWS_SO_FAR))
        return Formula(f"{function}_over" if function in ("sum", "mean") else function, *args)
