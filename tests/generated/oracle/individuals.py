"""Gillespie's direct method. Before each event it works out the rate of every event for every individual and pair.

The replicates go in step, so that numpy can do that for all at once. A step ends at an event, or at an appointment:
the end of a driver's piece, an age at which something happens, an intervention, or a change in a condition.
"""

import numpy as np

from tests.generated.oracle.expressions import function
from tests.generated.oracle.replicates import LAST_DATE, LAST_EVENT, Replicates
from tests.generated.oracle.world import BORN, World

SWING = 2.6  # the most by which `t` alone may multiply a rate; such events are proposed this much too often
HORIZON = 0.1  # the longest step while rates drift with ages or a sloping table
MARGIN = 1.3  # by which such a rate may exceed, within a step, the greater of its values at the ends
BISECTIONS = 30


class Ensemble(Replicates):
    def __init__(self, tables, replicates, seed):
        super().__init__(tables, replicates, seed)
        entries, drivers = self.rules.interventions, tables.get("drivers", {})
        self.strikes = [(x, self.wait(x, replicates)) for x in entries if "rate" in x]
        self.conditions = [
            (x, self.rules.python(x["when"]), np.zeros(replicates, bool)) for x in entries if "when" in x
        ]
        tables = (name for name, keys in drivers.items() if keys["kind"] == "table")
        self.drifting = ["w.age", *(f"w.driver({x!r})" for x in tables if drivers[x].get("interpolation") != "step")]
        self.heed_conditions()

    def wait(self, intervention, count):
        return self.random.exponential(1 / self.rules.constant(intervention["rate"]), count)

    def drifts(self, python):
        return any(word in python for word in self.drifting)

    def draw(self, weights):
        """For each row, an index in proportion to the weights."""
        sums = weights.reshape(len(weights), -1).cumsum(1)
        return (sums <= self.random.random((len(sums), 1)) * sums[:, -1:]).sum(1)

    def run_to(self, end):
        while len(rows := np.flatnonzero((self.time < end) & ~self.stopped)):
            world = World(self, rows)
            dates, dated_events, dated_members = self.next_dates(world)
            others = [x.end for x in self.drivers.values()] + [times for _, times in self.strikes]
            self.step(world, np.minimum.reduce([np.minimum(dates, end), *(x[rows] for x in others)]))
            for driver in self.drivers.values():
                driver.move_on(self.time)
            for i in np.flatnonzero(dates <= self.time[rows]):
                self.come_of_age(rows[i], dated_events[i], dated_members[i])
            for intervention, times in self.strikes:
                if len(struck := np.flatnonzero(times <= self.time)):
                    self.intervene(intervention, struck)
                    times[struck] += self.wait(intervention, len(struck))
            self.heed_conditions()

    def step(self, world, limits):
        """To the next event that has a rate, unless the limit comes first."""
        events, rows = self.rules.events, world.rows
        read = [event.rate + (event.choice or "") for event in events]
        timed = [x for x in self.conditions if "w.t" in x[1] or self.drifts(x[1])]
        if timed or any(map(self.drifts, read)):
            limits = np.minimum(limits, self.time[rows] + HORIZON)
        rates = [world.rates(event) for event in events]
        assert all((x >= 0).all() for x in rates), "a rate is negative or not a number"
        world.t = limits[:, None, None]
        bounds = [
            (MARGIN * np.maximum(now, world.rates(event)) if self.drifts(python) else now).sum((1, 2))
            * (SWING if "w.t" in python else 1)
            for event, now, python in zip(events, rates, read, strict=True)
        ]
        totals = np.transpose(bounds)
        proposed = self.time[rows] + self.random.exponential(size=len(rows)) / totals.sum(1)
        self.time[rows] = self.first_change(rows, timed, np.minimum(proposed, limits))
        world.t = self.time[rows, None, None]
        chosen = np.where(self.time[rows] == proposed, self.draw(totals), -1)
        for k, event in enumerate(events):
            own, now = np.flatnonzero(chosen == k), rates[k]
            if len(own) and ("w.t" in read[k] or self.drifts(read[k])):
                now = world.rates(event)
                chance = now[own].sum((1, 2)) / totals[own, k]
                assert (chance <= 1).all(), "a rate swings too widely in time"
                own = own[self.random.random(len(own)) < chance]
            if len(own):
                firsts, seconds = (self.actors(world, event, own, now[own]) for _ in range(2))
                for row, actors, mates in zip(rows[own].tolist(), firsts, seconds, strict=True):
                    self.happen(event, row, actors, mates)

    def actors(self, world, event, rows, rates):
        """For each of these rows, the slots of a focal individual and a partner, drawn by their rate."""
        places = np.unravel_index(self.draw(rates), rates.shape[1:])
        slots = [world.members(group)[0][rows, i] for group, i in zip(event.actors, places, strict=False)]
        return np.reshape(slots, (len(slots), len(rows))).T.tolist()

    def next_dates(self, world):
        """In each replicate, when somebody next reaches the age of an event; the event's index; and who it is."""
        dates, events, members = np.full(len(world.rows), np.inf), *np.zeros((2, len(world.rows)), int)
        for k, event in enumerate(self.rules.events):
            if event.age:
                _, there, traits = world.members(event.actors[0])
                due = traits[BORN] + function(event.age, on_arrays=True)(world, traits)
                is_over = (due < world.t[:, 0]) | ((due == traits[LAST_DATE]) & (k <= traits[LAST_EVENT]))
                due = np.where(there & ~is_over, due, np.inf)
                sooner = due.min(1) < dates
                dates[sooner], events[sooner], members[sooner] = due.min(1)[sooner], k, due.argmin(1)[sooner]
        return dates, events, members

    def come_of_age(self, row, k, member):
        event, world = self.rules.events[k], World(self, np.array([row]))
        actors = [world.members(event.actors[0])[0][0, member]]
        self.traits[LAST_DATE][row, actors[0]], self.traits[LAST_EVENT][row, actors[0]] = self.time[row], k
        if len(event.actors) == 2:
            if not (chances := world.rates(event, "1.0")[:, member]).any():
                return
            actors.append(world.members(event.actors[1])[0][0, self.draw(chances)[0]])
        self.happen(event, row, actors, actors)

    def first_change(self, rows, conditions, times):
        """These times, or just after time alone changes one of the conditions, if that is sooner."""

        def changed(world, at):
            world.t = at[:, None, None]
            return np.any([(world.value(test) != 0) != held[world.rows] for _, test, held in conditions], axis=0)

        if conditions and (own := changed(World(self, rows), times)).any():
            world, early, late = World(self, rows[own]), self.time[rows[own]], times[own]
            for _ in range(BISECTIONS):
                is_past = changed(world, middle := (early + late) / 2)
                early, late = np.where(is_past, early, middle), np.where(is_past, middle, late)
            times[own] = late
        return times

    def heed_conditions(self):
        """Carry out the interventions whose tests have turned true, and then those that these bring about."""
        for intervention, test, held in self.conditions:
            holds = World(self, np.arange(len(self.time))).value(test) != 0
            turned, held[:] = np.flatnonzero(holds & ~held), holds
            if len(turned):
                self.intervene(intervention, turned)
                return self.heed_conditions()


def simulate(tables, replicates, seed):
    """The census at the end of each replicate."""
    with np.errstate(all="ignore"):  # in vacant slots, and once all are dead
        ensemble, until = Ensemble(tables, replicates, seed), tables["run"]["until"]
        for time, intervention in ensemble.rules.schedule():
            if time <= until:
                ensemble.run_to(time)
                ensemble.intervene(intervention, np.arange(replicates))
                ensemble.rules = ensemble.rules.after(intervention)
                ensemble.heed_conditions()
        ensemble.run_to(until)
        return ensemble.census()
