"""What to do, in sentences: `advice_table` and a budget's best use, as the first screen and the terminal show them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ....core.names import priced
from ....core.notices import note
from ....core.words import listed, number, rounded, supported
from ...decision.advice import Decision, advice_on, decisions_with_draws, outcome_that_is_cost
from ...decision.choice import SUM
from ...render.blocks import Block, Text
from ...stored.meanings import meanings
from ...stored.summary import median_and_interval
from .view import RunView

type Row = dict[Any, Any]


def leading_options(view: RunView) -> Iterator[Block]:
    """The advice on each decision, for the first screen."""
    for decision in decisions_with_draws(view):
        yield Text(decision.label, "heading")
        yield Text(_advice(view, decision))
        if view.budget is not None:
            yield Text(_best_use(view, decision, view.budget))


def advice_in_words(view: RunView) -> list[str]:
    """The advice on each decision, after its label."""
    return [f"{decision.label}. {_advice(view, decision)}" for decision in decisions_with_draws(view)]


def budget_in_words(view: RunView) -> list[str]:
    """For each decision, the best use of the budget and its effect; nothing if no budget was given."""
    if view.budget is None:
        return []
    return [_best_use(view, decision, view.budget) for decision in decisions_with_draws(view)]


def _advice(view: RunView, decision: Decision) -> str:
    table = advice_on(decision, view.effective, view.willingness_to_pay)
    options = table.assign(title=decision.titles[: len(table)]).to_dict("records")
    choose = _choose_one if decision.choice.exclusive else _share_a_budget
    return " ".join([*choose(view, decision, options), *_harms(decision, options)])


def _choose_one(view: RunView, decision: Decision, options: list[Row]) -> Iterator[str]:
    efficient = [each for each in options if np.isfinite(each["frontier_step"])]
    cheapest, *dearer = sorted(efficient, key=lambda each: each["frontier_step"])
    if not dearer:
        if cheapest is options[-1]:
            why = "No option is expected to do good"
        else:
            why = f"{cheapest['title']} {_how_free(cheapest)}, and no option is expected to do more good"
        yield f"{why}, so the best choice at every willingness to pay is: {cheapest['title']}."
        return
    if best := next((each for each in options if each["best"]), None):
        price = priced(number(best["willingness_to_pay"], 6), decision.price_unit)
        saves = ", which saves money" if best["cost"] < 0 else ""
        yield f"At {price}, the best choice is: {_with_meaning(view, best['title'], best['option'])}{saves}."
        yield f"The chance that it is truly the best is {chance_in_words(view, best['chance_best'])}."
        yield from _at_usual_price(view, decision, best)
    steps = [f"{each['title']}, from {ratio_in_words(each['icer'], each['icer_error'])}" for each in dearer]
    order = "; ".join([cheapest["title"], *steps])
    yield f"As willingness to pay rises, in {decision.price_unit}, the best is: {order}."


def _at_usual_price(view: RunView, decision: Decision, best: Row) -> Iterator[str]:
    usual = decision.usual_willingness_to_pay
    if usual and usual != best["willingness_to_pay"]:
        title = decision.titles[int(advice_on(decision, view.effective, usual)["best"].argmax())]
        price = priced(number(usual, 6), decision.price_unit)
        yield view.say(note("official.at_usual_price", price=price, best=title, is_same=title == best["title"]))


def _share_a_budget(view: RunView, decision: Decision, options: list[Row]) -> Iterator[str]:
    advised = [each for each in options if each["best"]]
    if not advised:
        yield "No option is expected to do good."
        return
    best = advised[0]
    if best["break_even"] == 0:
        rank = "the best value" if len(advised) == 1 else "worth funding"
        for each in advised:
            yield f"{each['title']} {_how_free(each)} and does good, so it is {rank} at every willingness to pay."
            yield "It has no break-even."
        return
    yield f"Best expected value for money: {best['title']}."
    yield f"The chance that it is truly the best is {chance_in_words(view, best['chance_best'])}."
    if view.budget is None and np.isfinite(best["spend"]):
        split = shares_in_words(decision, np.array([each["spend"] for each in options]), SUM)
        yield f"It cannot take all of {decision.stake_in_words()}, whose most effective split is: {split}."


def _how_free(option: Row) -> str:
    return "saves money" if option["cost"] < 0 else "costs nothing"


def _harms(decision: Decision, options: list[Row]) -> Iterator[str]:
    harmful = [each for each in options if each["effect"] < 0]
    if not harmful:
        return
    titles = listed([each["title"] for each in harmful])
    beside = f", beside {decision.titles[-1]}" if decision.has_comparator else ""
    yield f"{titles} {'are' if len(harmful) > 1 else 'is'} expected to do harm{beside}."
    yield from (f"{each['title']} saves money by it." for each in harmful if each["cost"] < 0)


def _best_use(view: RunView, decision: Decision, budget: float) -> str:
    choice = decision.choice
    amount = priced(number(budget, 12), decision.money)

    def gives(effect: np.ndarray) -> str:
        return f"It gives {view.estimate(median_and_interval(effect[None]).tolist())} {decision.effect_unit}"

    if not choice.exclusive:
        spending, units = choice.split(budget)
        shares = shares_in_words(decision, spending, budget, units.any(axis=0) & (spending == 0))
        return f"Best split of {amount}: {shares}. {gives((units * choice.effect).sum(axis=1))}."
    beside = f" more than {decision.titles[-1]}" if decision.has_comparator else ""
    best = choice.most_effective_within(budget)
    which_cost = _which_cost(view, decision)
    if best == len(decision.titles) - 1:
        return f"No option that is expected to cost at most {amount}{beside} is expected to do good. {which_cost}"
    outlay = choice.outlay[:, best]
    spent = priced(view.estimate(median_and_interval(outlay[None]).tolist()), decision.money)
    overrun = chance_in_words(view, np.mean(outlay > budget))
    title = _with_meaning(view, decision.titles[best], decision.options[best])
    return (
        f"The most effective option within {amount}{beside}: {title}. {gives(choice.effect[:, best])}{beside}, for "
        f"{spent}. {which_cost} The chance that it exceeds the budget is {overrun}."
    )


def _which_cost(view: RunView, decision: Decision) -> str:
    """What a budget is held against."""
    if decision.choice.cash is not None:
        return view.say(note("advice.budget_is_cash"))
    return view.say(note("advice.budget_is_cost", label=outcome_that_is_cost(view, decision)))


def _with_meaning(view: RunView, title: str, option: str) -> str:
    meaning = meanings(view.run).get(option)
    return f"{title} ({view.say(meaning)})" if meaning else title


def shares_in_words(decision: Decision, spending: np.ndarray, whole: float, free: np.ndarray | None = None) -> str:
    """A split of some money, the largest share first. `free` marks the options that are funded with none of it."""
    shares = []
    if free is not None:
        shares += [f"{decision.titles[at]}, at no net cost" for at in np.flatnonzero(free).tolist()]
    for at in np.argsort(-spending).tolist():
        if spending[at]:
            shares.append(f"{decision.titles[at]}, {number(float(spending[at]), 4)}")
    if (left := whole - spending.sum()) > 1e-9 * whole:
        shares.append(f"unspent, {number(left, 4)}")
    return "; ".join(shares)


def chance_in_words(view: RunView, share: float) -> str:
    """A chance, which is never given as 0% or 100%: a sample of draws cannot show certainty."""
    return view.percent(float(np.clip(share, 1e-9, 1 - 1e-9)))


def ratio_in_words(ratio: float, error: float) -> str:
    """A cost-effectiveness ratio, in the digits that its Monte Carlo error supports."""
    if not error < ratio / 3:
        return rounded(ratio, 1)
    return supported(ratio, error) if error > 1e-9 * ratio else rounded(ratio, 3)
