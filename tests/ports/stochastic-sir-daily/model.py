from math import exp, lgamma, log
from pathlib import Path

import numba
import numpy as np

from prepcal.models import POSITIVE, Simulator

CASES = np.loadtxt(Path(__file__).parent / "cases.txt")
PARTICLES = 70


@numba.njit
def leaving(people, hazard):
    """How many leave at this hazard: a binomial, by inversion, which is quick where few do."""
    chance = exp(-people * hazard)
    left, count = np.random.random() - chance, 0
    odds = exp(hazard) - 1 if left > 0 else 0.0
    while left > 0 and count < people:
        chance *= odds * (people - count) / (count + 1)
        left, count = left - chance, count + 1
    return count


@numba.njit
def particle_filter(beta, gamma, cases, seed):
    """The log of an unbiased estimate of the likelihood, for a chain-binomial SIR in quarter days."""
    np.random.seed(seed)
    susceptible, infected = np.full(PARTICLES, 1000), np.full(PARTICLES, 10)
    log_weights = np.zeros(PARTICLES)
    total = 0.0
    for count in cases:
        for particle in range(PARTICLES):
            s, i = susceptible[particle], infected[particle]
            for _ in range(4 if i else 0):
                new = leaving(s, beta / 4 * i / 1010)
                s, i = s - new, i + new - leaving(i, gamma / 4)
            expected = susceptible[particle] - s + 1e-6
            log_weights[particle] = count * log(expected) - expected
            susceptible[particle], infected[particle] = s, i
        weights = np.cumsum(np.exp(log_weights - log_weights.max()))
        total += log_weights.max() + log(weights[-1] / PARTICLES) - lgamma(count + 1)
        kept = np.searchsorted(weights, (np.arange(PARTICLES) + np.random.random()) * weights[-1] / PARTICLES)
        susceptible, infected = susceptible[kept], infected[kept]
    return total


class Chain(Simulator):
    """An epidemic among 1,010 people, whose daily cases are counted with Poisson error."""

    parameters = {"beta": POSITIVE, "gamma": POSITIVE}

    def extra_log_likelihood(self, p, rng):
        return particle_filter(p.beta, p.gamma, CASES, rng.integers(2**31))
