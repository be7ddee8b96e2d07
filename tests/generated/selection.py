"""The features of generated models that concern traits. Each function adds one to a `Draft`."""


def prey_trait(d, cost=True):
    """The first is x, and the second z. Its cost grows faster than any of its benefits."""
    x = d.trait("prey", "z" if "prey.x" in d.traits else "x", **d.pick({"min": 0}, {"min": 0, "max": d.number(1, 2)}))
    if cost:
        d.add("death", f"{d.parameter(f'cost_{x}', 0.15, 0.5)} * {x}^2")
    return x


def _competition(d, *kernels):
    x = d.trait("prey", "x", **d.pick({}, {"min": -1, "max": 1.5}, {"max": 1}))
    d.parameter("optimum", -0.3, 0.3)
    d.multiply("birth", d.pick(f"exp(-({x} - optimum)^2 / 2)", f"1 / (1 + ({x} - optimum)^2 / 2)"))
    d.parameter("width", 0.5, 1.6)
    d.define("crowd", d.pick(*kernels))


def niche(d):
    """A narrow kernel gives branching, and a wide one a CSS."""
    bell = "exp(-(x - other.x)^2 / (2 * width^2))"
    _competition(
        d,
        f"sum(prey, {bell})",
        f"prey * mean(prey, {bell})",
        f"sqrt(0.1 + sum(prey, {bell})^2) - sqrt(0.1) + 0.1 * prey",
        "sum(prey, 1 - 0.6 * tanh((x - other.x) / width))",
        "sum(prey, 1 / (1 + (x - other.x)^2 + (other.x - mean(prey, other.x))^2))",
    )


def pointed_niche(d):
    _competition(d, "sum(prey, exp(-abs(x - other.x) / width))", "sum(prey, max(0.2, 1 - abs(x - other.x) / width))")


def hierarchy(d):
    """Fitness has a step at the resident."""
    _competition(
        d, "sum(prey, where(other.x > x, 1.3, where(other.x == x, 1, 0.7)))", "sum(prey, 1 - 0.2 * (x != other.x))"
    )


def trade_off(d):
    x = prey_trait(d)
    benefits = ["sqrt(0.3 + X)", "0.6 + log(1 + X)", "0.6 + tanh(X)", "(0.4 + X)^0.7", "1 + 0.4 * sin(2 * X)"]
    d.multiply("birth", d.pick(*benefits, "1.3 - 0.5 * cos(2 * X)").replace("X", x))


def limiting_factor(d):
    """Fitness has a kink, at which evolution often stops."""
    x = prey_trait(d)
    d.multiply("birth", f"min(0.5 + {x}, {d.number(1.3, 1.8)} / (1 + 0.5 * {x}))")


def curves(d):
    """The rarer smooth functions, of a trait and of a density."""
    shapes = ["tan(0.8 * tanh(X))", "atan(X)", "erf(X)", "2 * log10(1 + X)", "0.7 * log2(1 + X)"]
    d.multiply("birth", "0.6 + " + d.pick(*shapes).replace("X", prey_trait(d)))
    d.add("death", "0.3 * " + d.pick(*shapes).replace("X", "prey"))


def grades(d):
    """A trait or a density counts by its rounded value."""
    steps = ["floor(X)", "ceil(X)", "round(X)", "2 * mod(X, 1)", "(1 + sign(X - 2))"]
    rounded = d.pick("prey", "abs(x)", "abs(x)") if "prey.x" in d.traits else "prey"
    d.add("death", "0.15 * " + d.pick(*steps).replace("X", f"{d.number(2, 4)} * {rounded}"))


def public_good(d):
    x = prey_trait(d)
    shared = d.pick(f"mean(prey, other.{x})", f"sum({d.breeder}, other.{x}) / (0.5 + prey)")
    d.multiply("birth", f"0.7 + tanh({d.number(0.3, 0.8)} * {x} + 0.3 * {d.define('shared', shared)})")


