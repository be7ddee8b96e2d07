"""The master equation of a logistic population in a world that is a Markov chain."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


def generator(size, fertilities, switches, catastrophes=(0.0, 1.0)):
    """On the counts from 1 up, within each state of the world. Also returns the rates of dying out.

    Deaths per head are 1 + density / 2. Catastrophes have a rate, and the share that they leave, rounded.
    """
    n = np.arange(1, int((2 * max(fertilities) - 2) * size + 10 * (2 * max(fertilities) * size) ** 0.5))
    deaths, (rate, share) = n * (1 + 0.5 * n / size), catastrophes
    left = np.array([round(size * (share * (x / size))) for x in n.tolist()])
    struck = sparse.coo_array((np.full((left > 0).sum(), rate), (n[left > 0] - 1, left[left > 0] - 1)), (len(n),) * 2)
    moves = sparse.block_diag([sparse.diags([b * n[:-1], deaths[1:]], [1, -1]) + struck for b in fertilities])
    moves = moves + sparse.kron(np.array(switches, float), sparse.identity(len(n)))
    ends = np.tile(deaths * (n == 1) + rate * (left == 0), len(fertilities))
    return sparse.csc_array(moves - sparse.diags(np.ravel(moves.sum(axis=1)) + ends)), ends


def chance_of_extinction(rates, ends, until, steps=2000):
    """By state at the start. Implicit steps keep the digits of a small chance, and three lengths cancel their error."""

    def after(steps):
        solve, chance = splu(sparse.csc_array(sparse.identity(len(ends)) - until / steps * rates)).solve, 0 * ends
        for _ in range(steps):
            chance = solve(chance + until / steps * ends)
        return chance

    return (after(steps // 4) - 6 * after(steps // 2) + 8 * after(steps)) / 3


def mean_time(rates):
    return splu(-rates).solve(np.ones(rates.shape[0]))
