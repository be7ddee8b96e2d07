"""The features of generated models that concern densities. Each function adds one to a `Draft`."""


def stages(d):
    d.species("prey", {"young": d.pick(0, d.number(0.2, 0.6)), "adult": d.number(0.5, 1)})
    d.breeder, d.newborn, d.exposed = "prey.adult", "prey.young", d.pick("prey", "prey.young")
    d.event("change", "prey.young -> prey.adult", d.parameter("maturation", 1.5, 3))


def hiding(d):
    d.species("prey", {"active": d.number(0.5, 1), "hidden": d.pick(0, d.number(0.2, 0.5))})
    d.breeder, d.newborn, d.exposed = "prey.active", d.pick("prey", "prey.hidden"), "prey.active"
    d.event("change", "prey.active -> prey.hidden", d.parameter("shyness", 0.3, 1))
    d.event("emerge", "prey.hidden -> prey.active", d.parameter("boldness", 1.5, 3))


def infection(d):
    d.species("prey", {"S": d.number(0.6, 1), "I": d.pick(0, d.number(0.2, 0.4), d.number(0.2, 0.4))})
    d.breeder, d.newborn, d.exposed = d.pick("prey", "prey.S"), "prey.S", d.pick("prey", "prey.I")
    beta = d.parameter("beta", 2, 6)
    ways = [
        ("prey.S + prey.I -> prey.I + prey.I", f"{beta} * prey.I"),
        ("prey.S -> prey.I", f"{beta} * prey.I"),
        ("prey.S -> prey.I", f"{beta} * prey.I / prey"),
        ("prey.I + prey -> prey.I + prey.I", beta),
    ]
    d.event("change", *d.pick(*ways))
    d.event("recovery", "prey.I -> prey.S", d.parameter("healing", 0.2, 1))


def life(d):
    """Births, and deaths by crowding, which settle near a density of 1."""
    if not d.has("stages", "hiding", "infection"):
        d.species("prey", d.number(0.6, 1.4))
    d.parameter("fertility", 1.6, 2.6)
    d.parameter("capacity", 0.9, 1.6)
    d.tables["parameters"]["crowding"] = f"{d.number(0.5, 0.7)} * fertility / capacity"
    d.event("birth", f"{d.breeder} -> {d.breeder} + new {d.newborn}", "fertility")
    d.event("death", "prey ->", f"{d.parameter('mortality', 0.1, 0.3)} + crowding * {d.define('crowd', 'prey')}")
    if d.has("infection"):
        d.event("disease", "prey.I ->", d.parameter("virulence", 0.2, 0.8))


def _feeding(d, food):
    d.species("food", food)
    uptake = d.pick("1.6 * food / (0.5 + food)", "1.5 * tanh(food)", "1.6 * (1 - exp(-food))")
    d.tables["events"]["birth"]["effect"] = f"{d.breeder} + food -> {d.breeder} + new {d.newborn}"
    d.multiply("birth", uptake)


def chemostat(d):
    _feeding(d, d.pick(0, d.number(0.5, 1)))
    d.event("inflow", d.pick("-> new food", "-> 1.5 new food"), d.parameter("supply", 1.5, 2.5))
    d.event("outflow", "food ->", d.parameter("dilution", 0.5, 1))


def recycling(d):
    """The food, the prey and its predator share a conserved total."""
    _feeding(d, d.number(0.8, 1.5))
    d.remains = " + new food"
    for event in d.tables["events"].values():
        if event["effect"].endswith("->"):
            event["effect"] += " new food"


def mating(d):
    mate = d.pick("prey", d.breeder)
    d.tables["events"]["birth"]["effect"] = f"{d.breeder} + {mate} -> {d.breeder} + {mate} + new {d.newborn}"


def litters(d):
    d.parameter("brood", 1.2, 2.8)
    birth = d.tables["events"]["birth"]
    left, offspring = birth["effect"].split(" + new ")
    terms = d.pick(["brood"], ["(brood - 1)", ""], ["0.5", "(brood - 0.5)"])
    birth["effect"] = " + ".join([left, *(f"{term} new {offspring}" for term in terms)])
    d.multiply("birth", "1 / brood")


def allee(d):
    scarcity = d.parameter("scarcity", 0.15, 0.4)
    d.multiply("birth", d.pick(f"1.3 * prey / ({scarcity} + prey)", f"1.2 * prey^2 / ({scarcity}^2 + prey^2)"))


def predator(d):
    """It breaks even at the density `need`. A low one, with quick saturation, gives cycles."""
    d.species("hunter", d.pick(0, *(d.number(0.25, 0.5) for _ in range(4))))
    half, need, gain = d.number(0.1, 0.5), d.number(0.12, 0.6), d.number(0.4, 0.8)
    d.tables["parameters"] |= {"half": half, "gain": gain}
    responses = [
        ("N / (half + N)", need / (half + need)),
        ("N / (half + N)", need / (half + need)),
        ("N", need),
        ("N**2 / (half**2 + N**2)", need**2 / (half**2 + need**2)),
        ("where(N, N / (N + half * hunter), 0)", 0.6),
    ]
    response, at_need = d.pick(*responses)
    d.parameter("attack", 1.5, 3)
    rate = f"attack * {response.replace('N', d.exposed)}"
    if d.remains:
        d.event("capture", f"hunter + {d.exposed} -> hunter + new hunter", f"gain * {rate}")
        d.event("kill", f"hunter + {d.exposed} -> hunter + new food", f"(1 - gain) * {rate}")
    else:
        d.event("capture", f"hunter + {d.exposed} -> hunter + gain new hunter", rate)
    d.event("starve", "hunter ->" + d.remains[2:], f"{at_need:.4f} * gain * attack")


