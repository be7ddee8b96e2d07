"""The features of generated models by which the world changes. Each function adds one to a `Draft`."""

from pathlib import Path

RAINFALL = Path(__file__).parent / "rainfall.csv"


def _year(d):
    """Most things that repeat share it, so that the theory has a period to find."""
    if "year" not in d.tables["parameters"]:
        d.parameter("year", 0.6, 1.3)
        if d.chance(0.4):
            d.tables["period"] = "year"
    return "year"


def _driver(d, name, factor=None, **keys):
    """It acts through a factor near 1, which is never negative: on an event, on selection or on migration."""
    d.tables.setdefault("drivers", {})[name] = keys
    factor = factor or name
    ways = ["birth", "birth", "death", *(x for x in ("change", "capture", "fight", "arrival") if d.has_rate(x))]
    ways += ["selection"] * ("prey.x" in d.traits) + ["sum"] * ("prey.x" in d.traits) + ["leave"] * d.has("patches")
    chosen = dict.fromkeys([d.pick(*ways), d.pick(*ways)])
    for way in ["birth"] if chosen.keys() == {"birth", "death"} else chosen:  # on both, it would only set the clock
        if way == "selection":
            d.add("death", f"0.8 * tanh((x - 0.6 * {factor})^2)")
        elif way == "sum":
            d.add("death", f"0.5 * sum(prey, exp(-(other.x - {factor})^2))")
        elif way == "leave":
            d.prey_migration["leave"] = f"({d.prey_migration['leave']}) * {factor}"
        else:
            d.multiply(way, factor)


def _interpolation(d):
    return d.pick({}, {"interpolation": "linear"}, {"interpolation": "step"}, {"interpolation": "step"})


def climate(d):
    """A table that repeats. Its rows need not start at 0, nor fill the period."""
    year = _year(d)
    shares = d.pick([0, 0.5], [0, 0.3, 0.6], [0.2, 0.45, 0.9], [-0.25, 0.1, 0.5], [0, 0.4, 1])
    values = [d.number(1.2, 1.8), d.pick(0, d.number(0.3, 0.7)), d.parameter("mildness", 0.8, 1.4)][: len(shares)]
    times = [f"{share} * {year}" for share in shares]
    _driver(d, "warmth", kind="table", times=times, values=values, period=year, **_interpolation(d))


def series(d):
    """A table that does not repeat."""
    rows = {"file": str(RAINFALL), "time": "year", "column": "rain"}
    if d.chance(0.6):
        times = [0, d.number(0.2, 0.6), d.number(0.7, 1.3), d.number(2, 5), 6.5]
        rows = {"times": times, "values": [d.number(0.3, 1.7) for _ in times]}
    _driver(d, "wetness", kind="table", **rows, **_interpolation(d))


def spells(d):
    values = d.pick([0, 1.6], [d.number(1.2, 1.8), d.number(0.2, 0.6)], [1, d.number(1.4, 1.8), 0.2])
    flip = d.parameter("flip", 1, 3)
    rates = [[0 if a == b else d.pick(flip, d.number(0.5, 3)) for b in values] for a in values]
    if len(values) == 3:
        rates[d.pick(0, 1)][2] = 0
    _driver(d, "spell", kind="markov", values=values, rates=rates)


def noise(d):
    keys = {"mean": d.number(-0.2, 0.2), "sd": d.parameter("unrest", 0.2, 0.5), "correlation_time": d.number(0.6, 2)}
    _driver(d, "anomaly", d.pick("exp(anomaly)", "(1 + tanh(2 * anomaly))"), kind="ou", **keys)


def _random_factor(d):
    """Its mean is about 1, and it is never negative."""
    spread = d.number(0.2, 0.5)
    laws = [f"max(normal(1, {spread}), 0)", f"uniform({spread}, 1.7)", f"0.5 + exponential({spread})"]
    return d.pick(
        *laws, f"lognormal(-0.1, {spread})", f"0.4 + 1.3 * bernoulli({spread})", "uniform(0, 1) + uniform(0, 1)"
    )


