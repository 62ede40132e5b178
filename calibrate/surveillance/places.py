"""Places: a country under any of its names or codes, and the places that a selection asks for."""

import gettext
import re
from functools import cache
from typing import NamedTuple

import pycountry

from ...core.errors import InputError, nearest
from ...core.notices import Location, Notices, fault, note
from ..tables.headers import squash
from .selection import renamings

# Names that publishers use and ISO 3166 does not.
_OTHER_NAMES = {
    "BOL": ["Bolivia (Plurinational State of)"],
    "CIV": ["Ivory Coast"],
    "COD": ["Democratic Republic of the Congo", "Democratic Republic of Congo", "Congo, Dem. Rep.", "DR Congo", "DRC"],
    "COG": ["Congo, Rep.", "Republic of Congo", "Congo-Brazzaville"],
    "CPV": ["Cape Verde"],
    "EGY": ["Egypt, Arab Rep."],
    "GBR": ["UK"],
    "GMB": ["Gambia, The", "The Gambia"],
    "IRN": ["Iran, Islamic Rep."],
    "KOR": ["Korea, Rep.", "Republic of Korea"],
    "LAO": ["Lao PDR", "Lao People Democratic Republic"],
    "MMR": ["Burma"],
    "RUS": ["Russia"],
    "SWZ": ["Swaziland"],
    "TUR": ["Turkey"],
    "VEN": ["Venezuela, RB"],
    "YEM": ["Yemen, Rep."],
}
_LANGUAGES = ("fr", "pt", "es", "sw", "de", "ru", "ar", "id", "vi", "zh_CN")
WORLD_REGION = re.compile(
    r"africa|asia|europe|america|pacific|mediterranean|caribbean|global|world|^(afr|amr|sear|eur|emr|wpr|esa|wca|ssa)o?$",
    re.I,
)


class Place(NamedTuple):
    """A country or an area. `aliases` are its other names and codes, and `within` those of the places around it."""

    name: str = ""
    parent: str = ""
    aliases: tuple[str, ...] = ()
    within: tuple[str, ...] = ()

    @property
    def full_name(self) -> str:
        return f"{self.name}, {self.parent}" if self.parent else self.name


def choose_places(offered: list[Place], asked: str, sheet: Location, notes: Notices) -> dict[Place, str]:
    """The places that `Selection.place` picks, each with the name that it was asked to take, if any."""
    # A comma may be part of one name: "Congo, Rep.".
    pairs = renamings(asked, "place", separator="\n")
    if not any(_matches(offered, pairs[0][0])):
        pairs = renamings(asked, "place")
    chosen: dict[Place, str] = {}
    for wanted, renamed in pairs:
        itself, inside = _matches(offered, wanted)
        if not itself and not inside:
            names = {squash(place.name): place.name for place in offered if place.name}
            near = [names[key] for key in nearest(squash(wanted), names, cutoff=0.7, most=3)]
            cause = fault("surveillance.no_such_place", asked=wanted, near=near, offered=sorted(names.values()))
            raise InputError(cause.at(sheet))
        areas = [place.name for place in inside]
        if inside and itself:
            notes.add(note("surveillance.areas_left_out", place=wanted, areas=areas))
        elif inside:
            notes.add(note("surveillance.areas_read", place=wanted, areas=areas))
        chosen |= dict.fromkeys(itself or inside, renamed)
    return chosen


def _matches(offered: list[Place], wanted: str) -> tuple[list[Place], list[Place]]:
    """The places that are the wanted one, and those inside it. The file's own spelling goes before an ISO code."""
    for key in (squash(wanted), squash(country_name(wanted.upper(), two_letters=True) or wanted)):
        itself = [place for place in offered if key in map(squash, (place.name, place.full_name, *place.aliases))]
        inside = [place for place in offered if key in map(squash, place.within) and place not in itself]
        if key and (itself or inside):
            return itself, inside
    country = country_name(wanted.upper(), two_letters=True) or translated_country(wanted)

    def is_it(name: str) -> bool:
        return bool(country) and country in (translated_country(name), country_name(name.upper(), two_letters=True))

    itself = [place for place in offered if is_it(place.name)]
    return itself, [place for place in offered if any(map(is_it, place.within)) and place not in itself]


def country_name(text: str, two_letters: bool = False) -> str | None:
    """One name for each country. Two-letter codes count only on request: DHS has its own, in which BU is Burundi."""
    key = squash(text)
    if len(key) < (2 if two_letters else 3) or (len(key) <= 3 and not text.isupper()):
        return None
    return _countries().get(key)


def translated_country(text: str) -> str | None:
    """The country's usual name, from its name in another language."""
    return _translations().get(squash(text))


def is_known_area(text: str) -> bool:
    """Whether ISO 3166-2 has a province, county or district of this name."""
    return len(text) > 3 and squash(text) in _areas()


@cache
def _countries() -> dict[str, str]:
    """Each country's usual name, by every squashed name and code that it has."""
    names = {}
    for country in pycountry.countries:
        usual = getattr(country, "common_name", country.name)
        others = [getattr(country, "official_name", usual), *_OTHER_NAMES.get(country.alpha_3, [])]
        usual = others[1] if country.alpha_3 == "COD" else usual
        names |= {squash(name): usual for name in (country.name, usual, country.alpha_2, country.alpha_3, *others)}
    return names


@cache
def _translations() -> dict[str, str]:
    languages = [gettext.translation("iso3166-1", pycountry.LOCALES_DIR, [code], fallback=True) for code in _LANGUAGES]
    return {
        squash(language.gettext(name)): _countries()[squash(country.alpha_3)]
        for country in pycountry.countries
        for name in (country.name, getattr(country, "common_name", country.name))
        for language in languages
    }


@cache
def _areas() -> set[str]:
    return {squash(area.name) for area in pycountry.subdivisions}
