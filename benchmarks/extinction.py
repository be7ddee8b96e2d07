"""Seconds to estimate rare extinctions of fixed-predator without mutation, once compiled."""

import time

import traitleap as tl

EXACT = {50: 0.26925, 100: 0.010944, 200: 1.2881e-5, 400: 1.7113e-11}


def main() -> None:
    still = {"prey.c.mutation_probability": 0}
    tl.extinction("fixed-predator", still, size=10, until=200, rel_error=1)
    for size, truth in EXACT.items():
        start = time.perf_counter()
        found = tl.extinction("fixed-predator", still, size=size, until=200, rel_error=0.2, seed=1)
        interval = f"{found['probability']:.3g} ({found['low']:.3g} to {found['high']:.3g})"
        print(f"size {size}: {interval}, exactly {truth:g}; {found['method']}, {time.perf_counter() - start:.1f} s")
