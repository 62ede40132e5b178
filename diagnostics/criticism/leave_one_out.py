"""What the fit would be without each target, by Pareto-smoothed importance sampling.

The method is that of Vehtari, Gelman and Gabry (2017, Statistics and Computing 27:1413). It reweights the draws, so it
fails where a target decides so much that the fit without it lies beyond them. Pareto k tells when.
Estimates of k run low where that is worst, so a target's leverage is checked too, which k equals in a normal model.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from ..sampling.psis import pareto_k_limit
from ..stored.posterior import Headline, Posterior, by_draw
from ..stored.record import Refit
from .goodness_of_fit import tail_probability
from .sensitivity import (
    HEADLINE_COLUMNS,
    headline_columns,
    headlines_to_reweight,
    reweight,
    weighted_quantiles,
    winsorise,
)

_HIGHEST_LEVERAGE = 0.8
_COLUMNS = (
    *("target", "pareto_k", "leverage", "reliable", "median_without", "tail_probability", "elpd"),
    *HEADLINE_COLUMNS,
    *("headline_without", "shift", "refitted"),
    *("low_without", "high_without", "headline_low_without", "headline_high_without"),
)


def leave_one_out(posterior: Posterior, headlines: Sequence[Headline] | None = None) -> pd.DataFrame:
    """Each target's influence: the fit from the other targets alone.

    Args:
        posterior: The draws of a run that has a likelihood.
        headlines: The results to follow. The default is `headlines_to_reweight`.

    Returns:
        A row for each target with a likelihood. Unless it is `reliable` or `refitted`, the figures after those are NaN.

        - `target`, `pareto_k` and `leverage`.
        - `reliable`: whether reweighting can be trusted. `refitted`: whether a stored fit without it stands in.
        - `median_without`: the model's value for the target. A refit adds `low_without` and `high_without`.
        - `tail_probability` and `elpd`: the survey's surprise, and its log predictive density.
        - `HEADLINE_COLUMNS`: the headline that moves most.
        - `headline_without`: its centre. A refit adds `headline_low_without` and `headline_high_without`.
        - `shift`: its move, as a share of its 95% interval's width.
    """
    headlines = headlines_to_reweight(posterior) if headlines is None else headlines
    log_likelihoods = posterior.array("log_likelihood", "estimate")
    labels = log_likelihoods["target"].values.tolist()
    fitted = by_draw(posterior.array("fitted", "value").sel(target=labels))
    simulated = by_draw(posterior.array("posterior_predictive", "estimate"))
    observed = posterior.array("observed_data", "estimate").values
    powers = posterior.run.targets.set_index("target")["weight"].to_dict()
    refits = stored_refits(posterior)
    standardised = np.array([_standardise(headline) for headline in headlines])
    rows = []
    for position, (label, log_likelihood) in enumerate(zip(labels, by_draw(log_likelihoods).T, strict=True)):
        log_weights, k = weights_without(log_likelihood, posterior.effective / len(fitted))
        leverage = _leverage(fitted[:, position], simulated[:, position], powers[label])
        reliable = bool(k <= pareto_k_limit(len(fitted)) and leverage <= _HIGHEST_LEVERAGE)
        row = {"target": label, "pareto_k": k, "leverage": leverage, "reliable": reliable, "refitted": False}
        if reliable:
            weights = np.exp(log_weights)
            row["median_without"] = weighted_quantiles(fitted[:, position], weights[None])[0, 0]
            row["tail_probability"] = float(tail_probability(simulated[:, position], observed[position], weights))
            row["elpd"] = logsumexp(log_weights + log_likelihood / powers[label])
            if headlines:
                moved = int(np.abs(standardised @ weights).argmax())
                centre = reweight(headlines[moved], weights[None])[0, 0]
                row |= headline_columns(headlines, moved)
                row["headline_without"] = centre
                row["shift"] = (centre - headlines[moved].centre) / headlines[moved].scale
        elif label in refits:
            row |= _from_refit(refits[label], posterior, headlines)
        rows.append(row)
    return pd.DataFrame(rows).reindex(columns=_COLUMNS)


def leave_one_term_out(posterior: Posterior) -> pd.DataFrame:
    """How well the rest of the data predict each term of the model's `extra_log_likelihood`.

    Args:
        posterior: The draws of a run that has such terms.

    Returns:
        A row for each `term`, counted from 1, with its `pareto_k`, whether reweighting is `reliable`, and if so its
        log predictive density, `elpd`.
    """
    draws = len(posterior.values)
    rows = []
    for term, log_likelihood in enumerate(posterior.extra_terms.T, 1):
        log_weights, k = weights_without(log_likelihood, posterior.effective / draws)
        reliable = bool(k <= pareto_k_limit(draws))
        elpd = logsumexp(log_weights + log_likelihood) if reliable else np.nan
        rows.append({"term": term, "pareto_k": k, "reliable": reliable, "elpd": elpd})
    return pd.DataFrame(rows)


def weights_without(log_likelihood: np.ndarray, relative_ess: float = 1.0) -> tuple[np.ndarray, float]:
    """Log weights that take one target's likelihood out of the draws, and their Pareto k: infinite if there is none."""
    stats: Any = array_stats
    even = np.full(len(log_likelihood), -np.log(len(log_likelihood)))
    if np.ptp(log_likelihood) < 1e-9:  # No parameter moves this target.
        return even, 0.0
    try:
        log_weights, k = stats.psislw(log_likelihood, r_eff=relative_ess)  # It negates its argument itself.
    except ValueError:  # The tail is one repeated draw.
        return even, np.inf
    return log_weights, float(k) if np.isfinite(k) else np.inf


def _leverage(fitted: np.ndarray, simulated: np.ndarray, power: float) -> float:
    """The share of what is known of a target's true value that comes from its own survey, roughly."""
    return float(power * fitted.var() / max((simulated - fitted).var(), 1e-300))


def _standardise(headline: Headline) -> np.ndarray:
    """Each draw's distance from the mean, in widths of the interval. An undefined draw counts as the mean."""
    draws = winsorise(headline)
    return np.nan_to_num((draws - np.nanmean(draws)) / headline.scale)


def stored_refits(posterior: Posterior, converged: bool = True) -> dict[str, Refit]:
    """By target, the fits without it that the run holds."""
    return {each.target: each for each in posterior.run.record.refits if each.converged == converged}


def _from_refit(refit: Refit, posterior: Posterior, headlines: Sequence[Headline]) -> dict[str, Any]:
    row: dict[str, Any] = {"refitted": True, "tail_probability": refit.tail_probability, "elpd": refit.elpd}
    row |= zip(("median_without", "low_without", "high_without"), refit.value, strict=True)
    stored = {id(headline): each.value for headline, each in zip(posterior.headlines, refit.outcomes, strict=True)}
    figures = np.array([stored[id(headline)] for headline in headlines], dtype=float).reshape(-1, 3)
    shifts = (figures[:, 0] - [each.centre for each in headlines]) / [each.scale for each in headlines]
    if np.isfinite(shifts).any():
        moved = int(np.argmax(np.where(np.isfinite(shifts), np.abs(shifts), -1)))
        row |= headline_columns(headlines, moved)
        row |= zip(("headline_without", "headline_low_without", "headline_high_without"), figures[moved], strict=True)
        row["shift"] = shifts[moved]
    return row
