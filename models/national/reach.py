"""Whom the rows of a programme reach, among groups and places that have no states of their own.

Within a cell, such a group is a share w of the uninfected with a relative risk R, and so has the share wR / sum(wR) of
the cell's infections. The fit is untouched. Partners, motherhood and place are taken to be independent of each other.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...core.errors import did_you_mean
from ...core.groups import NON_REGULAR
from ...core.notices import Location, Notice, fault, note
from .. import ModelError, Table
from .groups import FIRST_AGES, GROUPS, KEY_GROUPS, LABELS, SEX_OF, SEXES, SHAPE, by_sex
from .regions import Place, Regions, Shares
from .rows import Row, as_name, read_rows

_PARTNERS = ("no_sex", "cohabiting", "non_regular")
BEHAVIOUR = Table(text=("group", "source"), numbers=_PARTNERS, optional=("source",))

MOTHERS = ("pregnant_women", "breastfeeding_women")
TO_INFANT = np.array([0.181, 0.269, 0.0])
"""The share of infants infected by a mother who is infected in pregnancy, in breastfeeding, or neither (Spectrum)."""
_PREGNANCY_YEARS = 0.75

# Incidence with non-regular partners over that with one cohabiting partner, by sex and age (UNAIDS' SHIPP tool).
_NON_REGULAR_RISK = np.where(FIRST_AGES < 25, [[1.72], [1.89]], 2.1)
_IS_KEY = sum(GROUPS[group] for group in KEY_GROUPS) > 0
_IS_WOMAN = GROUPS["women_15_plus"] > 0

# A cell's people are split by motherhood (pregnant, breastfeeding, neither) and by partners (non-regular, other).
_STRATA = (3, 2, *SHAPE)
_OTHER_NAMES = {
    "pregnant": "pregnant_women",
    "breastfeeding": "breastfeeding_women",
    **{as_name(LABELS[group]): group for group in KEY_GROUPS},
}


class Line(Protocol):
    """People to whom something is offered. With no place, they are the whole country's."""

    @property
    def group(self) -> str: ...

    @property
    def place(self) -> Place | None: ...


@dataclass(frozen=True)
class Reach:
    """The people whom some lines reach, in segments that do not overlap.

    Attributes:
        member: By segment and line, whether the line reaches the segment.
        size: By segment and cell, its share of the cell's uninfected.
        risk: Likewise, its share of the cell's infections.
        to_infants: Likewise, the infants whom it infects for each infection in the whole cell.
    """

    member: np.ndarray
    size: np.ndarray
    risk: np.ndarray
    to_infants: np.ndarray


