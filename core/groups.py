"""Groups of people, and the one grammar of their names: `women`, `agyw`, `men_70_plus`, `fsw_20_24`, `women_urban`."""

import re
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

type Ages = tuple[int, int]
"""The youngest and the oldest age, both included."""
type Sex = Literal["women", "men"]

OLDEST = 999
"""The upper end of an open band, such as 70 and over."""
ALL_AGES: Ages = (0, OLDEST)
ADULT_AGES: Ages = (15, 49)
"""What `women`, `men` and `adults` mean when they give no ages, as in HIV surveys."""
NON_REGULAR = "_non_regular"
"""Ends the name of those of a group who had a non-regular partner in the last twelve months."""

_YOUNG_WOMEN: Ages = (15, 24)
_GENERAL = ("women", "men", "adults", "children", "people", "agyw")
_SEX_WORKERS: dict[Sex, str] = {"women": "fsw", "men": "msw"}
_WITH_AGES = re.compile(r"(?P<people>.+?)_(?:(?P<first>\d{1,2})_(?P<last>\d{1,3}|plus)|all_ages)(?:_(?P<place>.+))?")
_OLDEST_COUNTED = 100


@dataclass(frozen=True)
class Group:
    """Who a figure is about. Its `name` is its spelling in tables.

    Attributes:
        population: A key population or a model's own group, such as `sex_workers`. None is the general population.
        sex: None means both, or that the population says it, as `msm` does.
        ages: None means the population's usual ages, which for the general population are 15 to 49.
        place: Where they live, or whatever else narrows the group, such as `urban`.
    """

    population: str | None = None
    sex: Sex | None = None
    ages: Ages | None = None
    place: str | None = None

    @staticmethod
    @cache
    def parse(name: str) -> "Group":
        """The group that a name spells. A name that follows no rule is a population of its own."""
        if found := _WITH_AGES.fullmatch(name):
            ages = ALL_AGES
            if found["first"]:
                ages = int(found["first"]), OLDEST if found["last"] == "plus" else int(found["last"])
            return replace(_people_named(found["people"]), ages=ages, place=found["place"])
        people, _, place = name.partition("_")
        if people in _GENERAL:
            return replace(_people_named(people), place=place or None)
        return _people_named(name)

    @property
    def name(self) -> str:
        """The shortest spelling: women aged 15 to 49 are `women`, and those aged 15 to 24 are `agyw`."""
        if self.population is None and self.sex == "women" and self.ages == _YOUNG_WOMEN:
            parts = ["agyw"]
        elif self.ages is None or (self.population is None and self.ages == ADULT_AGES):
            parts = [self.people]
        elif self.ages == ALL_AGES:
            parts = [self.people, "all_ages"]
        else:
            parts = [self.people, str(self.ages[0]), "plus" if self.ages[1] == OLDEST else str(self.ages[1])]
        return "_".join([*parts, self.place] if self.place else parts)

    @property
    def people(self) -> str:
        """The name without its ages and place, such as `women` for `agyw`."""
        if self.population == "sex_workers" and self.sex:
            return _SEX_WORKERS[self.sex]
        if self.population:
            return f"{self.population}_{self.sex}" if self.sex else self.population
        youngest, oldest = self.ages or ADULT_AGES
        return self.sex or ("adults" if youngest >= 15 else "children" if oldest < 15 else "people")

    @property
    def members(self) -> frozenset[tuple[Sex, int]]:
        """Each sex and year of age in a group of a whole general population. Any other group has none."""
        if self.population or self.place:
            return frozenset()
        youngest, oldest = self.ages or ADULT_AGES
        sexes: list[Sex] = [self.sex] if self.sex else ["women", "men"]
        return frozenset((sex, age) for sex in sexes for age in range(youngest, min(oldest, _OLDEST_COUNTED) + 1))

    def __str__(self) -> str:
        return self.name


def _people_named(word: str) -> Group:
    if word == "agyw":
        return Group(sex="women", ages=_YOUNG_WOMEN)
    if word == "children":
        return Group(ages=(0, 14))
    for sex, sex_workers in _SEX_WORKERS.items():
        if word == sex:
            return Group(sex=sex)
        if word == sex_workers:
            return Group("sex_workers", sex)
        if word.endswith(f"_{sex}"):
            return Group(word.removesuffix(f"_{sex}"), sex)
    return Group() if word in _GENERAL else Group(word)
