"""Seconds taken to follow the whole distribution of one trait, on as many grids as its tolerance needs."""

from functools import partial

import traitleap as tl
from benchmarks.timing import report, seconds
from tests.cases import case

UNTIL = {"rescue": 150, "contest": 1000, "plasmid": 100}


def main() -> None:
    for name, until in UNTIL.items():
        path = partial(tl.trajectory, case(name), until=until, dynamics="distribution")
        report(f"trajectory of {name} to t = {until}", seconds(path, 1), "s", most=10)
    for model in (*map(case, UNTIL), tl.load("fixed-predator")):
        report(f"predict {model.name}", seconds(partial(tl.predict, model, dynamics="distribution"), 1), "s", most=10)
