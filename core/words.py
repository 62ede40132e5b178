"""Figures as a reader expects them."""

import re
from collections.abc import Mapping, Sequence
from math import ceil, floor, inf, isfinite, isnan, log10
from typing import Any

import numpy as np

from .digits import held_to_draws, quantile_errors, share_error, supported_digits
from .names import plain_unit

METHOD_NAMES = {"lhs": "LHS", "nuts": "NUTS", "importance": "Importance sampling", "smc": "SMC"}
_PERCENT = ("percent", "%")


def printable(text: object) -> str:
    """Without the control characters that XML forbids."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", " ", str(text))


def shown_unit(unit: str) -> tuple[float, str]:
    """The factor and the unit in which readers expect a figure that is stored in the model's units."""
    if unit == "proportion":
        return 100, "percent"
    if unit.startswith("per person-"):
        return 100, f"per 100 {unit.removeprefix('per ')}s"
    return 1, plain_unit(unit)


def rounded(figure: float, digits: int = 3) -> str:
    """To some significant digits, with no exponent unless the figure is tiny or huge, as a vague prior's can be."""
    if not isfinite(figure):
        return "" if np.isnan(figure) else "infinite"
    if not 1e-5 <= abs(figure) < 1e15:
        return f"{figure + 0.0:.{digits - 1}g}"
    places = digits - 1 - floor(log10(abs(float(f"{figure:.{digits}g}"))))
    return f"{round(figure, places):,.{max(places, 0)}f}"


def supported(figure: float, error: float, most: int = 3) -> str:
    """Rounded, with no digit that this Monte Carlo error leaves in doubt."""
    if (digits := supported_digits(figure, error)) >= 1:
        if 2 <= digits < most:  # 9.99 to one decimal place is 10.0.
            near = round(figure, -ceil(log10(error)))
            figure, digits = (near, more) if (more := supported_digits(near, error)) > digits else (figure, digits)
        return rounded(figure, int(min(digits, most)))
    place = ceil(log10(error))
    return rounded(near, 1) if (near := round(figure, -place)) else f"{0:.{-place if -5 <= place < 0 else 0}f}"


def with_error(figure: float, error: float) -> str:
    """To the place of the error's first digit, since the error is there to qualify it."""
    if not (isfinite(figure + error) and error > 0):
        return f"{number(figure)} ± {number(error, 1) or 'unknown'}"
    place = floor(log10(float(f"{error:.1g}")))
    if not (near := round(figure, -place)):
        return f"{0:.{min(max(-place, 0), 7)}f} ± {rounded(error, 1)}"
    return f"{rounded(near, min(floor(log10(abs(near))) - place + 1, 7))} ± {rounded(error, 1)}"


def _three_figures(figures: Sequence[float], digits: int, effective: float, draws: np.ndarray | None) -> list[str]:
    """A median, low and high. They end at one place, unless that would leave a figure a single digit."""
    errors = held_to_draws(quantile_errors(figures[0], figures[1], figures[2], effective), draws, effective)
    return [
        supported(figure, max(errors) if abs(figure) >= 10 ** (ceil(log10(max(errors) or 1)) + 1) else error, digits)
        for figure, error in zip(figures, errors, strict=True)
    ]


def interval_in_words(
    middle: float, low: float, high: float, factor: float = 1, effective: float = inf, draws: np.ndarray | None = None
) -> str:
    """Give `effective` draws for figures that come from draws, and those if at hand. A chance has no interval."""
    if isfinite(effective) and isfinite(middle) and isnan(low):
        return percent(middle / 100, effective).removesuffix("%")
    # Dates and narrow ranges need more digits before their bounds differ.
    scale = max(abs(low), abs(high)) / (high - low) if isfinite(high - low) and high > low else 1
    digits = int(np.clip(floor(log10(scale)) + 2, 3, 7))
    middle_text, low_text, high_text = _three_figures(
        [factor * each for each in (middle, low, high)], digits, effective, None if draws is None else factor * draws
    )
    text = f"{middle_text} ({low_text} to {high_text})".strip() if low_text and low != high else middle_text
    return text.replace(",", "") if look_like_years(factor * low, factor * high) else text


