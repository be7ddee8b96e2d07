"""Model files as people save them: from bytes to tables, whatever the editor, or a plain reason why not."""

import codecs
import re
import tomllib
from typing import Any

from ibm.errors import InputError
from ibm.language.syntax import NUMBER, plain_letters, plain_signs

MAX_FILE_BYTES = 1_000_000
UNKNOWN_LETTER = "\N{REPLACEMENT CHARACTER}"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CURLY = "\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}\N{DOUBLE LOW-9 QUOTATION MARK}"
_PIECE = re.compile(
    r"(?P<comment>(?:#|```)[^\n]*)"  # a Markdown fence comes along when a model is pasted
    r"""|(?P<string>"{3}(?:\\.|[^\\])*?"{3,5}|'{3}.*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*')"""
    rf"|[{_CURLY}](?P<curly>[^{_CURLY}\"\n]*)[{_CURLY}\"]"
    rf"""|(?P<rest>[^#`"'{_CURLY}]+)""",
    re.DOTALL,
)
_GREEK_KEY = re.compile(r"(?<![\w-])(?=[\w-]*[^\W\x00-\x7f])[\w-]+(?=[ \t]*[=.\]])")
_BARE_POINT = re.compile(r"(?<=[=\[,])[ \t]*([+-]?(?:\.[0-9]+|[0-9]+\.)(?:[eE][+-]?[0-9]+)?)(?=[ \t]*(?:[,}\]\n]|$))")


def read_tables(content: bytes) -> dict[str, Any]:
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"a model file holds at most {MAX_FILE_BYTES:,} bytes")
    text = plain_text(content)

    def repaired(piece: re.Match[str]) -> str:
        if piece["comment"]:
            return ""
        if UNKNOWN_LETTER in piece[0]:
            line = text.count("\n", 0, piece.start() + piece[0].index(UNKNOWN_LETTER)) + 1
            raise InputError(
                f"line {line} is not UTF-8 text, and its code page cannot be known; save the file as UTF-8"
            )
        if piece["rest"] is None:
            return piece["string"] or f'"{piece["curly"]}"'
        rest = re.sub(r"[^\S\n]", " ", plain_signs(piece["rest"]))
        return _BARE_POINT.sub(lambda number: f" {float(number[1])!r}", _GREEK_KEY.sub(r'"\g<0>"', rest))

    if not (tables := parse_toml(_PIECE.sub(repaired, text))):
        raise InputError("the file is empty; to start from an example: traitleap models allee -o NEW.toml")
    return tables


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        where = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(where[1]) - 1 if where else -1].strip()
        raise InputError(f"not valid TOML: {error}{_hint(line)}") from None


def plain_text(content: bytes) -> str:
    """Whatever its encoding and line ends. A letter of a legacy code page becomes `UNKNOWN_LETTER`."""
    return plain_letters(_decoded(content)).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _decoded(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:2]:  # UTF-16 without its mark
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    # A legacy code page does no harm in comments.
    return content.decode(encoding, "replace")


def _hint(line: str) -> str:
    bare = re.sub(r""""[^"]*"|'[^']*'""", '""', line)
    if re.search(r"=\s*[+-]?[0-9.]+[, '][0-9]", bare):
        return f". In `{line[:100]}`, write decimals with a point, and no thousands separator"
    if found := re.search(rf"=\s*{NUMBER}(?![eE][+-]?[0-9])([^\W\d_])", bare):
        return f". In `{line[:100]}`, a product needs '*' before '{found[1]}', and an expression needs quotes"
    values = re.findall(r"=\s*([^=,{}\[\]\"\s][^=,}]*)", bare)
    if any(not re.fullmatch(rf"[+-]?(?:{NUMBER}|inf)", value.strip()) for value in values):
        return f". In `{line[:100]}`, text and expressions need quotes"
    return ""
