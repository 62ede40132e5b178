"""Regions and districts, from `regions.csv`. Each has a share of the country's uninfected, and of their risk."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from ...core.errors import did_you_mean
from ...core.groups import Group
from ...core.notices import Location, Notice, fault, note
from .. import ModelError, Table
from .groups import GROUPS, KEY_GROUPS, SEX_OF, SHAPE, by_sex
from .rows import Row, as_name, read_rows

REGIONS = Table(
    text=("place", "level", "group", "source"),
    numbers=("population", "prevalence", "art_coverage", "incidence"),
    optional=("level", "group", "source", "prevalence", "art_coverage", "incidence"),
    shares=("prevalence", "art_coverage", "incidence"),
    counts=("population",),
)

CENSUS_YEAR = 2022.5
"""When the table's populations are taken to hold, in checking that its places make up the country."""
# Naomi's populations are up to a quarter off the UN's.
_WHOLE_COUNTRY = (0.7, 1.4)
# Naomi takes a place's incidence to follow its prevalence times 1 - 0.7 x its ART coverage (Eaton et al. 2021). By the
# untreated alone, a small error in a coverage near 100% would be a large one in risk.
_EFFECT_OF_ART = 0.7


class Place(NamedTuple):
    """A place, under the table's own spelling, or as "Lusaka (district)" if two levels have its name.

    The places of one `level` are the whole country, once.
    """

    level: str
    name: str


class Shares(NamedTuple):
    """A part of the country's share of each cell's uninfected people, and of their infections."""

    size: np.ndarray
    risk: np.ndarray


class _Figures(NamedTuple):
    location: Location
    place: Place
    group: str
    row: Row


class Regions:
    """A study's places. `people` is its population in `CENSUS_YEAR`, by sex and age."""

    def __init__(self, table: Table, people: np.ndarray) -> None:
        by_level = defaultdict(list)
        for figures in _told_apart(read_rows(table, _read_figures)):
            by_level[figures.place.level].append(figures)
        self.levels = {name: Level(name, figures, people) for name, figures in by_level.items()}

    @property
    def names(self) -> list[str]:
        """The places of every level."""
        return list(dict.fromkeys(place.name for level in self.levels.values() for place in level.places.values()))

    def named(self, text: str) -> list[Place]:
        """The place of that name at each level that has one. Raises ModelError if none has."""
        if not self.levels:
            raise ModelError(fault("programmes.no_regions", place=text).at(column="place"))
        if found := [place for level in self.levels.values() if (place := level.named(text))]:
            return found
        unknown = fault("programmes.unknown_place", place=text, suggestion=did_you_mean(text, self.names))
        raise ModelError(unknown.at(column="place"))

    def of_one_level(self, texts: Iterable[str]) -> dict[str, Place]:
        """These places, at the first level that has them all. Those of two levels may overlap, and are refused."""
        found = {text: {place.level: place for place in self.named(text)} for text in texts}
        for level in self.levels:
            if all(level in places for places in found.values()):
                return {text: places[level] for text, places in found.items()}
        if not found:
            return {}
        examples = {next(iter(places)): text for text, places in found.items() if len(places) < len(self.levels)}
        raise ModelError(fault("programmes.mixed_levels", examples=examples).at(column="place"))

    def shares(self, place: Place) -> Shares:
        return self.levels[place.level].shares[place]


