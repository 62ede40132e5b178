"""The decisions that a run holds, and which option to fund in each."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...core.names import capital, plain_name, plain_unit, priced
from ...core.words import number
from ..stored.posterior import FEWEST_DRAWS, Posterior, by_draw
from ..stored.summary import results_in
from .choice import SUM, Choice

_COLUMNS = (
    *("decision", "option", "effect", "cost", "best", "chance_best", "willingness_to_pay"),
    *("status", "frontier_step", "icer", "icer_error", "break_even", "spend"),
)


def advice_table(posterior: Posterior, willingness_to_pay: float | None = None) -> pd.DataFrame:
    """Which option to fund, in each decision that is defined in enough draws.

    Args:
        posterior: The run's draws.
        willingness_to_pay: The price of one unit of effect, in place of the study's own.

    Returns:
        A row for each `decision` and `option`. A figure that does not apply is NaN.

        - `effect` and `cost`: the means for one unit, beside the comparator or funding none.
        - `best`: whether the option is advised. `chance_best`: the chance that it is truly the best.

        Exclusive options end with the comparator, or `(none)`, and have these.

        - `willingness_to_pay`: the price at which `best` is judged. With none, only an option that is alone on the
          frontier is `best`.
        - `status`: `efficient`, `dominated` or `extendedly dominated`.
        - `frontier_step`: its place on the efficient frontier, from 0 for the cheapest.
        - `icer` and its Monte Carlo `icer_error`: the price above which it beats the step before.

        Of options that share a budget, the `best` have the lowest break-even, and all have these.

        - `break_even`: the price above which it is worth its first money. It is 0 for one that does good at no cost,
          and infinite for one that does none.
        - `spend`: its part of the most effective split of `SUM`, if the best option cannot take all of that.
    """
    tables = [advice_on(each, posterior.effective, willingness_to_pay) for each in decisions_with_draws(posterior)]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=pd.Index(_COLUMNS))


def advice_on(decision: "Decision", effective: float, willingness_to_pay: float | None = None) -> pd.DataFrame:
    """One decision's rows of `advice_table`, indexed by the options' positions."""
    if decision.choice.exclusive:
        columns = _exclusive_advice(decision, effective, willingness_to_pay or decision.willingness_to_pay)
    else:
        columns = _shared_advice(decision)
    return pd.DataFrame({"decision": decision.name} | columns).reindex(columns=_COLUMNS)


def _exclusive_advice(decision: "Decision", effective: float, price: float | None) -> dict[str, Any]:
    choice = decision.choice
    path = choice.frontier.path
    step, icer, icer_error, chance_best = np.full((4, len(decision.options)), np.nan)
    step[path] = range(len(path))
    more_effect, more_cost = (np.diff(each[:, path]).T for each in decision.totals)
    for at, effect, cost in zip(path[1:], more_effect, more_cost, strict=True):
        icer[at], icer_error[at] = ratio_with_error(effect, cost, effective)
    chosen = path[0] if len(path) == 1 else None
    if price:
        stake = choice.stake()
        benefit = stake.net_benefit(price)
        chance_best = stake.chance_funded(benefit)
        if chosen is None:
            chosen = int(benefit.mean(axis=0).argmax())
    return {
        "option": decision.options,
        "effect": np.append(choice.means[0], 0),
        "cost": np.append(choice.means[1], 0),
        "best": [at == chosen for at in range(len(decision.options))],
        "chance_best": chance_best,
        "willingness_to_pay": price or np.nan,
        "status": choice.frontier.status,
        "frontier_step": step,
        "icer": icer,
        "icer_error": icer_error,
    }


def _shared_advice(decision: "Decision") -> dict[str, Any]:
    choice = decision.choice
    prices = choice.break_evens()
    first = int(prices.argmin())
    best = prices == 0
    spend = np.nan
    if 0 < prices[first] < np.inf:
        best[first] = True
        if np.median(choice.cost[:, first] * choice.capacity[:, first]) < SUM:
            spend, _ = choice.split(SUM)
    return {
        "option": decision.options[:-1],
        "effect": choice.means[0],
        "cost": choice.means[1],
        "best": best,
        "chance_best": choice.chance_of_best_value(),
        "break_even": prices,
        "spend": spend,
    }


def ratio_with_error(effect: np.ndarray, cost: np.ndarray, effective: float) -> tuple[float, float]:
    """The mean cost over the mean effect, and its Monte Carlo error by the delta method."""
    ratio = cost.mean() / effect.mean()
    return ratio, np.std(cost - ratio * effect) / abs(effect.mean()) / np.sqrt(effective)


@dataclass(frozen=True)
class Decision:
    """One decision of a run, with its names and units. The arrays hold the draws that are `defined` for every option.

    `options` and `titles`, which are their plain words, end with what stands if none is funded. That is the model's
    comparator if it `has_comparator`; `choice` is counted from its effect and cost, which are the `baseline`.
    """

    name: str
    label: str
    options: list[str]
    titles: list[str]
    effect_unit: str
    money: str
    choice: Choice
    defined: np.ndarray
    baseline: tuple[np.ndarray, np.ndarray]
    has_comparator: bool
    willingness_to_pay: float | None
    usual_willingness_to_pay: float | None = None

    @property
    def currency(self) -> str:
        return plain_unit(self.money)

    @property
    def price_unit(self) -> str:
        """The unit of a willingness to pay: from "infections averted", "US$ per infection averted"."""
        one, found = re.subn(
            r"^([\w -]*?\w)s(?= (averted|prevented|gained|saved))|^([A-Z]+|life.year)s$", r"\1\3", self.effect_unit
        )
        return f"{self.currency} per {one if found else 'unit of effect'}"

    @property
    def totals(self) -> tuple[np.ndarray, np.ndarray]:
        """The effect and the cost as the model gave them, by draw and for all of `options`."""
        effect, cost = self.baseline
        return np.c_[self.choice.effect + effect, effect], np.c_[self.choice.cost + cost, cost]

    def price(self, asked: float | None) -> tuple[float, str]:
        """The willingness to pay at which to advise, and why that one. NaN if nothing suggests any."""
        if price := asked or self.willingness_to_pay:
            return price, "as asked" if asked else "as the study sets it"
        if np.isnan(price := self.choice.turning_point()):
            return price, ""
        if self.choice.exclusive:
            before, after = (self.titles[at] for at in self.choice.frontier.path[:2])
            return price, f"where the best choice turns from {before} to {after}"
        return price, f"where {self.titles[int(np.argmax(self.choice.break_evens() == price))]} breaks even"

    def stake_in_words(self, budget: float | None = None) -> str:
        """What is being decided, such as "the next US$100,000"."""
        amount = priced(number(budget or SUM, 12), self.money)
        if self.choice.exclusive:
            return f"the choice of one option within {amount}" if budget else "the choice of one option"
        return f"a budget of {amount}" if budget else f"the next {amount}"


def decisions_in(posterior: Posterior) -> Iterator[Decision]:
    """Each decision that the run holds, in the model's order."""
    for effect in results_in(posterior.run.draws, "decisions"):
        yield _read_decision(posterior, effect)


