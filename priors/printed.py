"""Priors as papers print them, such as `beta(2, 8)` or `gamma(shape=2, rate=3)`. They are parsed, never evaluated."""

import re
from collections.abc import Callable
from decimal import Decimal
from math import inf, isfinite, log
from typing import Any

from ..core.errors import NoticeError, did_you_mean
from ..core.notices import Notice, fault, note
from .families import FAMILIES, WALK, Support

type Arguments = tuple[tuple[str, float | str], ...]


class PriorError(NoticeError):
    """A row that makes no distribution, or priors that cannot hold together."""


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

_SPELLINGS = {
    "randomwalk": WALK,
    "gaussian": "normal",
    "norm": "normal",
    "lnorm": "lognormal",
    "u": "uniform",
    "unif": "uniform",
    "triangle": "triangular",
    "exp": "exponential",
    "constant": "fixed",
}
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
    """A family's own name, from any of its spellings. A blank stays blank."""
    key = re.sub(r"[\s_-]|distribution", "", text.lower())
    family = _SPELLINGS.get(key, key)
    if family not in ("", "fixed", *FORMS):
        suggestion = did_you_mean(key, ["fixed", *FORMS])
        raise PriorError(fault("priors.unknown_distribution", text=text.strip(), suggestion=suggestion))
    return family


def parse(text: str) -> tuple[str, Arguments]:
    """The family, and its arguments if it has any: each a number, or a name as typed."""
    text = text.strip().removeprefix("~").replace("\u2212", "-").replace("\u2013", "-")
    if "(" not in text:
        return family_named(text), ()
    match = re.fullmatch(r"([^()]+)\((.+)\)", text)
    if not match:
        raise PriorError(fault("priors.incomplete", text=text))
    family = family_named(match[1])
    if family not in FORMS:
        raise PriorError(fault("priors.takes_no_arguments", text=text))
    inside = match[2]
    given = _read_arguments(family, inside, text)
    # To NumPy, a lognormal's `mean` beside `sigma` is that of the log.
    is_doubtful = family == "lognormal" and "mean" in given and "sdlog" not in inside.lower()
    forms = list(FORMS[family])
    for form in forms:
        if given.keys() == set(form) and not is_doubtful:
            return family, tuple((keyword, given[keyword]) for keyword in form)
    raise PriorError(
        fault("priors.ambiguous_arguments", text=text, family=family, forms=forms, takes_moments=family in FAMILIES)
    )


def _read_arguments(family: str, inside: str, whole: str) -> dict[str, float | str]:
    """The arguments between the brackets, by keyword. One with no keyword, or a repeated one, goes under a blank."""
    if ";" in inside:
        # Where the decimal mark is a comma, semicolons part the arguments.
        inside = re.sub(r"(?<=\d),(?=\d)(?![^\[]*\])", ".", inside)
    first_form = next(iter(FORMS[family]))
    positional = first_form[: _NAMED_ONLY.get(family)]
    given = {}
    for at, part in enumerate(re.split(r"[,;](?![^\[]*\])", inside)):
        has_keyword = "=" in part.partition("[")[0]
        keyword, value = part.split("=", 1) if has_keyword else ("", part)
        keyword = keyword.strip().lower().translate(_GREEK)
        if not keyword and at < len(positional):
            keyword = positional[at]
        keyword = _SYNONYMS[family].get(keyword, keyword)
        given["" if keyword in given else keyword] = _value(value.strip(), whole)
    return given


def _value(text: str, whole: str) -> float | str:
    """One argument of the distribution `whole`: a number, or a parameter's name."""
    if (number := re.fullmatch(_NUMBER, text)) and isfinite(float(number[1])):
        return float(Decimal(number[1]) / (100 if number[2] else 1))
    if re.fullmatch(r"[^\W\d]\w*(?: ?\[.+\])?", text):
        return text
    raise PriorError(fault("priors.bad_argument", argument=text, text=whole))


def as_text(family: str, arguments: Arguments) -> str:
    """The distribution as text that `parse` reads back."""
    texts = (f"{keyword}={value}".removesuffix(".0") for keyword, value in arguments)
    return f"{family}({', '.join(texts)})" if arguments else family


def argument_support(family: str, keyword: str) -> Support:
    """The values that an argument can take, but for these two ends."""
    if (family, keyword) == ("beta", "mean"):
        return 0.0, 1.0
    is_place = keyword in ("low", "peak", "high", "meanlog") or (family, keyword) == ("normal", "mean")
    return (-inf if is_place else 0.0), inf


def expected_in(support: Support) -> Notice:
    """The clause for what an argument must be, where it must be positive or a proportion."""
    return note("priors.above_zero") if support[1] == inf else note("priors.between_zero_and_one")


def scaled(family: str, arguments: Arguments, factor: float) -> Arguments:
    """The arguments for the parameter times `factor`."""
    if factor == 1:
        return arguments
    if family in ("beta", WALK) or any(isinstance(value, str) for _, value in arguments):
        raise PriorError(fault("priors.not_convertible", printed=as_text(family, arguments)))
    return tuple((keyword, _scale_argument(keyword, value, factor)) for keyword, value in arguments)


def _scale_argument(keyword: str, value: Any, factor: float) -> float:
    match keyword:
        case "shape" | "sdlog":
            return value
        case "meanlog":
            return value + log(factor)
        case "rate":
            return value / factor
    return value * factor
