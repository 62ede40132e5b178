"""Tables of a decision's options, and of the best split of a budget."""

from typing import Any

import numpy as np
import pandas as pd

from .....core.names import capital, priced
from .....core.words import number, percent, supported
from ....decision.frontier import EFFICIENT
from ....decision.stored_decisions import StoredDecision
from ....render.blocks import Cell, Table
from ....stored.summary import median_and_interval
from ..subject import Subject
from .advice import chance, ratio_in_words

# By the signs of the mean effect and the mean cost.
_KINDS = {
    (1, -1): "saves money",
    (1, 0): "costs nothing",
    (0, -1): "saves money, with no effect",
    (0, 0): "no effect",
    (0, 1): "no effect",
    (-1, -1): "does harm, and saves money",
    (-1, 0): "does harm",
    (-1, 1): "does harm",
}


def _summaries(subject: Subject, name: str, draws: np.ndarray) -> tuple[list[str], dict[str, np.ndarray]]:
    """Each column of the draws, in words and as columns for the workbook."""
    summary = median_and_interval(draws[None])
    columns = {f"{name}_{end}": figures for end, figures in zip(("median", "low", "high"), summary, strict=True)}
    return [subject.estimate(figures) for figures in summary.T.tolist()], columns


def _means(subject: Subject, name: str, draws: np.ndarray) -> tuple[list[Cell], dict[str, np.ndarray]]:
    """The same, with each mean above its 95% interval."""
    words, columns = _summaries(subject, name, draws)
    means, errors = draws.mean(axis=0), draws.std(axis=0) / np.sqrt(subject.effective)
    cells = [
        Cell(supported(mean, error, 4), text.partition("(")[2][:-1]) if "(" in text else Cell(number(mean, 6))
        for mean, error, text in zip(means, errors, words, strict=True)
    ]
    return cells, columns | {f"{name}_mean": means}


def _against_none(subject: Subject, decision: StoredDecision) -> tuple[list[Cell], dict[str, Any]]:
    """A ratio is given only for an option that is expected to cost money and to do good."""
    choice, cells = decision.choice, []
    kinds = [_KINDS.get((int(np.sign(e)), int(np.sign(c))), "") for e, c in zip(*choice.means, strict=True)]
    harm, saving = (choice.effect < 0).mean(axis=0), (choice.cost < 0).mean(axis=0)
    for at, kind in enumerate(kinds):
        doubts = [
            f"{what if what != kind else ''} in {subject.percent(share)} of draws".strip()
            for what, share in (("does harm", harm[at]), ("saves money", saving[at]))
            if 0.01 <= share <= 0.99
        ]
        text = kind or ratio_in_words(subject, choice.effect[:, at], choice.cost[:, at])
        cells.append(Cell(text, "; ".join(doubts), "harm" in kind))
    columns = {"ratio_of_means": choice.ratio_of_means(), "in_place_of_a_ratio": kinds}
    return cells, columns | {"chance_of_harm": harm, "chance_of_saving": saving}


def options_table(subject: Subject, decision: StoredDecision) -> Table:
    shown, data, order, caption = (_exclusive if decision.choice.exclusive else _shared)(subject, decision)
    rows = [{"Option": decision.titles[at]} | {heading: cells[at] for heading, cells in shown.items()} for at in order]
    table = pd.DataFrame({"option": decision.options[: len(rows)]} | {k: pd.Series(v) for k, v in data.items()})
    return Table(f"options_{decision.name}", decision.label, rows, table, caption)


type _Parts = tuple[dict[str, Any], dict[str, Any], list[int], str]


def _shared(subject: Subject, decision: StoredDecision) -> _Parts:
    choice = decision.choice
    capacities, capacity_columns = _summaries(subject, "capacity", choice.capacity)
    parts = {
        f"Cost of one ({decision.currency})": _means(subject, "cost", choice.cost),
        f"Effect of one ({decision.effect_unit})": _means(subject, "effect", choice.effect),
        "Capacity": ([text.replace("infinite", "no limit") for text in capacities], capacity_columns),
        decision.price_unit: _against_none(subject, decision),
    }
    shown: dict[str, Any] = {heading: cells for heading, (cells, _) in parts.items()}
    data = {name: column for _, columns in parts.values() for name, column in columns.items()}
    data |= _summaries(subject, "cost_per_effect", choice.cost_per_effect())[1]
    data["chance_of_best_value"] = best = choice.chance_of_best_value()
    shown["Chance of best value"] = [
        chance(subject, share) if does_good else "\u2013"
        for share, does_good in zip(best, (choice.effect > 0).any(axis=0), strict=True)
    ]
    caption = (
        "These options share a budget, so several may be funded; the best value comes first. Costs and effects are "
        "means with 95% intervals, for one person or other unit, and the ratio is of those means."
    )
    return shown, data, np.argsort(choice.break_evens(), kind="stable").tolist(), caption


