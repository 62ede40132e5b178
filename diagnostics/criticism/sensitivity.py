"""How much the headline outcomes depend on the priors and on the likelihood, found by reweighting the draws.

Power-scaling (Kallioinen et al. 2024, Statistics and Computing 34:57) raises a density to a power near 1, and measures
how fast the posterior moves. A flat density stays flat under any power, so uniform priors get a test of their own.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from ..stored.posterior import Headline, Posterior, by_draw
from ..stored.summary import SHARES
from .learning import uniform_quantiles

SENSITIVE = 0.05
CHANGES = ("middle half", "towards low", "towards high")
HEADLINE_COLUMNS = ["headline", "outcome", "cell"]
"""How a table names a headline: by its position among those analysed, and by its outcome and cell."""

_POWERS = (0.99, 1.01)
_FEWEST_EFFECTIVE = 25
# Each headline costs a pass over the draws for each prior.
_MOST_HEADLINES = 40


def power_scaling_table(posterior: Posterior, headlines: Sequence[Headline] | None = None) -> pd.DataFrame:
    """How fast each headline moves when the priors, or the likelihood, are given more weight.

    Args:
        posterior: The run's draws.
        headlines: The results to test. The default is `headlines_to_reweight`.

    Returns:
        A row a headline, with `HEADLINE_COLUMNS` and these sensitivities. One matters from `SENSITIVE`, and is NaN
        where the density is flat.

        - `prior`: to the priors that are not flat, with their densities in the table's units.
        - `likelihood`: to the targets, and any terms of the model's own.
        - `pooling`: to the pooled priors, if there are any. They are many, and would drown those above them.
    """
    headlines = headlines_to_reweight(posterior) if headlines is None else headlines
    hierarchical = [row for row in posterior.priors if row["is_pooled"]]
    shaped = [row for row in posterior.priors if not row["is_pooled"] and (row["is_correlated"] or not row["is_flat"])]
    densities = {"prior": _log_prior(posterior, shaped), "likelihood": _log_likelihood(posterior)}
    if hierarchical:
        densities["pooling"] = _log_prior(posterior, hierarchical)
    draws = [headline.draws for headline in headlines]
    names = [headline_columns(headlines, position) for position in range(len(headlines))]
    table = pd.DataFrame(names, columns=pd.Index(HEADLINE_COLUMNS))
    return table.assign(**{name: _power_scaling(draws, density) for name, density in densities.items()})


def _log_prior(posterior: Posterior, priors: list[dict[str, Any]]) -> np.ndarray:
    names = np.array([row["name"] for row in priors], dtype=object)
    return by_draw(posterior.array("log_prior", "log_prior").sel(parameter=names)).sum(axis=1)


def _log_likelihood(posterior: Posterior) -> np.ndarray:
    total = posterior.extra_terms.sum(axis=1)
    if posterior.has("observed_data"):
        total += by_draw(posterior.array("log_likelihood", "estimate")).sum(axis=1)
    return total


def _power_scaling(quantities: list[np.ndarray], log_density: np.ndarray) -> np.ndarray:
    """ArviZ's sensitivity of each quantity's draws to this density. NaN if it is flat."""
    stats: Any = array_stats
    found = np.full(len(quantities), np.nan)
    if not np.isfinite(log_density).all() or np.ptp(log_density) < 1e-9:
        return found
    try:
        weights = np.exp([stats.power_scale_lw(log_density, alpha=power) for power in _POWERS])
    except ValueError:  # The tail is one repeated draw.
        return found
    for position, draws in enumerate(quantities):
        known = np.isfinite(draws)
        lower, upper = weights[:, None, known]
        found[position] = stats.power_scale_sense(draws[None, known], lower, upper, *_POWERS)
    return found


def range_table(posterior: Posterior, headlines: Sequence[Headline] | None = None) -> pd.DataFrame:
    """What each headline would be if one uniform prior were narrowed, or leant to one end of its range.

    Args:
        posterior: The run's draws.
        headlines: The results to test. The default is `headlines_to_reweight`.

    Returns:
        A row for each headline, uniform prior and change, with `HEADLINE_COLUMNS` and these. The figures are NaN where
        a change leaves too few draws, as when the posterior lies outside the middle half.

        - `parameter`, and `change`, which is one of `CHANGES`.
        - `centre`, `low` and `high`: the headline under that prior.
        - `shift` and `movement`: the centre's move, and the mean move of all three, over the 95% interval's width.
    """
    headlines = headlines_to_reweight(posterior) if headlines is None else headlines
    quantiles = {
        row["name"]: uniform_quantiles(draws, row["prior_low"], row["prior_high"])
        for row, draws in zip(posterior.priors, posterior.values.T, strict=True)
        if row["is_flat"]
    }
    if not quantiles or not headlines:
        figures = ["centre", "low", "high", "shift", "movement"]
        return pd.DataFrame(columns=pd.Index([*HEADLINE_COLUMNS, "parameter", "change", *figures]))
    weights = np.concatenate([_range_weights(each) for each in quantiles.values()])
    share_left = weights.sum(axis=1) ** 2 / np.maximum((weights**2).sum(axis=1), 1e-300) / weights.shape[1]
    weights[share_left * posterior.effective < _FEWEST_EFFECTIVE] = 0
    cases = {"parameter": np.repeat(list(quantiles), len(CHANGES)), "change": CHANGES * len(quantiles)}
    tables = []
    for position, headline in enumerate(headlines):
        figures = reweight(headline, weights)
        moves = (figures - headline.summary) / headline.scale
        movement = np.abs(moves[:, :1] if headline.chance else moves).mean(axis=1)
        centre, low, high = figures.T
        table = pd.DataFrame(headline_columns(headlines, position) | cases)
        tables.append(table.assign(centre=centre, low=low, high=high, shift=moves[:, 0], movement=movement))
    return pd.concat(tables, ignore_index=True)


def _range_weights(quantiles: np.ndarray) -> np.ndarray:
    """A row of weights for each of `CHANGES` to a uniform prior, given each draw's place in its range.

    The first keeps the middle half of the range. The others make the prior a triangle with its peak at one end. Each
    weight is the new prior over the old, which is exact and bounded. No weight can show a wider range.
    """
    return np.array([np.abs(quantiles - 0.5) <= 0.25, 1 - quantiles, quantiles], dtype=float)


def headlines_to_reweight(posterior: Posterior) -> list[Headline]:
    """The first few dozen headlines that vary between draws."""
    return [headline for headline in posterior.headlines if headline.varies][:_MOST_HEADLINES]


def headline_columns(headlines: Sequence[Headline], position: int) -> dict[str, Any]:
    """The `HEADLINE_COLUMNS` of one headline."""
    return dict(zip(HEADLINE_COLUMNS, (position, *headlines[position].key), strict=True))


def reweight(headline: Headline, weights: np.ndarray) -> np.ndarray:
    """The headline's centre, low and high for each row of `weights`. A chance has no interval."""
    if not headline.chance:
        return weighted_quantiles(headline.draws, weights)
    with np.errstate(invalid="ignore"):
        chance = weights @ np.nan_to_num(headline.draws) / (weights @ ~np.isnan(headline.draws))
    return np.c_[chance, np.full((len(weights), 2), np.nan)]


def weighted_quantiles(draws: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Median, low and high for each row of `weights`, passing over undefined draws. With no weight left, NaN."""
    order = np.argsort(draws)[: np.sum(~np.isnan(draws))]
    summary = np.full((len(weights), len(SHARES)), np.nan)
    if not order.size:
        return summary
    for row, weight in enumerate(weights):
        total = weight.take(order).cumsum()
        if total[-1] > 0:
            summary[row] = draws[order[np.searchsorted(total, np.multiply(SHARES, total[-1]))]]
    return summary


def winsorise(headline: Headline) -> np.ndarray:
    """The draws, with the outer half percent at each end pulled in: a ratio's wildest draws would rule a variance."""
    if headline.chance:
        return headline.draws
    finite = headline.draws[np.isfinite(headline.draws)]
    return np.clip(headline.draws, *np.quantile(finite, (0.005, 0.995)))
