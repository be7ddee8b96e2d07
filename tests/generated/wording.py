"""Labels and units, which the oracle passes over: no number may depend on them."""

# Some look like expressions, or mean something to a typesetter.
LABELS = ("body size", "prey * 2", "cost in $", r"$\alpha_{", "Größe", "_hidden", "50% {x}", "t > 1")
UNITS = ("mm", "1 / day", "$", "m^-2")


def labels(d):
    for entry in (*d.tables["species"].values(), *d.traits.values(), *d.tables.get("drivers", {}).values()):
        entry |= {"label": d.pick(*LABELS), "unit": d.pick(*UNITS)}
    d.tables["labels"] = {name: d.pick(*LABELS) for name in list(d.tables["parameters"])[:3]}
    d.tables["time_unit"] = d.pick("days", "years")
