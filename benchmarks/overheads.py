"""Start-up, ensembles and memory."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import traitleap as tl
from benchmarks.timing import rates, report, seconds
from benchmarks.workloads import ring, workload

# On Linux, ru_maxrss starts from the parent's peak.
_PEAK = """
import re, resource, sys
import traitleap as tl
tl.simulate("fixed-predator", size=sys.argv[1], until=sys.argv[2], method="exact", replicates=1, seed=1)
if sys.platform == "linux":
    print(1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def _start_up(folder: Path) -> None:
    environment = os.environ | {"TRAITLEAP_CACHE": str(folder / "cache")}

    def command(*words: str) -> float:
        start = time.perf_counter()
        subprocess.run([sys.executable, "-m", "traitleap", *words], env=environment, check=True, capture_output=True)
        return time.perf_counter() - start

    def run(model: str, *more: str) -> float:
        return command("run", model, "--until=0.01", "--method=exact", "-o", str(folder / "run.nc"), *more)

    report("--help", seconds(partial(command, "--help")), "s", most=0.3)
    report("the first model of all, which compiles the exact engine", run("fixed-predator"), "s", most=8)
    report("a later run", seconds(partial(run, "fixed-predator")), "s", most=1.2)
    run("branching")
    files = set((folder / "cache").rglob("*"))
    run("branching", "--set=niche_width=0.7", "--size=500")
    report("files compiled for new values", len(set((folder / "cache").rglob("*")) - files))
    times = []
    for patches in (3, 100):
        (folder / "ring.toml").write_text(ring(patches).to_toml())
        times.append(run(str(folder / "ring.toml")))
    report(f"a new ring of 100 patches, over one of 3 ({times[0]:.1f} s)", times[1] / times[0], "x", most=2)


def _peak_memory(size: float, until: float) -> float:
    return float(subprocess.check_output([sys.executable, "-c", _PEAK, str(size), str(until)]))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        _start_up(Path(folder))

    def ensemble(workers: int) -> float:
        return float(tl.simulate(workload("W3"), replicates=8, workers=workers).events.sum())

    speed = rates({"one": partial(ensemble, 1), "two": partial(ensemble, 2)}, 3)
    report("two workers over one", speed["two"] / speed["one"], "x", least=1.8)
    tiny = partial(tl.simulate, workload("W1", 10), until=10, samples=11, replicates=10_000)
    report("10,000 tiny replicates", seconds(tiny), "s", most=2)
    least = _peak_memory(1e4, 1)
    report("memory per living individual with one trait", (_peak_memory(5e6, 0.1) - least) / 9e6, "bytes", most=64)
    report("more memory after 1e8 births than after 1e4", (_peak_memory(1e4, 7500) - least) / 1e6, "MB")
