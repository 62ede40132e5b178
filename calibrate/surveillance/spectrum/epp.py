"""EPP's .xml: the surveys and antenatal data of each region or population that it fits.

Java's XMLEncoder wrote it, and it is read as plain XML. That encoder leaves out whatever is at its default, so an
array's missing entry is 0, and it writes an object that comes again as a reference to the first.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isfinite
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from ....core.errors import InputError
from ....core.notices import fault

# Series of data start here, whatever the workset's first year.
_FIRST_DATA_YEAR = 1985
_DEFAULT_SURVEY_YEAR = 2009
_KEY_POPULATIONS = {1: "msm", 2: "msw", 3: "fsw", 4: "clients", 5: "pwid", 6: "prisoners", 7: "transgender"}
_ANTENATAL_FLAG = 8
# A file with five populations has 70,000 marks. This many take up to 300 MB once parsed.
_MOST_MARKS = 1_500_000
_LONGEST_ARRAY = 5_000
_MOST_YEARS = 150
_MOST_SETS = 500
_LONGEST_TEXT = 200
# Over all the arrays that are read, since a few bytes can declare a long one, or refer to it again.
_MOST_ENTRIES = 2_000_000


class UnknownLayoutError(InputError):
    """The .xml is sound, but is not laid out as we know."""


class Prevalence(NamedTuple):
    """The percentage positive among those tested in a year."""

    year: int
    percent: float
    tested: float


class EppSurvey(NamedTuple):
    """A household survey's figure at 15-49, for one set. Incidence is per 100 person-years."""

    measure: str
    name: str
    year: int
    percent: float
    standard_error: float


class Site(NamedTuple):
    """A clinic or a study, with its sentinel rounds and its routine testing."""

    name: str
    is_used: bool
    sentinel: list[Prevalence]
    routine: list[Prevalence]


@dataclass(frozen=True)
class EppSet:
    """A region or a population. `group` is whom its sites test, and `people` its size at 15-49 by year."""

    name: str
    group: str
    is_antenatal: bool
    people: dict[int, float]
    surveys: list[EppSurvey]
    census: list[Prevalence]
    sites: list[Site]


@dataclass(frozen=True)
class Workset:
    """All that EPP fits for a file."""

    is_concentrated: bool
    sets: list[EppSet]


def read_workset(content: bytes) -> Workset:
    """The data in EPP's .xml. A document type, and so any entity, is refused."""
    if content.count(b"<") + content.count(b"=") > _MOST_MARKS:
        raise InputError(fault("spectrum.xml_too_large"))
    try:
        root = ElementTree.fromstring(content, forbid_dtd=True)
    except DefusedXmlException:
        raise InputError(fault("spectrum.xml_entities")) from None
    except (ParseError, LookupError, ValueError):
        raise InputError(fault("spectrum.xml_damaged")) from None
    return _Document(root).workset()


def _unknown(field: str) -> UnknownLayoutError:
    return UnknownLayoutError(fault("spectrum.xml_layout", field=field))


def _is_a(element: Element, java_class: str) -> bool:
    return element.get("class", "").endswith(f".{java_class}")


