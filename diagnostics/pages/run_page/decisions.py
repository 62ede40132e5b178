"""Each decision in full: its options, a budget's split, how sure the choice is, and what it is worth to know more."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ....core.names import capital, priced
from ....core.notices import Notice, note, warning
from ....core.words import number, percent, rounded, supported
from ...decision.advice import Decision, decisions_in, decisions_with_draws, outcome_that_is_cost, ratio_with_error
from ...decision.choice import EFFICIENT, SUM
from ...decision.information import acceptability_table, information_table
from ...render.blocks import Block, Cell, Figure, Table, Text
from ...render.panels import BLUE, GREY, INK, PALE, LegendEntry, Panel, series_keys
from ...render.strips import bar_strip
from ...stored.summary import median_and_interval
from ...text.files import as_csv
from .advice import chance_in_words, ratio_in_words, shares_in_words
from .view import ENDS, RunView, joined

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS = 1200
_DASH = "\u2013"
# What stands in place of a ratio, by the signs of the mean effect and the mean cost.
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


def decisions(view: RunView) -> Iterator[Block]:
    """The tables and figures of each decision that is defined in enough draws."""
    yield from map(view.paragraph, undefined_draws(view))
    for decision in decisions_with_draws(view):
        if decision.choice.exclusive:
            yield _exclusive_options(view, decision)
        else:
            yield _shared_options(view, decision)
            if view.budget is None:
                yield view.paragraph(note("advice.give_a_budget"))
            else:
                yield _budget_table(view, decision, view.budget)
        yield _plane(view, decision)
        yield from _acceptability(view, decision)
        yield from _information(view, decision)


def undefined_draws(view: RunView) -> Iterator[Notice]:
    """A warning for each decision that some draws leave undefined."""
    for decision in decisions_in(view):
        if not decision.defined.all():
            yield warning("advice.undefined_draws", label=decision.label, share=1 - decision.defined.mean())


def draw_files(view: RunView) -> Iterator[tuple[str, bytes]]:
    """Each decision's draws as R's BCEA and dampack take them: a column an option, with the comparator first."""
    for decision in decisions_with_draws(view):
        options = pd.Index(np.roll(decision.options, 1))
        effect, cost = (pd.DataFrame(np.roll(each, 1, axis=1), columns=options) for each in decision.totals)
        parameters = pd.DataFrame(view.values[decision.defined], columns=pd.Index(view.names))
        for name, table in {"effect": effect, "cost": cost, "parameters": parameters}.items():
            yield f"{decision.name}_{name}.csv", as_csv(table, trusted=view.run.converged)


def _shared_options(view: RunView, decision: Decision) -> Table:
    choice = decision.choice
    chances = choice.chance_of_best_value()
    does_good = (choice.effect > 0).any(axis=0)
    shown = {
        f"Cost of one ({decision.currency})": _mean_cells(view, choice.cost),
        f"Effect of one ({decision.effect_unit})": _mean_cells(view, choice.effect),
        "Capacity": [text.replace("infinite", "no limit") for text in _estimates(view, choice.capacity)],
        decision.price_unit: _ratio_cells(view, decision),
        "Chance of best value": [
            chance_in_words(view, share) if is_useful else _DASH
            for share, is_useful in zip(chances, does_good, strict=True)
        ],
    }
    data = {
        **_summary_columns("cost", choice.cost, with_mean=True),
        **_summary_columns("effect", choice.effect, with_mean=True),
        **_summary_columns("capacity", choice.capacity),
        **_ratio_columns(decision),
        **_summary_columns("cost_per_effect", choice.cost_per_effect()),
        "chance_of_best_value": chances,
    }
    caption = (
        "These options share a budget, so several may be funded; the best value comes first. Costs and effects are "
        "means with 95% intervals, for one person or other unit, and the ratio is of those means."
    )
    return _options_table(decision, shown, data, np.argsort(choice.break_evens(), kind="stable"), caption)


def _exclusive_options(view: RunView, decision: Decision) -> Table:
    effect, cost = decision.totals
    frontier = decision.choice.frontier
    steps = [Cell(status) for status in frontier.status]
    steps[frontier.path[0]] = Cell(EFFICIENT, "the cheapest")
    increments = np.full((3, len(decision.titles)), np.nan)
    for before, at, icer in zip(frontier.path, frontier.path[1:], frontier.ratios, strict=False):
        more_effect = effect[:, at] - effect[:, before]
        more_cost = cost[:, at] - cost[:, before]
        steps[at] = Cell(_ratio(view, more_effect, more_cost), f"beside {decision.titles[before]}")
        increments[:, at] = more_effect.mean(), more_cost.mean(), icer
    baseline = decision.titles[-1] if decision.has_comparator else "none"
    shown = {
        f"Cost ({decision.currency})": _mean_cells(view, cost),
        f"Effect ({decision.effect_unit})": _mean_cells(view, effect),
        f"Ratio beside {baseline}": [*_ratio_cells(view, decision), _DASH],
        "Incremental ratio (ICER)": steps,
    }
    data = {
        **_summary_columns("cost", cost, with_mean=True),
        **_summary_columns("effect", effect, with_mean=True),
        **_ratio_columns(decision),
        "status": frontier.status,
        **dict(zip(("incremental_effect", "incremental_cost", "icer"), increments, strict=True)),
    }
    caption = (
        f"One of these options is chosen. Costs and effects are means with 95% intervals, and ratios are of means, in "
        f"{decision.price_unit}. Choose the last option whose ICER you are willing to pay. An option is dominated if "
        "another does more for less, and extendedly dominated if a mixture of two others does."
    )
    if (cash := decision.choice.cash) is not None:
        medians = [Cell(*view.estimate_in_parts(each)) for each in median_and_interval(cash[None]).T.tolist()]
        shown = {f"Cash ({decision.currency})": [*medians, _DASH]} | shown
        data |= _summary_columns("cash", cash, with_mean=True)
        which_cost = view.say(note("advice.cost_and_cash", label=outcome_that_is_cost(view, decision)))
        caption += f" {which_cost} Cash is given as a median."
    return _options_table(decision, shown, data, np.lexsort((-effect.mean(axis=0), cost.mean(axis=0))), caption)


def _options_table(
    decision: Decision, shown: dict[str, Any], data: dict[str, Any], order: np.ndarray, caption: str
) -> Table:
    """From the page's and the workbook's columns, each by option. The page has its rows in `order`."""
    rows = [
        {"Option": decision.titles[at]} | {heading: cells[at] for heading, cells in shown.items()}
        for at in order.tolist()
    ]
    columns = {name: pd.Series(column) for name, column in data.items()}  # Some have no figure for the comparator.
    table = pd.DataFrame({"option": decision.options[: len(rows)]} | columns)
    return Table(f"options_{decision.name}", decision.label, rows, table, caption)


def _estimates(view: RunView, draws: np.ndarray) -> list[str]:
    """Each column's median and interval."""
    return [view.estimate(figures) for figures in median_and_interval(draws[None]).T.tolist()]


