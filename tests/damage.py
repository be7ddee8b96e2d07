"""What disks, crashes and broken transfers do to a file."""

import numpy as np

SECTOR = 512


def flipped(content, place, bit=0):
    return content[:place] + bytes([content[place] ^ 1 << bit]) + content[place + 1 :]


def damaged_copies(content, count):
    """In turn: a bit flipped anywhere, one flipped in a byte that is in use, a cut, and a blank sector."""
    random, used = np.random.default_rng(1), np.flatnonzero(np.frombuffer(content, np.uint8))
    for k in range(count):
        place, bit = int(random.choice(used) if k % 2 else random.integers(len(content))), int(random.integers(8))
        if k % 4 < 2:
            yield flipped(content, place, bit)
        elif k % 4 == 2:
            yield content[:place]
        else:
            start = place - place % SECTOR
            yield (content[:start] + bytes(SECTOR) + content[start + SECTOR :])[: len(content)]