def competitor(d):
    d.species("rival", d.pick(0, d.number(0.3, 0.7), d.number(0.3, 0.7)))
    d.event("rival_birth", "rival -> rival + new rival", d.parameter("vigour", 0.8, 1.5))
    d.event("rival_death", "rival ->", f"0.1 + rival + {d.parameter('suffering', 0.2, 1.1)} * prey")
    d.add("death", f"{d.parameter('harm', 0.2, 1.2)} * {d.pick('rival', 'log(1 + rival)', 'rival^1.5')}")


def reservoir(d):
    """A closed epidemic in another host, whose total is conserved, spills over to the prey."""
    immune = d.chance(0.5)
    d.species("host", {"S": d.number(0.4, 0.8), "I": d.pick(0, 0.2, 0.3), **({"R": 0} if immune else {})})
    contact = f"{d.parameter('contact', 1, 5)} * host.I * {d.pick('1', '(0.5 + 0.5 * prey)', '1 / host')}"
    d.event("catch", *d.pick(("host.S -> host.I", contact), ("host.S + host.I -> host.I + host.I", contact)))
    d.event("clear", f"host.I -> host.{'R' if immune else 'S'}", d.parameter("clearance", 0.6, 1.5))
    if immune:
        d.event("wane", "host.R -> host.S", d.parameter("waning", 0.3, 1))
    d.add("death", f"{d.parameter('spillover', 0.3, 1)} * host.I")


def immigration(d):
    species = d.pick(*(name for name in ("prey", "hunter", "rival") if name in d.tables["species"]))
    effect = f"-> {d.pick('', '2 ', '1.5 ')}new {d.pick(*d.labels(species))}"
    d.event("arrival", effect, d.parameter("influx", 0.05, 0.3) + d.pick("", " / (1 + prey)"))


def saturation(d):
    """A kink in a density."""
    level = d.parameter("level", 0.5, 1.1)
    d.add("death", "0.5 * " + d.pick(f"max(prey - {level}, 0)", f"min(prey, {level}, 2)", f"abs(prey - {level})"))


def threshold(d):
    """A jump in a density. Extra deaths above it can hold the prey on it; below it they give two attractors."""
    limit = d.parameter("limit", 0.4, 1.1)
    tests = [f"prey > {limit}", f"not prey >= {limit}", f"{limit} < prey and prey <= 5", f"prey < {limit} or prey > 5"]
    test, toll = d.pick(*tests), d.parameter("toll", 0.2, 0.7)
    d.add("death", d.pick(f"{toll} * ({test})", f"where({test}, {toll}, 0)"))


def seasons(d):
    """Each factor stays within `oracle.individuals.SWING` of itself."""
    speed = d.parameter("tempo", 1, 6)
    waves = [f"1 + 0.4 * sin({speed} * t)", f"1 + 0.4 * cos(pi * t + {speed})", f"0.7 + exp(-({speed} * (t - 1))^2)"]
    d.multiply(d.pick("birth", "death"), d.pick(*waves))


def pulse(d):
    start = d.number(0.2, 1)
    d.multiply("death", f"where({start} < t < {start + d.number(0.05, 0.5):.4f}, 2.5, 1)")


def patches(d):
    """Those without traits may stay put, except recycled food, which would then rest at any split between patches."""
    rich = d.pick("1.5 * capacity", d.number(1.5, 2))
    d.tables["patches"] = {"north": {"parameters": {"capacity": rich}}, "south": {}}
    if d.chance(0.5):
        d.tables["patches"]["south"]["initial"] = dict.fromkeys(d.labels("prey"), 0)
    if "optimum" in d.tables["parameters"]:
        d.tables["patches"]["south"]["parameters"] = {"optimum": d.number(-0.5, 0.5)}
    if d.chance(0.3):
        d.add("death", "0.1 * prey.north")
    migration = d.tables["migration"] = {}
    for name, species in d.tables["species"].items():
        if name == "prey" or "traits" in species or (name == "food" and d.remains) or d.chance(0.5):
            migration[name] = {"leave": d.number(0.3, 1), "return": d.number(1, 2)}
            if name in ("prey", "hunter", "rival") and not d.remains and d.chance(0.6):
                migration[name]["mortality"] = d.number(0.1, 0.5)
    migration["prey"]["leave"] = d.pick("0.5", "0.2 + 0.4 * prey", "0.7 / capacity")
    if d.has("stages") and d.chance(0.5):
        migration["prey"] = {"young": migration["prey"]}
    d.tables["corridors"] = {"hedge": {"between": ["north", "south"]}}
    if d.chance(0.4) and "young" not in migration["prey"]:
        d.tables["corridors"]["hedge"]["migration"] = {"prey": {"return": {"north": 2, "south": d.number(0.5, 1)}}}


def interventions(d):
    """All come early enough for the shortest run to see them."""
    place = ".north" * d.has("patches")
    target = d.pick(*d.labels("prey")) + place
    release = {"add": {target: d.number(0.3, 0.6)}}
    if "prey.x" in d.traits and d.chance(0.5):
        release["traits"] = {"prey.x": d.number(0.2, 1.2)}
    kinds = {
        "cull": {"remove": {"prey": d.pick("0.4 * prey", 0.35)}},
        "drought": {"set": {d.pick("capacity", place[1:] + ".capacity" if place else "fertility"): d.number(1, 2)}},
        "restock": {"set": {target: d.number(0.3, 1.2)}},
        "release": release,
    }
    chosen = d.tables["interventions"] = {}
    for name in d.random.choice(list(kinds), 2, replace=False).tolist():
        chosen[name] = {"time": d.pick(d.number(0.2, 1.2), [d.number(0.2, 0.6), d.number(0.8, 1.2)]), **kinds[name]}
