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
    heavy = 0
    for k in range(length):
        light = k
        while light <= k and 0 <= table[light] < 1:
            while heavy < length and table[heavy] < 1:
                heavy += 1
            if heavy == length:  # what is lacking is rounding
                break
            table[heavy] = max(table[heavy] - (1 - table[light]), 0.0)
            table[light] = -1 - heavy - min(table[light], _NEARLY_ONE)  # negative, to mark it as done
            light = heavy  # which may have given away too much, after its own turn
    for k in range(length):
        table[k] = -1 - table[k] if table[k] < 0 else k
    return total


@inlined
def draw_index(s: Stream, table: Floats, length: int) -> int:
    position = uniform(s) * length
    own = int(position)
    alias = int(table[own])
    keeps = int(np.ceil((table[own] - alias) - (position - own)))  # a comparison would compile to a branch
    return alias + keeps * (own - alias)
