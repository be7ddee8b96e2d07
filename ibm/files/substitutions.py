"""The mutants that took over in a replicate, as a run file keeps them."""

from __future__ import annotations

from dataclasses import dataclass, field

MOST_SUBSTITUTIONS = 10_000


@dataclass(eq=False, repr=False, slots=True)
class Type:
    species: int
    traits: tuple[float, ...]
    parent: Type | None = None
    born: float = 0.0
    depth: int = 0
    took_over: float | None = None
    fixed: bool = False  # so a census need not look further back


@dataclass
class Substitutions:
    """Mutants in order of takeover. `ancestors` indexes them, with -1 for a founder."""

    types: list[Type] = field(default_factory=list)
    ancestors: list[int] = field(default_factory=list)
    cut: bool = False
