"""Which mutants took over, from the engine's log of mutations and a census every few generations.

A type is known by its traits, so individuals carry no label. Only living types are held, and each
holds its parent: a lineage that dies out is freed.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ibm.engine.plan import COUNTS
from ibm.engine.state import State, census_is_due
from ibm.files.substitutions import MOST_SUBSTITUTIONS, Substitutions, Type
from ibm.language.model import Model

LEAST_SHARE = 0.1  # of the species
EVENTS_PER_HEAD, LEAST_EVENTS = 40, 50_000  # between censuses
LOG_BATCH = 4096, 1_000_000  # the least and most mutations that bring a census forward
LEAST_LEAPS = 1000  # so that censuses take little of a leap run's time


class Ancestry:
    """Follows one replicate, from before its start or from what `saved` gave."""

    def __init__(self, model: Model, engine: State, saved: Mapping[str, Any] | None = None) -> None:
        self._engine = engine
        self._living: dict[int, dict[tuple[float, ...], Type]] = {}
        self._last: dict[int, list[Type]] = {}  # at the last census that found the species alive
        self._widths = [len(species.traits) for species in model.species]
        for k in range(len(model.species)):
            traits = [trait for stage in model.stages for trait in stage.species[k].traits]
            # Traits tell a line of descent only if they breed true, and no type arises twice.
            if any(x.mutates for x in traits) and model.breeds_true(k) and not any(x.switches for x in traits):
                self._living[k] = {}
        self._leaps = LEAST_LEAPS if engine.counts_types else 0
        if saved is None:
            engine.logged, engine.next_census = 0, LEAST_EVENTS if self._living else np.inf
            engine.next_census_step, engine.log_batch = self._leaps, LOG_BATCH[0]
        else:
            self._restore(saved)
        self._make_room()

    def saved(self) -> dict[str, Any]:
        """A row for each type, with parents first, and the rows of the living and the last."""
        groups = {f"living_{k}": list(own.values()) for k, own in self._living.items()}
        groups |= {f"last_{k}": own for k, own in self._last.items()}
        kinds = sorted(_with_ancestors([x for own in groups.values() for x in own], True), key=lambda kind: kind.depth)
        rows: dict[Type | None, int] = {kind: k for k, kind in enumerate(kinds)}
        table = np.zeros((len(kinds), 5 + max(self._widths)))
        for row, x in zip(table, kinds, strict=True):
            took_over = np.nan if x.took_over is None else x.took_over
            row[: 5 + len(x.traits)] = x.species, rows.get(x.parent, -1), x.born, took_over, x.fixed, *x.traits
        return {"lineages": table} | {name: np.array([rows[x] for x in own], int) for name, own in groups.items()}

    def _restore(self, saved: Mapping[str, Any]) -> None:
        kinds: list[Type] = []
        for species, above, born, took_over, fixed, *traits in saved["lineages"].tolist():
            parent, own = kinds[int(above)] if above >= 0 else None, tuple(traits[: self._widths[int(species)]])
            depth, when = parent.depth + 1 if parent else 0, None if np.isnan(took_over) else took_over
            kinds.append(Type(int(species), own, parent, born, depth, when, bool(fixed)))
        for k in self._living:
            self._living[k] = {kinds[row].traits: kinds[row] for row in saved[f"living_{k}"]}
            if f"last_{k}" in saved:
                self._last[k] = [kinds[row] for row in saved[f"last_{k}"]]

    def keep_up(self) -> None:
        """To be called whenever the engine has returned to Python."""
        engine = self._engine
        if census_is_due(engine):
            self._census(min(engine.census_time(), engine.sample_times[-1]))
        self._make_room()

    def substitutions(self) -> Substitutions:
        """At the end: the takeovers that have living descendants."""
        if not self._living:
            return Substitutions()
        self._census(self._engine.time)
        line = _with_ancestors([kind for kinds in self._last.values() for kind in kinds], past_fixed=True)
        found = [kind for kind in line if kind.parent is not None and kind.took_over is not None]
        found.sort(key=lambda kind: (kind.took_over, kind.born, kind.depth))
        kept = found[:MOST_SUBSTITUTIONS]
        index: dict[Type | None, int] = {kind: k for k, kind in enumerate(kept)}
        return Substitutions(kept, [index.get(kind.parent, -1) for kind in kept], len(found) > len(kept))

    def type_of(self, species: int, traits: tuple[float, ...]) -> Type:
        """Of the living, just after a census. One that no mutation led to is a founder."""
        return self._living.get(species, {}).get(traits) or Type(species, traits)

    def _make_room(self) -> None:
        engine = self._engine
        # The engine stops at a full batch, but only between events or steps.
        if not self._living:
            return
        room = engine.log_batch + len(engine.plan.populations) * (engine.plan.largest_gain + engine.weights.shape[1])
        if len(engine.mutations) < room:
            log = np.zeros((room, 2 + 2 * engine.plan.most_traits))
            if engine.logged:
                log[: engine.logged] = engine.mutations[: engine.logged]
            engine.mutations = log

    def _census(self, time: float) -> None:
        engine = self._engine
        if not self._living:
            return
        if engine.logged > len(engine.mutations):
            raise RuntimeError("a bug in traitleap: the log of mutations overflowed")
        for species, living in self._living.items():
            log = engine.mutations[: engine.logged]
            log = log[log[:, 1] == species]
            if living or len(log):
                count = _Count(engine, species, self._widths[species])
                self._enter_survivors(species, log, count)
                if not living and species not in self._last:  # no mutant has lasted yet
                    continue
                numbers = count.of(np.array(list(living)).reshape(len(living), self._widths[species])).tolist()
                own = {kind: n for kind, n in zip(living.values(), numbers, strict=True) if n}
                self._living[species] = {kind.traits: kind for kind in own}
                if count.total:
                    self._last[species] = list(own)
                    _mark_takeovers(own, count.total, time)
        heads = engine.values[COUNTS : COUNTS + len(engine.plan.populations)].sum()
        engine.logged, engine.next_census = 0, engine.events + max(EVENTS_PER_HEAD * heads, LEAST_EVENTS)
        engine.next_census_step = engine.steps + self._leaps
        # A census visits every row, so a fixed batch would make each event dearer in a larger population.
        engine.log_batch = min(max(int(engine.types.sum() if self._leaps else heads), LOG_BATCH[0]), LOG_BATCH[1])

    def _enter_survivors(self, species: int, log: Any, count: _Count) -> None:
        """Of the logged mutants, only the living and their ancestors become types. Most are gone already."""
        living, width, most = self._living[species], self._widths[species], self._engine.plan.most_traits
        parents, mutants = log[:, 2 : 2 + width], log[:, 2 + most : 2 + most + width]
        needed = pending = count.of(mutants) > 0
        if not needed.any():
            return
        while pending.any():
            pending = np.isin(_keys(mutants), _keys(parents[pending])) & ~needed
            needed = needed | pending
        for born, old, new in zip(*(x[needed].tolist() for x in (log[:, 0], parents, mutants)), strict=True):
            old, new = tuple(old), tuple(new)
            parent = living.get(old) or living.setdefault(old, Type(species, old))
            living.setdefault(new, Type(species, new, parent, born, parent.depth + 1))


class _Count:
    """A species' individuals, sorted by their traits."""

    def __init__(self, engine: State, species: int, width: int) -> None:
        self._before: Any
        kind = engine.plan.species[species]
        populations = slice(kind["populations_start"], kind["populations_stop"])
        if engine.counts_types:
            keys = _keys(engine.rows[species, : engine.types[species], :width])
            order = np.argsort(keys)
            self._keys, self._before = (
                keys[order],
                np.append(0, np.cumsum(engine.weights[populations, order].sum(axis=0))),
            )
        else:
            counts = engine.values[COUNTS:][populations].astype(int)
            parts = [_keys(rows[:n, :width]) for rows, n in zip(engine.rows[populations], counts, strict=True)]
            self._keys, self._before = np.concatenate(parts), None
            self._keys.sort()
        self.total = float(engine.values[COUNTS:][populations].sum())

    def of(self, traits: Any) -> Any:
        keys = _keys(traits)
        first, last = self._keys.searchsorted(keys, "left"), self._keys.searchsorted(keys, "right")
        return last - first if self._before is None else self._before[last] - self._before[first]


