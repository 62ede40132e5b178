"""A Spectrum file's routine data as targets: adults on ART, and antenatal testing."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ....core.notices import Notice, note, warning
from .epp import EppSet, Prevalence
from .projection import SEXES, Projection
from .rows import PREGNANT_WOMEN, Row, Rows, credit, figure

SITE_PREVALENCE = "site_prevalence"
ART_EVERY = 3
"""A programme's count is out in the same way from year to year, so one year in this many is fitted."""

# Earlier counts are small and patchy. Thinning counts from here, so that next year's file fits the same years.
_FIRST_FITTED_ART = 2006
# Beyond this multiple of the people with HIV, no error of counting explains the number on ART.
_MOST_ON_ART = 1.1


def art_rows(projection: Projection, series: str = "thin", every: int = ART_EVERY) -> Rows:
    """Adults on ART at each year's end, by sex, for the years that are data. `series` is as for a `Selection`."""
    found = Rows()
    for sex, name in enumerate(SEXES):
        numbers = _numbers_on_art(projection, sex, found.notices)
        with_hiv = _at_year_end(projection, projection.with_hiv[sex])
        # A projection that was never run has nobody with HIV.
        too_many = [year for year, number in numbers.items() if 0 < _MOST_ON_ART * with_hiv[year] < number]
        if too_many:
            found.notices.append(warning("spectrum.more_on_art_than_with_hiv", sex=name, years=too_many))
        weights = _weights([year for year in numbers if year not in too_many], series, every)
        for year, number in numbers.items():
            is_percent = projection.art.is_percent[sex, year - projection.years[0]]
            row = {
                "measure": "on_art",
                "group": f"{name}_15_plus",
                "year": year + 1,
                "year_as_published": str(year),
                "estimate": round(number),
                "weight": weights.get(year, 0),
                "place": projection.place,
                "source": credit("Programme data as percentages" if is_percent else "Programme data", projection),
                "note": f"End of {year}",
            }
            found.rows.append(row)
    if found.rows:
        found.notices.append(note("spectrum.art_series", rule=series, every=every, first=_FIRST_FITTED_ART))
    found.notices = list(dict.fromkeys(found.notices))
    return found


def _numbers_on_art(projection: Projection, sex: int, notices: list[Notice]) -> dict[int, float]:
    """By year, the number that the team entered, or that Spectrum made of its percentage."""
    years = projection.years
    entered, is_percent, adjusted = (each[sex] for each in projection.art)
    is_count = ~is_percent & (entered > 0) & (years <= projection.last_data_year)
    # Teams enter what they counted, and then the coverage that they aim for.
    last = years[is_count][-1] if is_count.any() else projection.last_data_year
    is_data = (years <= last) & (entered > 0)
    if (entered[years > last] > 0).any():
        notices.append(note("spectrum.art_targets", last=last))
    if (changed := years[is_count & ~np.isclose(adjusted, entered)]).size:
        notices.append(note("spectrum.art_adjusted", first=changed[0], last=changed[-1]))

    numbers = dict(zip(years[is_count].tolist(), adjusted[is_count].tolist(), strict=True))
    if percentages := years[is_data & is_percent].tolist():
        # They are of those whom Spectrum takes to be eligible, so they are not the coverage that a survey measures.
        results = {} if projection.on_art is None else _at_year_end(projection, projection.on_art[sex])
        converted = {year: results[year] for year in percentages if results.get(year)}
        code = "spectrum.art_from_percentages" if converted else "spectrum.art_percentages_left_out"
        notices.append(note(code, first=percentages[0], last=percentages[-1]))
        numbers |= converted
    return {year: number for year, number in sorted(numbers.items()) if number >= 1}


def _at_year_end(projection: Projection, people: np.ndarray) -> dict[int, float]:
    """By year, the adults among one of Spectrum's results by age and year."""
    years = projection.years
    adults = np.interp(years + (0 if projection.is_year_end else 0.5), years, people[15:].sum(axis=0))
    return dict(zip(years.tolist(), adults.tolist(), strict=True))


