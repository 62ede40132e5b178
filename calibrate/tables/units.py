"""The grammar of units in a table.

A measured figure has a scale: the number that it is divided by, such as 1 for a proportion and 100 for a percentage.
`take_unit` finds one among a label's words, and `parse_scale` reads a cell that holds nothing else. A parameter may
be in any unit, such as `partners per month`, which `parse_unit` takes apart so that it can be converted.
"""

import re
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from ...core.errors import InputError
from ...core.notices import fault
from .cells import plain_signs
from .headers import fold

COUNT = -1
"""In place of a divisor: a number of people, which no divisor turns into a proportion."""

_DAY = 1 / Fraction("365.25")
YEARS_IN = {
    "year": Fraction(1),
    "quarter": Fraction(1, 4),
    "month": Fraction(1, 12),
    "fortnight": 14 * _DAY,
    "week": 7 * _DAY,
    "day": _DAY,
    "hour": _DAY / 24,
}
_MULTIPLES = {
    "percent": Fraction(1, 100),
    "permille": Fraction(1, 1000),
    "hundred": Fraction(100),
    "thousand": Fraction(1000),
    "million": Fraction(10**6),
    "billion": Fraction(10**9),
}
_PERCENT_WORD = r"(?:per ?cent(?:age)?|pct)"
PERCENT = re.compile(rf"%|(?<![a-z]){_PERCENT_WORD}(?![a-z])", re.IGNORECASE)
"""Percent as a study's own tables write it. Publishers have more words for it."""

_PERSON_YEARS = r"(?:(?:person|woman|women)[- ]?(?:years?|yrs?)|p-?y(?:ar|o|rs?|s)?\b|personnes?[- ]annees)"
_PEOPLE = r"uninfected|hiv negative|people|persons?|population|adults|woman"
_COUNTS = ("number", "count", "people", "persons", "cases")
_PER_WORDS = {"hundred thousand": 100_000, "thousand": 1000, "hundred": 100, "mille": 1000, "million": 1_000_000}
_PER = re.compile(
    r"(?:\b(?:per|pour|por|kwa)|/) ?"
    rf"(?:(?P<digits>1(?:[ ,.]?0){{1,6}})(?![.,]?\d)(?P<k>k\b)?|(?P<word>{'|'.join(_PER_WORDS)}))"
    rf"(?: ?{_PERSON_YEARS})?"
)
_NAMED_SCALES = {
    1000: re.compile("\u2030"),
    100: re.compile(
        r"%|\b(?:per ?cent(?:age)?s?|pct|perc|pour ?cent(?:age)?|porcentaje|per?centagem|porcentagem|asilimia)\b"
    ),
    1: re.compile(rf"\b(?:proportions?|prop|fraction|per {_PERSON_YEARS})(?!\w)"),
}


# The scale of a measured figure.


class Scale(NamedTuple):
    """What a figure is divided by, or COUNT, and whether its unit names a time, as only a rate's may."""

    divisor: int
    is_per_time: bool = False


def take_unit(text: str) -> tuple[int | None, str]:
    """The divisor that folded text names, and the text without it. A second, different unit is left in the text."""
    unit = None
    if match := _PER.search(text):
        unit = _PER_WORDS[match["word"]] if match["word"] else _digits(match["digits"])
        if match["k"]:
            unit *= 1000
        text = text.replace(match[0], " ")
    for divisor, pattern in _NAMED_SCALES.items():
        if pattern.search(text):
            # "Proportion (%)" is a percentage.
            agrees = unit in (None, divisor) or divisor == 1
            text = pattern.sub(" " if agrees else " percent ", text)
            unit = unit or divisor
    return unit, text


def parse_scale(text: str, time_unit: str = "year") -> Scale | None:
    """The scale in a cell such as `%` or `per 100 person-years`. None if it holds anything else, or another time."""
    text = _spaced(text)
    if text in _COUNTS:
        return Scale(COUNT)
    time = rf"{re.escape(_spaced(time_unit))}s?"
    if time_unit == "year":
        time = f"{_PERSON_YEARS}|{time}"
    elif re.search(_PERSON_YEARS, text) and not re.search(time, text):
        return None
    is_ratio = text.startswith(("per ", "/"))
    text, times = re.subn(rf"(?<![a-z])(?:{time})(?![a-z])", " ", text)
    if re.search(_PERSON_YEARS, text):
        return None
    divisor, rest = take_unit(text)
    rest = re.sub(rf"{_PEOPLE}|\bper\b|\ba\b|\W", "", rest)
    if divisor is None and is_ratio and re.fullmatch("(10*)?", rest):
        # "Per person-year" and "per 1" name no scale, and mean 1.
        has_base = rest or times or re.search(_PEOPLE, text)
        return Scale(_digits(rest or "1"), times > 0) if has_base else None
    return None if divisor is None or rest else Scale(divisor, times > 0)


def _spaced(text: str) -> str:
    """Folded, with spaces for its hyphens, and one in `per100`."""
    text = re.sub(r"[\s\-\u2015]+", " ", fold(text.lower())).strip()
    return re.sub(r"^per(?=\d)", "per ", text)