class Strata:
    """How a study's cells divide, by partners, motherhood and place.

    `births` gives the births in a woman-year by age at a time, and is None if the study has no fertility of its own.
    """

    def __init__(
        self,
        behaviour: Table,
        regions: Regions,
        births: Callable[[float], np.ndarray] | None,
        breastfeeding_years: float,
    ) -> None:
        self.regions = regions
        self.has_births = births is not None
        self._births = births
        self._breastfeeding_years = breastfeeding_years
        self._non_regular = _read_behaviour(behaviour)
        self._behaviour_source = next((row["source"] for row in behaviour.rows.values() if row["source"]), None)

    @property
    def has_behaviour(self) -> bool:
        return self._non_regular is not None

    @property
    def usual_groups(self) -> list[str]:
        """Those of the study's groups that programmes most often serve."""
        by_age = ("agyw", "women_25_49", "men_15_24", "men_25_49", "women", "men", "adults")
        non_regular = [group + NON_REGULAR for group in by_age if self.has_behaviour]
        return [*KEY_GROUPS, *(MOTHERS if self.has_births else ()), *non_regular, *by_age]

    def group_named(self, text: str) -> str:
        """The group that a cell of a table names. Raises ModelError for one that the study lacks."""
        name = as_name(text).replace("nonregular", "non_regular")
        # The pages' own words, such as "Women aged 15-24 with non-regular partners", are read too.
        name = name.replace("_aged_", "_").replace("_with_non_regular_partners", NON_REGULAR)
        name = _OTHER_NAMES.get(name, name)
        people = name.removesuffix(NON_REGULAR)
        if name in MOTHERS:
            lacking = None if self.has_births else fault("programmes.no_fertility", group=name)
        elif name in GROUPS:
            lacking = None
        elif people in GROUPS and people not in KEY_GROUPS:
            lacking = None if self.has_behaviour else fault("programmes.no_behaviour", group=name)
        else:
            known = [*GROUPS, *MOTHERS, *(each + NON_REGULAR for each in GROUPS if each not in KEY_GROUPS)]
            lacking = fault("national.unknown_group", group=text, suggestion=did_you_mean(name, known, or_list=False))
        if lacking:
            raise ModelError(lacking.at(column="group"))
        return name

    def reach(self, lines: Sequence[Line], time: float) -> Reach:
        """Whom each of these lines reaches, if they all run together. Their places must be of one level.

        A person belongs to the lines of the narrowest kind that holds them, and to no others.
        """
        size, risk = self._shares(time)
        to_infants = risk * TO_INFANT[:, None, None, None]
        members = []
        figures = []
        for here, shares in self._areas(lines):
            reached = np.array([strata_of(lines[at].group) for at in here]).reshape(len(here), -1)
            ranks = np.array([rank(lines[at]) for at in here])[:, None]
            reached &= ranks == np.where(reached, ranks, np.inf).min(axis=0)
            patterns, pattern_of = np.unique(reached.T, axis=0, return_inverse=True)
            within = np.array([size * shares.size, risk * shares.risk, to_infants * shares.risk])
            for number in np.flatnonzero(patterns.any(axis=1)):
                member = np.zeros(len(lines), dtype=bool)
                member[here] = patterns[number]
                members.append(member)
                figures.append((within * (pattern_of == number).reshape(_STRATA)).sum(axis=(1, 2)))
        return Reach(np.array(members), *np.moveaxis(np.array(figures), 1, 0))

    def to_infants(self, time: float) -> np.ndarray:
        """By cell, the infants who are infected for each infection of an adult."""
        return np.tensordot(TO_INFANT, self._motherhood(time), 1)

    def limits(self, lines: Sequence[Line]) -> Iterator[Notice]:
        """A notice for each simple form that these lines use, on what it ignores."""
        if any(line.group == "msm" for line in lines):
            yield note("programmes.msm_are_simple")
        if any(line.group.endswith(NON_REGULAR) for line in lines):
            yield note("programmes.partners_are_simple", source=self._behaviour_source)
        if any(line.group in MOTHERS for line in lines):
            months = 12 * self._breastfeeding_years
            yield note("programmes.mothers_are_simple", months=months, pregnancy=TO_INFANT[0], feeding=TO_INFANT[1])
        for level in dict.fromkeys(line.place.level for line in lines if line.place):
            yield self.regions.levels[level].basis

    def _areas(self, lines: Sequence[Line]) -> Iterator[tuple[list[int], Shares]]:
        """Each place that is named, and then the rest of the country: the lines that run there, and its shares."""
        by_place: dict[Place | None, list[int]] = {}
        for at, line in enumerate(lines):
            by_place.setdefault(line.place, []).append(at)
        national = by_place.get(None, [])
        rest = np.ones((2, *SHAPE))
        for place, own in by_place.items():
            if place:
                shares = self.regions.shares(place)
                rest -= shares
                yield own + national, shares
        if national:
            yield national, Shares(*np.maximum(rest, 0))

    def _shares(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Each stratum's share of its cell's uninfected, and of its infections."""
        motherhood = self._motherhood(time)[:, None]
        size, risk = np.zeros((2, *SHAPE)) if self._non_regular is None else self._non_regular
        return motherhood * np.array([size, 1 - size]), motherhood * np.array([risk, 1 - risk])

    def _motherhood(self, time: float) -> np.ndarray:
        """The shares of each cell who are pregnant, breastfeeding and neither."""
        births = _IS_WOMAN * (self._births(time) if self._births else 0.0)
        pregnant = _PREGNANCY_YEARS * births
        breastfeeding = np.minimum(self._breastfeeding_years * births, 1 - pregnant)
        return np.array([pregnant, breastfeeding, 1 - pregnant - breastfeeding])


def strata_of(group: str) -> np.ndarray:
    """Whether each stratum is in a group. Key groups are not among those with non-regular partners."""
    strata = np.zeros(_STRATA, dtype=bool)
    if group in MOTHERS:
        strata[MOTHERS.index(group)] = _IS_WOMAN
    elif group.endswith(NON_REGULAR):
        strata[:, 0] = (GROUPS[group.removesuffix(NON_REGULAR)] > 0) & ~_IS_KEY
    else:
        strata[:] = GROUPS[group] > 0
    return strata


def rank(line: Line) -> int:
    """Lower for a narrower kind of line: key groups, mothers, non-regular partners, ages; and a place before none."""
    kinds = (line.group in KEY_GROUPS, line.group in MOTHERS, line.group.endswith(NON_REGULAR), True)
    return 2 * kinds.index(True) + (line.place is None)


def _read_behaviour(table: Table) -> Shares | None:
    """The shares that those with non-regular partners have of each cell. The oldest band's serve for older people."""
    if not table.rows:
        return None
    partners = np.full((len(SEXES), len(FIRST_AGES), len(_PARTNERS)), np.nan)

    def enter(row: Row, _location: Location) -> None:
        group = as_name(row["group"])
        if group not in GROUPS or group in KEY_GROUPS:
            raise ModelError(fault("programmes.not_by_age", group=row["group"]).at(column="group"))
        shares = np.array([row[column] for column in _PARTNERS])
        if shares.min() < 0 or abs(shares.sum() - 1) > 0.02 or not shares[1:].any():
            raise ModelError(fault("programmes.bad_partners", total=shares.sum()))
        bands = by_sex(GROUPS[group]) > 0
        if not np.isnan(partners[bands]).all():
            raise ModelError(fault("programmes.repeated_ages", group=row["group"]).at(column="group"))
        partners[bands] = shares / shares.sum()

    read_rows(table, enter)
    for sex, band in np.argwhere(np.isnan(partners[..., 0])):
        age = FIRST_AGES[band]
        if age < 50:
            found = fault("programmes.behaviour_lacks_band", group=f"{SEXES[sex]}_{age}_{age + 4}")
            raise ModelError(found.at(next(iter(table.locations.values())).file))
        partners[sex, band] = partners[sex, band - 1]
    _, cohabiting, non_regular = np.moveaxis(partners, -1, 0)
    weighted = _NON_REGULAR_RISK * non_regular
    return Shares(non_regular[SEX_OF], (weighted / (weighted + cohabiting))[SEX_OF])
