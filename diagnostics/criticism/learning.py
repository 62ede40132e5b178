"""What the data taught about each parameter: how far it moved, whether it presses on a bound, and its trade-offs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..stored.posterior import Posterior, are_independent
from ..stored.summary import SHARES

_BINS = 20
_BOUNDED = ("uniform", "triangular")


def learning_table(posterior: Posterior) -> pd.DataFrame:
    """How far the data moved each free parameter from its prior.

    Returns:
        A row a free parameter, indexed by its position, with the one that moved most first.

        - `name`.
        - `prior_median`, `prior_2.5%` and `prior_97.5%`; and the posterior's `median`, `low` and `high`.
        - `share_moved`: the share of the prior's probability that moved. Up to `noise`, that may be chance.
        - `width_ratio`: the posterior's 95% interval over the prior's.
        - `pressed`: `low` or `high` if the draws pile up at that end of the prior, and otherwise empty.
        - `bounded`: whether the prior has fixed limits.
    """
    rows = [
        _learning_row(row, before, after, posterior.effective)
        for row, before, after in zip(posterior.priors, posterior.prior.T, posterior.values.T, strict=True)
    ]
    return pd.DataFrame(rows).sort_values("share_moved", ascending=False, kind="stable")


def _learning_row(row: dict[str, Any], prior: np.ndarray, posterior: np.ndarray, effective: float) -> dict[str, Any]:
    if row["is_flat"]:  # Known exactly, so its draws are not needed.
        quantiles = uniform_quantiles(posterior, row["prior_low"], row["prior_high"])
        median, low, high = row["prior_low"] + np.array(SHARES) * (row["prior_high"] - row["prior_low"])
        noise = moved_by_noise(effective)
    else:
        quantiles = np.searchsorted(np.sort(prior), posterior) / len(prior)
        median, low, high = np.quantile(prior, SHARES)
        noise = moved_by_noise(effective, len(prior))
    return {
        "name": row["name"],
        "prior_median": median,
        "prior_2.5%": low,
        "prior_97.5%": high,
        "median": row["median"],
        "low": row["low"],
        "high": row["high"],
        "share_moved": share_moved(quantiles),
        "noise": noise,
        "width_ratio": (row["high"] - row["low"]) / (high - low),
        "pressed": pressed_end(quantiles, effective),
        "bounded": row["family"] in _BOUNDED and not row["is_pooled"],
    }


def uniform_quantiles(draws: np.ndarray, low: float, high: float) -> np.ndarray:
    """Each draw's place in a uniform prior, from 0 to 1."""
    return np.clip((draws - low) / (high - low), 0, 1)


def share_moved(quantiles: np.ndarray) -> float:
    """The share of the prior's probability that the data moved: 0 if they taught nothing, and at most 0.95.

    This is the total variation distance, or one minus the overlap of Garrett and Zeger (2000, Biometrics 56:1055), on
    20 bins of equal prior probability. Unlike a ratio of widths, it sees a posterior that shifts without narrowing.
    """
    shares = np.histogram(quantiles, _BINS, (0, 1))[0] / len(quantiles)
    return float(np.abs(shares - 1 / _BINS).sum() / 2)


def moved_by_noise(effective: float, prior_draws: float = np.inf) -> float:
    """What `share_moved` rarely passes when the posterior is the prior: its mean plus three standard deviations."""
    error = np.sqrt((1 / effective + 1 / prior_draws) * (_BINS - 1)) / _BINS
    return float(error / 2 * (_BINS * np.sqrt(2 / np.pi) + 3 * np.sqrt(_BINS * (1 - 2 / np.pi))))


def pressed_end(quantiles: np.ndarray, effective: float) -> str:
    """`low` or `high` if the draws pile up at that end of the prior, and otherwise nothing.

    They pile up if the outer 5% of the prior holds 2.5 times its share, beyond noise, and the outer 1% twice its share.
    The second condition clears a narrow posterior that lies near an end and falls away before it.
    """
    crowded = max(0.125, 0.05 + 4 * np.sqrt(0.05 * 0.95 / effective))
    for end, distance in (("low", quantiles), ("high", 1 - quantiles)):
        if np.mean(distance <= 0.05) >= crowded and np.mean(distance <= 0.01) >= 0.02:
            return end
    return ""


def trade_off_table(posterior: Posterior) -> pd.DataFrame:
    """The pairs of parameters that the data tie together, strongest first: `first`, `second` and `correlation`."""
    prior = None if are_independent(posterior.run) else posterior.prior
    return trade_offs(posterior.values, posterior.names, posterior.effective, prior)


def trade_offs(
    posterior: np.ndarray, names: Sequence[str], effective: float, prior: np.ndarray | None = None
) -> pd.DataFrame:
    """Pairs whose rank correlation passes 0.2 and four standard errors, strongest first.

    Such a correlation is the data's doing: they fix a combination of the two, and not each one. If the priors are not
    independent, give their draws, and a correlation must pass theirs by as much.
    """
    moving = np.flatnonzero(np.ptp(posterior, axis=0) > 0)

    def correlations(draws: np.ndarray) -> np.ndarray:
        return np.corrcoef(ranks(draws[:, moving]), rowvar=False) if len(moving) > 1 else np.zeros((0, 0))

    matrix = correlations(posterior)
    in_prior = 0 if prior is None else np.maximum(np.sign(matrix) * correlations(prior), 0)
    stands_out = np.abs(matrix) - in_prior > max(0.2, 4 / np.sqrt(effective))
    first, second = np.nonzero(np.triu(stands_out, 1))
    kept = np.array(names)[moving]
    pairs = pd.DataFrame({"first": kept[first], "second": kept[second], "correlation": matrix[first, second]})
    return pairs.sort_values("correlation", key=np.abs, ascending=False, ignore_index=True)


def ranks(draws: np.ndarray) -> np.ndarray:
    """Each column's ranks, from 0. Ties fall in any order."""
    order = np.argsort(np.ascontiguousarray(draws.T), axis=1)
    ranked = np.empty_like(order)
    np.put_along_axis(ranked, order, np.arange(len(draws)), axis=1)
    return ranked.T
