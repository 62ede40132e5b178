"""A unit is the number that a figure is divided by: 1 for a proportion, 100 for a percentage."""

import re

from ...core.errors import InputError
from .wording import fold

COUNT = -1  # people, which no divisor turns into a proportion
UNIT_CHOICES = "proportion, percent, 'per 100', 'per 1000' or 'per 100000'"

_PERSON_YEARS = r"(?:(?:person|woman|women)[- ]?(?:years?|yrs?)|p-?y(?:ar|o|rs?|s)?\b|personnes?[- ]annees)"
_PER = re.compile(
    r"(?:\b(?:per|pour|por|kwa)|/) ?(?:(1(?:[ ,.]?0){1,6})(?![.,]?\d)(k\b)?|"
    r"(hundred thousand|thousand|hundred|mille|million))"
    rf"(?: ?{_PERSON_YEARS})?"
)
_WORDS = {"hundred": 100, "thousand": 1000, "mille": 1000, "hundred thousand": 100_000, "million": 1_000_000}
_NAMED = (
    (1000, re.compile("\u2030")),
    (
        100,
        re.compile(
            r"%|\b(?:per ?cent(?:age)?s?|pct|perc|pour ?cent(?:age)?|porcentaje|per?centagem|porcentagem|asilimia)\b"
        ),
    ),
    (1, re.compile(rf"\b(?:proportions?|prop|fraction|per {_PERSON_YEARS})(?!\w)")),
)


def take_unit(text: str) -> tuple[int | None, str]:
    """The unit in folded text, and the text without it. A second, different unit is left in the text."""
    unit = None
    if match := _PER.search(text):
        unit = _WORDS[match[3]] if match[3] else int(re.sub(r"\D", "", match[1])) * (1000 if match[2] else 1)
        text = text.replace(match[0], " ")
    for divisor, pattern in _NAMED:
        if pattern.search(text):
            # "Proportion (%)" is a percentage.
            text = pattern.sub(" " if unit in (None, divisor) or divisor == 1 else " percent ", text)
            unit = unit or divisor
    return unit, text


def unit_flag(text: str) -> int:
    if fold(text) in ("number", "count", "people"):
        return COUNT
    unit, rest = take_unit(fold(text).replace("per-1", "per 1"))
    if unit is None or re.sub(r"per year|a year|people|population|uninfected|\W", "", rest):
        raise InputError(f"--unit is '{text}', but {UNIT_CHOICES} was expected.")
    return unit


def unit_name(unit: int) -> str:
    return {COUNT: "number", 1: "proportion", 100: "percent"}.get(unit, f"per {unit}")
