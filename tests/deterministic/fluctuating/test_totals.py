"""Conserved totals under random weather."""

import numpy as np
import pytest

import traitleap as tl
from deterministic.equations.mean_field import MeanField
from deterministic.fluctuating.weather_field import with_weather
from tests.support import model

YEARS = {"drivers": {"c": {"kind": "markov", "values": [0.8, 1.2], "rates": [[0, 1], [1, 0]]}}}
REDRAWN = {"parameters": {"c": 1}, "interventions": {"year": {"rate": 1, "set": {"c": 1}}}}
RECYCLED = [("S -> new I", "c * I"), ("I -> new S", 0.7)]
BALANCED = [("S -> new I", "c * I"), ("-> new S", "0.7 * (S + I)"), ("I ->", 0.7), ("S ->", 0.7)]


def is_near(entry, key, value, name=None):
    mean, high = (own[key][name] if name else own[key] for own in (entry, entry["high"]))
    return abs(mean - value) <= 3 * (high - mean) + 1e-5


@pytest.mark.parametrize(("events", "world"), [(RECYCLED, YEARS), (BALANCED, YEARS), (RECYCLED, REDRAWN)])
def test_the_share_of_an_absent_species_goes_to_the_others(events, world):
    """I grows at c (1 - I) - 0.7, so at 0.3 when it is rare, and a disturbance of it fades at the mean of c I."""
    endemic, healthy = tl.attractors(model({"S": 0.5, "I": 0.5}, *events, **world))
    assert healthy["mean"] == pytest.approx({"S": 1, "I": 0}) and np.isnan(healthy["largest_exponent"])
    assert healthy["stable"] is False and is_near(healthy, "invasion_rates", 0.3, "I")
    assert endemic["stable"] and is_near(endemic, "largest_exponent", -0.3)


def test_a_disturbance_may_fade_faster_than_the_pace():
    events = ("S -> new I", "c * 30 * I"), ("I -> new S", 0.7), ("S -> S", 0.1), ("I -> I", 0.1)
    endemic, _ = tl.attractors(model({"S": 0.999, "I": 0.001}, *events, **YEARS))
    assert is_near(endemic, "largest_exponent", -29.3)


def test_a_leak_in_rare_years_is_no_balance():
    years = {"c": {"kind": "markov", "values": [1, 1.1, 50], "rates": [[0, 1, 0], [1, 0, 1], [1, 0, 0]]}}
    leaky = model({"S": 0.5, "I": 0.5}, *BALANCED, ("S ->", "c > 40"), drivers=years)
    assert not with_weather(MeanField(leaky)).conserved
