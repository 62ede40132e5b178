"""Panels drawn by matplotlib, as inline SVG.

Each panel is an image of its own, about as wide as a phone, so that its text never shrinks. Margins are worked out
from the labels, since a layout engine draws everything twice.
"""

import io
import re
import textwrap
import warnings
from collections.abc import Callable, Generator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from markupsafe import Markup

from ...core.words import printable, tick_labels
from .dates import DateAxis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct under each kind of colour blindness. Dashes repeat them, for print.
BLUE = "#0072b2"
VERMILION = "#d55e00"
GREEN = "#009e73"
PURPLE = "#cc79a7"
ORANGE = "#e69f00"
SKY = "#56b4e9"
INK = "#1c2530"
GREY = "#8a929b"
PALE = "#e3e6ea"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK)
DASHES = ((), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (8, 2))

# In points.
WIDTH = 252
HEIGHT = 176
FONT = 8.5
LINE = 11
_DIGIT = 5.5
_LETTERS_A_LINE = 46

_STYLE: Any = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans"],
    "font.size": FONT,
    "text.color": INK,
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "prepcal",
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.xmargin": 0.02,
    "axes.titley": 1.0,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "lines.linewidth": 1.5,
}


@dataclass(frozen=True)
class LegendEntry:
    """An entry of a legend."""

    label: str
    colour: str
    mark: Literal["line", "band", "dot", "ring"] = "line"
    dashes: Sequence[float] = ()

    @property
    def line_style(self) -> dict[str, Any]:
        """The entry's look, as arguments of `Axes.plot`."""
        return {"color": self.colour, "linestyle": (0, self.dashes) if self.dashes else "-"}


def series_keys(labels: Sequence[str]) -> list[LegendEntry]:
    """A legend for several lines, each with its own colour and dashes."""
    return [
        LegendEntry(label, PALETTE[i % len(PALETTE)], "line", DASHES[i % len(DASHES)]) for i, label in enumerate(labels)
    ]


