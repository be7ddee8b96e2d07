"""Many replicates: what a study consists of, its workers, its saved work and its dataset."""

from typing import TYPE_CHECKING

from ibm.exports import lazy_exports

if TYPE_CHECKING:
    from ibm.ensembles.ensemble import simulate
    from ibm.ensembles.live_run import LiveRun
    from ibm.ensembles.study import resolved
    from ibm.ensembles.workers import Pool, Task, kept

__getattr__, __dir__ = lazy_exports(__name__)
