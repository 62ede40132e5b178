"""What a header, a title or a row's label says: measure, unit, people, year and kind of figure.

Only known words are consumed. Any other is kept in `rest`, which stops "syphilis prevalence" from being read as
HIV's, or "urban women" as all women.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from ...core.groups import ALL_AGES, OLDEST, Ages, Group
from ..tables.dates import YEARS, Years, find_years, is_time
from ..tables.headers import fold, slug
from ..tables.units import COUNT, take_unit
from . import vocabulary as words
from .publishers import INDICATOR_CODES

_BOUND = r"(?:lower|upper|low|high|lo|hi|[lu](?:c[li]|b|l))"
_LEVEL = re.compile(
    rf"\b([5-9]\d) ?%? ?(?={words.INTERVAL}\b|{_BOUND}\b)"
    rf"|\b((?:{words.INTERVAL}|{_BOUND})[ (]*(?:a )?)([5-9]\d)\b ?%?"
)
_AGE_BAND = re.compile(
    r"\[ ?(\d\d?) ?[:,-] ?(\d{1,3}) ?\)"
    r"|(?:\by(?:ears)?|(?<![\d.]))(\d{1,3})(?: ?(?:-|to|a|t) ?| )(\d{1,3})(?![\d.])"
    r"|(>=? ?|\bover )?(?<![\d.])(\d\d)(?: ?(?:years?|ans))?( ?\+| ?plus\b| (?:and|or) (?:over|older|above))?(?![\d.])"
)
# The measure that is meant when a count is given as a share or rate, or the other way round.
_BY_UNIT = {
    "on_art": "art_coverage",
    "art_coverage": "on_art",
    "new_infections": "incidence",
    "incidence": "new_infections",
    "prevalence": "plhiv",
}
_STAGES = {"young": (15, 24), "children": (0, 14)}
_ABOUT_HIV = re.compile(r"\b(hiv|vih|vvu)\b")
_OF_SOMETHING_ELSE = re.compile(
    r"ence of (?!hiv(-1|/aids)?( infection)?($|[,.(]| \W| among| in | by | and | per | \d))|ratio\b"
)
# "Population in thousands" is not such a line, since it may speak of one column among others.
_ONLY_A_MULTIPLE = re.compile(
    rf"(?:\W|notes?|units?|all|figures|numbers|values|are)*(?:{'|'.join(words.MULTIPLES.values())})\W*"
)
# The general population, and the key populations whose own name does not say their sex.
_OF_EITHER_SEX = (None, "sex_workers", "pwid", "prisoners", "transgender")


class Facets(NamedTuple):
    """All that a label says. Each is None where it says nothing, and `rest` holds the words that are not known."""

    measure: str | None = None
    unit: int | None = None
    population: str | None = None
    sex: str | None = None
    ages: Ages | None = None
    years: Years | None = None
    role: str | None = None  # "estimate", "low", "tested": the kind of figure
    level: float | None = None
    bracket: str | None = None  # what a lone number in brackets is, as in "% (SE)"
    variant: str | None = None  # "weighted", "crude": one quantity, estimated in different ways
    times: int | None = None  # 1000, for a number of people in thousands
    timing: str | None = None  # "end", for a figure at year-end
    rest: str | None = None

    def settled(self) -> "Facets":
        """With the measure that the unit implies: people on ART, in percent, are ART coverage."""
        if not self.measure or not self.unit:
            return self
        if (self.unit == COUNT) == (self.measure in words.COUNTED):
            return self
        if other := _BY_UNIT.get(self.measure):
            return self._replace(measure=other)
        return self._replace(measure=None, rest=self.rest or self.measure)

    def over(self, other: "Facets") -> "Facets":
        """These facets, with the other's where these say nothing."""
        merged = Facets(*(mine or theirs for mine, theirs in zip(self, other, strict=True)))  # type: ignore[arg-type]
        sex = other.sex if self.sex == "both" and other.sex else merged.sex
        rest = " ".join(dict.fromkeys(filter(None, (other.rest, self.rest))))
        return merged._replace(sex=sex, rest=rest or None)

    @property
    def names_people(self) -> bool:
        return bool(self.population or self.sex or self.ages)


class _Text:
    """Folded text that is used up as its phrases are recognised."""

    def __init__(self, text: str) -> None:
        self.left = text

    def take(self, pattern: str) -> bool:
        self.left, count = re.subn(rf"(?<![a-z])(?:{pattern})(?![a-z])", " ", self.left)
        return count > 0

    def take_all(self, patterns: dict[str, str]) -> list[str]:
        return [name for name, pattern in patterns.items() if self.take(pattern)]


