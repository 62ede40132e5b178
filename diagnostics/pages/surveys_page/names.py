"""What each part of the page is handed: the ranking, and how to name and draw a survey."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ....core.names import capital, quantity_in_words, time_in_words
from ....core.words import number, with_error
from ...decision.survey_ranking import Ranking
from ...decision.survey_worth import BestSize, Worth
from ...render.blocks import Cell
from ...render.panels import LegendEntry, Panel
from ..run_page.subject import Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES = 6


def share_in_words(share: float, error: float) -> str:
    return "undefined" if np.isnan(share) else f"{with_error(100 * share, max(100 * error, 0.1))}%"


def money_in_words(figure: float, error: float) -> str:
    return with_error(figure, error) if error else number(figure, 4)


def draw_line(axes: "Axes", worth: Worth, line: np.ndarray, key: LegendEntry) -> None:
    axes.set_xscale("log")
    axes.plot(worth.sizes, line, **key.line_style)
    axes.plot(worth.sizes[worth.stated], line[worth.stated], "o", color=key.colour, markersize=4)


@dataclass(frozen=True)
class Surveys:
    """Its methods take a candidate's position."""

    subject: Subject
    ranking: Ranking

    def name(self, at: int) -> str:
        design = self.ranking.designs[at]
        when = time_in_words(design["year"], self.subject.record.info.get("time_unit", "year"))
        words = quantity_in_words(design["measure"], design["group"], when, self.subject.labels)
        return ", ".join(filter(None, (words, design["place"])))

    def unit(self, at: int) -> str:
        time_unit = self.subject.record.info.get("time_unit", "year")
        return "tested" if np.isfinite(self.ranking.designs[at]["tested"]) else f"person-{time_unit}s"

    def size(self, at: int, size: float | None = None) -> str:
        size = size or self.ranking.worths[at].size
        return f"{number(size, 7)} {self.unit(at)}" if size else ""

    def best_size(self, at: int, best: BestSize) -> str:
        return f"{self.size(at, best.size)}{' or more' * best.is_at_end}"

    def title(self, at: int) -> str:
        return f"{self.name(at)} ({size})" if (size := self.size(at)) else self.name(at)

    def cell(self, at: int, under: str = "") -> Cell:
        return Cell(self.name(at), self.size(at), under=under)

    def panel(self, at: int, draw: Callable[["Axes"], None], y_label: str, line: np.ndarray) -> Panel:
        """`line` is what the text alternative describes."""
        sizes = self.ranking.worths[at].sizes
        first, last = (f"{number(line[end], 2)} with {self.size(at, sizes[end])}" for end in (0, -1))
        return Panel(self.name(at), draw, f"{capital(self.unit(at))} (log scale)", y_label, f"From {first}, to {last}.")
