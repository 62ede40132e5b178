"""Whether a decision's advice holds: on other draws, and whatever was assumed."""

from dataclasses import dataclass

import numpy as np

from ..stored.posterior import Posterior, is_assumed
from .advice import Decision, advice_on, ratio_with_error

# Two options are told apart if their means differ by this many Monte Carlo errors.
_CLEAR = 2.0
# Of the variance of the advised option's net benefit.
_SHARE_THAT_DRIVES = 0.05


@dataclass(frozen=True)
class Advice:
    """The positions of the options that are advised, and whether the draws are enough to tell them from the next best.

    With no willingness to pay, the `best` of exclusive options are those on the frontier, the cheapest first.
    """

    best: tuple[int, ...]
    chance_best: float
    is_clear: bool


def advised(decision: Decision, effective: float, willingness_to_pay: float | None = None) -> Advice:
    """What `advice_table` advises."""
    choice = decision.choice
    table = advice_on(decision, effective, willingness_to_pay)
    best = tuple(np.flatnonzero(table["best"]).tolist())
    chance = float(table["chance_best"].iloc[best[0]]) if best else np.nan
    if not choice.exclusive:
        return Advice(best, chance, _is_best_value_clear(decision, effective))
    if not (price := willingness_to_pay or decision.willingness_to_pay):
        return Advice(tuple(choice.frontier.path), np.nan, is_clear=True)
    benefit = choice.stake().net_benefit(price)
    lead = benefit[:, best[:1]] - benefit
    return Advice(best, chance, bool((lead.mean(axis=0) >= _CLEAR * lead.std(axis=0) / np.sqrt(effective)).all()))


def _is_best_value_clear(decision: Decision, effective: float) -> bool:
    prices = decision.choice.break_evens()
    first_two = np.argsort(prices)[:2]
    if len(first_two) < 2 or not (np.isfinite(prices[first_two]) & (prices[first_two] > 0)).all():
        return True
    one, other = [cost_per_effect(decision, at, effective)[1] for at in first_two.tolist()]
    return bool(np.ptp(prices[first_two]) >= _CLEAR * np.hypot(one, other))


def cost_per_effect(decision: Decision, at: int, effective: float) -> tuple[float, float]:
    """An option's mean cost over its mean effect, beside funding none, and the Monte Carlo error of that."""
    return ratio_with_error(decision.choice.effect[:, at], decision.choice.cost[:, at], effective)


def leading_option(decision: Decision, advice: Advice) -> int | None:
    """The option that is advised or, if that is to fund none, the best value of the others that do good."""
    effect, cost = decision.choice.means
    if funded := [at for at in advice.best if at < len(effect)]:
        return funded[0]
    return int(np.argmin(np.where(effect > 0, cost / np.abs(effect), np.inf))) if (effect > 0).any() else None


def assumed_drivers(posterior: Posterior, decision: Decision, at: int, price: float) -> list[str]:
    """The assumed parameters that move with an option's net benefit, the strongest first, and one entry of a vector."""
    benefit = price * decision.choice.effect[:, at] - decision.choice.cost[:, at]
    values = posterior.values[decision.defined]
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = (values - values.mean(axis=0)) / values.std(axis=0)
        shares = np.nan_to_num((scores.T @ (benefit - benefit.mean()) / benefit.std() / len(benefit)) ** 2)
    least = max(_SHARE_THAT_DRIVES, 10 / posterior.effective)
    drivers: dict[str, str] = {}
    for column in np.argsort(-shares).tolist():
        row = posterior.priors[column]
        if shares[column] > least and is_assumed(row):
            drivers.setdefault(row["name"].partition("[")[0], row["name"])
    return list(drivers.values())


def assumed_costs(posterior: Posterior, decision: Decision) -> list[str]:
    """The assumed parameters that are in the decision's money. Most are fixed, so no draws show what they drive."""
    rows = posterior.run.parameters.to_dict("records")
    return [row["name"] for row in rows if decision.money in row["unit"].split() and is_assumed(row)]
