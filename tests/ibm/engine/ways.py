"""Making the exact engine keep to one of its ways, or change at every review. Left alone, it takes the cheaper."""

import numpy as np

from ibm.engine.exact import direct_state

WAYS = {
    "direct": {"FEW": np.inf, "MARGIN": np.inf},
    "brackets": {"FEW": -1, "MARGIN": np.inf},
    "changing": {"MARGIN": 0, "REVIEW_EFFORT": 60},
}


def take_way(monkeypatch, way):
    for name, value in WAYS.get(way, {}).items():
        monkeypatch.setattr(direct_state, name, value)
