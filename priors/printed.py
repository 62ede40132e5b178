"""Priors as papers print them, such as `beta(2, 8)` or `gamma(shape=2, rate=3)`. They are parsed, never evaluated."""

import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from difflib import get_close_matches
from math import inf, isfinite, log
from typing import Any

from ..core.errors import NoticeError
from .families import FAMILIES, WALK, Support

type Arguments = tuple[tuple[str, float | str], ...]


class PriorError(NoticeError):
    """A row that makes no distribution."""


def _as_given(xp: Any, *numbers: Any) -> tuple[Any, ...]:
    return numbers


# The sets of arguments that each family takes, and how each gives the family's own numbers.
FORMS: dict[str, dict[tuple[str, ...], Callable[..., tuple[Any, ...]]]] = {
    "uniform": {("low", "high"): lambda xp, low, high: (low, high - low)},
    "triangular": {("low", "peak", "high"): lambda xp, low, peak, high: (low, high - low, (peak - low) / (high - low))},
    "beta": {
        ("a", "b"): _as_given,
        ("mean", "size"): lambda xp, mean, size: (mean * size, (1 - mean) * size),
        ("mean", "sd"): FAMILIES["beta"].from_moments,
    },
    "normal": {("mean", "sd"): _as_given},
    "lognormal": {
        ("meanlog", "sdlog"): _as_given,
        ("median", "sdlog"): lambda xp, median, sdlog: (xp.log(median), sdlog),
        ("mean", "sdlog"): lambda xp, mean, sdlog: (xp.log(mean) - sdlog**2 / 2, sdlog),
    },
    "exponential": {("mean",): _as_given, ("rate",): lambda xp, rate: (1 / rate,)},
    "gamma": {
        ("shape", "rate"): lambda xp, shape, rate: (shape, 1 / rate),
        ("shape", "scale"): _as_given,
        ("mean", "sd"): FAMILIES["gamma"].from_moments,
    },
    "halfnormal": {("sd",): _as_given},
    WALK: {("sd",): _as_given},
}

_SPELLINGS = {"randomwalk": WALK, "gaussian": "normal", "norm": "normal", "lnorm": "lognormal", "u": "uniform"}
_SPELLINGS |= {"unif": "uniform", "triangle": "triangular", "exp": "exponential", "constant": "fixed"}
_DEVIATION = {"sigma": "sd", "scale": "sd"}
_ENDS = {"min": "low", "lower": "low", "max": "high", "upper": "high", "mode": "peak"}
_SYNONYMS = {
    "uniform": _ENDS,
    "triangular": _ENDS,
    "beta": {"alpha": "a", "beta": "b", "shape1": "a", "shape2": "b", "mu": "mean", "concentration": "size"},
    "normal": {"mu": "mean", "loc": "mean", **_DEVIATION},
    "lognormal": {"mu": "meanlog", "sigma": "sdlog"},
    "exponential": {"lambda": "rate", "scale": "mean"},
    "gamma": {"alpha": "shape", "k": "shape", "theta": "scale"},
    "halfnormal": _DEVIATION,
    WALK: _DEVIATION,
}
_GREEK = str.maketrans({"\u03bc": "mu", "\u03c3": "sigma", "\u03b1": "alpha", "\u03b2": "beta", "\u03bb": "lambda"})
# Papers differ on whether a bare last number is a rate or a scale.
_NAMED_ONLY = {"gamma": 1, "exponential": 0}
_NUMBER = r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?) ?(%)?"


def family_named(text: str) -> str:
    key = re.sub(r"[\s_-]|distribution", "", text.lower())
    family = _SPELLINGS.get(key, key)
    if family not in ("", "fixed", *FORMS):
        near = get_close_matches(key, ["fixed", *FORMS], n=1)
        hint = f"Did you mean '{near[0]}'?" if near else f"Expected one of: fixed, {', '.join(FORMS)}."
        raise PriorError(f"there is no distribution '{text.strip()}'. {hint}")
    return family