def _keys(traits: Any) -> Any:
    """One sortable value for each row."""
    return traits[:, 0] if traits.shape[1] == 1 else np.ascontiguousarray(traits).view(f"V{8 * traits.shape[1]}")[:, 0]


def _with_ancestors(kinds: list[Type], past_fixed: bool) -> list[Type]:
    seen: dict[Type, None] = {}
    kind: Type | None
    for kind in kinds:
        while kind is not None and kind not in seen:
            seen[kind] = None
            kind = kind.parent if past_fixed or not kind.fixed else None
    return list(seen)


def _mark_takeovers(own: dict[Type, float], total: float, time: float) -> None:
    clades = dict.fromkeys(_with_ancestors(list(own), past_fixed=False), 0.0) | own
    youngest_first = sorted(clades, key=lambda kind: -kind.depth)
    for kind in youngest_first:
        if kind.parent in clades:
            clades[kind.parent] += clades[kind]
    for kind in youngest_first:
        if kind.parent in clades and clades[kind] > clades[kind.parent] / 2 and clades[kind] >= LEAST_SHARE * total:
            carried: Type | None = kind
            while carried is not None and carried.took_over is None:
                carried.took_over, carried = time, carried.parent
        kind.fixed |= clades[kind] == total and kind.took_over is not None
