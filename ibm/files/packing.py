"""Named arrays as compressed bytes. Nothing is pickled."""

import json
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ibm.errors import InputError

Arrays = dict[str, Any]


class Damage(InputError):
    """Saved work is not what was written."""


def pack(arrays: Mapping[str, Any]) -> bytes:
    arrays = {name: np.asarray(value) for name, value in arrays.items()}
    layout = json.dumps([[name, array.dtype.str, array.shape] for name, array in arrays.items()])
    packer = zlib.compressobj(1)
    parts: list[Any] = [
        f"{layout}\n".encode(),
        *(np.ascontiguousarray(array).view(np.uint8).ravel() for array in arrays.values()),
    ]
    return b"".join([*(packer.compress(part) for part in parts), packer.flush()])


def unpack(data: bytes) -> Arrays:
    try:
        content = zlib.decompress(data)
        start, arrays = content.index(b"\n") + 1, {}
        for name, kind, shape in json.loads(content[:start]):
            arrays[name] = np.frombuffer(content, np.dtype(kind), math.prod(shape), start).reshape(shape)
            start += arrays[name].nbytes
    except (zlib.error, ValueError, TypeError) as error:
        raise Damage(f"it cannot be unpacked ({error})") from None
    return arrays


def require(holds: Any, name: str, what: str = "value") -> None:
    """Of one of the arrays."""
    if not holds:
        raise Damage(f"`{name}` has an impossible {what}")
