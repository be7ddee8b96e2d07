"""`traitleap plot` on a run of a million samples, in a fresh process."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import report

SAMPLES = 1_000_001
TRAIT = "x{} = {{ initial = 0, mutation_probability = 0.1, mutation_sd = 0.1 }}\n"
MODEL = """
events.birth = {{ effect = "n -> n + new n", rate = 1 }}
events.death = {{ effect = "n ->", rate = "n" }}
run = {{ size = 100, until = 2000, samples = {samples}, method = "exact", seed = 1 }}
[species.n]
initial = 1
[species.n.traits]
{traits}"""


def _usage(*arguments: object) -> tuple[float, float]:
    """Seconds of CPU, and the peak memory in GB."""
    command = [sys.executable, "-m", "traitleap", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        model, run = Path(folder, "model.toml"), Path(folder, "run.nc")
        for traits in (1, 3):
            model.write_text(MODEL.format(samples=SAMPLES, traits="".join(map(TRAIT.format, range(traits)))))
            _usage("run", model, "-o", run)
            seconds, memory = _usage("plot", run)
            report(f"CPU time, traits: {traits}", seconds, "s", most=15)
            report(f"memory, traits: {traits}", memory, "GB", most=1)