def decisions_with_draws(posterior: Posterior) -> Iterator[Decision]:
    """The decisions that are defined in enough draws to advise on."""
    return (decision for decision in decisions_in(posterior) if decision.defined.sum() >= FEWEST_DRAWS)


def outcome_that_is_cost(posterior: Posterior, decision: Decision) -> str | None:
    """The label of the outcome that the model gave as a decision's cost, if it gave one. It says what cost is meant."""
    cost = posterior.array(f"decisions/{decision.name}", "cost").values
    outcomes = results_in(posterior.run.draws, "outcomes")
    return next((each.attrs["label"] for each in outcomes if np.array_equal(each.values, cost, equal_nan=True)), None)


def _read_decision(posterior: Posterior, stored: xr.DataArray) -> Decision:
    node = posterior.run.draws[f"decisions/{stored.name}"].to_dataset()
    has_cash = "cash" in node and stored.name != "cash"
    arrays = [by_draw(node[name]) for name in (stored.name, "cost", "cash" if has_cash else "cost", "capacity")]
    defined = (np.isfinite(arrays[0] + arrays[1] + arrays[2]) & ~np.isnan(arrays[3])).all(axis=1)
    effect, cost, cash, capacity = (array[defined] for array in arrays)
    exclusive = bool(stored.attrs.get("exclusive"))
    if exclusive:  # Such an option is funded whole, so all of it is one unit.
        effect = effect * capacity
        cost = cost * capacity
        cash = cash * capacity
        capacity = np.ones_like(capacity)

    given = stored[stored.dims[2]].values.tolist()
    is_comparator = np.array([str(option) == stored.attrs.get("comparator") for option in given])
    ordered = [given[at] for at in np.argsort(is_comparator, kind="stable").tolist()]
    options = [str(option) for option in ordered]
    titles = [capital(plain_name(option, posterior.run.record.labels)) for option in ordered]
    # Two options whose names read alike, such as `a_b` and `a b`, keep those names.
    titles = [title if titles.count(title) == 1 else option for title, option in zip(titles, options, strict=True)]
    if not is_comparator.any():
        options.append("(none)")
        titles.append("Fund none")

    base_effect = effect[:, is_comparator].sum(axis=1, keepdims=True)
    base_cost = cost[:, is_comparator].sum(axis=1, keepdims=True)
    others = ~is_comparator
    more_cash = cash[:, others] - cash[:, is_comparator].sum(axis=1, keepdims=True) if has_cash else None
    choice = Choice(
        effect[:, others] - base_effect, cost[:, others] - base_cost, capacity[:, others], exclusive, more_cash
    )
    return Decision(
        name=str(stored.name),
        label=stored.attrs["label"],
        options=options,
        titles=titles,
        effect_unit=stored.attrs["unit"],
        money=node["cost"].attrs["unit"],
        choice=choice,
        defined=defined,
        baseline=(base_effect, base_cost),
        has_comparator=bool(is_comparator.any()),
        willingness_to_pay=stored.attrs.get("willingness_to_pay"),
        usual_willingness_to_pay=stored.attrs.get("usual_willingness_to_pay"),
    )
