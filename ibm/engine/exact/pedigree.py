"""Who descends from whom, kept up from the exact engine's log and pruned as it grows.

A node is an individual at one moment: when it founds a line, gives birth, or is born a mutant. Each living
individual is labelled with its latest node, in the same place as its row in the engine.
"""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np

from ibm.engine.compiling import entry, inlined, kernel
from ibm.engine.exact import event_log as log
from ibm.engine.exact.plain_steps import NOT_PLAIN, STEP, plain_steps
from ibm.engine.exact.state import ExactState
from ibm.engine.plan import FOCAL, PARTNER
from ibm.engine.structs import Floats, Floats2, Ints, Ints2, Word, table_of
from ibm.engine.variates import Stream, below, get_words, next_word, set_words
from ibm.errors import SimulationError

# A line's first mutant between two samples is kept, so that its traits can be drawn over time. MARK is the number of
# samples before the last such mutant, which every later node inherits.
PARENT, MARK, POPULATION = range(3)
INHERITED = -2  # in place of the mark, until pruning: most nodes are dropped before their traits are ever needed
SPARE_NODES = 2**16, 2**20  # the least and most room beyond twice what pruning leaves; more makes it rarer
MOST_LIVING = 2e7  # in one population; each needs some hundreds of bytes


class Pedigree(Stream):
    """The engine never picks individuals without traits, so that is done here, with a stream of its own."""

    links: Ints2  # by node; parents come first
    values: Floats2  # by node: the time, then the traits
    used: int
    work: Ints2  # two rows, for pruning
    labels: Ints2  # by population and member
    counts: Ints
    fullest: int  # no count is greater
    is_followed: Ints  # by population
    steps: Annotated[Any, table_of("Step", STEP)]
    parents: Ints  # the nodes of the focal individual and the partner, in the event in hand
    time: float  # of that event
    sampled: int  # samples before the last mutant
    replayed: int  # rows of the log

    def __init__(self, is_followed: Sequence[bool], traits: int) -> None:
        self.is_followed, self.counts = np.array(is_followed, np.int64), np.zeros(len(is_followed), np.int64)
        self.links, self.values = np.empty((0, 3), np.int64), np.empty((0, 1 + traits))
        self.labels, self.parents = np.empty((len(is_followed), 0), np.int64), np.zeros(2, np.int64)
        self.work, self.steps = np.empty((2, 0), np.int64), np.empty(0, STEP)

    def replay(self, engine: ExactState) -> None:
        """Carry out the events in the engine's log."""
        self.replayed, gain = 0, engine.plan.largest_gain
        self.steps = plain_steps(engine.plan)
        while not _replay(self, engine):
            if self.used + gain + 2 > len(self.links):
                self.prune()
                self.reserve(2 * self.used + gain + min(max(5 * self.used, SPARE_NODES[0]), SPARE_NODES[1]), 0)
            self.reserve(0, self.fullest + gain)

    def found(self, population: int, traits: Floats2, time: float) -> None:
        """Add individuals without a parent, one for each row."""
        self.reserve(self.used + len(traits), int(self.counts[population]) + len(traits))
        new, count = np.arange(self.used, self.used + len(traits)), self.counts[population]
        self.links[new], self.values[new] = (-1, -1, population), time
        self.values[new, 1 : 1 + traits.shape[1]] = traits
        self.labels[population, count : count + len(new)] = new
        self.used += len(new)
        self.counts[population] += len(new)
        self.fullest = int(self.counts.max())

    def remove(self, population: int, count: int, members: Ints | None) -> None:
        """As the engine does at an intervention. It names no `members` if they have no traits."""
        living = self.living(population)
        if members is None:
            with self.generator() as random:
                members = random.choice(len(living), count, replace=False)
        living[: len(living) - count] = np.delete(living, members)
        self.counts[population] -= count

    def living(self, population: int) -> Ints:
        return self.labels[population, : self.counts[population]]

    def close(self, time: float) -> None:
        """Give each living individual a last node, so that only these and their ancestors are left."""
        self.prune()
        self.reserve(self.used + int(self.counts.sum()), 0)
        for population in np.flatnonzero(self.counts).tolist():
            living = self.living(population)
            new = np.arange(self.used, self.used + len(living))
            self.links[new], self.values[new] = self.links[living], self.values[living]
            self.links[new, PARENT], self.links[new, POPULATION], self.values[new, 0] = living, population, time
            living[:] = new
            self.used += len(new)
        self.prune()

    def prune(self) -> None:
        """Drop the nodes without living descendants, and those at which nothing branches."""
        _prune(self)

    def reserve(self, nodes: int, members: int) -> None:
        if nodes > len(self.links):
            nodes += nodes // 4
            self.links, self.values = (_longer(table[: self.used], nodes) for table in (self.links, self.values))
            self.work = np.empty((2, nodes), np.int64)
        if members > self.labels.shape[1]:
            if members > MOST_LIVING:
                raise SimulationError(
                    f"the genealogy holds at most {MOST_LIVING:g} living individuals of a population; lower the size"
                )
            labels = np.empty((len(self.labels), min(2 * members, int(MOST_LIVING))), np.int64)
            for population in np.flatnonzero(self.counts).tolist():
                labels[population, : self.counts[population]] = self.living(population)
            self.labels = labels


