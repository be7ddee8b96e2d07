"""Leaps on generated models with counts from 1 to 1e9 and rates from 0.1 to 1e4, against their exact moments.

A few keepers switch on and off, and the number that are on sets the rates of three populations whose events are
otherwise of first order. So the equations for the first two moments, given that number, are linear and closed.
"""

import numpy as np
import pytest
from scipy import integrate, linalg

import traitleap as tl
from tests.support import final, model, z_limit

NAMES, UNTIL = "abc", 3.0
RESPONSES = {
    "1": lambda on, n: 1 + 0 * on,
    "(0.2 + keeper.on / {n})": lambda on, n: 0.2 + on / n,
    "where(keeper.on > 0.5, 2, 0.5)": lambda on, n: np.where(on > 0.5, 2, 0.5),
    "(0.5 + 2 * keeper.on / (1 + keeper.on))": lambda on, n: 0.5 + 2 * on / (1 + on),
}


class Generated:
    def __init__(self, seed):
        random = self.random = np.random.default_rng(seed)
        self.keepers, self.flips = int(random.choice([1, 2, 5, 20])), 10 ** random.uniform(-0.7, 0.5, 2)
        self.start = np.round(10 ** random.permutation([random.uniform(0, 2), random.uniform(2, 7), 9]))
        self.events, self.reactions = [], []
        paces = 10 ** random.uniform(-1, 0.3, 3)
        paces[random.integers(3)] *= random.choice([1, 30, 1e4])
        for p, name in enumerate(NAMES):
            q, pace = (p + random.integers(1, 3)) % 3, paces[p]
            self._add(f"{name} ->", pace, p, {p: -1})
            if random.random() < 0.5:
                self._add(f"{name} -> {name} + new {name}", pace * random.uniform(0, 0.15), p, {p: 1})
            supply = pace * self.start[p] * random.uniform(0.3, 1.5)
            if random.random() < 0.4:
                self._add(f"-> new {name}", supply, None, {p: 1})
            elif (share := supply / self.start[q]) < paces[q] and random.random() < 0.7:
                self._add(f"{NAMES[q]} -> new {name}", share, q, {q: -1, p: 1})
            else:
                self._add(f"{NAMES[q]} -> {NAMES[q]} + new {name}", share, q, {p: 1})

    def _add(self, effect, rate, source, change):
        text = self.random.choice(list(RESPONSES), p=[0.55, 0.15, 0.15, 0.15])
        self.events.append((effect, f"{float(rate)!r} * {text.format(n=self.keepers)}"))
        rates = rate * RESPONSES[text](np.arange(self.keepers + 1), self.keepers)
        self.reactions.append((rates, source, change))

    def model(self):
        species = dict(zip(NAMES, self.start.tolist(), strict=True)) | {"keeper": {"on": 0, "off": self.keepers}}
        flips = zip(("keeper.off -> keeper.on", "keeper.on -> keeper.off"), self.flips.tolist(), strict=True)
        return model(species, *self.events, *flips)

    def moments(self):
        """Means and variances at the end, from E[y y'; so many on], where y is 1 and the scaled counts."""
        on, scales, eye = np.arange(self.keepers + 1), np.append(1, self.start), np.eye(4)
        chain = np.diag(self.flips[0] * on[:0:-1], -1) + np.diag(self.flips[1] * on[1:], 1)
        matrix = np.kron(chain - np.diag(chain.sum(axis=0)), np.eye(16))
        for rates, source, change in self.reactions:
            k = 0 if source is None else source + 1
            jump = sum(amount * eye[p + 1] for p, amount in change.items()) / scales
            drift = np.outer(jump, eye[k])
            own = np.kron(drift, eye) + np.kron(eye, drift) + np.outer(np.kron(jump, jump), np.kron(eye[k], eye[0]))
            matrix += np.kron(np.diag(rates * scales[k]), own)
        squares = (linalg.expm(matrix * UNTIL)[:, :16].sum(axis=1)).reshape(-1, 4, 4).sum(axis=0)
        squares /= squares[0, 0]
        return squares[0, 1:] * self.start, (np.diag(squares)[1:] - squares[0, 1:] ** 2) * self.start**2


