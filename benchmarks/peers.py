"""Other simulators, each in its own process and with a time limit."""

import importlib.util
import itertools
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.workloads import REACTIONS, SAMPLES, UNTIL

Run = Callable[[int], Any]  # from a seed to counts by sample and species
MODULES = {"rebop": "rebop", "GillesPy2": "gillespy2", "COPASI": "basico"}
LIMIT = 120  # seconds for any one call


def _sides(prey: int, predators: int, reactants: str = "") -> tuple[list[str], list[str]]:
    changes = {"n": prey, "p": predators}
    before = list(reactants) or [name for name, change in changes.items() if change < 0]
    return before, [name for name, change in changes.items() for _ in range(before.count(name) + change)]


def _rebop(name: str, size: float, tolerance: float | None, folder: Path) -> Run:
    import rebop

    model = rebop.Gillespie()
    for reaction in REACTIONS[name]:
        constant, reactants = reaction.mass_action or (None, "")
        rate = constant / size ** (len(reactants) - 1) if constant else reaction.propensity.replace("K", repr(size))
        model.add_reaction(rate, *_sides(reaction.prey, reaction.predators, reactants))
    start = dict.fromkeys("np", round(0.3 * size))
    return lambda seed: model.run(start, UNTIL, SAMPLES - 1, rng=seed)[["n", "p"]].to_array().values.T


def _gillespy2(name: str, size: float, tolerance: float | None, folder: Path) -> Run:
    import gillespy2

    # Its build takes no flags, and is not optimised unless the compiler that it finds adds them.
    (folder / "g++").write_text(f'#!/bin/sh\nexec "{shutil.which("g++")}" -O3 "$@"\n')
    (folder / "g++").chmod(0o755)
    os.environ["PATH"] = os.pathsep.join([str(folder), str(Path(sys.executable).parent), os.environ["PATH"]])
    model = gillespy2.Model()
    model.add_parameter(gillespy2.Parameter("K", expression=size))
    model.add_species([gillespy2.Species(x, initial_value=round(0.3 * size), mode="discrete") for x in "np"])
    for k, reaction in enumerate(REACTIONS[name]):
        before, after = ({x: side.count(x) for x in side} for side in _sides(reaction.prey, reaction.predators))
        model.add_reaction(gillespy2.Reaction(f"r{k}", before, after, propensity_function=reaction.propensity))
    model.timespan(np.linspace(0, UNTIL, SAMPLES))
    solver = (gillespy2.SSACSolver if tolerance is None else gillespy2.TauLeapingCSolver)(model=model)

    def run(seed: int) -> Any:
        result = solver.run(seed=seed, **({} if tolerance is None else {"tau_tol": tolerance}))
        return np.column_stack([result["n"], result["p"]])

    return run


def _copasi(name: str, size: float, tolerance: float | None, folder: Path) -> Run:
    import basico

    basico.new_model(name=name, quantity_unit="#")
    for species in "np":
        basico.add_species(species, initial_concentration=round(0.3 * size))
    for k, reaction in enumerate(REACTIONS[name]):
        before, after = _sides(reaction.prey, reaction.predators)
        read = [x for x in "np" if x in reaction.propensity]
        roles = {x: "substrate" if x in before else "modifier" for x in read}
        basico.add_function(f"f{k}", reaction.propensity.replace("K", repr(size)), "irreversible", roles)
        modifiers = " ".join(x for x in read if x not in before)
        scheme = f"{' + '.join(before)} -> {' + '.join(after)}" + f"; {modifiers}" * bool(modifiers)
        basico.add_reaction(f"r{k}", scheme, function=f"f{k}", mapping={x: x for x in read})
    settings = {"method": "directMethod"} if tolerance is None else {"method": "tauleap"}
    settings |= {} if tolerance is None else {"settings": {"method": {"Epsilon": tolerance}}}

    def run(seed: int) -> Any:
        options = {"seed": seed, "use_seed": True, "max_steps": 2_000_000_000, "automatic": False}
        return basico.run_time_course(duration=UNTIL, intervals=SAMPLES - 1, **options, **settings)[["n", "p"]].values

    return run


def _serve(connection: Any, peer: str, *arguments: Any) -> None:
    os.setsid()  # so that a solver that it starts ends with it
    run = {"rebop": _rebop, "GillesPy2": _gillespy2, "COPASI": _copasi}[peer](*arguments)
    connection.send(None)
    while True:
        connection.send(run(connection.recv()))


def installed(*names: str) -> list[str]:
    if missing := [name for name in names if importlib.util.find_spec(MODULES[name]) is None]:
        print(f"  left out, since the bench extra is not installed: {', '.join(missing)}")
    return [name for name in names if name not in missing]


@contextmanager
def started(
    peer: str, name: str, size: float, tolerance: float | None = None
) -> Iterator[tuple[Callable[[], Any], float]]:
    """A function that runs the next replicate, and the seconds to import the peer and build its model."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    seeds, start = itertools.count(1), time.perf_counter()

    def answer() -> Any:
        if not ours.poll(LIMIT):
            raise TimeoutError(f"{peer} took over {LIMIT} s")
        return ours.recv()

    def run() -> Any:
        ours.send(next(seeds))
        return answer()

    with tempfile.TemporaryDirectory() as folder:
        process = context.Process(target=_serve, args=(theirs, peer, name, size, tolerance, Path(folder)))
        process.start()
        theirs.close()
        try:
            answer()
            yield run, time.perf_counter() - start
        finally:
            if process.pid and process.is_alive():
                os.killpg(process.pid, signal.SIGKILL)
            process.join()
