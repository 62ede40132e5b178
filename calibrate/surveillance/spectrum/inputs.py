"""A Spectrum file's population, fertility, natural history and results, as tidy tables."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ....core.groups import Group
from ....core.notices import note, warning
from .projection import AGES, SEXES, Projection
from .rows import Row, Rows, figure

_BANDS = [*(f"{age}-{age + 4}" for age in range(0, 80, 5)), "80+"]
_AGE_GROUPS = ("15-24", "25-34", "35-44", "45+")
_STAGES = ("500+", "350-499", "250-349", "200-249", "100-199", "50-99", "0-49")
_TREND_YEARS = 5
_FIRST_OFFICIAL_YEAR = 1990
_OFFICIAL = {
    "prevalence": ("adults", "women", "men", "agyw"),
    "incidence": ("adults", "women", "men", "agyw"),
    "new_infections": ("adults_15_plus",),
    "aids_deaths": ("adults_15_plus",),
    "plhiv": ("adults_15_plus",),
}


def population_rows(projection: Projection, years: range) -> Rows:
    """Thousands of people at the middle of each of these years, by sex and five-year band."""
    found = Rows()
    first = projection.years[0]
    last = last_projected_year(projection)
    people = carried_on(projection.population[..., : last - first + 1], max(years[-1] - last, 0))
    bands = np.add.reduceat(people, range(0, AGES, 5), axis=1)
    times = first + np.arange(people.shape[-1]) + (1 if projection.is_year_end else 0.5)
    at_mid_year = np.apply_along_axis(lambda counts: np.interp(np.add(years, 0.5), times, counts), -1, bands)
    for (at, year), (sex, sex_name), (band, ages) in product(enumerate(years), enumerate(SEXES), enumerate(_BANDS)):
        thousands = figure(at_mid_year[sex, band, at] / 1000)
        found.rows.append({"year": year, "sex": sex_name, "age": ages, "thousands": thousands})
    if projection.is_year_end:
        found.notices.append(note("spectrum.population_at_mid_year"))
    if last < years[-1]:
        found.notices.append(note("spectrum.population_carried_on", last=last, horizon=years[-1], years=_TREND_YEARS))
    if first > years[0]:
        found.notices.append(warning("spectrum.population_held_back", first=first, start=years[0]))
    return found


def last_projected_year(projection: Projection) -> int:
    """The last year with a population of its own. A file that was lengthened and not run again repeats that one."""
    has_changed = np.diff(projection.population).any(axis=(0, 1))
    return int(projection.years[1:][has_changed][-1] if has_changed.any() else projection.years[-1])


def carried_on(people: np.ndarray, more_years: int) -> np.ndarray:
    """People by sex, age and year, with more years after the last (the method of Hamilton and Perry).

    Each cohort changes as those of its age did in the last years, by death and migration together, and each woman of
    15-49 has as many infants as then.
    """
    recent = people[..., -_TREND_YEARS - 1 :]
    before = _sources_of_next_year(recent[..., :-1].sum(axis=-1))
    ratios = np.divide(recent[..., 1:].sum(axis=-1), before, out=np.zeros_like(before), where=before > 0)
    years = list(np.moveaxis(people, -1, 0))
    for _ in range(more_years):
        years.append(ratios * _sources_of_next_year(years[-1]))
    return np.stack(years, axis=-1)


def _sources_of_next_year(people: np.ndarray) -> np.ndarray:
    """By sex and age, those from whom next year's people of that age come: mothers, or the cohort itself."""
    mothers = np.full(len(SEXES), people[SEXES.index("women"), 15:50].sum())
    return np.column_stack([mothers, people[:, :-2], people[:, -2:].sum(axis=1)])


def fertility_rows(projection: Projection, years: range) -> Rows:
    """Births per woman-year, by band, in those of these years that the file has."""
    rows = [
        {"year": year + 0.5, "age": ages, "rate": figure(projection.fertility[band, at])}
        for (at, year), (band, ages) in product(enumerate(projection.years.tolist()), enumerate(_BANDS[3:10]))
        if year in years
    ]
    return Rows(rows)


def natural_history_rows(projection: Projection) -> Rows:
    """The course of HIV by sex, age group and CD4 stage: shares of new infections, and rates per year."""
    off_art, on_art = projection.other_excess_mortality
    first_months, next_months, later = projection.treated_mortality + on_art
    shares = projection.cd4_at_infection
    quantities = {
        "cd4_at_infection": shares / shares.sum(axis=-1, keepdims=True),
        "progression": projection.progression,
        "mortality_off_art": projection.untreated_mortality + off_art,
        "mortality_on_art_0_6": first_months,
        "mortality_on_art_7_12": next_months,
        "mortality_on_art_later": later,
    }
    rows = [
        {"quantity": quantity, "sex": sex, "age": ages, "cd4": stage, "value": figure(value)}
        for quantity, values in quantities.items()
        for (sex, ages, stage), value in zip(product(SEXES, _AGE_GROUPS, _STAGES), values.flat, strict=True)
    ]
    return Rows(rows, [note("spectrum.other_deaths")] if projection.other_excess_mortality.any() else [])


def official_rows(projection: Projection) -> Rows:
    """Spectrum's own results up to the last year of data, in the form of `official.csv`."""
    if not projection.with_hiv.any():
        return Rows([], [note("spectrum.no_results")])
    timing = "year-end" if projection.is_year_end else "mid-year"
    rows = [row | {"timing": timing} for measure in _OFFICIAL for row in _results(projection, measure)]
    return Rows(rows, [note("spectrum.results", is_year_end=projection.is_year_end, last=projection.last_data_year)])


def total_of(people: np.ndarray, group: str) -> np.ndarray:
    """By year, the sum for one group of counts by sex, age and year."""
    members = Group.parse(group).members
    return people[np.array([[(sex, age) in members for age in range(AGES)] for sex in SEXES])].sum(axis=0)


def prevalence_of(projection: Projection, group: str) -> np.ndarray:
    """Spectrum's result, by year."""
    return _ratio(total_of(projection.with_hiv, group), total_of(projection.population, group))


def _results(projection: Projection, measure: str) -> Iterator[Row]:
    unit, scale = {"prevalence": ("percent", 100), "incidence": ("per 1000", 1000)}.get(measure, (None, 1))
    for group in _OFFICIAL[measure]:
        values = _result(projection, measure, group)
        for year, value in zip(projection.years.tolist(), () if values is None else values, strict=False):
            estimate = float(f"{value * scale:.5g}") if unit else round(value)
            if _FIRST_OFFICIAL_YEAR <= year <= projection.last_data_year and estimate > 0:
                yield {"measure": measure, "group": group, "year": year, "estimate": estimate, "unit": unit}


def _result(projection: Projection, measure: str, group: str) -> np.ndarray | None:
    infections = projection.new_infections
    match measure:
        case "prevalence":
            return prevalence_of(projection, group)
        case "incidence" if infections is None:
            return projection.fitted_incidence / 100 if group == "adults" else None
        case "incidence" if infections is not None:
            # As Spectrum reckons it, over those who were uninfected a year before.
            uninfected = total_of(projection.population - projection.with_hiv, group)
            return _ratio(total_of(infections, group), np.r_[0, uninfected[:-1]])
        case "new_infections":
            return None if infections is None else total_of(infections, group)
    return total_of(projection.aids_deaths if measure == "aids_deaths" else projection.with_hiv, group)


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros_like(part), where=whole > 0)
