"""Which channels can use cells, from what their formulas read."""

from typing import Annotated, Any

import numpy as np

from ibm.engine.intervals import EXP, POW
from ibm.engine.plan import COUNTS, FOCAL, OTHER, PARTNER, SIZE, Plan
from ibm.engine.structs import Ints, Ints2, Struct, record_type, table_of
from ibm.engine.tables import Lists, Row, table

LARGE = 2000  # a size, or a count at the start

CANDIDATE = record_type(  # by channel
    "table "  # its index among those whose rate can have cells, or -1
    "is_pair "  # whether its one cover is of the kernel between the focal individual and the partner
    "needs_partner "  # whether it has one that the rate does not read
    "has_sums "  # whether its covers are of sums
    "birth "  # the register of the focal individual's time of birth, if the rate reads it, or -1
    "covers_start covers_stop "
    "has_choice "  # one that can have cells
    "choices_start choices_stop "  # the covers of that, one for each state of the partner
    "first_store "  # that of its first cover, or else of its focal individuals
    "outer_start outer_stop"  # in `outer`
)
COVER = record_type("focal population role formula mirrored register")  # of a kernel, towards one population
_AS_IN_ITS_SUM = "population", "formula", "mirrored", "register"


class CellPlan(Struct):
    """A rate or a choice can if its kernels read only traits and constants.

    A rate's kernel is the factor that reads the partner, or else each summand. One that reads the age needs a kernel:
    without, cohorts serve it better.
    """

    is_promising: bool  # whether cells are worth the time that they take to compile
    tables: int
    channels: Annotated[Any, table_of("Candidate", CANDIDATE)]
    covers: Annotated[Any, table_of("Cover", COVER)]
    outer: Ints  # the registers that a rate reads besides, such as densities and the time
    stores: Ints  # by population: its index among those that such a channel involves, or -1
    axes: Ints2  # by population and trait: whether such a channel reads it

    def __init__(self, plan: Plan) -> None:
        self.axes = np.zeros((len(plan.populations), plan.most_traits), np.int64)
        lists = Lists(["covers", "outer"])
        rows = [self._rate(plan, k, lists) | self._choice(plan, k, lists) for k in range(len(plan.channels))]
        self.channels = table(CANDIDATE, rows)
        self.covers, self.outer = table(COVER, lists["covers"]), np.array(lists["outer"], np.int64)
        candidates = plan.channels[self.channels["table"] >= 0]
        involved = [*candidates["focal"], *self.covers["focal"], *self.covers["population"]]
        is_involved = np.isin(np.arange(len(plan.populations)), involved)
        self.stores = np.where(is_involved, np.cumsum(is_involved, dtype=np.int64) - 1, -1)
        is_large = max(plan.registers[SIZE], plan.populations["initial"].sum()) > LARGE
        may_gain = len(self.covers) > 0 or any(_is_steep(plan, x) for x in candidates)
        self.is_promising = len(self.covers) > self.channels["is_pair"].sum() or (is_large and may_gain)
        self.channels["first_store"] = self.stores[self.channels["first_store"]]

    def _rate(self, plan: Plan, index: int, lists: Lists) -> Row:
        channel, unsuitable = plan.channels[index], dict.fromkeys(CANDIDATE.names or (), 0) | {"table": -1}
        is_pair = channel["kernel"] >= 0 and _choice_of(plan, index) < 0
        if not is_pair and (channel["partner_traits"] or not channel["focal_traits"]):
            return unsuitable
        focal, covers = channel["focal"], [_pair_cover(channel, channel["kernel"])] if is_pair else _sums(plan, channel)
        own, rate = _traits(plan, FOCAL, focal), _varying(plan, channel["rest" if is_pair else "formula"])
        if is_pair:  # the chance of meeting any one partner falls with their number
            rate |= set(range(COUNTS + channel["pool_start"], COUNTS + channel["pool_stop"]))
        has_ages = plan.lives.are_used and plan.lives.stages["birth_column"][focal] >= 0
        birth = own.stop if has_ages and own.stop in rate else -1
        needs_kernel = birth >= 0 or channel["partner"] >= 0
        if not own or (needs_kernel and not covers) or not self._admits(plan, covers):
            return unsuitable
        self.axes[focal, : len(own)] |= [register in rate for register in own]
        self.tables += 1
        return {
            "table": self.tables - 1,
            "is_pair": is_pair,
            "needs_partner": channel["partner"] >= 0 and not is_pair,
            "has_sums": bool(covers) and not is_pair,
            "birth": birth,
            "first_store": covers[0]["population"] if covers else focal,
            **lists.extend("covers", "covers", covers),
            **lists.extend("outer", "outer", sorted(rate - {*own, *(x["register"] for x in covers)})),
        }

    def _choice(self, plan: Plan, index: int, lists: Lists) -> Row:
        channel, choice = plan.channels[index], _choice_of(plan, index)
        pool = range(channel["pool_start"], channel["pool_stop"]) if choice >= 0 else ()
        covers = [_pair_cover(channel, choice) | {"population": population} for population in pool]
        has_choice = bool(covers) and self._admits(plan, covers)
        return {"has_choice": has_choice, **lists.extend("covers", "choices", covers if has_choice else [])}

    def _admits(self, plan: Plan, covers: list[Row]) -> bool:
        """Whether all of them read only the traits of their two individuals. If so, those become axes."""
        axes = self.axes.copy()
        for cover in covers:
            reads = _varying(plan, cover["formula"])
            for role, population in ((FOCAL, cover["focal"]), (cover["role"], cover["population"])):
                if not (traits := _traits(plan, role, population)):
                    return False
                axes[population, : len(traits)] |= [register in reads for register in traits]
                reads -= set(traits)
            if reads:
                return False
        self.axes[:] = axes
        return True


def _choice_of(plan: Plan, index: int) -> int:
    return int(plan.lives.keys["choice"][index]) if plan.lives.are_used else -1


def _pair_cover(channel: Any, formula: int) -> Row:
    pair = {"focal": channel["focal"], "population": channel["partner"], "role": PARTNER}
    return pair | {"formula": formula, "mirrored": -1, "register": -1}


def _sums(plan: Plan, channel: Any) -> list[Row]:
    return [
        {"focal": channel["focal"], "role": OTHER} | {name: x[name] for name in _AS_IN_ITS_SUM}
        for x in plan.sums[plan.channel_sums[channel["sums_start"] : channel["sums_stop"]]]
    ]


def _is_steep(plan: Plan, channel: Any) -> bool:
    """Whether its rate takes an exponential or a power of the focal individual's traits."""
    entry, personal = plan.formulas[channel["formula"]], set(_traits(plan, FOCAL, channel["focal"]))
    for opcode, *arguments, result in plan.tape[entry["tape_start"] : entry["tape_stop"]].tolist():
        if personal.intersection(arguments):
            if opcode in (EXP, POW):
                return True
            personal.add(result)
    return False


def _traits(plan: Plan, role: int, population: int) -> range:
    """Their registers. That of the time of birth comes next."""
    species = plan.species[plan.populations["species"][population]]
    first = COUNTS + len(plan.populations) + role * plan.most_traits
    return range(first, first + species["traits_stop"] - species["traits_start"])


def _varying(plan: Plan, formula: int) -> set[int]:
    """The registers that it reads, but for constants."""
    entry = plan.formulas[formula]
    tape = plan.tape[entry["tape_start"] : entry["tape_stop"]]
    read = {entry["result"], *tape["first"], *tape["second"], *tape["third"]}
    return read - {*tape["result"], *plan.constants.values(), SIZE}
