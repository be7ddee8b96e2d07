"""A run's entries in its journal: finished pieces, checkpoints, and the states at the end."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ibm.files.packing import Arrays
from ibm.files.unfinished_work import Journal, warn_of_damage
from ibm.version import VERSION


class Entry(NamedTuple):
    cell: int
    start: int
    stop: int
    substitutions: int  # the length of that dimension


class SavedReplicates:
    def __init__(self, journal: Journal, cells: int, replicates: int) -> None:
        self.journal = journal
        if journal.header and journal.header["release"] != VERSION:
            self._take_over(cells, replicates)
        self.entries = sorted(Entry(*numbers) for numbers in self._numbers("piece"))
        self.paused: list[set[int]] = [set() for _ in range(cells)]
        for cell, replicate in self._numbers("checkpoint"):
            self.paused[cell].add(replicate)
        self.finished = sum(entry.stop - entry.start for entry in self.entries)

    def _numbers(self, kind: str) -> Iterator[tuple[int, ...]]:
        return (tuple(map(int, key.split()[1:])) for key in self.journal.keys(f"{kind} "))

    def missing(self, replicates: int) -> list[list[range]]:
        """By cell."""
        gaps: list[list[range]] = [[] for _ in self.paused]
        reached = [0] * len(gaps)
        for cell, start, stop, _ in sorted([*self.entries, *(Entry(k, replicates, 0, 0) for k in range(len(gaps)))]):
            gaps[cell] += [range(reached[cell], start)] * (start > reached[cell])
            reached[cell] = stop
        return gaps

    def add(self, cell: int, replicates: range, variables: Arrays, release: str = VERSION) -> None:
        entry = Entry(cell, replicates.start, replicates.stop, _width(variables))
        self.journal.put(_key("piece", *entry), variables, release)
        self.entries.append(entry)
        self.finished += len(replicates)
        if replicates.start in self.paused[cell]:
            self.drop_checkpoint(cell, replicates.start)

    def _take_over(self, cells: int, replicates: int) -> None:
        """Keep what another release finished. Its engines' states are of no use to ours."""
        for key in self.journal.keys("checkpoint ") + self.journal.keys("end "):
            self.journal.delete(key)
        # The first release's keys have no checksum, so each must agree with its piece and with the other keys.
        keys = {Entry(*map(int, key.split()[1:])): key for key in self.journal.keys("piece ")}
        neighbours = itertools.pairwise(sorted(keys))
        overlapping = {entry for a, b in neighbours if a.cell == b.cell and a.stop > b.start for entry in (a, b)}
        for entry, key in keys.items():
            variables = self.journal.get(key)
            agrees = (len(variables["events"]), _width(variables)) == (entry.stop - entry.start, entry.substitutions)
            if entry in overlapping or not (agrees and entry.cell < cells and entry.stop <= replicates):
                warn_of_damage(f"the saved {key} does not fit the run")
                self.journal.delete(key)

    def release_of(self, entry: Entry) -> str:
        return self.journal.release_of(_key("piece", *entry))

    def variables(self, entry: Entry) -> Arrays:
        return dict(self.journal.get(_key("piece", *entry)))

    def pause(self, cell: int, replicate: int, checkpoint: bytes) -> None:
        self.journal.put(_key("checkpoint", cell, replicate), checkpoint)
        self.paused[cell].add(replicate)

    def checkpoint(self, cell: int, replicate: int) -> bytes | None:
        return self.journal.get(_key("checkpoint", cell, replicate)) if replicate in self.paused[cell] else None

    def drop_checkpoint(self, cell: int, replicate: int) -> None:
        self.paused[cell].remove(replicate)
        self.journal.delete(_key("checkpoint", cell, replicate))

    def add_end_state(self, cell: int, replicate: int, state: bytes) -> None:
        self.journal.put(_key("end", cell, replicate), state)

    def end_states(self) -> Iterator[tuple[int, int, bytes]]:
        for cell, replicate in sorted(self._numbers("end")):
            yield cell, replicate, self.journal.get(_key("end", cell, replicate))


def _width(variables: Arrays) -> int:
    return np.shape(variables.get("substitution_time", [[]]))[1]


def _key(kind: str, *numbers: int) -> str:
    return " ".join(map(str, (kind, *numbers)))
