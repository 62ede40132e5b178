"""What each survey is worth to one decision."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ....core.words import number
from ...decision.survey_worth import CLEAR, Worth
from ...render.blocks import Block, Cell, Figure, Table
from ...render.panels import BLUE, GREY, VERMILION, LegendEntry, draw_band
from ...render.strips import bar_strip
from .names import MOST_CURVES, Surveys, draw_line, money_in_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def values(surveys: Surveys, column: int) -> Iterator[Block]:
    question, worths = surveys.ranking.questions[column], surveys.ranking.worths
    order, money = surveys.ranking.by_value(column), question.decision.currency
    is_costed, rows = any(np.isfinite(worth.costs).all() for worth in worths), []
    for at in order:
        value, error = (each[worths[at].stated, column] for each in (worths[at].value, worths[at].value_error))
        share = value / question.perfect
        row = {"Survey": surveys.cell(at), f"Value ({money})": money_in_words(value, error)}
        row |= {"Share of perfect information": bar_strip(share, f"{share:.0%} of the value of perfect information")}
        rows.append(row | _net_of_cost(surveys, at, column) if is_costed else row)
    caption = (
        "The expected value of sample information: how much better the choice would be, on average, for the result."
    )
    caption += "" if is_costed else " Give each candidate a cost, to see its net value and the size that pays best."
    yield Table(f"value_{column}", "", rows, caption=caption, unfolded=10)

    keys = [LegendEntry("Value", BLUE), *[LegendEntry("Net of cost", VERMILION, "line", (4, 1.5))] * is_costed]
    keys.append(LegendEntry("Perfect information", GREY, "line", (1, 1.2)))
    panels = [
        surveys.panel(
            at, partial(_draw, worths[at], column, question.perfect, keys), money, worths[at].value[:, column]
        )
        for at in order
        if worths[at].size
    ]
    if panels:
        caption = "For the best surveys. The band is two Monte Carlo errors either way, and the dot is the size given."
        yield Figure(f"curves_{column}", "Value against size", panels[:MOST_CURVES], caption, keys)


def _net_of_cost(surveys: Surveys, at: int, column: int) -> dict[str, Any]:
    worth = surveys.ranking.worths[at]
    row, best = worth.stated, worth.best_size(column)
    size: str | Cell = "none clearly pays" if best.size == 0 else "\u2013"
    if best.size > 0:
        size = Cell(surveys.best_size(at, best), f"net {money_in_words(best.net, best.error)}")
    net = money_in_words(worth.net[row, column], worth.value_error[row, column])
    cost = number(worth.costs[row], 9)
    return {"Cost": cost or "not given", "Net value": net if cost else "\u2013", "Size that pays best": size}


def _draw(worth: Worth, column: int, perfect: float, keys: Sequence[LegendEntry], axes: "Axes") -> None:
    value, reach = worth.value[:, column], CLEAR * worth.value_error[:, column]
    draw_band(axes, worth.sizes, value - reach, value + reach, BLUE)
    draw_line(axes, worth, value, keys[0])
    if np.isfinite(worth.costs).all():
        draw_line(axes, worth, worth.net[:, column], keys[1])
    axes.axhline(perfect, **keys[-1].line_style)
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.set_ylim(-0.25 * perfect, 1.1 * perfect)