def _digits(text: str) -> int:
    return int(re.sub(r"\D", "", text))


def unit_divisor(unit: str, kind: str, time_unit: str) -> int:
    """What a target's figure in `unit` is divided by to be in the model's unit, for a measure of this kind."""
    if not _spaced(unit):
        return 1
    scale = parse_scale(unit, time_unit)
    is_number = kind in ("count", "real")
    if is_number and scale == Scale(COUNT):
        return 1
    if not is_number and scale and scale.divisor != COUNT and (kind == "rate" or not scale.is_per_time):
        return scale.divisor
    raise InputError(fault("units.unsuitable", unit=unit, kind=kind, time_unit=time_unit))


def unit_asked(text: str) -> int:
    """The divisor, or COUNT, that a user gives for a published file."""
    scale = parse_scale(text)
    if scale is None:
        raise InputError(fault("units.bad_unit_option", text=text))
    return scale.divisor


def unit_name(unit: int) -> str:
    """A divisor, or COUNT, as `parse_scale` reads it."""
    return {COUNT: "number", 1: "proportion", 100: "percent"}.get(unit, f"per {unit}")


def model_unit(kind: str, time_unit: str) -> str:
    """The unit in which a model gives a measure of this kind."""
    return {"proportion": "proportion", "rate": f"per person-{time_unit}", "count": "number", "real": "number"}[kind]


def divided(figure: float, divisor: int) -> float:
    """The quotient, worked in decimal, so that 24.4 percent is 0.244 and not 0.24400000000000002."""
    return float(Decimal(repr(figure)) / divisor)


# The unit of a parameter.

_REWORDED = {
    rf"%|\b{_PERCENT_WORD}\b": " percent ",
    r"\u2030|\bper ?mille\b": " permille ",
    r"\b(year|yr|month|week|day)s? ?\^?\(?(?:-1|\u207b\u00b9)\)?": r" per \1",
    r"\b(?:annual(?:ly)?|yearly|per annum)\b|\bp\.a\.": " per year ",
    r"\b(month|week|quarter)ly\b": r" per \1 ",
    r"\bdaily\b": " per day ",
    r"\b(?:yrs?|pys?|pyrs|pyar)\b": "year",
    r"\b(?:mos?|mths?)\b": "month",
    r"\bwks?\b": "week",
    r"/|\bper(?=\d)|\b(?:a|an|each|every)(?= (?:\d+ )?(?:year|quarter|month|week|day))": " per ",
    r"(?<=\d)[, ](?=000)": "",
    r"(?<=\d)k\b": "000",
    r"^'?000s?\b": "thousand",
}
_WORD = re.compile(r"\d+(?:\.\d+)?|[^\W\d_]+|[$\u20ac\u00a3]")
# Words that say nothing of a figure's size.
_PLAIN = {"1", "of", "in", "the", "rate", "proportion", "probability", "fraction", "share", "risk", "ratio", "number"}
_PLAIN |= {"count", "people", "person", "population", "adult", "women", "men", "none", "unitless", "dimensionless"}


@dataclass
class Unit:
    """A unit taken apart.

    Attributes:
        size: A figure times this is in ones: 1/100 for percent.
        time: The power of time: 1 for a duration, and -1 for a rate.
        years: A figure times this counts its time in years: 12 for `per month`.
        words: Whatever else it names, such as `partner` or `usd`.
    """

    size: Fraction = Fraction(1)
    time: int = 0
    years: Fraction = Fraction(1)
    words: set[str] = field(default_factory=set)

    @property
    def is_hundredths(self) -> bool:
        return self.size == _MULTIPLES["percent"]


def parse_unit(text: str) -> Unit:
    """Any unit in English, such as `per 100 person-years`, `day^-1` or `thousand women`."""
    text = plain_signs(text).lower().strip()
    for pattern, words in _REWORDED.items():
        text = re.sub(pattern, words, text)
    numerator, *denominators = re.split(r"\bper\b", text)
    unit = Unit()
    _multiply(unit, numerator, power=1)
    for denominator in denominators:
        _multiply(unit, denominator, power=-1)
    return unit


def _multiply(unit: Unit, text: str, power: int) -> None:
    """Multiply the unit by the words on one side of a `per`."""
    words = [word.removesuffix("s") or word for word in _WORD.findall(text)]
    count = Fraction(1)
    # Before a `per`, a number such as that of "2017 USD" is no multiple.
    multiple = r"10+" if power > 0 else r"[\d.]+"
    if words and re.fullmatch(multiple, words[0]) and Fraction(words[0]):
        count = Fraction(words.pop(0))
    # In "per person retained at 12 months" and "within 3 months", the time only describes.
    describes = any(word[0].isdigit() and word != "1" for word in words)
    for word in words:
        if word in _MULTIPLES:
            unit.size *= _MULTIPLES[word] ** power
        elif word in YEARS_IN and not describes:
            unit.years *= YEARS_IN[word] ** power
            unit.time += power
            if not re.fullmatch("100+", str(count)):  # "per 3 months", but "per 100 person-years"
                unit.years *= count**power
                count = Fraction(1)
        elif word not in _PLAIN:
            unit.words.add(word)
    unit.size *= count**power
