"""Drivers as nodes of a graph."""

import numpy as np

from deterministic.equations.graph import Graph
from ibm.language.drivers import Driver, Table


def driver_node(g: Graph, driver: Driver) -> int:
    """Its value at the graph's time. A random one has none, until it is replaced by the table of one path."""
    if not isinstance(driver, Table):
        return g("add", 0, g.number(np.nan))
    if not np.ptp(driver.values):
        return g.number(driver.values[0])
    (times, values), t = driver.rows, 0
    if driver.period is not None:
        first = g.number(times[0])
        t = g("add", first, g("mod", g("sub", t, first), g.number(driver.period)))
    row = g("locate", g.table(times), t)
    value = g("pick", g.table(values), row)
    if not driver.is_linear:
        return value
    slope = g("pick", g.table(np.append(np.diff(values) / np.diff(times), 0)), row)
    return g("add", value, g("mul", slope, g("sub", t, g("pick", g.table(times), row))))
