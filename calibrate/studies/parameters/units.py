"""Holds the unit in a parameter's row against the model's own, and converts where that is sure."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from ....core.errors import InputError
from ....models import PROPORTION, Model
from ....models.vectors import Support
from ...tables import read_table
from ...tables.cells import plain_signs
from ..settings import builtin_studies

_DAY = 1 / Fraction("365.25")
_YEARS = {"year": Fraction(1), "quarter": Fraction(1, 4), "month": Fraction(1, 12), "week": 7 * _DAY, "day": _DAY}
_YEARS |= {"fortnight": 14 * _DAY, "hour": _DAY / 24}
_MULTIPLES = {"percent": Fraction(1, 100), "permille": Fraction(1, 1000), "hundred": Fraction(100)}
_MULTIPLES |= {"thousand": Fraction(1000), "million": Fraction(10**6), "billion": Fraction(10**9)}
_REWORDED = {
    r"%|\bper ?cent(?:age)?\b|\bpct\b": " percent ",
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
# Words that say nothing of a figure's size.
_PLAIN = {"1", "of", "in", "the", "rate", "proportion", "probability", "fraction", "share", "risk", "ratio", "number"}
_PLAIN |= {"count", "people", "person", "population", "adult", "women", "men", "none", "unitless", "dimensionless"}


@dataclass
class _Unit:
    """A figure times `size` is in ones, and `years` more in years to the power `time`."""

    size: Fraction = Fraction(1)
    years: Fraction = Fraction(1)
    time: int = 0
    words: set[str] = field(default_factory=set)


def _parsed(text: str) -> _Unit:
    text = plain_signs(text).lower().strip()
    for pattern, words in _REWORDED.items():
        text = re.sub(pattern, words, text)
    unit = _Unit()
    for at, part in enumerate(re.split(r"\bper\b", text)):
        power, count = -1 if at else 1, None
        words = [
            word.removesuffix("s") or word for word in re.findall(r"\d+(?:\.\d+)?|[^\W\d_]+|[$\u20ac\u00a3]", part)
        ]
        if words and re.fullmatch(r"10+" if not at else r"[\d.]+", words[0]) and Fraction(words[0]):
            count = Fraction(words.pop(0))
        # In "per person retained at 12 months" and "within 3 months", the time only describes.
        describes = any(word[0].isdigit() and word != "1" for word in words)
        for word in words:
            if word in _MULTIPLES:
                unit.size *= _MULTIPLES[word] ** power
            elif word in _YEARS and not describes:
                unit.years, unit.time = unit.years * _YEARS[word] ** power, unit.time + power
                if count and not re.fullmatch("100+", str(count)):  # "per 3 months", but "per 100 person-years"
                    unit.years, count = unit.years * count**power, None
            elif word not in _PLAIN:
                unit.words.add(word)
        unit.size *= Fraction(count or 1) ** power
    return unit


def units_of(model: Model, name: str) -> Mapping[str, str]:
    """The units that a model declares. A built-in model's are those of its own table."""
    for folder in builtin_studies().values():
        if folder.parents[1].name == name:
            table = read_table(folder / "parameters.csv", required=["name"], optional=["unit"], numeric=[])
            return {row.text("name"): row.text("unit") for row in table.rows}
    return model.parameter_units


@dataclass(frozen=True)
class Conversion:
    """Figures times `factor` are in `unit`. `remark` continues a sentence about the parameter."""

    unit: str
    factor: Fraction = Fraction(1)
    is_percent: bool = False
    remark: str = ""


def conversion(given: str, own: str, support: Support, time_unit: str | None) -> Conversion:
    """From the unit `given` to the model's `own`, which may be blank."""
    typed, wanted = _parsed(given), _parsed(own)
    is_percent = typed.size == _MULTIPLES["percent"] and bool(re.search(r"%|cent|pct", given.lower()))
    if not given or given == own:
        return Conversion(given or own, is_percent=_parsed(given or own).size == _MULTIPLES["percent"])
    is_bare_percent = is_percent and not typed.time and not typed.words
    if not own:
        if is_bare_percent or (is_percent and support == PROPORTION):
            unit = re.sub(r"%|per ?cent(?:age)?|pct", "proportion ", given, flags=re.I) if support == PROPORTION else ""
            remark = "is given in percent, and is used and reported divided by 100."
            return Conversion(" ".join(unit.split()), typed.size, True, remark)
        other_time = typed.time and time_unit in _YEARS and typed.years != _YEARS[time_unit] ** typed.time
        if other_time or typed.size != 1:
            why = f"though the model counts {time_unit}s" if other_time else "with no conversion"
            return Conversion(
                given,
                remark=f"is in '{given}', and is used as written, {why}. Check that the equations expect that, or "
                "declare their unit in the model's parameter_units.",
            )
        return Conversion(given)
    foreign = typed.words - wanted.words
    says_no_time = not typed.time and not foreign
    if (typed.time != wanted.time and not says_no_time) or (foreign and wanted.size != 1):
        if typed.size != 1 and wanted.size == 1:
            raise InputError(f"its unit is '{given}', which cannot be converted to the model's, '{own}'. Use that.")
        return Conversion(given, remark=f"is in '{given}', but is used as written, in the model's unit: '{own}'.")
    years = Fraction(1) if says_no_time else typed.years / wanted.years
    if years != 1 and support == PROPORTION:
        raise InputError(
            f"its unit is '{given}', but the model's is '{own}', and a share does not grow in step with time. "
            "Give it in the model's unit."
        )
    factor = typed.size / wanted.size * years
    if factor != 1:
        how = f"divided by {float(1 / factor):g}" if factor < 1 else f"multiplied by {float(factor):g}"
        return Conversion(
            own, factor, is_percent, f"is given in '{given}', and is {how} into the model's unit, '{own}'."
        )
    remark = f"is in '{given}', but is used as written, in the model's unit: '{own}'." if foreign else ""
    return Conversion(given, is_percent=is_percent, remark=remark)
