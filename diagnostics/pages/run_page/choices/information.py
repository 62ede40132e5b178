"""How sure a choice is, and what it is worth to know more first."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .....core.names import priced
from .....core.words import number, rounded, supported
from ....decision.decisions import SUM, value_by_parameter
from ....decision.stake import Stake
from ....decision.stored_decisions import StoredDecision
from ....render.blocks import Block, Cell, Figure, Table, Text
from ....render.panels import BLUE, GREY, LegendEntry, Panel, series_keys
from ....render.strips import bar_strip
from ....stored.pooled import by_draw
from ..subject import Subject
from .advice import shares_in_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def acceptability(subject: Subject, decision: StoredDecision) -> Iterator[Block]:
    choice, stake = decision.choice, decision.choice.stake()
    grid = choice.willingness_grid(decision.price(subject.willingness_to_pay)[0])
    funded, worthwhile, information = [], [], []
    for willingness in grid:
        benefit = stake.net_benefit(willingness)
        funded.append(100 * stake.chance_funded(benefit))
        worthwhile.append(100 * (willingness * choice.effect > choice.cost).mean(axis=0))
        information.append([stake.value_of_perfect_information(benefit)])
    funded, worthwhile, information = np.array(funded), np.array(worthwhile), np.array(information)
    keys = [*series_keys(decision.titles[:-1]), LegendEntry(decision.titles[-1], GREY, "line", (2, 2))]
    x_label = f"Willingness to pay ({decision.price_unit}, log scale)"

    def panel(title: str, lines: np.ndarray, styles: Sequence[LegendEntry], y_label: str) -> Panel:
        ends = "; ".join(
            f"{key.label}, from {rounded(line[0])} to {rounded(line[-1])}"
            for key, line in zip(styles, lines.T, strict=False)
        )
        alt = f"{title}, as willingness to pay rises from {rounded(grid[0])} to {rounded(grid[-1])}: {ends}."
        return Panel(title, partial(_draw_lines, grid, lines, styles), x_label, y_label, alt)

    panels = [
        panel(f"Chance of being {'' if stake.is_single else 'part of '}the best choice", funded, keys, "Percent"),
        panel("Chance of being worth its cost", worthwhile, keys, "Percent"),
        panel("Value of perfect information", information, [LegendEntry("Value", "#000000")], decision.currency),
    ]
    question = f"how to spend {decision.stake_in_words()}, within each option's capacity"
    caption = (
        f"The choice is {'which one option to fund' if choice.exclusive else question}. The best choice has the "
        "greatest net benefit. The value of perfect information is the expected gain, on that choice alone, from "
        "removing all uncertainty."
    )
    data = pd.DataFrame({"willingness_to_pay": grid, "value_of_perfect_information": information[:, 0]})
    for prefix, lines in (("percent_best", funded), ("percent_worthwhile", worthwhile)):
        for option, line in zip(decision.options, lines.T, strict=False):
            data[f"{prefix}_{option}"] = line
    yield Figure(f"acceptability_{decision.name}", "Acceptability curves", panels, caption, keys)
    yield Table(f"acceptability_{decision.name}", "Acceptability curves", [], data)


def _draw_lines(grid: np.ndarray, lines: np.ndarray, keys: Sequence[LegendEntry], axes: "Axes") -> None:
    axes.set_xscale("log")
    for key, line in zip(keys, lines.T, strict=False):
        axes.plot(grid, line, **key.line_style)


def _best_choice(decision: StoredDecision, stake: Stake, benefit: np.ndarray) -> str:
    taken = stake.taken(benefit.mean(axis=0))
    funded, spending = stake.by_option(taken)[:-1] > 0, SUM * stake.by_option(taken * stake.lengths)[:-1]
    if stake.is_single or not funded.any():
        return decision.titles[int(funded.argmax()) if funded.any() else -1]
    return shares_in_words(decision, spending, SUM, funded & (spending == 0))


def information(subject: Subject, decision: StoredDecision) -> Iterator[Block]:
    willingness, why = decision.price(subject.willingness_to_pay)
    title, stake = "Which measurement would help most", decision.choice.stake()
    if np.isnan(willingness):
        yield Text(
            "No costly option is expected to add good, so there is no break-even at which to value information. To "
            "value it at a price of your own: prepcal report RUN --willingness-to-pay AMOUNT"
        )
        return
    benefit = stake.net_benefit(willingness)
    regret = stake.regret(benefit)
    total, error = float(regret.mean()), float(regret.std() / np.sqrt(subject.effective))
    # What a survey measures can be learnt as well as a parameter can, and often more cheaply.
    surveyed = list(subject.record.targets["target"])
    knowable = np.c_[subject.posterior, by_draw(subject.array("fitted", "value"))]
    values, noise = value_by_parameter(stake, benefit, knowable[decision.defined])
    names = [*subject.names, *surveyed]
    cells = [*map(subject.parameter_cell, range(len(subject.names)))]
    cells += [Cell(subject.words.target(label), "The true value behind this target") for label in surveyed]
    is_given = bool(subject.willingness_to_pay or decision.willingness_to_pay)
    price = priced(number(willingness, 6 if is_given else 3), decision.price_unit)
    caption = (
        f"At a willingness to pay of {price}, {why}, perfect "
        f"information is worth {priced(supported(total, error), decision.money)} on {decision.stake_in_words()}."
    )
    caption += f" The best choice there is: {_best_choice(decision, stake, benefit)}." if is_given else ""
    order = np.argsort(-values, kind="stable")
    rows = [
        {
            "Quantity": cells[at],
            f"Value of knowing it ({decision.currency})": supported(values[at], min(error, values[at] / 10), 2),
            "Share of all": subject.percent(values[at] / total),
            "Drawn to scale": bar_strip(
                values[at] / total, f"{subject.percent(values[at] / total)} of the value of knowing all"
            ),
        }
        for at in map(int, order)
        if values[at] > max(1.5 * noise, 0.01 * total)
    ]
    data = pd.DataFrame({"quantity": ["(all)", *np.array(names)[order]], "value": [total, *values[order]]})
    data = data.assign(noise=noise, willingness_to_pay=willingness, unit=decision.money)
    if rows:
        caption += (
            " Below is the value of learning one parameter or surveyed quantity alone, where it stands out from noise."
        )
    else:
        yield Text(title, "heading")
        yield Text(f"{caption} No single quantity stands out from noise.")
    legend = [LegendEntry("Share of the value of knowing every parameter", BLUE, "band")]
    yield Table(f"information_{decision.name}", title, rows, data, caption, legend, unfolded=6)
    if rows:
        yield Text("To value surveys of a given size, net of their cost: prepcal next-survey RUN --out DIR", "note")
