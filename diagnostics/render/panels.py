"""Panels: small plots, with their axes and labels.

Each panel is an image of its own, about as wide as a phone, so that its text never shrinks. Margins are worked out
from the labels, since a layout engine draws everything twice.
"""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from markupsafe import Markup

from ...core.words import printable, tick_labels
from .dates import DateAxis
from .sheet import INK, Sheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay distinct under each kind of colour blindness. Dashes repeat them, for print.
BLUE = "#0072b2"
VERMILION = "#d55e00"
GREEN = "#009e73"
PURPLE = "#cc79a7"
ORANGE = "#e69f00"
SKY = "#56b4e9"
GREY = "#8a929b"
PALE = "#e3e6ea"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK)
DASHES = ((), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (8, 2))

# In points.
WIDTH = 252
HEIGHT = 176
LINE = 11
_DIGIT = 5.5
_LETTERS_A_LINE = 46
_LETTERS_A_NAME = 18

_TICK = 3.5
_RULE = 0.8

_STYLE: Any = {"svg.hashsalt": "prepcal", "axes.xmargin": 0.02, "lines.linewidth": 1.5}

type _Ticks = tuple[Sequence[float] | np.ndarray, list[str]]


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
    """One small plot. `draw` puts the data, and no text, on an Axes, and `alt` says in words what they show.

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
        """The panel as an element of a page, with a text alternative."""
        opening = Markup('<svg class="plot" viewBox="0 0 {} {}" role="img" aria-label="{}">')
        return opening.format(WIDTH, HEIGHT, printable(self.alt)) + self.sheet.svg_elements() + Markup("</svg>")

    @cached_property
    def sheet(self) -> Sheet:
        """The panel as drawn, whatever the user's own matplotlib settings."""
        import matplotlib.style
        from matplotlib.figure import Figure

        with matplotlib.style.context(["default", _STYLE]):
            axes = Figure((WIDTH / 72, HEIGHT / 72)).add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            self.draw(axes)
            return self._framed(axes)

    def _framed(self, axes: "Axes") -> Sheet:
        """The data, within axes that leave room for their labels."""
        y_ticks, y_labels = self._y_ticks(axes)
        y_lines = [line for label in y_labels for line in label.splitlines()]
        x_ticks, x_labels = self._x_ticks(axes, y_lines)
        is_tall = any("\n" in label for label in x_labels)
        x_lines = [line for label in x_labels for line in label.splitlines()]
        x_title = wrapped(self.x_label, _LETTERS_A_LINE - (22 if self.y_names else 6), 2)
        y_title = wrapped(self.y_label, _LETTERS_A_LINE, 2)
        overhang = _DIGIT * max(map(len, x_lines), default=0) / 2 + 3
        gap = 16 if self.y_names else 10  # Some letters are wider than digits.
        left = max(_DIGIT * max(map(len, y_lines), default=0) + gap, overhang)
        right = WIDTH - overhang
        top = LINE * (1 + y_title.count("\n")) + 9
        bottom = HEIGHT - LINE * (2 + x_title.count("\n") + is_tall) - 10
        axes.set_position((left / WIDTH, 1 - bottom / HEIGHT, (right - left) / WIDTH, (bottom - top) / HEIGHT))

        sheet = Sheet()
        sheet.plot(axes.figure.figure)
        sheet.line([left, left, right], [top, bottom, bottom], GREY, _RULE)
        for share, label in zip(_shares(axes.xaxis, x_ticks), x_labels, strict=True):
            x = left + share * (right - left)
            sheet.line([x, x], [bottom, bottom + _TICK], GREY, _RULE)
            sheet.text(x, bottom + 2 * _TICK, label, anchor="middle")
        for share, label in zip(_shares(axes.yaxis, y_ticks), y_labels, strict=True):
            y = bottom - share * (bottom - top)
            sheet.line([left - _TICK, left], [y, y], GREY, _RULE)
            sheet.text(left - 2 * _TICK, y, label, at="middle", anchor="end")
        sheet.text((left + right) / 2, HEIGHT - 3, x_title, at="bottom", anchor="middle")
        sheet.text(2, 2, y_title)
        return sheet

    def _y_ticks(self, axes: "Axes") -> _Ticks:
        if not self.y_names:
            return _round_ticks(axes.yaxis, axes.get_ylim(), 5)
        axes.set_ylim(len(self.y_names) - 0.4, -0.6)
        return range(len(self.y_names)), [_fitted(name, len(self.y_names) <= 5) for name in self.y_names]

    def _x_ticks(self, axes: "Axes", y_labels: list[str]) -> _Ticks:
        """Those that fit in the room that `y_labels` leave."""
        if self.x_names:
            every = ceil(len(self.x_names) / 6)
            shown = self.x_names[::every]
            axes.set_xlim(-0.4, len(self.x_names) - 0.6)
            return range(0, len(self.x_names), every), [wrapped(name, 38 // len(shown), 2) for name in shown]
        if self.dates:
            return self.dates.ticks(*axes.get_xlim())
        letters = min(38, 41 - max(map(len, y_labels), default=0)) if self.y_names else 38
        return _round_ticks(axes.xaxis, axes.get_xlim(), 6, letters)


def _shares(axis: Any, ticks: Sequence[float] | np.ndarray) -> np.ndarray:
    """How far along its axis each tick lies, from 0 to 1."""
    start, end, *places = axis.get_transform().transform(np.r_[axis.get_view_interval(), ticks])
    return (np.array(places) - start) / (end - start)


def wrapped(text: str, letters: int, lines: int) -> str:
    """The text in at most so many lines of so many letters."""
    return textwrap.fill(printable(text), letters, max_lines=lines, placeholder="…")


def _fitted(name: str, has_two_lines: bool) -> str:
    """A name for an axis, cut in the middle if need be, since long names often differ only at their ends."""
    name = printable(name)
    if len(name) <= _LETTERS_A_NAME:
        return name
    lines = textwrap.wrap(name, _LETTERS_A_NAME)
    return "\n".join(lines) if has_two_lines and len(lines) <= 2 else f"{name[: _LETTERS_A_NAME - 7]}…{name[-6:]}"


def _round_ticks(axis: Any, limits: tuple[float, float], most: int, letters: int = 38) -> _Ticks:
    """The densest round ticks whose labels fit."""
    from matplotlib.ticker import MaxNLocator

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
    return ticks, labels


def draw_band(axes: "Axes", x: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str, alpha: float = 0.2) -> None:
    axes.fill_between(x, low, high, color=colour, alpha=alpha, linewidth=0)