def _mean_cells(view: RunView, draws: np.ndarray) -> list[Cell]:
    """Each column's mean, above its 95% interval if it varies."""
    summaries = median_and_interval(draws[None]).T.tolist()
    errors = draws.std(axis=0) / np.sqrt(view.effective)
    cells = []
    for mean, error, summary in zip(draws.mean(axis=0), errors, summaries, strict=True):
        _, interval = view.estimate_in_parts(summary)
        cells.append(Cell(supported(mean, error, 4), interval) if interval else Cell(number(mean, 6)))
    return cells


def _summary_columns(name: str, draws: np.ndarray, with_mean: bool = False) -> dict[str, np.ndarray]:
    columns = dict(zip((f"{name}_{end}" for end in ENDS), median_and_interval(draws[None]), strict=True))
    if with_mean:
        columns[f"{name}_mean"] = draws.mean(axis=0)
    return columns


def _ratio_columns(decision: Decision) -> dict[str, Any]:
    choice = decision.choice
    signs = zip(*(np.sign(mean).astype(int).tolist() for mean in choice.means), strict=True)
    return {
        "ratio_of_means": choice.ratio_of_means(),
        "in_place_of_a_ratio": [_KINDS.get((effect, cost), "") for effect, cost in signs],
        "chance_of_harm": (choice.effect < 0).mean(axis=0),
        "chance_of_saving": (choice.cost < 0).mean(axis=0),
    }


def _ratio_cells(view: RunView, decision: Decision) -> list[Cell]:
    """Each option beside funding none. A ratio is given only for one that is expected to cost money and to do good."""
    choice = decision.choice
    columns = _ratio_columns(decision)
    cells = []
    for at, kind in enumerate(columns["in_place_of_a_ratio"]):
        shares = {"does harm": columns["chance_of_harm"][at], "saves money": columns["chance_of_saving"][at]}
        doubts = [
            joined(" ", "" if what == kind else what, f"in {view.percent(share)} of draws")
            for what, share in shares.items()
            if 0.01 <= share <= 0.99
        ]
        text = kind or _ratio(view, choice.effect[:, at], choice.cost[:, at])
        cells.append(Cell(text, "; ".join(doubts), bool(choice.means[0][at] < 0)))
    return cells


def _ratio(view: RunView, effect: np.ndarray, cost: np.ndarray) -> str:
    return ratio_in_words(*ratio_with_error(effect, cost, view.effective))


