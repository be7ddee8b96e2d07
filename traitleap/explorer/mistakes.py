"""Finding the line of a model's text that an error is about."""

import re

_NAME = r"[^\s:.=\[\]{},\"']+"


def line_of(error: str, text: str) -> int | None:
    """Counted from 1. An error starts with its place, such as "events.birth.rate: ", or else names its line."""
    if error.startswith("not valid TOML") and (found := re.search(r"at line (\d+)", error)):
        return int(found[1])
    if error.startswith("not valid TOML"):
        return len(text.rstrip("\n").split("\n"))
    place = re.match(rf"({_NAME}(?:\.{_NAME})*): ", error)
    quoted = re.match(r"(?:.*?: )?unknown key '([^']+)'", error)
    wanted = [*(place[1].split(".") if place else ()), *(quoted.groups() if quoted else ())]
    best, depth, table = None, 0, list[str]()
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[([^\[\]=]+)\]\s*(#|$)", line):
            keys = table = re.findall(_NAME, header[1])
        elif key := re.match(r"([^=#]+)=", line):
            keys = table + re.findall(_NAME, key[1])
        else:
            continue
        shared = min(len(keys), len(wanted))
        if shared > depth and keys[:shared] == wanted[:shared]:
            best, depth = number, shared
    return best