@lru_cache(maxsize=16384)
def describe(label: str) -> Facets:
    """What a label says. The order matters, since each step uses up the words that it recognises."""
    if is_time(label):
        return Facets(years=find_years(label))
    folded = fold(INDICATOR_CODES.get(label.upper(), label))
    for pattern, plain in words.REWRITES:
        folded = re.sub(pattern, plain, folded)
    text = _Text(folded)
    level = _take_level(text)
    bracket = next((name for name, pattern in words.BRACKETS.items() if re.search(pattern, text.left)), None)
    if bracket:
        text.left = re.sub(words.BRACKETS[bracket], " estimate % " if bracket == "count" else " estimate ", text.left)
    unit, text.left = take_unit(text.left)
    times = next((multiple for multiple, pattern in words.MULTIPLES.items() if text.take(pattern)), None)
    timing = next(iter(text.take_all(words.TIMINGS)), None)
    years = find_years(text.left)
    if years:
        text.left = YEARS.sub(" ", text.left)
    bands = _take_ages(text)
    populations = text.take_all(words.POPULATIONS)
    of_people = text.take(words.LIVING_WITH_HIV)
    has_adults = bool(re.search(rf"(?<![a-z])(?:{words.GROWN_UP})(?![a-z])", text.left))
    sexes = text.take_all(words.SEXES)
    stages = text.take_all(words.LIFE_STAGES)
    measures = _take_measures(text, has_unit=bool(unit))
    if of_people and not measures:
        measures = ["plhiv"]
    measure = measures[0] if measures else None

    is_bare_n = bool(re.search(r"\bn\b", text.left)) and measure in words.COUNTED
    says_count = bool(re.search(r"\bcounts?\b", text.left))
    role = _take_role(text, bool(measures or unit))
    if says_count and role in ("low", "high"):
        unit = unit or COUNT
    if role == "count" or times or (role == "tested" and is_bare_n):
        unit = unit or COUNT
        role = None if role in ("count", "tested") else role
    variants = [word for word in words.VARIANTS if text.take(word)]
    text.take(words.FILLER)
    rest = re.findall(r"\w+", text.left)
    # A label that names two of a kind is not one that we understand.
    rest += [*measures[1:], *populations[1:]]
    if of_people and measures[0] in words.UNASKED and unit != COUNT:
        rest.append("living with hiv")
    sex = "both" if {"women", "men"} <= set(sexes) else next(iter(sexes), None)
    if has_adults and "children" in stages:
        # Adults and children are everyone, unless a band stops short. Women and children are no one group.
        is_everyone = "both" in (sex, *sexes) and all(low == 0 or high == OLDEST for low, high in bands)
        bands = [ALL_AGES] if is_everyone else []
        rest += [] if is_everyone else stages
    elif not bands and len(stages) == 1 and stages[0] in _STAGES and not (populations and "children" in stages):
        bands = [_STAGES[stages[0]]]
    elif not bands:
        rest += stages
    rest += (f"{low} {high}" for low, high in bands[1:])
    return Facets(
        measure=measure,
        unit=unit,
        population=next(iter(populations), None),
        sex=sex,
        ages=next(iter(bands), None),
        years=years,
        role=role,
        level=level,
        bracket=bracket,
        variant=" ".join(variants) or None,
        times=times,
        timing=timing,
        rest=" ".join(rest) or None,
    )


def _take_measures(text: _Text, has_unit: bool) -> list[str]:
    measures = text.take_all(words.MEASURES)
    if has_unit and not measures:
        return text.take_all(words.MEASURES_GIVEN_A_UNIT)
    if has_unit and measures == ["new_infections"]:
        text.take("number of")
        return ["incidence"]
    return measures


def mentions_hiv(folded: str) -> bool:
    return bool(_ABOUT_HIV.search(folded))


def is_total(text: str) -> bool:
    return bool(re.fullmatch(words.TOTAL, fold(text)))


def _take_level(text: _Text) -> float | None:
    match = _LEVEL.search(text.left)
    if not match:
        return None
    text.left = _LEVEL.sub(lambda found: f" {found[2] or ''} ", text.left)
    return int(match[1] or match[3]) / 100


def _take_ages(text: _Text) -> list[Ages]:
    bands: list[Ages] = [ALL_AGES] if text.take(words.ALL_AGES) else []

    def band(match: re.Match[str]) -> str:
        start, stop, low, high, above, age, onward = match.groups()
        if start:
            bands.append((int(start), int(stop) - 1))
        elif low and int(low) <= int(high):
            bands.append((int(low), OLDEST if int(high) >= 99 else int(high)))
        elif above or onward:
            is_strictly_above = bool(above) and "=" not in above
            bands.append((int(age) + 1 if is_strictly_above else int(age), OLDEST))
        else:
            return match[0]
        return " "

    text.left = _AGE_BAND.sub(band, text.left)
    if under := re.search(r"(?:<(=?) ?|\bunder )(\d\d)\b", text.left):
        oldest = int(under[2]) if under[1] else int(under[2]) - 1
        bands.append((0, oldest))
        text.left = text.left.replace(under[0], " ")
    return list(dict.fromkeys(bands))