class _Document:
    """The parsed .xml, in which references are followed."""

    def __init__(self, root: Element) -> None:
        self._root = root
        self._by_id = {element.get("id"): element for element in root.iter() if element.get("id")}
        self._entries = 0

    def workset(self) -> Workset:
        workset = next((each for each in self._root if _is_a(each, "Workset")), None)
        if workset is None:
            raise _unknown("Workset")
        kind = self._choice(workset, "epidemicType", ("GENERALIZED", "CONCENTRATED", "LOW_LEVEL"))
        first_year = int(self._number(self._property(workset, "worksetStartYear"), "worksetStartYear", default=1970))
        sets = [each for each in workset.iter("object") if _is_a(each, "ProjectionSet")]
        if len(sets) > _MOST_SETS:
            raise InputError(fault("spectrum.xml_too_large"))
        return Workset(kind != "GENERALIZED", [self._set(each, first_year) for each in sets])

    def _set(self, holder: Element, first_year: int) -> EppSet:
        is_antenatal = self._choice(holder, "dataInputMode", ("ANC", "HSS")) == "ANC"
        flags = [index for index, flag in enumerate(self._numbers(holder, "specSubPop")) if flag]
        group = next((_KEY_POPULATIONS[flag] for flag in flags if flag in _KEY_POPULATIONS), "adults")
        census = self._series(
            self._property(holder, "censusPMTCTSurvData"), self._property(holder, "censusPMTCTSampleSizes"), "census"
        )
        return EppSet(
            name=_text(self._property(holder, "name")),
            group="pregnant_women" if is_antenatal or _ANTENATAL_FLAG in flags else group,
            is_antenatal=is_antenatal,
            people=dict(enumerate(self._numbers(holder, "pop15to49"), first_year)),
            surveys=[*self._surveys_in_arrays(holder), *self._surveys_in_list(holder)],
            census=census if is_antenatal else [],
            sites=list(self._sites(holder, is_antenatal)),
        )

    def _sites(self, holder: Element, is_antenatal: bool) -> Iterator[Site]:
        names, used, *grids = (
            dict(enumerate(self._array(self._property(holder, field), field)))
            for field in (
                "siteNames",
                "siteSelected",
                "survData",
                "survSampleSizes",
                "PMTCTData",
                "PMTCTSiteSampleSizes",
            )
        )
        for index, name in names.items():
            percents, sizes, routine_percents, routine_sizes = (grid.get(index) for grid in grids)
            sentinel = self._series(percents, sizes, "survData")
            routine = self._series(routine_percents, routine_sizes, "PMTCTData") if is_antenatal else []
            yield Site(_text(name), _text(used.get(index)) == "true", sentinel, routine)

    def _series(self, percents: Element | None, sizes: Element | None, field: str) -> list[Prevalence]:
        """The years in which anyone was tested. -1 is missing, and an entry that is left out is 0%."""
        figures = [self._number(each, field) for each in self._array(percents, field)]
        tested = [self._number(each, field) for each in self._array(sizes, field)]
        if len(figures) > _MOST_YEARS or any(figure > 100 for figure in figures):
            raise _unknown(field)
        pairs = enumerate(zip(figures, tested, strict=False), _FIRST_DATA_YEAR)
        return [Prevalence(year, percent, size) for year, (percent, size) in pairs if percent >= 0 and size > 0]

    def _surveys_in_arrays(self, holder: Element) -> Iterator[EppSurvey]:
        """The layout of Spectrum 5.63 and before."""
        years, used = (self._numbers(holder, field) for field in ("surveyYears", "surveyIsUsed"))
        for measure, fields in {
            "prevalence": ("surveyHIV", "surveyStandardError"),
            "incidence": ("inputInc", "inputIncSE"),
        }.items():
            percents, errors = (self._numbers(holder, field) for field in fields)
            if measure == "prevalence" and any(used) and not len(years) == len(percents) == len(errors):
                raise _unknown("surveyHIV")
            for year, is_used, percent, error in zip(years, used, percents, errors, strict=False):
                if is_used and percent >= 0 and error > 0:
                    yield _survey(measure, "", year, percent, error)

    def _surveys_in_list(self, holder: Element) -> Iterator[EppSurvey]:
        """The layout of Spectrum 5.74, with an object for each survey."""
        listed = [void for void in holder if void.get("property") == "surveyData"]
        for addition in (each for void in listed for each in void.iter("void") if each.get("method") == "add"):
            survey = self._value(addition)
            if survey is None or not _is_a(survey, "SurveyData"):
                raise _unknown("surveyData")
            own = self._fields(survey)
            parts = {void.get("property"): self._fields(void) for void in survey}
            totals = parts.get("aggregateData", {})
            is_empty = own.keys() <= {"name", "year"} and parts.keys() <= {None}
            if is_empty or _text(own.get("used")) == "false":
                continue
            if not totals.keys() & {"surveyHIV", "surveyStandardError"}:
                raise _unknown("surveyData")
            name = _text(own.get("name"))
            year = self._number(own.get("year"), "year", default=_DEFAULT_SURVEY_YEAR)
            percent, error = (self._number(totals.get(field), field) for field in ("surveyHIV", "surveyStandardError"))
            if percent >= 0:
                yield _survey("prevalence", name, year, percent, error)
            # These fields' names are from the reader in mrc-ide/epp. No file that we have seen holds them.
            fields = {field: value for part in (own, *parts.values()) for field, value in part.items()}
            if _text(fields.get("usingIncidenceData")) == "true":
                percent, error = (self._number(fields.get(field), field) for field in ("incidence", "standardError"))
                if percent >= 0:
                    yield _survey("incidence", name, year, percent, error)

    def _fields(self, holder: Element) -> dict[str, Element | None]:
        """An object's public fields. Each is written as a call that gets it by name, and another that sets it."""
        self._spend(len(holder))
        getters = (void for void in holder if void.get("method") == "getField" and len(void) == 2)
        return {_text(name): self._value(setter) for name, setter in getters}

    def _property(self, holder: Element, name: str) -> Element | None:
        return next((self._value(void) for void in holder if void.get("property") == name), None)

    def _value(self, holder: Element) -> Element | None:
        """What a property, an entry or a call holds."""
        if not len(holder):
            return None
        reference = holder[-1].get("idref")
        if reference and reference not in self._by_id:
            raise _unknown(reference)
        return self._by_id[reference] if reference else holder[-1]

    def _choice(self, holder: Element, name: str, choices: tuple[str, ...]) -> str:
        """An enumeration's constant. With none, it is the first."""
        value = self._property(holder, name)
        chosen = choices[0] if value is None else value.get("field") or _text(value.find("string"))
        if chosen not in choices:
            raise _unknown(name)
        return chosen

    def _numbers(self, holder: Element, name: str) -> list[float]:
        return [self._number(each, name) for each in self._array(self._property(holder, name), name)]

    def _array(self, array: Element | None, name: str) -> list[Element | None]:
        if array is None or array.tag == "null":
            return []
        length = _whole(array.get("length", ""), name)
        if array.tag != "array" or length > _LONGEST_ARRAY:
            raise _unknown(name)
        self._spend(length + len(array))
        entries: list[Element | None] = [None] * length
        for void in array:
            index = _whole(void.get("index", ""), name)
            if index >= length:
                raise _unknown(name)
            entries[index] = self._value(void)
        return entries

    def _spend(self, entries: int) -> None:
        self._entries += entries
        if self._entries > _MOST_ENTRIES:
            raise InputError(fault("spectrum.xml_too_large"))

    def _number(self, element: Element | None, name: str, default: float = 0.0) -> float:
        if element is None:
            return default
        if element.tag == "boolean":
            return float(_text(element) == "true")
        try:
            value = float(_text(element))
        except ValueError:
            raise _unknown(name) from None
        return value if isfinite(value) else -1.0


def _survey(measure: str, name: str, year: float, percent: float, error: float) -> EppSurvey:
    if not (1970 <= year <= 2100 and percent <= 100 and 0 <= error <= 100):
        raise _unknown("surveyHIV" if measure == "prevalence" else "incidence")
    return EppSurvey(measure, name, int(year), percent, error)


def _text(element: Element | None) -> str:
    return "" if element is None else " ".join((element.text or "")[:_LONGEST_TEXT].split())


def _whole(text: str, name: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 10):
        raise _unknown(name)
    return int(text)
