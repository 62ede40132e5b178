"""Whether a study's population can be believed, by its size, its course and the study's own counts of people."""

from collections.abc import Iterator
from inspect import getmembers_static

import numpy as np

from ...core.groups import ADULT_AGES, Group
from ...core.notices import Notice, note, warning
from ...models.bands import age_bands
from ...models.series import Headcount
from .study import Study

HEADCOUNT_CODES = {
    "series.population_size",
    "series.population_unlike_count",
    "series.population_jumps",
    "series.no_children",
}
"""The codes of `headcount_notes`, which may no longer hold once a study's targets change."""

# Adults in 2020 run from 131,000 in Sao Tome to 122 million in Nigeria, so either could be the other in a wrong unit.
_YEAR_OF_SIZE = 2020
_FEW_ADULTS = 1e5
_MANY_ADULTS = 1e8
_MOST_ADULTS = 1.5e9  # China has 1.2 billion.

# A count of people with HIV or on ART, as a share of those whom the surveys' prevalence implies.
_LEAST_SHARE = 1 / 200
_GREATEST_SHARE = 30
_ART_WIDESPREAD = 2010

# Beyond usual growth, Rwanda's adults fell by a factor of 1.6 from 1990 to 1995, and one band by 2.7.
_USUAL_GROWTH = 0.025
_JUMP_OF_ALL = 1.7
_JUMP_OF_BAND = 3.0
_DRIFT = 0.02  # More is allowed for each year beyond five between two dates.
_OLD = 70  # Older bands are small and uneven, and are taken together.


def headcount_notes(study: Study) -> list[Notice]:
    """Warnings of a population that jumps, or that seems a thousand times too large or too small."""
    notices = []
    for _, series in getmembers_static(type(study.model), lambda member: isinstance(member, Headcount)):
        people = _People(series)
        found = [*_size_warnings(people, study), *_jump_warnings(people)]
        if people.first_ages[0] >= ADULT_AGES[0]:
            found.append(note("series.no_children"))
        notices += [notice.at(f"series/{series.name}.csv") for notice in found]
    return notices


class _People:
    """A population in persons. `counts` has the axes date, sex and age."""

    def __init__(self, series: Headcount) -> None:
        self.dates = series.dates
        self.sexes = series.labels["sex"]
        bands = age_bands(series.labels["age"])
        self.ages = [band.label for band in bands]
        self.first_ages = np.array([band.start for band in bands])
        self.counts = 1000 * series(self.dates, age=self.ages)

    def size(self, group: Group, time: float) -> float:
        youngest, oldest = group.ages or ADULT_AGES
        counts = self.counts[:, :, (self.first_ages >= youngest) & (self.first_ages <= oldest)]
        if group.sex:
            counts = counts[:, [self.sexes.index(group.sex)]]
        return float(np.interp(time, self.dates, counts.sum(axis=(1, 2))))


def _size_warnings(people: _People, study: Study) -> Iterator[Notice]:
    """The study's counts settle the size if it has any. Otherwise only a size that few countries have is doubted."""
    prevalences = []
    counts = []
    for target in study.targets:
        query = target.query
        group = Group.parse(query.group)
        if not target.estimate or query.start is None or group.population:
            continue
        if query.measure == "prevalence":
            prevalences.append(target.estimate)
        is_count = query.measure == "plhiv" or (query.measure == "on_art" and query.start >= _ART_WIDESPREAD)
        if is_count and (size := people.size(group, query.start)):
            counts.append((target.estimate / size, size, target))
    prevalence = float(np.mean(prevalences)) if prevalences else None
    if counts:
        share, size, target = max(counts, key=lambda each: each[0])
        is_small = share > min(1, _GREATEST_SHARE * (prevalence or 1))
        if is_small or share < _LEAST_SHARE * (prevalence or 0):
            yield warning(
                "series.population_unlike_count",
                people=size,
                target=target.name,
                count=target.estimate,
                is_small=is_small,
            )
        if is_small or prevalence:
            return
    adults = people.size(Group.parse("adults_15_plus"), _YEAR_OF_SIZE)
    # Persons come in whole numbers, and the UN's thousands do not.
    are_whole = np.allclose(people.counts / 500, np.round(people.counts / 500), rtol=0, atol=1e-6)
    if adults < _FEW_ADULTS or adults > (_MANY_ADULTS if are_whole else _MOST_ADULTS):
        yield warning("series.population_size", adults=adults, year=_YEAR_OF_SIZE, is_small=adults < _FEW_ADULTS)


def _jump_warnings(people: _People) -> Iterator[Notice]:
    """The sharpest change between two dates in a band, or else in all, if it is more than a country has seen."""
    is_young = people.first_ages < _OLD
    lines = {}
    for sex, counts in zip(people.sexes, people.counts.swapaxes(0, 1), strict=True):
        lines |= {(sex, people.ages[band]): counts[:, band] for band in np.flatnonzero(is_young)}
        lines[sex, f"{_OLD}+"] = counts[:, ~is_young].sum(axis=1)
    adults = people.counts[:, :, people.first_ages >= ADULT_AGES[0]].sum(axis=(1, 2))
    years = np.diff(people.dates)
    for named, limit in ((lines, _JUMP_OF_BAND), ({(): adults}, _JUMP_OF_ALL)):
        counts = np.array(list(named.values()))
        change = np.abs(np.diff(np.log(np.maximum(counts, 1))) - _USUAL_GROWTH * years)
        excess = change - np.log(limit) - _DRIFT * np.maximum(years - 5, 0)
        if excess.max() > 0:
            line, step = np.argwhere(excess >= 0.9 * excess.max())[0]
            pair = slice(step, step + 2)
            yield warning(
                "series.population_jumps", labels=list(named)[line], people=counts[line, pair], years=people.dates[pair]
            )
            return
