"""The features of generated models that concern the lives of individuals. Each function adds one to a `Draft`.

Rates drift with age slowly enough for `oracle.individuals.MARGIN`.
"""

from tests.generated.selection import prey_trait


def _meeting(d):
    """An event between two of the prey, which changes neither's state."""
    return d.pick("prey + prey -> prey + prey", f"prey + {d.breeder} -> prey + {d.breeder}")


def maturity(d):
    """The young mature at an age, which may be a trait."""
    age = d.parameter("delay", 0.3, 0.7)
    if "prey.z" not in d.traits and d.chance(0.5):
        age = f"0.15 + 0.5 * {(x := prey_trait(d))}"
        d.multiply("birth", f"0.7 + {x}")
    d.tables["events"][d.pick("change", "coming_of_age")] = {"effect": "prey.young -> prey.adult", "age": age}


def contagion(d):
    """A trait is caught: with a disease if there is one, and otherwise by imitation."""
    x = prey_trait(d)
    if d.has("infection"):
        effect = d.pick("prey.S + prey.I -> prey.I + prey.I", "prey + prey.I -> prey.I + prey.I")
        d.event("change", effect, f"beta * prey.I * (0.4 + partner.{x})", catch=[x])
        d.multiply("disease", f"0.5 + {x}")
    else:
        rate = f"{d.parameter('docility', 0.8, 2)} * (1 + tanh(2 * (partner.{x} - {x})))"
        d.event("imitation", _meeting(d), rate, catch=d.pick([x], list(d.tables["species"]["prey"]["traits"])))


def two_parents(d):
    birth = d.tables["events"]["birth"]
    mate, born = d.pick("prey", *d.labels("prey")), birth["effect"].split("->")[1].split(" + ")
    litters = " + ".join(born[1 + d.has("mating") :])
    birth |= {"effect": f"{d.breeder} + {mate} -> {d.breeder} + {mate} + {litters}", "parents": "both"}
    if "prey.x" in d.traits and d.chance(0.4):
        d.multiply("birth", "1 + 0.6 * tanh(2 * (partner.x - x))")


def senescence(d):
    """Rates that read the age of the focal individual, of its partner, or of others."""
    frailty = d.parameter("frailty", 0.3, 0.8)
    hazards = ["exp(0.5 * age) - 0.8", "2 * age", "3 * exp(-2 * age)", f"2 * (age > {d.number(0.3, 0.8)})"]
    hazards += ["sum(prey, 1 + tanh(other.age - age))", "2 * mean(prey, other.age)"]
    d.add("death", f"{frailty} * ({d.pick(*hazards)})")
    if d.chance(0.5):
        d.multiply("birth", d.pick("1.5 * (0.15 < age < 1.2)", "2 * age / (0.3 + age)", "1 + 0.5 * cos(3 * age)"))
    for name in ("capture", "fight"):
        if d.has_rate(name) and d.chance(0.6):
            d.multiply(name, "1 + 0.8 * tanh(2 * (age - partner.age))")


def lifespan(d):
    species = d.pick("prey", "prey", *(x for x in ("hunter", "rival") if x in d.tables["species"]))
    age = d.parameter("longevity", 0.9, 1.4)
    if f"{species}.x" in d.traits and d.chance(0.5):
        age += " * (1 + 0.4 * tanh(x - 0.5))"
    d.tables["events"]["old_age"] = {"effect": f"{d.pick(species, *d.labels(species))} ->{d.remains[2:]}", "age": age}


def spawning(d):
    """A brood at one age, which may be the parent's last act."""
    left, keys = d.breeder, {}
    if d.has("infinitesimal") or d.chance(0.4):
        left, keys = f"{d.breeder} + prey", {"parents": "both"}
    right = d.pick(f"{left} + 0.8 new {d.newborn}", f"{'prey + ' * bool(keys)}2 new {d.newborn}")
    d.tables["events"]["spawn"] = {"effect": f"{left} -> {right}", "age": d.number(0.55, 0.95), **keys}


def founder_ages(d):
    """Some founders are past the age of an event."""
    prey = d.tables["species"]["prey"]
    ages = ["uniform(0, 1.1)", "exponential(0.4)", d.number(0.1, 0.5), "uniform(0, 0.5 + abs(x))"]
    ages = ages if "prey.x" in d.traits else ages[:-1]
    by_state = isinstance(prey["initial"], dict) and d.chance(0.5)
    prey["age"] = {state: d.pick(*ages) for state in prey["initial"]} if by_state else d.pick(*ages)
    if d.chance(0.5):
        for founder in prey.get("founders", []):
            founder["age"] = d.number(0, 0.9)


