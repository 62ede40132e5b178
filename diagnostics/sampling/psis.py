"""Pareto-smoothed importance sampling (Vehtari et al. 2024, JMLR 25:72), on chains of draws.

Pareto k measures how heavy the weights' tail is. Above its limit, a few draws carry the estimate, which is unsound.
"""

from typing import Any

import numpy as np
from arviz_stats.base import array_stats

_FEWEST_DRAWS = 50


def smoothed_weights(log_weights: np.ndarray, relative_ess: float = 1.0) -> tuple[np.ndarray, float]:
    """Weights that sum to 1, and their Pareto k. A log weight that is not finite gives a weight of 0."""
    possible = np.isfinite(log_weights)
    weights = np.zeros(log_weights.shape)
    if possible.sum() < _FEWEST_DRAWS:
        return weights, np.inf
    logs = log_weights[possible] - log_weights[possible].max()
    weights[possible] = np.exp(logs)
    pareto_k = 0.0
    # Weights that are flat at the top have no tail to fit. That is ideal, unless a few repeated draws make it so.
    if np.mean(logs > -1e-9) < 0.1:
        library: Any = array_stats
        try:
            with np.errstate(all="ignore"):
                smoothed, pareto_k = library.psislw(-logs, r_eff=min(relative_ess, 1.0))  # ArviZ negates its argument.
            weights[possible] = np.exp(smoothed)
        except ValueError:
            pareto_k = np.inf
    return weights / weights.sum(), float(np.nan_to_num(pareto_k, nan=np.inf, posinf=np.inf))


def pareto_k_limit(draws: int) -> float:
    """The highest Pareto k at which so many draws can be trusted. It reaches 0.7 at about 2,200."""
    return float(min(1 - 1 / np.log10(max(draws, 2)), 0.7))


def effective_count(weights: np.ndarray) -> float:
    """Kish's effective sample size, which takes the draws for independent."""
    return float(weights.sum() ** 2 / np.sum(weights**2)) if weights.any() else 0.0


def resample(weights: np.ndarray, length: int, rng: np.random.Generator) -> np.ndarray:
    """For each chain, the positions of `length` draws, picked systematically by weight.

    They stay in order, so a repeated draw lies beside itself. The usual ESS of the new chains then allows both for
    uneven weights and for the old chains' autocorrelation.
    """
    totals = np.cumsum(weights, axis=1)
    points = (rng.random((len(weights), 1)) + np.arange(length)) / length * totals[:, -1:]
    return np.array([np.searchsorted(total, at) for total, at in zip(totals, points, strict=True)])
