"""Drawings small enough for a table's cell. A hundred of them cost less than one matplotlib Axes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...core.words import look_like_years, number
from .panels import BLUE, PALE

type Span = Sequence[float] | np.ndarray
"""A middle, a low and a high."""


@dataclass(frozen=True)
class Mark:
    """One shape of a strip. `x` and `y` run from 0 to 1, from the lower left corner."""

    kind: Literal["area", "line", "dot"]
    x: Sequence[float] | np.ndarray
    y: Sequence[float] | np.ndarray
    colour: str

    def points(self, width: float, height: float) -> list[tuple[float, float]]:
        """The shape's points in an SVG's coordinates, inside a margin that holds a dot."""
        x = 4 + (width - 8) * np.asarray(self.x)
        y = height - 3 - (height - 6) * np.asarray(self.y)
        return list(zip(x.round(1).tolist(), y.round(1).tolist(), strict=True))


@dataclass(frozen=True)
class Strip:
    """A drawing in a cell. `ends` label the two ends of the axis, and `alt` says in words what is drawn."""

    shapes: Sequence[Mark]
    alt: str
    ends: tuple[str, str] = ("", "")
    height: int = 22


def span_of(figures: Iterable[float], *, from_zero: bool = False) -> tuple[float, float]:
    """An axis that holds all the finite figures. Its ends are round, so that they do not pass for estimates."""
    finite = [figure for figure in figures if np.isfinite(figure)] or [0.0]
    if from_zero:
        finite.append(0.0)
    low = min(finite)
    high = max(finite)
    high = high if high > low else low + (abs(low) or 1)
    step = 10.0 ** np.floor(np.log10((high - low) / 8))
    return float(step * np.floor(low / step + 1e-9)), float(step * np.ceil(high / step - 1e-9))


def _ends(span: tuple[float, float]) -> tuple[str, str]:
    digits = int(np.clip(np.log10(max(map(abs, span)) / (span[1] - span[0])) + 3, 3, 8))
    low, high = (number(end if abs(end) > 1e-4 * (span[1] - span[0]) else 0, digits) for end in span)
    return (low.replace(",", ""), high.replace(",", "")) if look_like_years(*span) else (low, high)


def interval_strip(
    intervals: Sequence[tuple[Span, str]], alt: str, span: tuple[float, float] | None = None, *, ends: bool = True
) -> Strip:
    """Intervals with their colours, one below another. An arrow marks one that runs on beyond `span`."""
    span = span or span_of(figure for interval, _ in intervals for figure in interval)
    shapes = [Mark("line", (0, 1), (0, 0), PALE)]
    if span[0] < 0 < span[1]:
        shapes.append(Mark("line", [span[0] / (span[0] - span[1])] * 2, (0, 1), PALE))
    for row, (interval, colour) in enumerate(intervals):
        middle, *bounds = (np.asarray(interval, dtype=float) - span[0]) / (span[1] - span[0])
        y = 1 - (row + 0.3) / len(intervals)
        if not np.isnan(bounds).any():
            shapes.append(Mark("line", np.clip(bounds, 0, 1), (y, y), colour))
        for end, is_cut in ((0, bounds[0] < -1e-9), (1, bounds[1] > 1 + 1e-9)):
            if is_cut:
                back = abs(end - 0.03)
                rise = 0.35 / len(intervals)
                shapes.append(Mark("line", (back, end, back), (y - rise, y, y + rise), colour))
        if -1e-9 <= middle <= 1 + 1e-9:
            shapes.append(Mark("dot", (middle,), (y,), colour))
    return Strip(shapes, alt, _ends(span) if ends else ("", ""), 8 + 9 * len(intervals))


def histogram_strip(samples: Sequence[tuple[np.ndarray, str]], alt: str, span: tuple[float, float]) -> Strip:
    """Samples with their colours, on one scale of density: the first filled, the others in outline."""
    bins = 24 if min(len(sample) for sample, _ in samples) >= 500 else 12
    shares = [np.histogram(sample, bins, span)[0] / max(len(sample), 1) for sample, _ in samples]
    tallest = np.max(shares) or 1
    x = np.linspace(0, 1, bins + 1).repeat(2)
    shapes = [
        Mark("line" if row else "area", x, np.r_[0, share.repeat(2) / tallest, 0], colour)
        for row, (share, (_, colour)) in enumerate(zip(shares, samples, strict=True))
    ]
    return Strip(shapes, alt, _ends(span), 34)


def bar_strip(share: float, alt: str) -> Strip:
    """A bar that is filled to this share of its length."""

    def bar(length: float, colour: str) -> Mark:
        return Mark("area", (0, length, length, 0), (0, 0, 1, 1), colour)

    return Strip([bar(1, PALE), bar(float(np.clip(np.nan_to_num(share), 0, 1)), BLUE)], alt, height=15)
