"""What the densities do at fixed traits: paths, equilibria, cycles and their invaders."""

from typing import TYPE_CHECKING

from ibm.exports import lazy_exports

if TYPE_CHECKING:
    from deterministic.ecology.ranges import read_axes
    from deterministic.ecology.trajectories import follow, trajectory

__getattr__, __dir__ = lazy_exports(__name__)