def _uninherited(d, species, name, **keys):
    d.tables["species"][species].setdefault("traits", {})[name] = {"inheritance": "none", **keys}


def quality(d):
    """Each is born with its own. A hunter may catch it from what it eats."""
    laws = [{"initial": "uniform(0, 2)"}, {"initial": "normal(1, 0.8)", "min": 0, "max": 2}]
    laws += [{"initial": "lognormal(-0.2, 0.4)"}, {"initial": "exponential(1)", "min": 0, "max": 2.5}]
    _uninherited(d, "prey", "vigor", **d.pick(*laws, {"initial": "2 * bernoulli(0.45)", "values": [0, 2]}))
    d.multiply(d.pick("birth", "death"), "0.3 + 0.7 * vigor")
    if d.has("predator") and d.chance(0.6):
        _uninherited(d, "hunter", "vigor", initial=1)
        d.tables["events"]["capture"]["catch"] = ["vigor"]
        d.multiply("starve", "1.6 / (0.6 + vigor)")


def reserves(d):
    """A store that meals fill, births use up, and others may take."""
    _uninherited(d, "prey", "store", initial=d.pick(0.5, "uniform(0, 1)"), min=0, max=d.number(1.5, 2.5))
    meal = d.pick("store + 1", "store + exponential(0.8)", "store + 1.5 / (1 + prey)")
    d.event("meal", f"{d.breeder} -> {d.breeder}", d.parameter("appetite", 1, 2), set={"store": meal})
    d.multiply("birth", d.pick("0.4 + 0.7 * store", "0.3 + 1.5 * (store > 0.9)"))
    birth = d.tables["events"]["birth"]
    birth["set"] = d.pick({"store": "store - 0.7"}, {"store": "0.6 * store", "new.store": "0.4 * store"})
    if d.chance(0.5):
        taken = d.pick({"store": "partner.store", "partner.store": "store"}, {"partner.store": "0.3 * store"})
        d.event("theft", _meeting(d), "1 + tanh(partner.store - store)", set=taken)
    if d.chance(0.3):
        d.add("death", "0.3 * sum(prey, other.store) / (1 + store)")


def imprinting(d):
    """An event sets an inherited trait: in the newborn, or during life."""
    keys = d.traits["prey.x"]
    if "values" in keys:
        values = [f"where(bernoulli(0.3), {keys['values'][0]}, x)"]
    else:
        values = ["normal(x + 0.1, 0.2)", "0.5 * (x + mean(prey, other.x)) + 0.1", "0.8 * x + 0.2 * prey"]
    if d.chance(0.5):
        d.tables["events"]["birth"].setdefault("set", {})["new.x"] = d.pick(*values)
    else:
        d.event("learning", "prey -> prey", d.parameter("wit", 0.5, 1.5), set={"x": d.pick(*values)})


def renewal(d):
    """A birth sets an age: the parent's, as when a cell divides, or the newborn's."""
    ages = d.pick({"age": 0}, {"age": "0.4 * age", "new.age": "0.3 * age"}, {"new.age": "uniform(0, 0.5)"})
    d.tables["events"]["birth"].setdefault("set", {}).update(ages)


def paired_events(d):
    """Those whose partner is one of the prey."""
    lefts = {name: event["effect"].split("->")[0] for name, event in d.tables["events"].items()}
    return [name for name, left in lefts.items() if "+ prey" in left]


def choosiness(d):
    """Some choices are 0 for many partners, or for all."""
    for name in dict.fromkeys(d.pick(*paired_events(d)) for _ in range(2)):
        event, choices = d.tables["events"][name], []
        if "prey.x" in d.traits:
            choices += ["exp(3 * tanh(partner.x))", f"partner.x > {d.traits['prey.x']['initial'] - 0.02:.4f}"]
            if event["effect"].startswith("prey"):
                choices += ["exp(-(x - partner.x)^2 / 0.08)", "0.1 + (x - partner.x)^2", "max(partner.x - x, 0)"]
        choices += [f"partner.{x}^2" for x in ("vigor", "store") if f"prey.{x}" in d.traits] * 2
        if d.has("senescence"):
            choices += ["exp(-3 * partner.age)", "0.2 + partner.age", "1 / (0.2 + (age - partner.age)^2)"]
        event["choice"] = d.pick(*choices or ["1 + prey"])
