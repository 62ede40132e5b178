"""The cost-effectiveness plane."""

from typing import TYPE_CHECKING

import numpy as np

from .....core.names import capital, priced
from .....core.words import number, rounded
from ....decision.stored_decisions import StoredDecision
from ....render.blocks import Figure
from ....render.panels import GREY, INK, PALE, LegendEntry, Panel, series_keys
from ..subject import Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DOTS = 1200


def plane(subject: Subject, decision: StoredDecision) -> Figure:
    choice, price = decision.choice, subject.willingness_to_pay or decision.willingness_to_pay
    keys = [LegendEntry(key.label, key.colour, "dot") for key in series_keys(decision.titles[:-1])]
    effect, cost = (np.append(mean, 0) for mean in choice.means)
    some = np.unique(np.linspace(0, len(choice.cost) - 1, min(_DOTS // max(len(keys), 1), 250)).astype(int))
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
            x_limits, y_limits = np.array(axes.get_xlim()), axes.get_ylim()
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
    legend = [
        *keys,
        LegendEntry(decision.titles[-1], GREY, "dot"),
        *[frontier] * choice.exclusive,
        *[threshold] * bool(price),
    ]
    return Figure(f"plane_{decision.name}", "Cost-effectiveness plane", panels, caption, legend)
