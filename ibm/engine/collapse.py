"""When a species dies out, and with what traits.

The very last survivors are often late mutants, so the traits are read earlier in the final decline:
halfway down from the peak, on a logarithmic scale.
"""

import numpy as np

from ibm.engine.compiling import kernel
from ibm.engine.state import State, headcount, members, weight
from ibm.engine.structs import Floats


@kernel
def watch_species(s: State, species: int, time: float) -> None:
    """Record `time` if the species has just died out, and forget an extinction if it is back."""
    kind = s.plan.species[species]
    n = headcount(s, kind.populations_start, kind.populations_stop)
    s.peaks[species] = max(s.peaks[species], n)
    s.has_passed |= species == s.watched and n <= s.threshold
    if n > 0:
        s.extinction_time[species] = np.nan
    elif np.isnan(s.extinction_time[species]):
        s.extinction_time[species] = time
    scarce = n * n < s.peaks[species]
    if scarce and not s.is_scarce[species] and n > 0:
        for k in range(kind.traits_stop - kind.traits_start):
            total = 0.0
            for population in range(kind.populations_start, kind.populations_stop):
                for member in range(members(s, population)):
                    total += weight(s, population, member) * s.rows[s.stores[population], member, k]
            s.collapse_traits[kind.traits_start + k] = total / n
    s.is_scarce[species] = scarce and n > 0


@kernel
def keep_last_traits(s: State, species: int, row: Floats) -> None:
    """For a species that goes from plenty to nobody at one stroke."""
    kind = s.plan.species[species]
    if not s.is_scarce[species]:
        for k in range(kind.traits_start, kind.traits_stop):
            s.collapse_traits[k] = row[k - kind.traits_start]
