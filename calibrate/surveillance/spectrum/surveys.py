"""A Spectrum file's household surveys as targets: those by sex and age in the .DP, and EPP's totals at 15-49."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from math import hypot, log
from statistics import median

import numpy as np

from ....core.groups import Group
from ....core.notices import Notice, note, warning
from ..converting import Z, interval_from_error
from .epp import EppSet, EppSurvey
from .merging import as_known, years_in_name
from .projection import Projection, SurveyBand, SurveySlot
from .rows import Row, Rows, credit, figure

# What an empty slot holds, which a team may have left as it was.
_UNSET_YEAR = 1990
_UNSET_NAME = re.compile(r"(prevalence survey|survey|encuesta de prevalencia|enqu[eê]te de pr[ée]valence)? ?\d?", re.I)
# No household survey tests so many of one sex and band. A larger N is a weighted population.
_LARGEST_SAMPLE = 20_000
_ASSUMED_DESIGN_EFFECT = 2
_LAST_DIGIT = 1e-6
# Few surveys go beyond these, and few models of PrEP have the bands.
_USUAL_AGES = range(15, 70)
# The likelihood of an interval does not suit so few, and that of counts does.
_FEW_POSITIVES = 10


def survey_rows(projection: Projection, timing: float = 0.5, *, all_ages: bool = False) -> Rows:
    """The surveys of the file's whole population. One that gives only a year is put `timing` into it."""
    found = Rows()
    surveys = {"prevalence": projection.prevalence_surveys, "art_coverage": projection.coverage_surveys}
    for measure, slots in surveys.items():
        slots = slots if all_ages else [_of_adults(slot, found.notices) for slot in slots]
        # Each of the file's lists names and dates a survey in its own way.
        found.rows += as_known(found.rows, _by_age(projection, measure, slots, timing, found.notices))
    found.rows += as_known(found.rows, _totals(projection, timing, found.notices))
    found.notices = list(dict.fromkeys(found.notices))
    return found


def _was_surveyed(band: SurveyBand) -> bool:
    """A band with no positives is 0, as is one that was not surveyed. Only the first has an N."""
    return band.percent > 0 or (band.percent == 0 and band.size > 0)


def _of_adults(slot: SurveySlot, notices: list[Notice]) -> SurveySlot:
    others = [band for band in slot.bands if band.ages[0] not in _USUAL_AGES]
    if slot.is_used and any(map(_was_surveyed, others)):
        notices.append(note("spectrum.ages_left_out", youngest=_USUAL_AGES[0], oldest=_USUAL_AGES[-1]))
    return slot._replace(bands=[band for band in slot.bands if band.ages[0] in _USUAL_AGES])


def rows_of_set(projection: Projection, part: EppSet, timing: float = 0.5) -> Iterator[Row]:
    """The surveys of one of EPP's regions or populations."""
    for survey in part.surveys:
        yield _total_row(projection, survey, timing, []) | {"place": part.name}


def _by_age(
    projection: Projection, measure: str, slots: Sequence[SurveySlot], timing: float, notices: list[Notice]
) -> list[Row]:
    rows: list[Row] = []
    taken: dict[str, list[SurveyBand]] = {}
    for slot in slots:
        bands = _one_partition(list(filter(_was_surveyed, slot.bands)))
        if not slot.is_used or not bands:
            if slot.is_used or bands:
                notices.append(note("spectrum.survey_not_in_use" if bands else "spectrum.survey_empty", name=slot.name))
            continue
        if first := next((name for name, other in taken.items() if repr(other) == repr(bands)), None):
            notices.append(warning("spectrum.survey_entered_twice", name=slot.name, first=first))
            continue
        subject = _subject(projection, slot.name, slot.year, timing, notices)
        if subject["survey"] in taken:
            subject["survey"] += f" ({len(taken) + 1})"
        taken[subject["survey"]] = bands
        rows += (
            {"measure": measure, **subject, **each} for each in _figures(measure, bands, subject["survey"], notices)
        )
    return rows


def _group(band: SurveyBand) -> Group:
    return Group(sex=band.sex, ages=band.ages)


def _one_partition(bands: Sequence[SurveyBand]) -> list[SurveyBand]:
    """The finest bands that count nobody twice, in the file's order."""
    counted: frozenset[object] = frozenset()
    kept = []
    for band in sorted(bands, key=lambda band: (band.sex is None, len(_group(band).members))):
        if not counted & _group(band).members:
            counted |= _group(band).members
            kept.append(band)
    return sorted(kept, key=bands.index)


def _subject(projection: Projection, name: str, year: int, timing: float, notices: list[Notice]) -> Row:
    """The cells that say which survey it is, and when. A name such as `2015-16 DHS` dates it better than its year."""
    name = "Survey" if _UNSET_NAME.fullmatch(name) else name
    named = years_in_name(name)
    if not named:
        name = f"{name} {year}"
    elif year not in named:
        is_unset = year == _UNSET_YEAR
        notices.append(warning("spectrum.name_and_year", name=name, year=year, is_unset=is_unset))
        year = named[0] if is_unset else year
    time = (named[0] + named[-1] + 1) / 2 if year in named and len(named) > 1 else year + timing
    return {
        "year": time,
        "year_as_published": str(year),
        "survey": name,
        "place": projection.place,
        "source": credit(name, projection),
    }