def _take_role(text: _Text, is_rate: bool) -> str | None:
    roles = text.take_all(words.ROLES)
    if not roles:
        return None
    if "low" in roles and "high" in roles:
        return "interval"
    if roles[0] == "interval" and "estimate" in roles:
        return "estimate"
    if roles[0] == "number":
        return "count" if is_rate or "estimate" in roles else "tested"
    return roles[0]


class Title(NamedTuple):
    """What the lines above a table say of every figure in it.

    `facets.rest` is set if the table is not about HIV. `subgroup` is what follows "among" and is not known.
    """

    facets: Facets = Facets()
    subgroup: str | None = None
    text: str = ""


def read_title(lines: list[str], footnotes: Sequence[str] = ()) -> Title:
    """What the main title says, with a multiple or an interval's level that has a line of its own, above or below."""
    title = _main_title(lines)
    remarks = {line: fold(line) for line in (*lines, *footnotes)}
    levels = {
        int(match[1] or match[3]) / 100: line for line, text in remarks.items() for match in _LEVEL.finditer(text)
    }
    multiples = {describe(text).times: line for line, text in remarks.items() if _ONLY_A_MULTIPLE.fullmatch(text)}
    for facet, said in (("level", levels), ("times", multiples)):
        if len(said) == 1 and not getattr(title.facets, facet):
            [(value, line)] = said.items()
            text = "; ".join(dict.fromkeys(filter(None, (title.text, line))))
            title = title._replace(facets=title.facets._replace(**{facet: value}), text=text)
    return title


def _main_title(lines: list[str]) -> Title:
    """The first line that names a measure, where prevalence and incidence go before the others."""
    for line in sorted(lines, key=lambda line: describe(line).measure not in words.UNASKED):
        text = re.sub(r"^(table|tableau|tabela|figure) \S+", "", fold(line))
        facets = describe(text)
        if not facets.measure:
            continue
        if facets.measure in words.ON_REQUEST and {"conditional", *words.ON_REQUEST} & set((facets.rest or "").split()):
            return Title(Facets(rest=facets.rest), None, line)
        subject, _, among = text.partition(" among ")
        # The subject, and then the people, end where the place, the breakdown or the survey's name begins.
        opening, people = (describe(re.split(r"[,:;(]| (?:in|by|from|at) ", part)[0]) for part in (subject, among))
        if _OF_SOMETHING_ELSE.search(subject) or (opening.measure and opening.rest and not mentions_hiv(subject)):
            return Title(Facets(rest=opening.rest or subject), None, line)
        if re.search(r"prevalence.*incidence|incidence.*prevalence", text):
            facets = facets._replace(measure=None, unit=None)
        return Title(facets._replace(rest=None, role=None, bracket=None, variant=None), people.rest, line)
    # A line that names no measure is trusted only if it is nothing but a unit, such as "(per 1000)".
    units = {describe(line).unit: line for line in lines if describe(line).unit and not describe(line).rest}
    if len(units) != 1:
        return Title()
    unit, line = units.popitem()
    return Title(Facets(unit=unit), None, line)


def group_name(people: Facets) -> str:
    """`fsw`, `women`, `agyw`, `men_25_34`; words that were not understood are kept, as in `women_urban`."""
    rest = slug(people.rest or "")
    if not people.names_people:
        return rest
    sex = None
    if people.sex in ("women", "men") and people.population in _OF_EITHER_SEX:
        sex = people.sex
    ages = people.ages
    # Surveys of a key population take whoever is old enough, so only a narrower band is a group of its own.
    if people.population and ages and ages[0] <= 18 and ages[1] >= 49:
        ages = None
    return Group(people.population, sex, ages, rest or None).name


def group_asked(text: str) -> str:
    """The name of a group as a user typed it: "Female sex workers" is `fsw`."""
    people = describe(text)
    return slug(text) if people.rest or not people.names_people else group_name(people)


@lru_cache(maxsize=4096)
def label_kind(header: str) -> str | None:
    """What a column of this name says about its rows: their place, year, sex and so on."""
    name = " ".join(re.sub(rf"{words.COLUMN_SUFFIXES}|\W", " ", fold(header)).split())
    return next((kind for kind, pattern in words.LABEL_COLUMNS.items() if re.fullmatch(pattern, name)), None)