def years(d):
    _driver(d, "luck", kind="draws", every=d.pick(_year(d), d.number(0.2, 0.7)), value=_random_factor(d))


def calendar(d):
    """Jumps in time by rounding. Each factor stays within `oracle.individuals.SWING` of itself."""
    steps = ["0.7 + 0.9 * (mod(t, Y) < 0.4 * Y)", "0.7 + 0.8 * mod(t / Y, 1)", "1.5 - 0.8 * mod(floor(2 * t / Y), 2)"]
    steps += ["1 + 0.4 * sign(sin(2 * pi * t / Y + 1))", "0.7 + 0.8 * (ceil(t / Y) - t / Y)"]
    factor = d.pick(*steps, "0.7 + 1.6 * abs(t / Y - round(t / Y))").replace("Y", _year(d))
    d.multiply(d.pick("birth", "death"), factor)


def _action(d):
    """What an intervention that recurs does."""
    target = d.pick(*d.labels("prey")) + ".north" * d.has("patches")
    factors = ["1", "1", _random_factor(d), *(x for x in d.tables.get("drivers", {}) if x != "anomaly")]
    release = {"add": {target: f"{d.number(0.2, 0.5)} * ({d.pick(*factors)})"}}
    if (keys := d.traits.get("prey.x")) and d.chance(0.5):
        release["traits"] = {"prey.x": d.pick(*keys["values"]) if "values" in keys else d.number(0.2, 1)}
    culled = d.pick("prey", d.pick(*d.tables["species"]))
    cull = {"remove": {culled: f"{d.number(0.2, 0.45)} * {culled} * ({d.pick(*factors)})"}}
    action = d.pick(cull, cull, release, cull | release, {"set": {target: d.number(0.4, 1.2)}}, None)
    if action is None and "stress" not in d.tables["parameters"]:
        d.tables["parameters"] |= {"stress": d.number(0.1, 0.3), "burden": "1.5 * stress"}
        d.add("death", d.pick("stress", "burden"))
        return {"set": {"stress": d.pick("1 - stress", "0.3 + 0.6 * stress", 0.9)}}
    return action or cull


def _intervention(d, name, **keys):
    d.tables.setdefault("interventions", {})[name] = keys


def harvests(d):
    first = d.pick({}, {"time": 0}, {"time": d.number(0.1, 0.6)})
    _intervention(d, "harvest", every=d.pick(_year(d), "year / 2"), **first, **_action(d))


def disasters(d):
    _intervention(d, "disaster", rate=d.parameter("hazard", 0.7, 2), **_action(d))


def _condition(d):
    """Most are false at the start, and soon turn true."""
    start = d.start_of("prey")
    many, few = f"prey > {start * d.number(1.1, 1.4):.4f}", f"prey < {start * d.number(0.65, 0.95):.4f}"
    tests = [many, few, many, few, f"{many} or {few}", f"t > {d.number(0.3, 1)} and not {few}"]
    tests += [f"{name} > {d.number(0.9, 1.2) - (name == 'anomaly'):.4f}" for name in d.tables.get("drivers", {})]
    if "prey.x" in d.traits:
        tests += [f"mean(prey, other.x) < {d.traits['prey.x']['initial'] - d.number(0.005, 0.03):.4f}"]
    if d.has("senescence", "lifespan"):
        tests += [f"mean(prey, other.age) > {d.number(0.3, 0.6)}"]
    return d.pick(*tests)


def management(d):
    _intervention(d, "response", when=_condition(d), **_action(d))


def ending(d):
    when = {"when": _condition(d)}
    trigger = d.pick(when, when, when, {"rate": d.number(0.2, 0.6)}, {"time": d.pick(1.234, 4.321)})
    _intervention(d, "end", **trigger, stop=True)