def _exclusive(subject: Subject, decision: StoredDecision) -> _Parts:
    (effect, cost), frontier, none = decision.totals, decision.choice.frontier, decision.titles[-1]
    (costs, cost_columns), (effects, effect_columns) = _means(subject, "cost", cost), _means(subject, "effect", effect)
    ratios, ratio_columns = _against_none(subject, decision)
    steps, increments = [Cell(status) for status in frontier.status], np.full((3, len(decision.titles)), np.nan)
    steps[frontier.path[0]] = Cell(EFFICIENT, "the cheapest")
    for before, at, ratio in zip(frontier.path, frontier.path[1:], frontier.ratios, strict=False):
        more = effect[:, at] - effect[:, before], cost[:, at] - cost[:, before]
        steps[at] = Cell(ratio_in_words(subject, *more), f"beside {decision.titles[before]}")
        increments[:, at] = more[0].mean(), more[1].mean(), ratio
    shown = {
        f"Cost ({decision.currency})": costs,
        f"Effect ({decision.effect_unit})": effects,
        f"Ratio beside {none if decision.has_comparator else 'none'}": [*ratios, "\u2013"],
        "Incremental ratio (ICER)": steps,
    }
    data = cost_columns | effect_columns | ratio_columns | {"status": frontier.status}
    data |= dict(zip(("incremental_effect", "incremental_cost", "icer"), increments, strict=True))
    caption = (
        f"One of these options is chosen. Costs and effects are means with 95% intervals, and ratios are of means, in "
        f"{decision.price_unit}. Choose the last option whose ICER you are willing to pay. An option is dominated if "
        "another does more for less, and extendedly dominated if a mixture of two others does."
    )
    return shown, data, np.lexsort((-effect.mean(axis=0), cost.mean(axis=0))).tolist(), caption


def budget_table(subject: Subject, decision: StoredDecision, budget: float) -> Table:
    choice, money = decision.choice, decision.currency
    spending, units = choice.split(budget)
    effect = units * choice.effect
    filled = (units >= choice.capacity).mean(axis=0)
    bought, bought_columns = _summaries(subject, "units", units)
    gained, gained_columns = _summaries(subject, "effect", np.c_[effect, effect.sum(axis=1)])
    amounts = np.append(spending, spending.sum())
    full = [f"capacity is filled in {subject.percent(share)} of draws" if share else "" for share in filled]
    rows = [
        {
            "Option": name,
            f"Spend ({money})": Cell(f"{amount:,.{0 if budget >= 1000 else 2}f}", percent(round(amount / budget, 9))),
            "People or units": Cell(count, remark),
            capital(decision.effect_unit): result,
        }
        for name, amount, count, remark, result in zip(
            [*decision.titles[:-1], "Total"], amounts, [*bought, ""], [*full, ""], gained, strict=True
        )
    ]
    data = pd.DataFrame({"option": [*decision.options[:-1], "total"], "spend": amounts, **gained_columns})
    data = data.join(pd.DataFrame({**bought_columns, "chance_capacity_filled": filled}))
    caption = (
        "The split with the greatest expected effect. It is fixed before costs and capacities are known, and money "
        "beyond an option's capacity buys nothing. Effects are taken to add up, in proportion to the units bought."
    )
    if not choice.is_costly.all():
        caption += " An option that can be free is charged its expected cost, and no saving is spent again."
    if (left := budget - spending.sum()) > 1e-9 * budget:
        caption += f" The other {priced(number(left, 6), money)} would do no more good, and is left unspent."
    return Table(
        f"budget_{decision.name}", f"The best split of {priced(number(budget, 12), money)}", rows, data, caption
    )