def _weights(years: Sequence[int], series: str, every: int) -> dict[int, float]:
    usable = [year for year in years if year >= _FIRST_FITTED_ART] or years[-1:]
    fitted = [year for year in usable if (year - _FIRST_FITTED_ART) % every == 0 or year == usable[-1]]
    if series == "thin":
        return dict.fromkeys(fitted, 1)
    return {year: 1 if series == "all" else round(len(fitted) / len(usable), 4) for year in usable}


def antenatal_rows(projection: Projection) -> Rows:
    """Prevalence among all who were tested in pregnancy. Sources differ in level, so it is one of them alone."""
    found = Rows()
    national = _national_testing(projection, found.notices)
    regional = _regional_census(projection, found.notices)
    census = max(national, regional, key=lambda series: (series[-1].year, len(series)) if series else (0, 0))
    if national and regional:
        found.notices.append(note("spectrum.one_census", is_from_epp=census is regional))
    found.rows = [_row(each, "Routine antenatal testing", projection, projection.place) for each in census]
    sets = projection.epp.sets if projection.epp else []
    if count := sum(len(site.sentinel) + len(site.routine) for part in sets for site in part.sites):
        found.notices.append(note("spectrum.sites_left_out", count=count, measure=SITE_PREVALENCE))
    return found


def _national_testing(projection: Projection, notices: list[Notice]) -> list[Prevalence]:
    """From the counts where there are any, since teams work out the percentage in different ways."""
    if projection.antenatal_testing is None:
        return []
    series = []
    unusable = []
    for year, visits, tested, positive, known, percent in zip(
        projection.years.tolist(), *(each.tolist() for each in projection.antenatal_testing), strict=True
    ):
        # NaN fails each comparison. Without those who knew already, the counts would show a fall that is not there.
        if tested >= max(positive, 1) and positive + known > 0:
            series.append(Prevalence(year, 100 * (positive + known) / (tested + known), tested + known))
        elif 0 < percent < 100 and (tested >= 1 or visits >= 1):
            series.append(Prevalence(year, percent, tested if tested >= 1 else visits))
        elif tested > 0 or positive > 0 or percent > 0:
            unusable.append(year)
    if unusable:
        notices.append(note("spectrum.antenatal_incomplete", years=unusable))
    # The year in which the file was made may be counted in part, but no later one can be.
    if future := [each.year for each in series if each.year > projection.last_data_year + 1]:
        notices.append(note("spectrum.antenatal_future", years=future))
    return [each for each in series if each.year not in future]


def _regional_census(projection: Projection, notices: list[Notice]) -> list[Prevalence]:
    """EPP's census, summed over its regions in the years when all of them have one."""
    if not projection.epp or projection.epp.is_concentrated:
        return []
    by_year: dict[int, list[Prevalence]] = defaultdict(list)
    for part in projection.epp.sets:
        for each in part.census:
            by_year[each.year].append(each)
    series = []
    for year, parts in sorted(by_year.items()):
        tested = sum(each.tested for each in parts)
        if len(parts) == len(projection.epp.sets):
            series.append(Prevalence(year, sum(each.percent * each.tested for each in parts) / tested, tested))
    if partial := sorted(by_year.keys() - {each.year for each in series}):
        notices.append(note("spectrum.census_partial", years=partial))
    return series


def census_of_set(projection: Projection, part: EppSet) -> Iterator[Row]:
    """The census of one of EPP's regions."""
    return (_row(each, "Routine antenatal testing", projection, part.name) for each in part.census)


def sites_of_set(projection: Projection, part: EppSet) -> Iterator[Row]:
    """Every figure of a set's sites. Those of a site that the team leaves out have weight 0."""
    for site in part.sites:
        about = {"measure": SITE_PREVALENCE, "group": part.group, "weight": int(site.is_used), "note": part.name}
        for origin, series in {"Sentinel surveillance": site.sentinel, "Routine testing": site.routine}.items():
            yield from (_row(each, origin, projection, site.name) | about for each in series)


def _row(prevalence: Prevalence, origin: str, projection: Projection, place: str) -> Row:
    return {
        "measure": "prevalence",
        "group": PREGNANT_WOMEN,
        "year": prevalence.year + 0.5,
        "year_as_published": str(prevalence.year),
        "estimate": figure(prevalence.percent / 100),
        "tested": max(round(prevalence.tested), 1),
        "place": place,
        "source": credit(origin, projection),
    }