def parse(text: str) -> tuple[str, Arguments]:
    """The family, and its arguments if it has any: each a number, or a name as typed."""
    text = text.strip().removeprefix("~").replace("\u2212", "-").replace("\u2013", "-")
    if "(" not in text:
        return family_named(text), ()
    if not (match := re.fullmatch(r"([^()]+)\((.+)\)", text)):
        raise PriorError(
            f"the distribution '{text}' is incomplete. Write it as in normal(1, 0.5), and in a CSV file that you type "
            "yourself, put it between double quotes."
        )
    family = family_named(match[1])
    if family not in FORMS:
        raise PriorError(f"the distribution '{text}' takes no arguments. Give its value under estimate.")
    # Where the decimal mark is a comma, semicolons part the arguments.
    inside = re.sub(r"(?<=\d),(?=\d)(?![^\[]*\])", ".", match[2]) if ";" in match[2] else match[2]
    first_form, given = next(iter(FORMS[family])), {}
    for at, part in enumerate(re.split(r"[,;](?![^\[]*\])", inside)):
        keyword, _, value = part.partition("=") if "=" in part.partition("[")[0] else ("", "", part)
        keyword = keyword.strip().lower().translate(_GREEK)
        if not keyword and at < _NAMED_ONLY.get(family, len(first_form)):
            keyword = first_form[at]
        keyword = _SYNONYMS[family].get(keyword, keyword)
        given["" if keyword in given else keyword] = _value(value.strip(), text)
    # To NumPy, a lognormal's `mean` beside `sigma` is that of the log.
    is_doubtful = family == "lognormal" and "mean" in given and "sdlog" not in inside.lower()
    for form in FORMS[family]:
        if given.keys() == set(form) and not is_doubtful:
            return family, tuple((keyword, given[keyword]) for keyword in form)
    forms = " or ".join(f"{family}({', '.join(f'{keyword}=...' for keyword in form)})" for form in FORMS[family])
    moments = ", or give its mean and sd under estimate and sd" if family in FAMILIES else ""
    raise PriorError(f"the distribution '{text}' does not say which numbers it gives. Write {forms}{moments}.")


def _value(text: str, whole: str) -> float | str:
    if (number := re.fullmatch(_NUMBER, text)) and isfinite(float(number[1])):
        return float(Decimal(number[1]) / (100 if number[2] else 1))
    if re.fullmatch(r"[^\W\d]\w*(?: ?\[.+\])?", text):
        return text
    raise PriorError(f"'{text}' in '{whole}' is neither a number nor a parameter's name. Sums are not worked out.")


def as_text(family: str, arguments: Arguments) -> str:
    """What `parse` reads back."""
    texts = (f"{keyword}={value}".removesuffix(".0") for keyword, value in arguments)
    return f"{family}({', '.join(texts)})" if arguments else family


def argument_support(family: str, keyword: str) -> Support:
    """The values that an argument can take, but for these two ends."""
    if (family, keyword) == ("beta", "mean"):
        return 0.0, 1.0
    is_place = keyword in ("low", "peak", "high", "meanlog") or (family, keyword) == ("normal", "mean")
    return (-inf if is_place else 0.0), inf


def scaled(family: str, arguments: Arguments, factor: float) -> Arguments:
    """The arguments for the parameter times `factor`."""
    if factor == 1:
        return arguments
    if family in ("beta", WALK) or any(isinstance(value, str) for _, value in arguments):
        raise PriorError(f"'{as_text(family, arguments)}' cannot be converted to another unit. Use the model's own.")
    rules: Mapping[str, Callable[[Any], float]] = {
        "shape": lambda value: value,
        "sdlog": lambda value: value,
        "meanlog": lambda value: value + log(factor),
        "rate": lambda value: value / factor,
    }
    return tuple((keyword, rules.get(keyword, lambda value: value * factor)(value)) for keyword, value in arguments)
