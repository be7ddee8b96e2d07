"""From a model to its plan."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ibm.engine import plan as layout
from ibm.engine.climate import make_climate
from ibm.engine.codegen import compile_formulas
from ibm.engine.intervals import INSTRUCTION
from ibm.engine.life_formulas import with_birth_times
from ibm.engine.life_planning import plan_lives
from ibm.engine.pair_rates import split_pair_rate
from ibm.engine.plan import CLONE, DEATH, FOCAL, GENERAL, ONLY_COUNTS, PARTNER, Plan
from ibm.engine.registers import Registers, is_kept
from ibm.engine.tables import Lists, Row, table
from ibm.language.formula import Formula
from ibm.language.interventions import allowing_for_rounding
from ibm.language.model import Model
from ibm.language.parts import Birth, Channel, Species, Trait

CERTAIN = 50.0  # a hazard that never lets anything through, and is still finite

_INDEX_LISTS = ("channel_sums", "channel_reads", "kept_sums", "readers", "summands")


def make_plan(model: Model) -> Plan:
    """The model's tables, with its formulas compiled."""
    return _Planner(with_birth_times(model)).plan


class _Planner:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.registers = Registers(model)
        tables = ("births", "changes", "traits", "trait_values", "founders")
        self.lists = Lists((*_INDEX_LISTS, *tables))
        self.types: list[dict[Any, int]] = [{None: 0} for _ in model.species]
        found = (node for channel in model.channels for node in channel.rate.walk() if node.op == "sum")
        in_rates, conditions = list(found), {k: x.when for k, x in enumerate(model.recurring) if x.when}
        others = [*conditions.values(), *(x for channel in model.channels for x in channel.formulas[1:])]
        elsewhere = (node for formula in others for node in formula.walk() if node.op == "sum")
        self.sums = {node: k for k, node in enumerate(dict.fromkeys([*in_rates, *elsewhere]))}
        self.columns: list[dict[Formula, None]] = [{} for _ in model.species]
        for node in filter(is_kept, self.sums):
            self.columns[model.populations[node.value].species][node.args[0]] = None
        self.binned = list(dict.fromkeys(node.value for node in in_rates if not is_kept(node)))
        self.binned_by_age = {x.value for x in in_rates if Formula("other", value=self._width(x.value) - 1) in x.walk()}
        self.readers: list[list[int]] = [[] for _ in model.populations]
        self.driven: list[list[int]] = [[] for _ in model.drivers]
        self.changes = [list(model.changes(channel).items()) for channel in model.channels]

        plan = self.plan = Plan()
        plan.most_changes = max([1, *map(len, self.changes)])
        plan.sums = table(layout.SUM, map(self._sum, self.sums))
        plan.channels = table(layout.CHANNEL, self._channels())
        plan.species = table(layout.SPECIES, map(self._species, model.species, self.columns))
        plan.populations = table(
            layout.POPULATION, itertools.starmap(self._population, enumerate(model.starting_counts()))
        )
        plan.drivers = table(layout.DRIVER, map(self._driver, self.registers.drivers, self.driven))
        plan.conditions = table(layout.CONDITION, itertools.starmap(self._condition, conditions.items()))
        plan.lives = plan_lives(model, self.registers, self.sums)
        plan.climate, plan.in_flux = make_climate(model), len(model.parameters_in_flux)
        plan.births = table(layout.BIRTH, self.lists["births"])
        plan.changes = table(layout.CHANGE, self.lists["changes"])
        plan.traits = table(layout.TRAIT, self.lists["traits"])
        for name in _INDEX_LISTS:
            setattr(plan, name, np.array(self.lists[name], np.int64))
        plan.most_traits = self.registers.most_traits
        plan.most_columns = int(plan.populations["columns"].max())
        plan.largest_gain = 2 + max((self._largest_litter(channel) for channel in model.channels), default=0)
        plan.timed = bool(plan.channels["timed"].any())
        plan.pairwise = bool(self.binned) or bool(plan.channels["partner_traits"].any())
        plan.pairwise |= any(channel.choice for channel in model.channels)
        plan.switching = model.compares_densities
        plan.local_means = model.has_local_means
        plan.switches = bool(plan.species["switches"].any())
        plan.trait_values = np.array(self.lists["trait_values"], float)
        plan.founders = table(layout.FOUNDER, self.lists["founders"])
        plan.founder_traits = np.zeros((len(plan.founders), plan.most_traits))
        for row, founder in zip(plan.founder_traits, self.lists["founders"], strict=True):
            row[: len(founder["traits"])] = founder["traits"]
        plan.registers, plan.constants = np.array(self.registers.values), self.registers.constants
        plan.formulas = table(layout.FORMULA, self.registers.formulas)
        plan.inputs = np.array(self.registers.inputs, np.int64)
        plan.tape = np.array(self.registers.tape, INSTRUCTION)
        plan.address = compile_formulas(tuple(self.registers.shapes))

    def _width(self, population: int) -> int:
        """The traits, and the time of birth if it is kept."""
        has_age = self.model.populations[population].species in self.model.lives.aging
        return len(self._species_of(population).traits) + has_age

    def _species_of(self, population: int) -> Species:
        return self.model.scope.species_of(population)

    def _sum(self, node: Formula) -> Row:
        columns = list(self.columns[self.model.populations[node.value].species])
        kept = self._width(node.value) + columns.index(node.args[0]) if is_kept(node) else -1
        return {
            "population": node.value,
            "formula": self.registers.add(node.args[0], "other"),
            "mirrored": -1 if is_kept(node) else self.registers.add(node.args[0], "focal"),
            "register": self.registers.of(node),
            "column": kept,
            "reads_focal": "focal" in node.reads,
            "reads_partner": "partner" in node.reads,
            "timed": self.registers.is_timed(node),
        }

    def _driver(self, register: int, readers: list[int]) -> Row:
        return {"register": register, **self.lists.extend("readers", "readers", readers)}

    def _condition(self, intervention: int, test: Formula) -> Row:
        sums = [node for node in test.walk() if node.op == "sum"]
        reads = {node.value for node in test.walk() if node.op in ("density", "sum")}
        return {
            "formula": self.registers.add(allowing_for_rounding(test), "focal"),
            "intervention": intervention,
            "timed": self.registers.is_timed(test),
            "by_member": not all(map(is_kept, sums)),
            **self.lists.extend("channel_sums", "sums", (self.sums[node] for node in sums)),
            **self.lists.extend("channel_reads", "reads", sorted(reads)),
        }

    def _channels(self) -> list[Row]:
        rows: list[Row] = []
        for _, group in itertools.groupby(self.model.channels, lambda channel: channel.event):
            channels, start = list(group), len(rows)
            event = {"event_start": start, "event_stop": start + len(channels)}
            rows += [self._channel(start + k, channel) | event for k, channel in enumerate(channels)]
        return rows

    def _channel(self, index: int, channel: Channel) -> Row:
        nodes = list(channel.rate.walk())
        afresh = [node for node in nodes if node.op == "sum" and not is_kept(node)]
        reads = {node.value for node in nodes if node.op in ("density", "sum")} | set(channel.pool)
        if channel.focal is not None:
            reads.add(channel.focal)
        for population in reads:
            self.readers[population].append(index)
        for driver in channel.rate.drivers:
            self.driven[driver].append(index)
        births = [self._birth(birth) for birth in channel.births]
        changes = [{"population": p, "amount": amount} for p, amount in self.changes[index]]
        row = {
            "formula": self.registers.add(channel.rate, "focal" if channel.partner is None else "partner"),
            "pool_start": channel.pool.start,
            "pool_stop": channel.pool.stop,
            "work": (work := self._work(channel, births)),
            "clone_hazard": _species_hazard(self._species_of(channel.focal or 0)) if work == CLONE else 0.0,
            "linear": all(_degree(channel.rate, node) == 1 for node in afresh),
            "personal": any(node.reads & {"focal", "partner"} for node in afresh),
            "timed": self.registers.is_timed(channel.rate),
            "driven": "driver" in channel.rate.reads,
            "needs_mate": any(map(self._needs_mate, channel.births)),
            **self.lists.extend("births", "births", births),
            **self.lists.extend("changes", "changes", changes),
            **self.lists.extend("channel_sums", "sums", (self.sums[node] for node in afresh)),
            **self.lists.extend("channel_reads", "reads", sorted(reads)),
        }
        factors = None if afresh else split_pair_rate(channel.rate)
        row["kernel"], row["rest"] = (self.registers.add(x, "partner") for x in factors) if factors else (-1, -1)
        self.lists["changes"] += [{"population": 0, "amount": 0}] * (self.plan.most_changes - len(changes))
        for role in ("focal", "partner"):
            own, becomes = getattr(channel, role), getattr(channel, f"{role}_becomes")
            row[role] = -1 if own is None else own
            row[f"{role}_becomes"] = -1 if becomes is None else becomes
            row[f"{role}_traits"] = sum({1 << min(node.value, 62) for node in nodes if node.op == role})
        return row

    def _birth(self, birth: Birth) -> Row:
        fraction, whole = math.modf(self.model.constants.value(birth.litter))
        parent = {"focal": FOCAL, "partner": PARTNER, None: -1}[birth.parent]
        return {"population": birth.population, "parent": parent, "whole": int(whole), "fraction": fraction}

    def _needs_mate(self, birth: Birth) -> bool:
        return bool(birth.parent) and not birth.has_two_parents and _is_sexual(self._species_of(birth.population))

    def _is_ordinary(self, channel: Channel) -> bool:
        """Whether it leaves its individuals as they are, and its newborn only inherit, from one parent."""
        beginnings = self.model.lives.beginnings
        born = (x.has_two_parents or x.sets or beginnings[x.population].at_birth for x in channel.births)
        return not (channel.sets or channel.catches or any(born))

    def _largest_litter(self, channel: Channel) -> int:
        return sum(math.ceil(self.model.constants.value(birth.litter)) for birth in channel.births)

    def _work(self, channel: Channel, births: list[Row]) -> int:
        fates = ((channel.focal, channel.focal_becomes), (channel.partner, channel.partner_becomes))
        touched = [before for before, after in fates if before is not None and before != after]
        touched += [birth["population"] for birth in births]
        has_ages = any(self.model.populations[k].species in self.model.lives.aging for k in touched)
        if has_ages or any(birth["fraction"] for birth in births) or not self._is_ordinary(channel):
            return GENERAL
        if not any(self._species_of(population).traits for population in touched):
            return ONLY_COUNTS
        if touched != [channel.focal]:
            return GENERAL
        if not births:
            return DEATH if channel.focal_becomes is None else GENERAL
        return CLONE if births[0]["whole"] == 1 and not _is_sexual(self._species_of(touched[0])) else GENERAL

    def _species(self, species: Species, columns: Iterable[Formula]) -> Row:
        return {
            "populations_start": species.populations.start,
            "populations_stop": species.populations.stop,
            "sexual": _is_sexual(species),
            "summand_column": self._width(species.populations.start),
            "changes_in_life": self.model.lives.changes_traits(self.model.species.index(species)),
            "switches": any(trait.switches for trait in species.traits),
            "mutation_hazard": _species_hazard(species),
            **self.lists.extend("traits", "traits", map(self._trait, species.traits)),
            **self.lists.extend("summands", "summands", (self.registers.add(f, "other") for f in columns)),
        }

    def _trait(self, trait: Trait) -> Row:
        return {
            "sexual": trait.inheritance == "infinitesimal",
            "initial": trait.initial,
            "min": trait.min,
            "max": trait.max,
            "mutation_hazard": _mutation_hazard(trait),
            "mutation_sd": trait.mutation_sd,
            "founder_sd": math.sqrt(trait.founder_variance),
            "segregation_sd": math.sqrt(trait.variance) * math.sqrt(0.5),
            **self.lists.extend("trait_values", "values", trait.values),
        }

    def _founders(self, index: int) -> Iterator[Row]:
        population, species = self.model.populations[index], self._species_of(index)
        types, initial = self.types[population.species], tuple(trait.initial for trait in species.traits)
        for density, traits in population.founders:
            # Without a list of founders each population has its own type, as stored seeds expect.
            key = None if traits == initial else traits if species.lists_founders else index
            yield {
                "count": round(self.model.size * density),
                "type": types.setdefault(key, len(types)),
                "traits": traits,
            }

    def _population(self, index: int, count: int) -> Row:
        species, traits = self.model.populations[index].species, self._width(index)
        kept = (k for node, k in self.sums.items() if node.value == index and is_kept(node))
        return {
            "species": species,
            "traits": traits,
            "axes": traits if index in self.binned_by_age else len(self._species_of(index).traits),
            "columns": traits + len(self.columns[species]),
            "binned": self.binned.index(index) if index in self.binned else -1,
            "initial": count,
            **self.lists.extend("founders", "founders", self._founders(index)),
            **self.lists.extend("kept_sums", "kept", kept),
            **self.lists.extend("readers", "readers", self.readers[index]),
        }


def _is_sexual(species: Species) -> bool:
    return any(trait.inheritance == "infinitesimal" for trait in species.traits)


def _mutation_hazard(trait: Trait) -> float:
    if not trait.mutates:
        return 0.0
    return -math.log1p(-trait.mutation_probability) if trait.mutation_probability < 1 else CERTAIN


def _species_hazard(species: Species) -> float:
    return sum(map(_mutation_hazard, species.traits))


def _degree(formula: Formula, target: Formula) -> int:
    """0 if `formula` does not depend on `target`, 1 if it does so linearly, and more otherwise."""
    degrees: dict[Formula, int] = {}
    for node in formula.walk():
        of = [degrees[arg] for arg in node.args]
        if node is target:
            degrees[node] = 1
        elif node.op in ("add", "sub", "neg") or (node.op == "where" and not of[0]):
            degrees[node] = max(of)
        elif node.op == "mul" or (node.op == "div" and not of[1]):
            degrees[node] = min(sum(of), 2)
        else:
            degrees[node] = 2 * any(of)
    return degrees[formula]