def _has_interval(band: SurveyBand) -> bool:
    """Whether its bounds say how precise it is. Those that were cut off at 0 or 100 do not."""
    return all(gap > _LAST_DIGIT for gap in np.diff([0, band.low, band.percent, band.high, 100]))


def _effective_size(band: SurveyBand) -> float:
    """The simple random sample that would give its interval, on the logit scale."""
    error = (log(band.high / (100 - band.high)) - log(band.low / (100 - band.low))) / (2 * Z)
    return 100**2 / (band.percent * (100 - band.percent) * error**2)


def _figures(measure: str, bands: Sequence[SurveyBand], survey: str, notices: list[Notice]) -> Iterator[Row]:
    """Each band's group and figures.

    N may be a number tested, an effective size or a weighted population. So a band with no interval is given the
    effective size that its N stands for in the survey's other bands.
    """
    ratios = [_effective_size(band) / band.size for band in bands if _has_interval(band) and band.size > 0]
    is_sample = not any(band.size > _LARGEST_SAMPLE for band in bands)
    effective_share = min(median(ratios), 1) if ratios else is_sample / _ASSUMED_DESIGN_EFFECT
    from_size = []
    bare = []
    for band in bands:
        row: Row = {"group": _group(band).name, "estimate": figure(band.percent / 100)}
        is_sized = band.size * effective_share >= 1
        is_bounded = 0 <= band.low <= band.percent <= band.high <= 100 and band.low < band.high
        if (
            measure == "prevalence"
            and _has_interval(band)
            and band.percent * _effective_size(band) <= 100 * _FEW_POSITIVES
        ):
            row |= {"tested": max(round(_effective_size(band)), 1), "note": "Effective sample size, from the interval"}
        elif _has_interval(band) or (is_bounded and not is_sized):
            row |= {"low": figure(band.low / 100), "high": figure(band.high / 100)}
        elif is_sized:
            row |= {"tested": round(band.size * effective_share), "note": "Effective sample size, from N"}
            from_size.append(row["group"])
        else:
            row |= {"weight": 0, "note": "No interval or sample size"}
            bare.append(row["group"])
        yield row
    if from_size:
        assumed = None if ratios else _ASSUMED_DESIGN_EFFECT
        notices.append(note("spectrum.bands_by_size", survey=survey, groups=from_size, design_effect=assumed))
    if bare:
        notices.append(note("spectrum.bands_bare", survey=survey, groups=bare))


def _totals(projection: Projection, timing: float, notices: list[Notice]) -> list[Row]:
    """EPP's surveys. It holds them by region, so the whole is their mean, weighted by population."""
    if not projection.epp or projection.epp.is_concentrated:
        if projection.unread_epp:
            notices.append(warning("spectrum.epp_unread", field=projection.unread_epp.figures["field"]))
        return []
    sets = projection.epp.sets
    rounds: dict[tuple[int, str, int], list[tuple[EppSurvey, float]]] = defaultdict(list)
    for part in sets:
        seen: Counter[tuple[int, str]] = Counter()
        for survey in part.surveys:
            seen[survey.year, survey.measure] += 1
            people = part.people.get(survey.year, 0) if len(sets) > 1 else 1
            if people > 0:
                rounds[survey.year, survey.measure, seen[survey.year, survey.measure]].append((survey, people))
    rows = []
    for (_, _, place_in_year), parts in sorted(rounds.items()):
        if len(parts) == len(sets):
            everyone = sum(people for _, people in parts)
            whole = parts[0][0]._replace(
                percent=sum(survey.percent * people for survey, people in parts) / everyone,
                standard_error=hypot(*(survey.standard_error * people for survey, people in parts)) / everyone,
            )
            rows.append(_total_row(projection, whole, timing, notices))
            if place_in_year > 1 and not whole.name:
                rows[-1]["survey"] += f" ({place_in_year})"
            if len(sets) > 1:
                rows[-1]["note"] = f"The mean of EPP's {len(sets)} regions, weighted by population"
    years = {survey.year for part in sets for survey in part.surveys}
    # A year may have a whole figure for prevalence, and only some regions' for incidence or for a second survey.
    incomplete = {year for (year, *_), parts in rounds.items() if len(parts) < len(sets)}
    if partial := sorted(incomplete | (years - {year for year, *_ in rounds})):
        notices.append(note("spectrum.surveys_partial", years=partial))
    return rows


def _total_row(projection: Projection, survey: EppSurvey, timing: float, notices: list[Notice]) -> Row:
    estimate = figure(survey.percent / 100)
    error = figure(survey.standard_error / 100)
    row = {"measure": survey.measure, "group": "adults", "estimate": estimate}
    if survey.measure == "incidence":
        row["unit"] = "per person-year"
    if not error:
        row |= {"weight": 0, "note": "No standard error"}
    elif 0 < estimate < 1:
        row |= interval_from_error(estimate, error, is_share=survey.measure == "prevalence")
    else:
        row["se"] = error
    return row | _subject(projection, survey.name, survey.year, timing, notices)