def _longer(table: Any, length: int) -> Any:
    longer = np.empty((length, table.shape[1]), table.dtype)
    longer[: len(table)] = table
    return longer


@entry
def _replay(p: Pedigree, s: ExactState) -> bool:
    """Returns False if it stopped for lack of room."""
    nodes, members = len(p.links) - s.plan.largest_gain - 2, p.labels.shape[1] - s.plan.largest_gain
    while p.replayed < s.log_length:
        row = s.event_log[p.replayed]
        if row[log.KIND] >= log.BIRTH:
            _bear(p, s, int(row[log.TERM]), int(row[log.LITTER]), row)
        elif p.used > nodes or p.fullest > members:
            return False
        elif row[log.KIND] == log.PLAIN_EVENT and p.steps[int(row[log.CHANNEL])].population != NOT_PLAIN:
            room = 1 + min(nodes - p.used, members - p.fullest)  # for so many births
            _replay_plain(p, s, min(s.log_length, p.replayed + room))
            continue
        else:
            _fire(p, s, row)
        p.replayed += 1
    return True


@kernel
def _replay_plain(p: Pedigree, s: ExactState, stop: int) -> None:
    """Births and deaths without a branch between them, like the engine's: a death writes a node, but keeps none."""
    words, node, fullest, k = get_words(p), p.used, p.fullest, p.replayed
    draws, mark = s.plan.most_traits == 0, _mark_of_a_parent(p)
    rows, steps, counts = s.event_log, p.steps, p.counts
    while k < stop and rows[k, log.KIND] <= log.PLAIN_EVENT:
        step = steps[int(rows[k, log.CHANNEL])]
        if step.population == NOT_PLAIN:
            break
        while step.population >= 0:
            population, born = step.population, step.born
            labels, count, member = p.labels[population], counts[population], int(rows[k, log.FOCAL_MEMBER])
            if draws:
                word, words = next_word(words)
                member = _scaled(word, count)
            links = p.links[node]
            links[PARENT], links[MARK], links[POPULATION] = labels[member], mark, population
            p.values[node, 0] = rows[k, log.WHEN]
            labels[count] = node
            labels[member] = labels[count - 1 + born]
            count += 2 * born - 1
            node, counts[population], fullest = node + born, count, max(fullest, count)
            if step.next < 0:
                break
            step = steps[step.next]
        k += 1
    set_words(p, words)
    p.used, p.fullest, p.replayed = node, fullest, k


@inlined
def _scaled(word: Word, count: int) -> int:
    """The whole part of word / 2^64 times count. The next event would wait twice as long for it in floating point."""
    high, low = np.int64(word >> np.uint64(32)), np.int64(word & np.uint64(2**32 - 1))
    return int((high * count + ((low * count) >> 32)) >> 32)


@inlined
def _mark_of_a_parent(p: Pedigree) -> int:
    """Without traits there are no mutants, and nothing to inherit."""
    return INHERITED if p.values.shape[1] > 1 else -1


@inlined
def _write_node(p: Pedigree, parent: int, mark: int, population: int, time: float) -> None:
    links = p.links[p.used]
    links[PARENT], links[MARK], links[POPULATION], p.values[p.used, 0] = parent, mark, population, time


