"""Priors as papers print them, such as `beta(2, 8)` or `gamma(shape=2, rate=3)`. They are parsed, never evaluated."""

import re
from collections.abc import Callable
from math import inf, log
from typing import Any

from ..core.errors import did_you_mean
from ..core.notices import Notice, fault, note
from . import arithmetic
from .arithmetic import Formula, PriorError, Term, parse_arithmetic
from .families import FAMILIES, WALK, Support

type Arguments = tuple[tuple[str, Term], ...]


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
    "logitnormal": {
        ("meanlogit", "sdlogit"): _as_given,
        ("median", "sdlogit"): lambda xp, median, sdlogit: (xp.log(median) - xp.log1p(-median), sdlogit),
    },
    "loguniform": {("low", "high"): _as_given},
    "student_t": {("degrees", "centre", "scale"): _as_given},
    "cauchy": {("centre", "scale"): _as_given},
    "halfcauchy": {("scale",): _as_given},
    "inverse_gamma": {("shape", "scale"): _as_given},
    "weibull": {("shape", "scale"): _as_given},
    WALK: {("sd",): _as_given},
}

BY_MOMENTS = ("uniform", "triangular", "beta", "normal", "lognormal", "exponential", "gamma", "halfnormal")
"""The families that a row may give by its mean."""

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
    "studentt": "student_t",
    "student": "student_t",
    "t": "student_t",
    "inversegamma": "inverse_gamma",
    "invgamma": "inverse_gamma",
}
_DEVIATION = {"sigma": "sd", "scale": "sd"}
_ENDS = {"min": "low", "lower": "low", "max": "high", "upper": "high", "mode": "peak"}
_CENTRE_AND_SCALE = {"center": "centre", "location": "centre", "loc": "centre", "mu": "centre", "sigma": "scale"}
_SYNONYMS = {
    "uniform": _ENDS,
    "triangular": _ENDS,
    "beta": {"alpha": "a", "beta": "b", "shape1": "a", "shape2": "b", "mu": "mean", "concentration": "size"},
    "normal": {"mu": "mean", "loc": "mean", **_DEVIATION},
    "lognormal": {"mu": "meanlog", "sigma": "sdlog"},
    "exponential": {"lambda": "rate", "scale": "mean"},
    "gamma": {"alpha": "shape", "k": "shape", "theta": "scale"},
    "halfnormal": _DEVIATION,
    "logitnormal": {"mu": "meanlogit", "sigma": "sdlogit"},
    "loguniform": _ENDS,
    "student_t": {"df": "degrees", "nu": "degrees", "\u03bd": "degrees", **_CENTRE_AND_SCALE},
    "cauchy": {"alpha": "centre", "beta": "scale", **_CENTRE_AND_SCALE},
    "halfcauchy": {"beta": "scale", "sigma": "scale"},
    "inverse_gamma": {"alpha": "shape", "beta": "scale"},
    "weibull": {"k": "shape"},
    WALK: _DEVIATION,
}
_GREEK = str.maketrans({"\u03bc": "mu", "\u03c3": "sigma", "\u03b1": "alpha", "\u03b2": "beta", "\u03bb": "lambda"})
# Papers differ on whether a bare last number is a rate or a scale.
_NAMED_ONLY = {"gamma": 1, "exponential": 0, "inverse_gamma": 1, "weibull": 1}


def family_named(text: str) -> str:
    """A family's own name, from any of its spellings. A blank stays blank."""
    key = re.sub(r"[\s_-]|distribution", "", text.lower())
    family = _SPELLINGS.get(key, key)
    if family not in ("", "fixed", *FORMS):
        suggestion = did_you_mean(key, ["fixed", *FORMS])
        raise PriorError(fault("priors.unknown_distribution", text=text.strip(), suggestion=suggestion))
    return family


def parse(text: str) -> tuple[str, Arguments]:
    """The family, and its arguments if it has any: each a number, or a formula with names as typed."""
    text = text.strip().removeprefix("~")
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
        fault("priors.ambiguous_arguments", text=text, family=family, forms=forms, takes_moments=family in BY_MOMENTS)
    )


def _read_arguments(family: str, inside: str, whole: str) -> dict[str, Term]:
    """The arguments between the brackets, by keyword. One with no keyword, or a repeated one, goes under a blank."""
    if ";" in inside:
        # Where the decimal mark is a comma, semicolons part the arguments.
        inside = re.sub(r"(?<=\d),(?=\d)(?![^\[]*\])", ".", inside)
    first_form = next(iter(FORMS[family]))
    positional = first_form[: _NAMED_ONLY.get(family)]
    given = {}
    for at, part in enumerate(_parts(inside)):
        has_keyword = "=" in part.partition("[")[0]
        keyword, value = part.split("=", 1) if has_keyword else ("", part)
        keyword = keyword.strip().lower().translate(_GREEK)
        if not keyword and at < len(positional):
            keyword = positional[at]
        keyword = _SYNONYMS[family].get(keyword, keyword)
        value = parse_arithmetic(value)
        # In N(0, 10^2), a paper gives the variance.
        if not has_keyword and keyword.startswith("sd") and re.search(r"(?:(?:\^|\*\*) ?2|\u00b2)\s*$", part):
            raise PriorError(fault("priors.variance_or_sd", text=whole, argument=part.strip(), keyword=keyword))
        given["" if keyword in given else keyword] = value
    return given


def _parts(inside: str) -> list[str]:
    """The text between each comma or semicolon that no bracket encloses."""
    parts = [""]
    depth = 0
    for character in inside:
        depth += (character in "([") - (character in ")]")
        if character in ",;" and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def as_text(family: str, arguments: Arguments) -> str:
    """The distribution as text that `parse` reads back."""
    texts = (f"{keyword}={arithmetic.as_text(value)}" for keyword, value in arguments)
    return f"{family}({', '.join(texts)})" if arguments else family


def argument_support(family: str, keyword: str) -> Support:
    """The values that an argument can take, but for these two ends."""
    if (family, keyword) in (("beta", "mean"), ("logitnormal", "median")):
        return 0.0, 1.0
    is_place = family in ("uniform", "triangular") or keyword in ("centre", "meanlog", "meanlogit")
    return (-inf if is_place or (family, keyword) == ("normal", "mean") else 0.0), inf


def expected_in(support: Support) -> Notice:
    """The clause for what an argument must be."""
    if support[0] == -inf:
        return note("priors.a_number")
    return note("priors.above_zero") if support[1] == inf else note("priors.between_zero_and_one")


def scaled(family: str, arguments: Arguments, factor: float) -> Arguments:
    """The arguments for the parameter times `factor`."""
    if factor == 1:
        return arguments
    if family in ("beta", "logitnormal", WALK) or any(isinstance(value, Formula) for _, value in arguments):
        raise PriorError(fault("priors.not_convertible", printed=as_text(family, arguments)))
    return tuple((keyword, _scale_argument(keyword, value, factor)) for keyword, value in arguments)


def _scale_argument(keyword: str, value: Any, factor: float) -> float:
    match keyword:
        case "shape" | "sdlog" | "degrees":
            return value
        case "meanlog":
            return value + log(factor)
        case "rate":
            return value / factor
    return value * factor
