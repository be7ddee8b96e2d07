"""Drawing an index in proportion to its weight, in constant time, by Walker's alias method.

An entry's fraction is the chance of keeping its own index, and its whole part is the index that is taken otherwise.
"""

import numpy as np

from ibm.engine.compiling import inlined, kernel
from ibm.engine.structs import Floats
from ibm.engine.variates import Stream, uniform

_NEARLY_ONE = 1 - 2.0**-36  # still a fraction, when it is added to any index


@kernel
def make_aliases(table: Floats, length: int) -> float:
    """In place of the weights. Returns their total; unless that is positive and finite, draws are uniform."""
    total = 0.0
    for k in range(length):
        total += table[k]
    for k in range(length):
        table[k] = table[k] / total * length if 0 < total < np.inf else 1.0
    heavy, rest = _next_heavy(table, 0, length)
    for k in range(length):
        light, weight = k, table[k]
        while light <= k and 0 <= weight < 1 and heavy < length:  # without a heavy one, what is lacking is rounding
            rest -= 1 - weight
            table[light] = -1 - heavy - min(weight, _NEARLY_ONE)  # negative, to mark it as done
            if rest >= 1:
                break
            light, weight = heavy, max(rest, 0.0)  # it has given away too much, and its own turn may be past
            table[light] = weight
            heavy, rest = _next_heavy(table, heavy + 1, length)
    for k in range(length):
        table[k] = -1 - table[k] if table[k] < 0 else k
    return total


@inlined
def _next_heavy(table: Floats, start: int, length: int) -> tuple[int, float]:
    """Its index and weight. The index is `length` if there is none."""
    for k in range(start, length):
        if table[k] >= 1:
            return k, table[k]
    return length, 0.0


@inlined
def draw_index(s: Stream, table: Floats, length: int) -> int:
    return index_at(table, uniform(s) * length)


@inlined
def index_at(table: Floats, position: float) -> int:
    """For a position that is uniform over the table's length."""
    own = int(position)
    alias = int(table[own])
    keeps = int(np.ceil((table[own] - alias) - (position - own)))  # a comparison would compile to a branch
    return alias + keeps * (own - alias)