def errors(seed, replicates, tolerance):
    """Relative errors of the means and of the variances, each with its standard error."""
    generated = Generated(seed)
    settings = {"until": UNTIL, "samples": 2, "replicates": replicates, "tolerance": tolerance, "seed": seed}
    counts = tl.simulate(generated.model(), method="leap", **settings)["count"].values[:, -1, :3].astype(float)
    mean, variance = generated.moments()
    squares = (counts - counts.mean(axis=0)) ** 2 * replicates / (replicates - 1)
    return [
        (x.mean(axis=0) / truth - 1, x.std(axis=0) / truth / np.sqrt(replicates))
        for x, truth in ((counts, mean), (squares, variance))
    ]


@pytest.mark.parametrize(
    ("seed", "replicates"),
    [(seed, 400) for seed in range(9)] + [pytest.param(seed, 2000, marks=pytest.mark.long) for seed in range(40)],
)
def test_means_and_variances(seed, replicates):
    """Beyond sampling, the manual allows the square of the tolerance in a mean, and three times that in a variance."""
    tolerance = 0.1
    for (error, noise), allowed in zip(errors(seed, replicates, tolerance), (1, 3), strict=True):
        assert np.all(np.abs(error) < allowed * tolerance**2 + z_limit(6) * noise), (error, noise)


FEW = [("-> new c", 3), ("c ->", 1), ("a ->", "0.3 * c"), ("-> new a", 1e4)]


def logistic_variance(capacity, until):
    """By the linear noise approximation, from 0.3 of the capacity."""

    def field(t, y):
        return [y[0] * (1 - y[0]), 2 * (1 - 2 * y[0]) * y[1] + y[0] * (1 + y[0])]

    return capacity * integrate.solve_ivp(field, (0, until), [0.3, 0], rtol=1e-9, atol=1e-12).y[1, -1]


def assert_variance(described, until, replicates, variance):
    """Of the first population, within the manual's three times the tolerance squared."""
    counts = final(tl.simulate(described, method="leap", until=until, samples=2, replicates=replicates, seed=1))
    assert abs(counts.var(ddof=1) / variance - 1) < 3 * 0.1**2 + z_limit() * np.sqrt(2 / replicates)


@pytest.mark.parametrize("capacity", [1e9, 1e13])
@pytest.mark.parametrize("replicates", [300, pytest.param(10_000, marks=pytest.mark.long)])
def test_exact_events_elsewhere_add_nothing_to_a_quiet_population_s_variance(capacity, replicates):
    """They end the steps at random times, and the usual error of a mean is many standard deviations here."""
    described = model(
        {"b": 0.3 * capacity, "c": 2, "a": 3000}, ("b -> b + new b", 1), ("b ->", f"b / {capacity}"), *FEW
    )
    assert_variance(described, 2, replicates, logistic_variance(capacity, 2))


@pytest.mark.parametrize("replicates", [300, pytest.param(10_000, marks=pytest.mark.long)])
def test_nor_to_one_whose_events_are_coupled(replicates):
    """Each of b is found in d with the same chance."""
    described = model({"d": 0, "b": 1e10, "c": 2, "a": 3000}, ("b -> new d", 0.7), ("d ->", 0.5), *FEW)
    chance = 0.7 * (np.exp(-0.5 * 2) - np.exp(-0.7 * 2)) / 0.2
    assert_variance(described, 2, replicates, 1e10 * chance * (1 - chance))


@pytest.mark.long
def test_nor_in_implicit_steps():
    """Arrivals and deaths leave a binomial number and a Poisson one."""
    events = [("-> new b", 3.5e8), ("b ->", 0.25), ("b -> b + new c", 1.5e-9), ("c ->", 1.5)]
    described = model({"b": 1e9, "c": 1, "a": 4000}, *events, ("c -> c + new a", 2e7), ("a ->", 5000))
    survival = np.exp(-0.25 * 3)
    assert_variance(described, 3, 10_000, (1e9 * survival + 3.5e8 / 0.25) * (1 - survival))
