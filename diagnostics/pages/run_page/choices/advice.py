"""What to do, in sentences."""

from collections.abc import Iterator

import numpy as np

from .....core.names import priced
from .....core.words import listed, number, rounded, supported
from ....decision.decisions import SUM
from ....decision.stored_decisions import StoredDecision
from ....stored.summary import median_and_interval
from ..subject import Subject


def chance(subject: Subject, share: float) -> str:
    """A sample of draws cannot show certainty."""
    return subject.percent(float(np.clip(share, 1e-9, 1 - 1e-9)))


def ratio_in_words(subject: Subject, effect: np.ndarray, cost: np.ndarray) -> str:
    """Of the means, in the digits that the draws support."""
    ratio = cost.mean() / effect.mean()
    error = np.std(cost - ratio * effect) / abs(effect.mean()) / np.sqrt(subject.effective)
    return (
        supported(ratio, error) if 1e-9 * ratio < error < ratio / 3 else rounded(ratio, 3 if error < ratio / 3 else 1)
    )


def advice(subject: Subject, decision: StoredDecision) -> Iterator[str]:
    effect, cost = decision.choice.means
    yield from _of_exclusive(subject, decision) if decision.choice.exclusive else _of_shared(subject, decision)
    if harmful := [decision.titles[at] for at in np.flatnonzero(effect < 0).tolist()]:
        beside = f", beside {decision.titles[-1]}" * decision.has_comparator
        saving = "".join(
            f" {decision.titles[at]} saves money by it." for at in np.flatnonzero((effect < 0) & (cost < 0)).tolist()
        )
        yield f"{listed(harmful)} {'are' if harmful[1:] else 'is'} expected to do harm{beside}.{saving}"


def _of_exclusive(subject: Subject, decision: StoredDecision) -> Iterator[str]:
    frontier, titles = decision.choice.frontier, decision.titles
    first, *later = frontier.path
    if not later:
        why = "No option is expected to do good"
        if first < len(titles) - 1:
            saves = "saves money" if decision.choice.means[1][first] < 0 else "costs nothing"
            why = f"{titles[first]} {saves}, and no option is expected to do more good"
        yield f"{why}, so the best choice at every willingness to pay is: {titles[first]}."
        return
    if price := subject.willingness_to_pay or decision.willingness_to_pay:
        stake = decision.choice.stake()
        benefit = stake.net_benefit(price)
        best = int(benefit.mean(axis=0).argmax())
        saves = ", which saves money" * bool(stake.spent[:, best].mean() < 0)
        yield (
            f"At {priced(number(price, 6), decision.price_unit)}, the best choice is: {titles[best]}{saves}. "
            f"The chance that it is truly the best is {chance(subject, stake.chance_funded(benefit)[best])}."
        )
    effect, cost = (np.diff(each[:, frontier.path]).T for each in decision.totals)
    steps = [
        f"{titles[at]}, from {ratio_in_words(subject, *more)}" for at, *more in zip(later, effect, cost, strict=True)
    ]
    yield f"As willingness to pay rises, in {decision.price_unit}, the best is: {'; '.join([titles[first], *steps])}."


def _of_shared(subject: Subject, decision: StoredDecision) -> Iterator[str]:
    choice, titles, prices = decision.choice, decision.titles, decision.choice.break_evens()
    if np.isinf(prices).all():
        yield "No option is expected to do good."
        return
    best = int(prices.argmin())
    if prices[best] == 0:
        for at in np.flatnonzero(prices == 0).tolist():
            saves = "saves money" if choice.means[1][at] < 0 else "costs nothing"
            rank = "the best value" if np.sum(prices == 0) == 1 else "worth funding"
            yield f"{titles[at]} {saves} and does good, so it is {rank} at every willingness to pay."
            yield "It has no break-even."
        return
    yield f"Best expected value for money: {titles[best]}."
    yield f"The chance that it is truly the best is {chance(subject, choice.chance_of_best_value()[best])}."
    if subject.budget is None and np.median(choice.cost[:, best] * choice.capacity[:, best]) < SUM:
        split = shares_in_words(decision, choice.split(SUM)[0], SUM)
        yield f"It cannot take all of {decision.stake_in_words()}, whose most effective split is: {split}."


def shares_in_words(
    decision: StoredDecision, spending: np.ndarray, whole: float, free: np.ndarray | None = None
) -> str:
    """`free` marks the options that are funded with none of the money."""
    titles, left = decision.titles, whole - spending.sum()
    shares = [f"{titles[at]}, at no net cost" for at in ([] if free is None else np.flatnonzero(free).tolist())]
    shares += [
        f"{titles[at]}, {number(float(spending[at]), 4)}" for at in np.argsort(-spending).tolist() if spending[at]
    ]
    return "; ".join([*shares, *([f"unspent, {number(left, 4)}"] if left > 1e-9 * whole else [])])


def spending_in_words(subject: Subject, decision: StoredDecision, budget: float) -> str:
    choice, amount = decision.choice, priced(number(budget, 12), decision.money)

    def gives(effect: np.ndarray) -> str:
        return f"It gives {subject.estimate(median_and_interval(effect[None]).tolist())} {decision.effect_unit}"

    if not choice.exclusive:
        spending, units = choice.split(budget)
        shares = shares_in_words(decision, spending, budget, units.any(axis=0) & (spending == 0))
        return f"Best split of {amount}: {shares}. {gives((units * choice.effect).sum(axis=1))}."
    beside = f" more than {decision.titles[-1]}" * decision.has_comparator
    if (best := choice.most_effective_within(budget)) == len(decision.titles) - 1:
        return f"No option that is expected to cost at most {amount}{beside} is expected to do good."
    return (
        f"The most effective option within {amount}{beside}: {decision.titles[best]}. {gives(choice.effect[:, best])}"
        f"{beside}. The chance that it passes the budget is {chance(subject, np.mean(choice.cost[:, best] > budget))}."
    )