def look_like_years(low: float, high: float) -> bool:
    return 1900 <= low < high <= 2100


def figure_in_words(figure: float, unit: str) -> str:
    factor, shown = shown_unit(unit)
    return rounded(factor * figure) + {"percent": "%", "number": ""}.get(shown, f" {shown}")


def number(figure: float | None, digits: int = 3) -> str:
    """Without trailing zeros, as for a limit that somebody typed."""
    text = "" if figure is None else rounded(figure, digits)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def percent(share: float, effective: float = inf) -> str:
    """Never 0% or 100% by rounding alone. One that is estimated from few `effective` draws goes in fives or tens."""
    if not isfinite(share):
        return "undefined"
    step = next((step for step in (1, 5) if 100 * share_error(share, effective) <= step), 10)
    if 0 < 100 * share < step or 100 - step < 100 * share < 100:
        return f"under {step}%" if share < 0.5 else f"over {100 - step}%"
    return f"{share:.0%}" if step == 1 else f"about {step * round(100 * share / step)}%"


def share_accepted(share: float, samples: float) -> str:
    """Of a hypercube's samples, which may be far under 1%."""
    return f"{supported(100 * share, 100 * share_error(share, samples))}%"


def estimate(
    middle: float | None,
    low: float | None,
    high: float | None,
    factor: float = 1,
    effective: float = inf,
    *,
    draws: np.ndarray | None = None,
) -> str:
    figures = np.array([middle, low, high], dtype=float).tolist()
    return interval_in_words(figures[0], figures[1], figures[2], factor, effective, draws) or "undefined"


def brief_estimate(
    middle: float, low: float, high: float, unit: str, effective: float = inf, draws: np.ndarray | None = None
) -> tuple[str, str]:
    """A headline and its interval, to two digits unless the interval is too narrow for that."""
    if not isfinite(middle):
        return rounded(middle) or "undefined", ""
    width = high - low
    digits = int(np.clip(np.log10(max(abs(middle), width) / width) + 2, 2, 7)) if isfinite(width) and width > 0 else 3
    sign = "%" if unit in _PERCENT else ""
    middle_text, low_text, high_text = (
        text + sign for text in _three_figures((middle, low, high), digits, effective, draws)
    )
    return middle_text, f"{low_text} to {high_text}" if width > 0 else ""


def unit_in_words(unit: str) -> str:
    """What must still be said beside figures from `brief_estimate`."""
    return "" if unit in (*_PERCENT, "number") else plain_unit(unit)


def is_given(cell: object) -> bool:
    """Whether an optional column of the targets, which holds a number or a name, is filled."""
    return str(cell) not in ("", "nan", "None")


def prior_in_words(row: Mapping[Any, Any]) -> str:
    """For a row of a run's parameter table."""
    family = row["distribution"]
    middle, low, high, sd = (number(row.get(f"prior_{key}"), 6) for key in ("estimate", "low", "high", "sd"))
    if "(" in family or sd:
        return family if "(" in family else f"{family}, mean {middle}, sd {sd}"
    return {
        "fixed": f"fixed at {middle}",
        "uniform": f"uniform, {low} to {high}",
        "triangular": f"triangular, {low} to {high}, peak {middle}",
        "exponential": f"exponential, mean {middle}",
    }.get(family, f"{family}, 95% from {low} to {high}")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 4) -> str:
    shown = list(names) if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def tick_labels(ticks: np.ndarray) -> list[str]:
    """Short, and with no comma in a year."""
    largest = np.abs(ticks).max(initial=0)
    ticks = np.where(np.abs(ticks) < 1e-12 * largest, 0, ticks)
    return [
        f"{tick / 1e6:,.8g}M" if abs(tick) >= 1e6 else f"{tick:,.8g}" if largest >= 1e4 else f"{tick:.8g}"
        for tick in ticks.tolist()
    ]