@dataclass(frozen=True)
class Panel:
    """One small plot. `draw` puts the data on an Axes, and `alt` says in words what they show.

    `x_names` label 0, 1, 2 and so on, as `y_names` do from the top. With `dates`, x is a time, shown as a date.
    """

    title: str
    draw: Callable[["Axes"], object]
    x_label: str
    y_label: str
    alt: str
    x_names: Sequence[str] = ()
    y_names: Sequence[str] = ()
    dates: DateAxis | None = None

    @cached_property
    def svg(self) -> Markup:
        with styled_figure(WIDTH, HEIGHT) as figure:
            self.place(figure, 0, 0)
            return inline_svg(figure, self.alt)

    def place(self, figure: "Figure", left: float, bottom: float) -> None:
        """Draw the panel with its corner at this place in a figure, in points."""
        axes = figure.add_axes((0, 0, 1, 1))
        self.draw(axes)
        y_ticks = self._mark_y_axis(axes)
        x_ticks = self._mark_x_axis(axes, y_ticks)
        is_tall = any("\n" in tick for tick in x_ticks)
        x_ticks = [line for tick in x_ticks for line in tick.splitlines()]
        x_label = wrapped(self.x_label, _LETTERS_A_LINE - (22 if self.y_names else 6), 2)
        y_label = wrapped(self.y_label, _LETTERS_A_LINE, 2)
        overhang = _DIGIT * max(map(len, x_ticks), default=0) / 2 + 3
        inset = max(_DIGIT * max(map(len, y_ticks), default=0) + 10, overhang)
        below = LINE * (2 + x_label.count("\n") + is_tall) + 10
        above = LINE * (1 + y_label.count("\n")) + 9
        width, height = 72 * figure.get_size_inches()
        box = np.array([left + inset, bottom + below, WIDTH - inset - overhang, HEIGHT - below - above])
        axes.set_position(tuple(box / [width, height, width, height]))
        # A fixed place for the empty labels spares matplotlib from measuring every tick.
        axes.xaxis.set_label_coords(0, 0)
        axes.yaxis.set_label_coords(0, 0)
        figure.text((box[0] + box[2] / 2) / width, (bottom + 3) / height, x_label, ha="center", va="bottom")
        figure.text((left + 2) / width, (bottom + HEIGHT - 2) / height, y_label, va="top")

    def _mark_y_axis(self, axes: "Axes") -> list[str]:
        """Set the ticks, and return their labels."""
        if not self.y_names:
            return _set_ticks(axes.yaxis, axes.get_ylim(), 5)
        labels = [_shortened(name, 18) for name in self.y_names]
        axes.set_yticks(range(len(labels)), labels)
        axes.set_ylim(len(labels) - 0.4, -0.6)
        return labels

    def _mark_x_axis(self, axes: "Axes", y_ticks: list[str]) -> list[str]:
        """Set the ticks in the room that `y_ticks` leave, and return their labels."""
        if self.x_names:
            every = ceil(len(self.x_names) / 6)
            shown = self.x_names[::every]
            labels = [wrapped(name, 38 // len(shown), 2) for name in shown]
            axes.set_xticks(range(0, len(self.x_names), every), labels)
            axes.set_xlim(-0.4, len(self.x_names) - 0.6)
            return labels
        if self.dates:
            times, labels = self.dates.ticks(*axes.get_xlim())
            axes.set_xticks(times, labels)
            return labels
        letters = min(38, 42 - max(map(len, y_ticks))) if self.y_names else 38
        return _set_ticks(axes.xaxis, axes.get_xlim(), 6, letters)


def wrapped(text: str, letters: int, lines: int) -> str:
    """The text in at most so many lines of so many letters."""
    return textwrap.fill(printable(text), letters, max_lines=lines, placeholder="…")


def _shortened(name: str, letters: int) -> str:
    """The name, cut in the middle if need be, since long names often differ only at their ends."""
    name = printable(name)
    return name if len(name) <= letters else f"{name[: letters - 7]}…{name[-6:]}"


def _set_ticks(axis: Any, limits: tuple[float, float], most: int, letters: int = 38) -> list[str]:
    """Set the densest round ticks whose labels fit, and return those."""
    from matplotlib.ticker import MaxNLocator, NullLocator

    low, high = sorted(limits)
    if axis.get_scale() == "log":
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        choices = [np.outer(decades, steps).ravel() for steps in ((1, 2, 5), (1, 3))]
        choices += [decades[::every] for every in range(1, len(decades) + 1)]
    else:
        choices = (MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(low, high) for bins in range(most, 0, -1))
    margin = 1e-9 * (high - low)
    ticks = np.array([])
    labels = []
    for choice in map(np.asarray, choices):
        ticks = choice[(choice >= low - margin) & (choice <= high + margin)]
        labels = tick_labels(ticks)
        if len(ticks) <= most + 1 and (axis.axis_name == "y" or sum(len(label) + 2 for label in labels) <= letters):
            break
    axis.set_minor_locator(NullLocator())
    axis.set_ticks(ticks, labels)
    return labels


@contextmanager
def styled_figure(width: float, height: float) -> Generator["Figure"]:
    """A figure of this size in points, whatever the user's own matplotlib settings. Save it inside the block."""
    import matplotlib.style
    from matplotlib.figure import Figure

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")  # Browsers have it.
        yield Figure((width / 72, height / 72))


def inline_svg(figure: "Figure", alt: str) -> Markup:
    """The figure as an element of a page, with a text alternative."""
    file = io.StringIO()
    figure.savefig(file, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    # Matplotlib escapes every text, so these patterns match nothing but its own tags.
    body = file.getvalue().split("<svg ", 1)[1].split(">", 1)[1]
    body = re.sub(r'<style.*?</style>|(?<=<g) id="[^"]*"', "", body)
    body = re.sub(r' d="M[^"<>]*"', lambda path: re.sub(r"(\.\d\d)\d+", r"\1", path[0]), body)
    width, height = 72 * figure.get_size_inches()
    opening = Markup('<svg class="plot" viewBox="0 0 {:g} {:g}" role="img" aria-label="{}">')
    return opening.format(width, height, printable(alt)) + Markup(re.sub(r"\s+", " ", body))


def draw_band(axes: "Axes", x: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str, alpha: float = 0.2) -> None:
    axes.fill_between(x, low, high, color=colour, alpha=alpha, linewidth=0)
