"""The flows of the mean field, as nodes of a graph."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from deterministic.equations.cancellation import Scarcity, with_its_digits
from deterministic.equations.filippov import Switches
from deterministic.equations.graph import Graph
from deterministic.equations.lookups import driver_node
from ibm.language.descent import Block
from ibm.language.formula import AGE, OPERATORS, ROLES, Formula
from ibm.language.model import Model
from ibm.language.parts import Channel


@dataclass(frozen=True, eq=False)
class Resident:
    """One type of one species: its total density, its share in each population, and its traits."""

    total: int
    shares: Mapping[int, int]
    traits: tuple[int, ...]


@dataclass(frozen=True)
class Experience:
    """One kind of event in the life of an individual."""

    origin: int  # the individual's population
    hazard: int
    becomes: int | None
    offspring: tuple[tuple[int, int], ...]  # population and mean number
    shares: tuple[float, ...] = ()  # of each litter, that those are; the others take after the other parent


class Flows:
    """`free` gives the node of each parameter that is not fixed at its value. The time is node 0.

    Nothing happens to, or with, a density that is zero. `may_be_empty` has those that need to be checked for it.

    Where traits are caught or come from two parents, a type is made of those who carry its values of one block of
    traits. `differing` has, for each species with several types, the blocks with a node that is 1 if the types differ
    in that one. `refresh` is the rate at which a dormant value is replaced by one in circulation. That changes
    nothing that is felt, but values that have gone out of circulation no longer linger.

    Of ages, these flows only show who can give rise to whom. Their numbers come from `deterministic.ages`.
    """

    def __init__(
        self,
        graph: Graph,
        model: Model,
        residents: Sequence[Resident],
        free: Mapping[str, int],
        switches: Switches | None = None,
        may_be_empty: Collection[int] = (),
        mutations: Sequence[tuple[Resident, Resident, float]] = (),
        cancellations: Mapping[Formula, list[Scarcity]] | None = None,
        differing: Mapping[int, Mapping[Block | None, int]] | None = None,
        refresh: float = 0.0,
    ) -> None:
        self.differing, self.refresh = differing or {}, refresh
        self.graph, self.model, self.residents, self.free = graph, model, residents, free
        self.switches, self.may_be_empty = switches, set(may_be_empty)
        self.mutations = mutations  # the parent, its mutant, and that one's share of the offspring
        self.cancellations = cancellations or {}
        self.members: dict[int, list[Resident]] = defaultdict(list)
        for resident in residents:
            for population in resident.shares:
                self.members[population].append(resident)
        self._values: dict[tuple[object, ...], int] = {}
        self._matrices: dict[tuple[Resident, Block | None], dict[tuple[int, int], int]] = {}
        self._channels: dict[int | None, list[int]] = defaultdict(list)  # in which each population takes part
        for k, channel in enumerate(model.channels):
            for actor in {channel.focal, channel.partner}:
                self._channels[actor].append(k)

    def times(self, density: int, rate: int) -> int:
        """Their product, which is zero for an empty population even if the rate is then no number."""
        g = self.graph
        return (
            g("where", density, g("mul", density, rate), g.zero)
            if density in self.may_be_empty
            else g("mul", density, rate)
        )

    def density(self, population: int, resident: Resident | None = None) -> int:
        members = self.members[population] if resident is None else [resident]
        return self.graph.total(self.graph("mul", member.total, member.shares[population]) for member in members)

    def value(
        self,
        formula: Formula,
        focal: Resident | None = None,
        partner: Resident | None = None,
        other: Resident | None = None,
    ) -> int:
        roles = {"focal": focal, "partner": partner, "other": other}
        key = (formula, *(who for role, who in roles.items() if role in formula.reads))
        if key not in self._values:
            self._values[key] = self._build(formula, roles)
        return self._values[key]

    def _build(self, formula: Formula, roles: dict[str, Resident | None]) -> int:
        g, op = self.graph, formula.op
        if formula in self.cancellations:
            return with_its_digits(g, formula, self.cancellations[formula], lambda part: self.value(part, **roles))
        if op in OPERATORS:
            return g(op, *(self.value(arg, **roles) for arg in formula.args))
        if op == "parameter":
            name = formula.value
            return self.free[name] if name in self.free else self.value(self.model.constants.definitions[name])
        if op == "driver":  # it may be given a variable, as a free parameter is
            driver = self.model.drivers[formula.value]
            return self.free[driver.name] if driver.name in self.free else driver_node(g, driver)
        if op == "density":
            return self.density(formula.value)
        if op == "sum":
            return g.total(
                self.times(
                    self.density(formula.value, member), self.value(formula.args[0], **roles | {"other": member})
                )
                for member in self.members[formula.value]
            )
        if (who := roles.get(op)) is not None:
            if formula.value == AGE:  # a node that is 0, as at birth, but that nothing folds away
                return g("mul", g.number(2 + ROLES.index(op)), 0)
            return who.traits[formula.value]
        return 0 if op == "time" else g.number(self.model.size if op == "size" else formula.value)

    def rate(self, channel: Channel, focal: Resident | None = None, partner: Resident | None = None) -> int:
        rate = self.value(channel.rate, focal, partner) if channel.age is None else 0  # which is unknown, as an age is
        return rate if self.switches is None else self.switches.blend(rate, channel.event)

    def density_slopes(self) -> dict[int, int]:
        """By the node of each type's density in each population."""
        g, arrivals = self.graph, self.arrivals()
        nodes = [{p: self.density(p, resident) for p in resident.shares} for resident in self.residents]
        slopes = {node: arrivals.pop(p, g.zero) for own in nodes for p, node in own.items()}
        for resident, own in zip(self.residents, nodes, strict=True):
            for (target, origin), rate in self.matrix(resident).items():
                # With a resident for each population, the one that is entered is another.
                entered = own.get(
                    target, self.density(target, self.members[target][0]) if self.members[target] else None
                )
                if entered is not None:
                    slopes[entered] = g("add", slopes[entered], self.times(own[origin], rate))
        for resident, population, flow in self.mutation_flows():
            node = self.density(population, resident)
            slopes[node] = g("add", slopes[node], flow)
        return slopes

    def mutation_flows(self) -> Iterator[tuple[Resident, int, int]]:
        """What discrete mutations add to a type's density in a population, or take from it, per time."""
        g, births = self.graph, dict[Resident, dict[int, int]]()
        for parent, mutant, share in self.mutations:
            if parent not in births:
                own = births[parent] = {}
                for event in self.experiences(parent):
                    for target, litter in event.offspring:
                        flow = self.times(self.density(event.origin, parent), g("mul", litter, event.hazard))
                        own[target] = g("add", own.get(target, g.zero), flow)
            for target, flow in births[parent].items():
                if target in mutant.shares:
                    yield mutant, target, g("mul", g.number(share), flow)
                    yield parent, target, g("mul", g.number(-share), flow)

    def pool(self, channel: Channel, focal: Resident) -> int:
        """The density of the possible partners, each weighed by the focal individual's choice."""
        if channel.choice is None:
            return self.graph.total(map(self.density, channel.pool))
        partners = ((self.density(k, partner), partner) for k in channel.pool for partner in self.members[k])
        return self.graph.total(self.times(n, self.value(channel.choice, focal, partner)) for n, partner in partners)

    def _with_partner(self, channel: Channel, focal: Resident, partner: Resident, density: int) -> int:
        """The focal individual's rate with partners of one type who have this density."""
        g, pool = self.graph, self.pool(channel, focal)
        if pool == g.zero:
            return g.zero
        if channel.choice is None:
            rate = self.rate(channel, focal, partner)
            return g("div", rate, pool) if density == g.one else g("mul", rate, g("div", density, pool))
        weight = self.value(channel.choice, focal, partner)
        hazard = g("mul", self.rate(channel, focal, partner), g("div", g("mul", weight, density), pool))
        return g("choose", pool, hazard, g.zero)

    def focal_hazard(self, channel: Channel, focal: Resident) -> int:
        g = self.graph
        if channel.partner is None:
            return self.rate(channel, focal)
        hazard = g.zero
        for partner in self.members[channel.partner]:
            own = self._with_partner(channel, focal, partner, density := self.density(channel.partner, partner))
            hazard = g("add", hazard, g("where", density, own, g.zero) if density in self.may_be_empty else own)
        return hazard

    def experiences(self, individual: Resident, block: Block | None = None) -> Iterator[Experience]:
        """What happens to an individual of this type among the residents, as the focal one or as a partner.

        With a `block`, it is what happens to its values of those traits: they end when it catches others, and have
        offspring when they are caught.
        """
        species = {self.model.populations[k].species for k in individual.shares} & self.differing.keys()
        if block is not None or not species:
            yield from self._experiences(individual, block)
            return
        for own, weight in self.differing[species.pop()].items():
            for event in self._experiences(individual, own):
                yield replace(event, hazard=self.graph("mul", weight, event.hazard))

    def _experiences(self, individual: Resident, block: Block | None) -> Iterator[Experience]:
        g = self.graph
        own = sorted({k for population in individual.shares for k in self._channels[population]})
        for channel in (self.model.channels[k] for k in own):
            sides, is_caught = [], block is not None and block.is_caught_in(channel, self.model)
            if channel.focal is not None and channel.focal in individual.shares:
                becomes = None if is_caught else channel.focal_becomes
                sides.append(("focal", channel.focal, self.focal_hazard(channel, individual), becomes))
            if channel.focal is not None and channel.partner is not None and channel.partner in individual.shares:
                hazard = g.total(
                    self.times(self.density(channel.focal, x), self._with_partner(channel, x, individual, g.one))
                    for x in self.members[channel.focal]
                )
                sides.append(("partner", channel.partner, hazard, channel.partner_becomes))
            for role, origin, hazard, becomes in sides:
                litters = [
                    (birth.population, g("mul", g.number(share), self.value(birth.litter)), share)
                    for birth in channel.births
                    if (share := 0.5 if block and birth.has_two_parents else float(birth.parent == role))
                ]
                if is_caught and role == "partner" and channel.focal_becomes is not None:
                    litters.append((channel.focal_becomes, g.one, 1.0))
                litters = [litter for litter in litters if litter[1] != g.zero]
                if hazard != g.zero and (litters or becomes != origin):
                    yield Experience(
                        origin, hazard, becomes, tuple(x[:2] for x in litters), tuple(x[2] for x in litters)
                    )
        if block and block.dormant and self.refresh:
            yield from self._refreshments(individual, block.dormant)

    def _refreshments(self, individual: Resident, dormant: Collection[int]) -> Iterator[Experience]:
        g, kind = self.graph, self.model.species[self.model.populations[min(dormant)].species]
        circulating = g.total(self.density(k) for k in kind.populations if k not in dormant)
        rate = g("choose", circulating, g.number(self.refresh), g.zero)
        for origin in individual.shares if rate != g.zero else ():
            if origin in dormant:
                yield Experience(origin, rate, None, ())
                continue
            for target in (k for k in sorted(dormant) if self.members[k]):
                hazard = g("choose", circulating, g("div", g("mul", rate, self.density(target)), circulating), g.zero)
                yield Experience(origin, hazard, origin, ((target, g.one),), (1.0,))

    def matrix(self, individual: Resident, block: Block | None = None) -> dict[tuple[int, int], int]:
        """The rate at which one individual in the second population gives rise to those in the first."""
        if (individual, block) not in self._matrices:
            self._matrices[individual, block] = dict(self._matrix(individual, block))
        return self._matrices[individual, block]

    def _matrix(self, individual: Resident, block: Block | None) -> dict[tuple[int, int], int]:
        g = self.graph
        entries: dict[tuple[int, int], int] = defaultdict(lambda: g.zero)
        for event in self.experiences(individual, block):
            gains = list(event.offspring)
            if event.becomes != event.origin:
                entries[event.origin, event.origin] = g("sub", entries[event.origin, event.origin], event.hazard)
                gains += [] if event.becomes is None else [(event.becomes, g.one)]
            for target, number in gains:
                entries[target, event.origin] = g("add", entries[target, event.origin], g("mul", number, event.hazard))
        return entries

    def arrivals(self) -> dict[int, int]:
        """The density per time of newcomers to each population that gets any."""
        g = self.graph
        arrivals: dict[int, int] = {}
        for channel in self.model.channels:
            for birth in (birth for birth in channel.births if birth.parent is None):
                if channel.focal is None:
                    flow = self.rate(channel)
                else:
                    focals = self.members[channel.focal]
                    flow = g.total(
                        self.times(self.density(channel.focal, f), self.focal_hazard(channel, f)) for f in focals
                    )
                if (flow := g("mul", flow, self.value(birth.litter))) != g.zero:
                    arrivals[birth.population] = g("add", arrivals.get(birth.population, g.zero), flow)
        return arrivals