def _budget_table(view: RunView, decision: Decision, budget: float) -> Table:
    choice = decision.choice
    money = decision.currency
    spending, units = choice.split(budget)
    filled = (units >= choice.capacity).mean(axis=0)
    # The total comes last.
    amounts = np.append(spending, spending.sum())
    effect = units * choice.effect
    effect = np.c_[effect, effect.sum(axis=1)]
    bought = [
        Cell(count, f"capacity is filled in {view.percent(share)} of draws" if share else "")
        for count, share in zip(_estimates(view, units), filled, strict=True)
    ]
    places = 0 if budget >= 1000 else 2
    rows = [
        {
            "Option": title,
            f"Spend ({money})": Cell(f"{amount:,.{places}f}", percent(round(amount / budget, 9))),
            "People or units": count,
            capital(decision.effect_unit): gained,
        }
        for title, amount, count, gained in zip(
            [*decision.titles[:-1], "Total"], amounts, [*bought, Cell("")], _estimates(view, effect), strict=True
        )
    ]
    data = pd.DataFrame({"option": [*decision.options[:-1], "total"], "spend": amounts})
    data = data.assign(**_summary_columns("effect", effect))
    data = data.join(pd.DataFrame({**_summary_columns("units", units), "chance_capacity_filled": filled}))
    caption = (
        "The split with the greatest expected effect. It is fixed before costs and capacities are known, and money "
        "beyond an option's capacity buys nothing. Effects are taken to add up, in proportion to the units bought."
    )
    if not choice.is_costly.all():
        caption += " An option that can be free is charged its expected cost, and no saving is spent again."
    if (left := budget - spending.sum()) > 1e-9 * budget:
        caption += f" The other {priced(number(left, 6), money)} would do no more good, and is left unspent."
    title = f"The best split of {priced(number(budget, 12), money)}"
    return Table(f"budget_{decision.name}", title, rows, data, caption)


