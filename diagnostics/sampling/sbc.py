"""Whether intervals mean what they say: simulation-based calibration (Talts et al. 2018).

If a method is right, a truth drawn from the prior has an equal chance of every rank among the draws fitted to its data.
The ranks' empirical distribution (ECDF) is held to a band that allows for all its points and all quantities at once
(Sailynoja et al. 2022).
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

# Forty ranks are then possible, of which the middle 38 are exactly 95% and the middle 20 exactly 50%.
RANKED_DRAWS = 39
GRID = np.arange(1, RANKED_DRAWS + 1) / (RANKED_DRAWS + 1)
LEVELS = (50, 95)

# The chance of any false alarm in a whole validation.
FALSE_ALARM = 0.01


def ranks_of(truths: np.ndarray, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """How many of each row's draws lie below its truth. Ties are broken at random; an undefined value ranks highest."""
    truths = np.where(np.isnan(truths), np.inf, truths)[:, None]
    draws = np.where(np.isnan(draws), np.inf, draws)
    return (draws < truths).sum(axis=1) + rng.integers((draws == truths).sum(axis=1) + 1)


def covers(ranks: np.ndarray, level: int) -> np.ndarray:
    """Whether the central interval of this many percent holds the truth."""
    return np.abs(ranks - RANKED_DRAWS / 2) < (RANKED_DRAWS + 1) * level / 200


def ecdf_counts(ranks: np.ndarray) -> np.ndarray:
    """The number of ranks below each point of GRID."""
    return np.cumsum(np.bincount(ranks, minlength=RANKED_DRAWS + 1))[:-1]


@cache
def ecdf_band(count: int, false_alarm: float) -> tuple[np.ndarray, np.ndarray]:
    """The least and most `ecdf_counts` of this many ranks, which equal chances leave at most that often."""

    def band(pointwise: float) -> tuple[np.ndarray, np.ndarray]:
        low = stats.binom.ppf(pointwise / 2, count, GRID).astype(int)
        return low, count - low[::-1]

    safe = false_alarm / RANKED_DRAWS
    narrow = false_alarm
    for _ in range(8):
        middle = np.sqrt(safe * narrow)
        if 1 - _chance_inside(count, *band(middle)) <= false_alarm:
            safe = middle
        else:
            narrow = middle
    return band(safe)


def _chance_inside(count: int, low: np.ndarray, high: np.ndarray) -> float:
    """The exact chance that the counts stay in a band: each point adds a binomial share of the ranks that remain."""
    totals = np.zeros(1, dtype=int)
    chances = np.ones(1)
    for point, (least, most) in enumerate(zip(low, high, strict=True)):
        reached = np.arange(least, most + 1)
        steps = stats.binom.pmf(reached[:, None] - totals, count - totals, 1 / (RANKED_DRAWS + 1 - point))
        totals = reached
        chances = steps @ chances
    return float(chances.sum())


def band_for(ranks: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The band for each column of `ranks`, which share the chance of a false alarm between them."""
    return ecdf_band(len(ranks), FALSE_ALARM / ranks.shape[1])


def calibration_table(ranks: pd.DataFrame, lhs_ranks: pd.DataFrame) -> pd.DataFrame:
    """A row for each column of `ranks`: whether it is `calibrated`, and the coverage of each method in percent."""
    rows = []
    for key in ranks.columns:
        low, high = band_for(ranks)
        counts = ecdf_counts(ranks[key].to_numpy())
        row: dict[str, object] = dict(zip(("kind", "name", "cell"), key, strict=True))
        row["calibrated"] = bool(((counts >= low) & (counts <= high)).all())
        for prefix, table in (("", ranks), ("lhs_", lhs_ranks)):
            coverage = _coverage(table.reindex(columns=[key]).dropna())
            row |= {prefix + name: figure for name, figure in coverage.items()}
        rows.append(row)
    return pd.DataFrame(rows, columns=None if rows else pd.Index(["kind", "name", "cell", "calibrated"]))


def coverage_by_kind(ranks: pd.DataFrame) -> dict[str, dict[str, float]]:
    """The coverage in percent, averaged over the quantities of each kind."""
    kinds = ranks.columns.get_level_values(0)
    return {str(kind): _coverage(ranks.loc[:, kinds == kind]) for kind in kinds.unique()}


def _coverage(ranks: pd.DataFrame) -> dict[str, float]:
    """The percent of intervals that hold their truth, at each level.

    Quantities of one replicate are not independent, so the Monte Carlo error comes from the replicates' means.
    """
    figures: dict[str, float] = {"replicates": len(ranks)}
    for level in LEVELS:
        means = 100 * covers(ranks.to_numpy(), level).mean(axis=1) if len(ranks) > 1 else np.full(2, np.nan)
        figures[f"coverage_{level}"] = float(means.mean())
        figures[f"coverage_{level}_mc_error"] = float(means.std(ddof=1) / np.sqrt(len(means)))
    return figures