@inlined
def _fire(p: Pedigree, s: ExactState, row: Floats) -> None:
    """It moves the labels as the engine's `fire` moves the rows."""
    channel, p.time = s.plan.channels[int(row[log.CHANNEL])], row[log.WHEN]
    focal, partner = int(row[log.FOCAL_MEMBER]), int(row[log.PARTNER_MEMBER])
    if not s.plan.most_traits:
        same = channel.partner == channel.focal
        focal = below(p, p.counts[channel.focal]) if channel.focal >= 0 else 0
        partner = below(p, p.counts[channel.partner] - same) if channel.partner >= 0 else 0
        partner += same and partner >= focal
    p.parents[FOCAL] = p.parents[PARTNER] = -1
    for term in range(channel.births_start, channel.births_stop):
        birth = s.plan.births[term]
        if birth.parent >= 0 and p.is_followed[birth.population] and p.parents[birth.parent] < 0:
            population, member = (channel.focal, focal) if birth.parent == FOCAL else (channel.partner, partner)
            _write_node(p, p.labels[population, member], _mark_of_a_parent(p), population, p.time)
            p.labels[population, member] = p.parents[birth.parent] = p.used
            p.used += 1
    if focal > partner:
        _move(p, channel.focal, channel.focal_becomes, focal)
    _move(p, channel.partner, channel.partner_becomes, partner)
    if focal <= partner:
        _move(p, channel.focal, channel.focal_becomes, focal)
    if row[log.KIND] == log.PLAIN_EVENT:  # so its offspring have no traits
        for term in range(channel.births_start, channel.births_stop):
            _bear(p, s, term, s.plan.births[term].whole, row)


@inlined
def _move(p: Pedigree, origin: int, destination: int, member: int) -> None:
    if origin != destination and p.is_followed[origin]:
        node = p.labels[origin, member]
        p.counts[origin] -= 1
        p.labels[origin, member] = p.labels[origin, p.counts[origin]]
        if destination >= 0:
            _add(p, destination, node)


@inlined
def _add(p: Pedigree, population: int, node: int) -> None:
    p.labels[population, p.counts[population]] = node
    p.counts[population] += 1
    p.fullest = max(p.fullest, p.counts[population])


@inlined
def _bear(p: Pedigree, s: ExactState, term: int, litter: int, row: Floats) -> None:
    birth = s.plan.births[term]
    for _ in range(litter if p.is_followed[birth.population] else 0):
        node = p.parents[birth.parent] if birth.parent >= 0 else -1
        if node < 0 or row[log.KIND] == log.MUTANT:
            while p.sampled < len(s.sample_times) and s.sample_times[p.sampled] < p.time:
                p.sampled += 1
            _write_node(p, node, p.sampled if node >= 0 else -1, birth.population, p.time)
            for k in range(p.values.shape[1] - 1):
                p.values[p.used, 1 + k] = row[log.CHILD + k] if k < s.plan.populations[birth.population].traits else 0.0
            node, p.used = p.used, p.used + 1
        _add(p, birth.population, node)


@entry
def _prune(p: Pedigree) -> None:
    count = _list_ancestors(p)
    if _mark_of_a_parent(p) == INHERITED:
        _inherit(p, count)
    _keep_branchings(p, count)


@kernel
def _list_ancestors(p: Pedigree) -> int:
    """Of the living, in order, and count the children of each that are among them. Returns their number."""
    links, children, ancestors = p.links, p.work[0], p.work[1]
    for node in range(p.used):
        children[node] = 0
    for population in range(len(p.counts)):
        for member in range(p.counts[population]):
            children[p.labels[population, member]] = 2  # so that it stays
    # Here too, branches would often be mispredicted.
    for node in range(p.used - 1, -1, -1):
        children[max(links[node, PARENT], 0)] += (children[node] > 0) & (links[node, PARENT] >= 0)
    count = 0
    for node in range(p.used):
        ancestors[count] = node
        count += children[node] > 0
    return count


@kernel
def _inherit(p: Pedigree, count: int) -> None:
    links, values, ancestors = p.links, p.values, p.work[1]
    for j in range(count):
        node = ancestors[j]
        if links[node, MARK] == INHERITED:
            links[node, MARK] = links[links[node, PARENT], MARK]
            for k in range(1, values.shape[1]):
                values[node, k] = values[links[node, PARENT], k]


@kernel
def _keep_branchings(p: Pedigree, count: int) -> None:
    links, values, children, ancestors = p.links, p.values, p.work[0], p.work[1]
    kept, places = 0, children  # a node's place is its new index, or that of the nearest ancestor that is kept
    for j in range(count):
        node = ancestors[j]
        parent = places[links[node, PARENT]] if links[node, PARENT] >= 0 else -1
        # Each is moved, and the next overwrites it unless it is kept, since a branch would often be mispredicted.
        stays = (children[node] > 1) | (parent < 0) | (links[node, MARK] > links[max(parent, 0), MARK])
        links[kept, MARK], links[kept, POPULATION] = links[node, MARK], links[node, POPULATION]
        links[kept, PARENT], places[node] = parent, parent + stays * (kept - parent)
        for k in range(values.shape[1]):
            values[kept, k] = values[node, k]
        kept += stays
    p.used = kept
    for population in range(len(p.counts)):
        for member in range(p.counts[population]):
            p.labels[population, member] = places[p.labels[population, member]]
