"""Rates that jump where a comparison of densities changes sides.

Individuals flip such a switch to and fro while the flow on both sides points at it, so the mean field slides
along it with a mixture of the two sides' rates (Filippov 1988). Each switch has a *mode*, the share of the
time for which it is true. The mode is a continuous function of the state that equals Filippov's on the
switch, so Newton's method, shooting and continuation need no special cases.
"""

from collections.abc import Collection, Mapping

from deterministic.equations.graph import Graph
from deterministic.errors import Undecided

STEEPNESS = 300.0  # how much faster than the jump itself the state is drawn onto a sliding switch
RAMP = 1e-6  # the relative change of density over which a switch is crossed
CREEPING = 1e-3  # of the jump: a speed towards the switch below which the ramp widens into the pull
MOST_IN_ONE_RATE = 8

Sides = tuple[int, int]  # the switch is true where the first is the smaller


class Switches:
    """Collects the switches in the rates that `blend` is given, until `resolve` works out their modes."""

    def __init__(self, graph: Graph, densities: Collection[int], other: Collection[int]) -> None:
        """A comparison is a switch if it reads one of the `densities` and none of `other`."""
        self.graph, self._densities, self._other = graph, set(densities), set(other)
        self.modes: dict[Sides, int] = {}
        self._unclipped: dict[Sides, int] = {}
        self.events: list[str] = []  # the first in which each occurs
        self._collecting = True

    def blend(self, rate: int, event: str, depth: int = 0) -> int:
        g = self.graph
        sides = next((sides for node in g.needed([rate]) if (sides := self._switch(node, event))), None)
        if sides is None:
            return rate
        if depth == MOST_IN_ONE_RATE:
            raise Undecided(f"the rate of {event} has more than {MOST_IN_ONE_RATE} switches")
        ahead, behind = ([g(op, *pair) for op in ("lt", "le")] for pair in (sides, sides[::-1]))
        off, on = (
            self.blend(g.substitute(rate, dict.fromkeys(ahead, x) | dict.fromkeys(behind, y)), event, depth + 1)
            for x, y in ((g.zero, g.one), (g.one, g.zero))
        )
        mode = self.modes[sides]
        mixed = g("add", off, g("mul", mode, g("sub", on, off)))
        # Either side's rate may be no number on the other side.
        return g("where", g("lt", g.zero, mode), g("where", g("lt", mode, g.one), mixed, on), off)

    def resolve(self, slopes: Mapping[int, int]) -> None:
        """`slopes` gives each density's, from rates that were blended before."""
        g, placeholders = self.graph, self.modes
        self.modes = dict.fromkeys(placeholders, g.number(0.5))
        for _ in range(2):  # the second round is for switches that act on one another
            others = {placeholders[sides]: mode for sides, mode in self.modes.items()}
            self.modes = {sides: self._mode(sides, own, others, slopes) for sides, own in placeholders.items()}
        self._collecting = False

    def holding(self, sides: Sides) -> dict[int, int]:
        """What to substitute so that the flow slides along this switch everywhere."""
        g, mode = self.graph, self.modes[sides]
        return {mode: self._unclipped[sides], g("lt", g.zero, mode): g.one, g("lt", mode, g.one): g.one}

    def _switch(self, node: int, event: str) -> Sides | None:
        op, args = self.graph.nodes[node]
        if op not in ("lt", "le"):
            return None
        if known := next((sides for sides in ((args[0], args[1]), (args[1], args[0])) if sides in self.modes), None):
            return known
        reads = self.graph.needed(args)
        if not self._collecting or self._densities.isdisjoint(reads) or not self._other.isdisjoint(reads):
            return None
        if self.graph.zero in args and all(map(self._is_amount, args)):
            return None  # it only asks whether anybody is there
        self.modes[args[0], args[1]] = self.graph.placeholder()
        self.events.append(event)
        return args[0], args[1]

    def _is_amount(self, node: int) -> bool:
        """Whether it is made of densities in a way that cannot turn negative."""
        op, args = self.graph.nodes[node]
        if node in self._densities or op == "number":
            return self.graph.numbers.get(node, 0) >= 0
        return op in ("add", "mul", "div") and all(map(self._is_amount, args))

    def _mode(self, sides: Sides, own: int, others: Mapping[int, int], slopes: Mapping[int, int]) -> int:
        g = self.graph
        gap = g("sub", sides[1], sides[0])
        densities = [node for node in g.needed([gap]) if node in slopes]
        by_time, *by_density = g.derivatives([gap], [0, *densities])[0]
        off, on = ([g.substitute(slopes[n], {**others, own: x}) for n in densities] for x in (g.zero, g.one))
        jumps = [g("sub", a, b) for a, b in zip(on, off, strict=True)]
        drift, jump = (g.total(g("mul", d, x) for d, x in zip(by_density, xs, strict=True)) for xs in (off, jumps))
        tiny = g.number(1e-300)
        filippov = g("div", g("neg", g("add", drift, by_time)), g("add", jump, tiny))
        pace = g.total(g("div", g("abs", x), g("add", n, tiny)) for x, n in zip(jumps, densities, strict=True))
        pull = g("div", g.product(g.number(STEEPNESS), pace, gap), g("add", g("abs", jump), tiny))
        self._unclipped[sides] = g("add", filippov, pull)
        scale = g.total(g("abs", g("mul", d, n)) for d, n in zip(by_density, densities, strict=True))
        ramp = g("div", gap, g("add", g("mul", g.number(RAMP), scale), tiny))
        # The pull steepens into the ramp by degrees, since a path could stick to a jump in the mode. It must do so
        # soon, since the delay in crossing is in proportion to the width.
        held = g("max", g.zero, g("min", g.one, filippov))
        excess = g("div", g("abs", g("sub", filippov, held)), g.number(CREEPING))
        shift = g("where", g("lt", excess, g.one), g("add", pull, g("mul", excess, g("sub", ramp, pull))), ramp)
        # A switch that does not act on its own densities cannot hold them.
        mode = g("where", jump, g("add", held, shift), g("add", g.number(0.5), ramp))
        return g("max", g.zero, g("min", g.one, mode))
