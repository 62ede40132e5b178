"""A model's names, and times and units, in words. Files keep the names; pages and the terminal show these."""

import re
from collections.abc import Mapping
from math import floor
from typing import Any

from .groups import NON_REGULAR, OLDEST, Group

ERROR_NAMES = {"se": "standard error", "extra_sd": "own error", "shared_sd": "survey-wide error"}

_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
# For a model that gives no label of its own.
_USUAL = {
    "fsw": "female sex workers",
    "msm": "men who have sex with men",
    "agyw": "women aged 15-24",
    "pwid": "people who inject drugs",
    "plhiv": "people living with HIV",
}
_CAPITALS = {word.lower(): word for word in ("HIV", "AIDS", "ART", "PrEP", "STI", "FSW", "MSM", "AGYW", "CD4", "DALYs")}
_PEOPLE = "women|men|adults|people|children|girls|boys|females?|males?|clients"
_OF_PEOPLE = re.compile(rf".*(?:{_PEOPLE}|fsw|msw|msm|pwid)")
# Any other first word may be a place's name, and keeps its capital.
_COMMON = re.compile(
    rf"(?:{_PEOPLE}|all|their|sex|young|older|former|pregnant|breastfeeding|(?:high|low)-\w+)\b", re.IGNORECASE
)


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def plain_name(name: object, labels: Mapping[str, str]) -> str:
    """The model's own words for a measure, group, option or dimension, or else its name with spaces."""
    if isinstance(name, float):
        return f"{name:g}"
    if words := labels.get(str(name)) or _USUAL.get(str(name)):
        return words
    if (people := str(name).removesuffix(NON_REGULAR)) != str(name):
        return f"{plain_name(people, labels)} with non-regular partners"
    group = Group.parse(str(name))
    # The name must spell its ages out, and be of people: `wave_1_2` is no band.
    is_band = any(map(str.isdigit, str(name))) and not group.place and _OF_PEOPLE.fullmatch(group.people)
    if group.ages and is_band:
        youngest, oldest = group.ages
        return f"{plain_name(group.people, {})} aged {youngest}{'+' if oldest == OLDEST else f'-{oldest}'}"
    return " ".join(_CAPITALS.get(word, word) for word in re.sub(r"(?<=\d)_(?=\d)", "-", str(name)).split("_"))


def within_sentence(words: str) -> str:
    return words[:1].lower() + words[1:] if _COMMON.match(words) else words


def cell_name(cell: Mapping[str, Any], labels: Mapping[str, str]) -> str:
    """A cell of a result. A number means nothing without its dimension's name, or the model's phrase for it."""

    def words(dim: str, value: Any) -> str:
        if phrase := labels.get(f"{dim} {{}}"):
            return phrase.replace("{}", plain_name(value, labels))
        is_named = isinstance(value, str) and not value[:1].isdigit()
        return plain_name(value, labels) if is_named else f"{plain_name(dim, labels)} {plain_name(value, labels)}"

    parts = [words(dim, value) for dim, value in cell.items()]
    return ", ".join([*parts[:1], *map(within_sentence, parts[1:])])


def time_in_words(when: str, time_unit: str) -> str:
    """From a target's `year` or `date`: 2016.5 is mid-2016, and 3 in a model of days is day 3."""
    if not (found := re.fullmatch(r"(-?[\d.]+)(?:-(-?[\d.]+))?", when)):
        return when.replace("/", " to ")
    times = [float(part) for part in found.groups() if part]
    if time_unit != "year" or not 1800 < times[0] < 2200:
        return f"{time_unit}{'s' * (len(times) - 1)} {' to '.join(f'{time:g}' for time in times)}"
    if all(time.is_integer() for time in times):
        return " to ".join(f"{time:.0f}" for time in times)
    if times[1:]:  # A span ends as its next month begins.
        return " to ".join(dict.fromkeys((_month(times[0] + 0.004), _month(times[1] - 0.004))))
    return f"mid-{floor(times[0])}" if times[0] % 1 == 0.5 else _month(times[0] + 0.001)


def _month(time: float) -> str:
    return f"{_MONTHS[int(time % 1 * 12)]} {floor(time)}"


def quantity_in_words(measure: str, group: str, when: str, labels: Mapping[str, str]) -> str:
    """Such as "HIV incidence, women aged 25-34, 2017". `when` is in words already."""
    who = within_sentence(plain_name(group, labels)) if group != "all" or group in labels else ""
    return capital(", ".join(filter(None, (plain_name(measure, labels), who, when))))


def plain_unit(unit: str) -> str:
    """From "per 100000 USD", "per US$100,000"."""
    unit = re.sub(r"(?<=per )\d{4,}\b", lambda found: f"{int(found[0]):,}", unit)
    return re.sub(r"\bUSD\b", "US$", re.sub(r"(?<=per )([\d,]+) USD\b", r"US$\1", unit))


def priced(amount: str, unit: str) -> str:
    """An amount of money, in a unit such as "USD" or "rand per DALY averted"."""
    unit, size = plain_unit(unit), amount.removeprefix("-")
    return f"{'-' * (size != amount)}US${size}{unit[3:]}" if unit.startswith("US$") else f"{amount} {unit}"