@dataclass(frozen=True)
class Level:
    """One way of dividing the country. Its figures are held against each other only when a place of it is used."""

    name: str
    figures: Sequence[_Figures]
    people: np.ndarray

    @cached_property
    def places(self) -> dict[str, Place]:
        """By the letters and digits of their names."""
        return {_key(each.place.name): each.place for each in reversed(self.figures)}

    def named(self, text: str) -> Place | None:
        """The place of that name, which may have the level's own after it."""
        key = _key(text)
        level = _key(self.name)
        return self.places.get(key) or self.places.get(key + level) or self.places.get(key.removesuffix(level))

    @cached_property
    def shares(self) -> Mapping[Place, Shares]:
        """Each place's shares. A cell takes those of the narrowest group that holds it, or else of the most alike."""
        groups = list(self._by_group)
        sizes, risks = np.array([self._shares_within(group) for group in groups]).transpose(1, 2, 0)
        nearest = np.argmin([_distance(GROUPS[group]) for group in groups], axis=0)
        return {
            place: Shares(size[nearest], risk[nearest])
            for place, size, risk in zip(self.places.values(), sizes, risks, strict=True)
        }

    @property
    def basis(self) -> Notice:
        """A note of what the places' shares rest on."""
        by_incidence = [_all_give(rows, "incidence") for rows in self._by_group.values()]
        return note(
            "programmes.places_are_simple",
            level=self.name,
            groups=list(self._by_group),
            by_incidence=any(by_incidence),
            by_prevalence=not all(by_incidence),
            source=next((each.row["source"] for each in self.figures if each.row["source"]), None),
        )

    @cached_property
    def _by_group(self) -> dict[str, list[_Figures]]:
        """For each group, a row for each place, in order."""
        found: dict[str, dict[str, _Figures]] = defaultdict(dict)
        for each in self.figures:
            if found[each.group].setdefault(_key(each.place.name), each) is not each:
                raise ModelError(
                    fault("programmes.repeated_place", place=each.place.name, group=each.group).at(each.location)
                )
        for group, rows in found.items():
            if missing := [place.name for key, place in self.places.items() if key not in rows]:
                raise ModelError(fault("programmes.place_lacks_group", places=missing, group=group).at(self._file))
        return {group: [rows[key] for key in self.places] for group, rows in found.items()}

    @property
    def _file(self) -> Location:
        location = self.figures[0].location
        return Location(location.file, location.sheet)

    def _shares_within(self, group: str) -> tuple[np.ndarray, np.ndarray]:
        """Each place's share of one group's uninfected, and of its infections."""
        rows = self._by_group[group]

        def column(name: str) -> np.ndarray:
            return np.array([each.row[name] for each in rows]) if _all_give(rows, name) else np.zeros(len(rows))

        population = column("population")
        national = self.people[by_sex(GROUPS[group]) > 0].sum()
        if not _WHOLE_COUNTRY[0] <= population.sum() / national <= _WHOLE_COUNTRY[1]:
            found = fault(
                "programmes.not_the_country", level=self.name, group=group, total=population.sum(), national=national
            )
            raise ModelError(found.at(self._file, column="population"))
        uninfected = population * (1 - column("prevalence"))
        if _all_give(rows, "incidence"):
            infections = uninfected * column("incidence")
        else:
            infections = uninfected * column("prevalence") * (1 - _EFFECT_OF_ART * column("art_coverage"))
        if not infections.any():
            raise ModelError(fault("programmes.no_risk_by_place", level=self.name, group=group).at(self._file))
        return uninfected / uninfected.sum(), infections / infections.sum()


def _read_figures(row: Row, location: Location) -> _Figures:
    group = as_name(row["group"] or "adults")
    if group not in GROUPS or group in KEY_GROUPS:
        raise ModelError(fault("programmes.not_by_age", group=row["group"]).at(column="group"))
    if row["population"] <= 0:
        raise ModelError(fault("programmes.no_population", given=row["population"]).at(column="population"))
    for column in REGIONS.shares:
        figure = row[column]
        if figure is not None and not (0 <= figure < 1 or (column, figure) == ("art_coverage", 1)):
            raise ModelError(fault("programmes.not_a_proportion", given=figure).at(column=column))
    place = Place((row["level"] or "region").lower(), row["place"])
    return _Figures(location, place, Group.parse(group).name, row)


def _told_apart(rows: Sequence[_Figures]) -> Iterator[_Figures]:
    """The rows, with its level after each name that two levels have. A district may be a small part of its namesake."""
    levels_of = defaultdict(set)
    for each in rows:
        levels_of[_key(each.place.name)].add(each.place.level)
    for each in rows:
        level, name = each.place
        yield each._replace(place=Place(level, f"{name} ({level})")) if len(levels_of[_key(name)]) > 1 else each


def _all_give(rows: Sequence[_Figures], column: str) -> bool:
    """Whether a column is filled. One that is filled for only some of the places is refused."""
    blank = [each for each in rows if each.row[column] is None]
    if 0 < len(blank) < len(rows):
        raise ModelError(fault("programmes.partly_blank").at(blank[0].location, column=column))
    return not blank


def _distance(cells: np.ndarray) -> np.ndarray:
    """How ill a group's figures suit each cell: worst if of the other sex, then if of other ages, then if wide."""
    has_sex = by_sex(cells).any(axis=1)[SEX_OF]
    return np.broadcast_to(2 * ~has_sex[:, None] + (1 - cells) + cells.mean() / 2, SHAPE)


def _key(name: str) -> str:
    """A name whatever its case, accents and spaces: Murang'a is Muranga."""
    return "".join(filter(str.isalnum, normalize("NFKD", name).casefold()))