def _fights(d, odds):
    x = prey_trait(d)
    outcomes = [f"prey + prey -> prey{d.remains}", f"prey + prey -> prey + new {d.newborn}"]
    d.event("fight", d.pick(*outcomes), f"{d.parameter('temper', 0.2, 0.6)} * prey * ({odds.replace('X', x)})")


def contest(d):
    _fights(d, d.pick("1 + tanh(X - partner.X)", "2 / (1 + exp(2 * (partner.X - X)))"))


def larger_wins(d):
    _fights(d, d.pick("X > partner.X", "0.5 + (X >= partner.X)"))


def plasticity(d):
    """The trait sets the rate of a change of state."""
    x = prey_trait(d)
    if d.tables["events"]["change"]["effect"].startswith("prey.S"):
        d.multiply("change", f"1.5 * exp(-{x})")
    else:
        d.multiply("change", f"0.5 + {x}")


def _captures(d):
    return [name for name in ("capture", "kill") if name in d.tables["events"]]


def defence(d):
    x = prey_trait(d)
    factor = d.pick(f"1.5 * exp(-partner.{x})", f"1.4 / (1 + partner.{x}^2)")
    for event in _captures(d):
        d.multiply(event, factor)


def pursuit(d):
    """The predator's trait has the name of the prey's, which must not confuse them."""
    d.trait("hunter", "x", min=0, max=2)
    factors = ["1.2 * exp(-(x - partner.x)^2 / 2)", "1 + 0.5 * tanh(x - partner.x)"] * ("prey.x" in d.traits)
    factor = d.pick("0.6 + tanh(x)", *factors)
    for event in _captures(d):
        d.multiply(event, factor)
    d.multiply("starve", "0.9 + 0.3 * x^2")


def dispersal(d):
    x = prey_trait(d)
    d.prey_migration["leave"] = f"(0.3 + {x}) * ({d.prey_migration['leave']})"


def variance(d):
    for keys in d.traits.values():
        keys["variance"] = d.number(0.01, 0.06)
        if d.chance(0.6):
            del keys["mutation_probability"], keys["mutation_sd"]


def infinitesimal(d):
    d.pick(*d.traits.values())["inheritance"] = "infinitesimal"


def founders_apart(d):
    d.tables["patches"]["north"].setdefault("initial", {})["prey.x"] = d.number(0.1, 1)


def discrete(d):
    """One of the prey's traits. Mutants are common enough to show in a short run of few individuals."""
    label = d.pick(*(label for label in d.traits if label.startswith("prey.")))
    keys, others = d.traits[label], [x.get("initial", {}) for x in d.tables.get("patches", {}).values()]
    others += [x.get("traits", {}) for x in d.tables.get("interventions", {}).values()]
    values = [d.number(0.1, 1) for _ in range(d.pick(1, 2))] + [x[label] for x in others if label in x]
    initial = keys["initial"]
    keys.clear()
    keys |= {"initial": initial, "values": [*dict.fromkeys([*values, initial])]}
    keys["mutation_probability"] = d.number(0.05, 0.3)


def founders(d):
    """Each population of the prey starts as two types, of which the first may have the initial traits."""
    prey, patches, listed = d.tables["species"]["prey"], d.tables.get("patches", {None: {}}), []
    usual = prey["initial"] if isinstance(prey["initial"], dict) else {None: prey["initial"]}
    types = [
        {name: d.pick(*keys["values"]) if "values" in keys else d.number(0.1, 1) for name, keys in own.items()}
        for own in (d.pick({}, prey["traits"]), prey["traits"])
    ]
    for patch, entry in patches.items():
        for state, density in usual.items():
            density = entry.get("initial", {}).pop(f"prey.{state}" if state else "prey", density)
            where = {key: name for key, name in (("state", state), ("patch", patch)) if name}
            listed += [
                {"density": f"{share} * ({density})", **where, **x} for share, x in zip((0.7, 0.3), types, strict=True)
            ]
    prey |= {"initial": dict.fromkeys(usual, 0) if None not in usual else 0, "founders": listed}