def _plane(view: RunView, decision: Decision) -> Figure:
    """The cost-effectiveness plane: the options' means, and those again among some of the draws."""
    choice = decision.choice
    price = view.willingness_to_pay or decision.willingness_to_pay
    keys = [LegendEntry(key.label, key.colour, "dot") for key in series_keys(decision.titles[:-1])]
    effect, cost = (np.append(mean, 0) for mean in choice.means)
    some = np.unique(np.linspace(0, len(choice.cost) - 1, min(_MOST_DOTS // max(len(keys), 1), 250)).astype(int))
    frontier = LegendEntry("Efficient frontier", INK)
    threshold = LegendEntry(priced(number(price, 6), decision.price_unit), GREY, "line", (4, 2))

    def draw_means(axes: "Axes") -> None:
        axes.axhline(0, color=PALE, linewidth=1, zorder=0)
        axes.axvline(0, color=PALE, linewidth=1, zorder=0)
        if choice.exclusive:
            axes.plot(effect[choice.frontier.path], cost[choice.frontier.path], **frontier.line_style, linewidth=1)
        for x, y, colour in zip(effect, cost, [*(key.colour for key in keys), GREY], strict=True):
            axes.plot(x, y, "o", color=colour, markeredgecolor="white", markersize=6.5, clip_on=False, zorder=3)
        if price:
            x_limits = np.array(axes.get_xlim())
            y_limits = axes.get_ylim()
            axes.plot(x_limits, price * x_limits, **threshold.line_style, linewidth=1)
            axes.set(xlim=x_limits, ylim=y_limits)

    def draw_draws(axes: "Axes") -> None:
        for key, x, y in zip(keys, choice.effect[some].T, choice.cost[some].T, strict=True):
            axes.plot(x, y, ".", color=key.colour, alpha=0.35, markersize=4, markeredgewidth=0)
        draw_means(axes)

    alt = "Mean effect and cost: " + "; ".join(
        f"{key.label}, {rounded(x)} and {rounded(y)}" for key, x, y in zip(keys, effect, cost, strict=False)
    )
    labels = capital(decision.effect_unit), f"Cost ({decision.currency})"
    panels = [Panel("Means", draw_means, *labels, alt), Panel(f"With {len(some)} draws", draw_draws, *labels, alt)]
    origin = decision.titles[-1] if decision.has_comparator else "funding none"
    caption = f"{'Each option' if choice.exclusive else 'One unit of each option'}, beside {origin}."
    caption += " Lower and further right is better."
    legend = [*keys, LegendEntry(decision.titles[-1], GREY, "dot")]
    if choice.exclusive:
        legend.append(frontier)
    if price:
        legend.append(threshold)
    return Figure(f"plane_{decision.name}", "Cost-effectiveness plane", panels, caption, legend)


def _acceptability(view: RunView, decision: Decision) -> Iterator[Block]:
    """Shows `acceptability_table`."""
    table = acceptability_table(decision, view.willingness_to_pay)
    grid = table["willingness_to_pay"].to_numpy()
    funded = table[[f"percent_best_{option}" for option in decision.options]].to_numpy()
    worthwhile = table[[f"percent_worthwhile_{option}" for option in decision.options[:-1]]].to_numpy()
    information = table[["value_of_perfect_information"]].to_numpy()
    keys = [*series_keys(decision.titles[:-1]), LegendEntry(decision.titles[-1], GREY, "line", (2, 2))]
    x_label = f"Willingness to pay ({decision.price_unit}, log scale)"

    def panel(title: str, lines: np.ndarray, styles: Sequence[LegendEntry], y_label: str) -> Panel:
        ends = "; ".join(
            f"{key.label}, from {rounded(line[0])} to {rounded(line[-1])}"
            for key, line in zip(styles, lines.T, strict=False)
        )
        alt = f"{title}, as willingness to pay rises from {rounded(grid[0])} to {rounded(grid[-1])}: {ends}."
        return Panel(title, partial(_draw_lines, grid, lines, styles), x_label, y_label, alt)

    best = "the best choice" if decision.choice.stake().is_single else "part of the best choice"
    panels = [
        panel(f"Chance of being {best}", funded, keys, "Percent"),
        panel("Chance of being worth its cost", worthwhile, keys, "Percent"),
        panel("Value of perfect information", information, [LegendEntry("Value", "#000000")], decision.currency),
    ]
    if decision.choice.exclusive:
        question = "which one option to fund"
    else:
        question = f"how to spend {decision.stake_in_words()}, within each option's capacity"
    caption = (
        f"The choice is {question}. The best choice has the greatest net benefit. The value of perfect information is "
        "the expected gain, on that choice alone, from removing all uncertainty."
    )
    yield Figure(f"acceptability_{decision.name}", "Acceptability curves", panels, caption, keys)
    yield Table(f"acceptability_{decision.name}", "Acceptability curves", [], table)


def _draw_lines(grid: np.ndarray, lines: np.ndarray, keys: Sequence[LegendEntry], axes: "Axes") -> None:
    axes.set_xscale("log")
    for key, line in zip(keys, lines.T, strict=False):
        axes.plot(grid, line, **key.line_style)


def _information(view: RunView, decision: Decision) -> Iterator[Block]:
    """Shows `information_table`, at the price that was asked for or else at the first break-even."""
    willingness, why = decision.price(view.willingness_to_pay)
    if np.isnan(willingness):
        yield Text(view.say(note("advice.no_break_even")))
        return
    table = information_table(view, decision, willingness)
    everything, *singles = table.to_dict("records")
    total = everything["value"]
    error = everything["error"]
    rows = []
    for single in singles:
        value = single["value"]
        if value > max(1.5 * single["noise"], 0.01 * total):
            share = view.percent(value / total)
            rows.append(
                {
                    "Quantity": _quantity_cell(view, single["kind"], single["quantity"]),
                    f"Value of knowing it ({decision.currency})": supported(value, min(error, value / 10), 2),
                    "Share of all": share,
                    "Drawn to scale": bar_strip(value / total, f"{share} of the value of knowing all"),
                }
            )

    title = "Which measurement would help most"
    is_given = bool(view.willingness_to_pay or decision.willingness_to_pay)
    price = priced(number(willingness, 6 if is_given else 3), decision.price_unit)
    worth = priced(supported(total, error), decision.money)
    caption = f"At a willingness to pay of {price}, {why}, perfect information is worth {worth} on "
    caption += f"{decision.stake_in_words()}."
    if is_given:
        caption += f" The best choice there is: {_best_choice(decision, willingness)}."
    if rows:
        caption += (
            " Below is the value of learning one parameter or surveyed quantity alone, where it stands out from noise."
        )
    else:
        yield Text(title, "heading")
        yield Text(f"{caption} No single quantity stands out from noise.")
    data = table.drop(columns=["kind", "error"]).assign(willingness_to_pay=willingness, unit=decision.money)
    legend = [LegendEntry("Share of the value of knowing every parameter", BLUE, "band")]
    yield Table(f"information_{decision.name}", title, rows, data, caption, legend, unfolded=6)
    if rows:
        yield view.paragraph(note("advice.value_surveys"))


def _quantity_cell(view: RunView, kind: str, name: str) -> Cell:
    if kind == "parameter":
        return view.parameter_cell(view.names.index(name))
    return Cell(view.words.target(name), "The true value behind this target")


def _best_choice(decision: Decision, willingness: float) -> str:
    stake = decision.choice.stake()
    taken = stake.taken(stake.net_benefit(willingness).mean(axis=0))
    funded = stake.by_option(taken)[:-1] > 0
    if not funded.any():
        return decision.titles[-1]
    if stake.is_single:
        return decision.titles[int(funded.argmax())]
    spending = SUM * stake.by_option(taken * stake.lengths)[:-1]
    return shares_in_words(decision, spending, SUM, funded & (spending == 0))
