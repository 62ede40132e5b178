"""Merges a Spectrum file's rows with those that a study has, so that nobody is counted twice.

A team types its surveys' names and years freely, so one survey may come as `DHS 2015-16` and as `EDS 2016`. Surveys
are paired by their figures, then by their names, and last by their years alone. A routine series is replaced for all
the years that the file covers. Each row's `year` is a number here.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import isclose, sqrt
from statistics import fmean

from ....core.groups import Group
from ....core.notices import Notice, note, warning
from ...tables.dates import find_years
from ...tables.headers import fold
from ..converting import Z
from ..publishers import modelled_source
from .rows import PREGNANT_WOMEN, Row, is_from_spectrum

# Surveys of two of these programmes are two surveys, though they fall in one year.
_PROGRAMMES = {
    "DHS": r"dhs\b|\b(eds\w*|ids|ais|imasida|thmis|endesa)\b|demographi",
    "PHIA": r"phia|\b(shims|this|naiis)(\b|\d)|impact",
    "HSRC": r"sabssm|hsrc",
}
_PLAIN_WORDS = {"survey", "national", "household", "hiv", "prevalence", "enquete", "encuesta", "inquerito"}
# Two samples' figures differ by about one standard error of their difference. With this many bands, they come within
# this share of it once in about 400 times, and with fourteen bands once in 300,000.
_FEWEST_BANDS = 6
_CLOSE_FIGURES = 0.3
_SAME_YEAR, _SAME_NAME, _SAME_FIGURES = 1, 2, 3
# Two antenatal series that are closer than this in the years that they share are one series.
_SAME_CENSUS = 0.05
_FIGURES = ("estimate", "low", "high", "tested")


@dataclass
class Merged:
    """By their positions, the old rows to drop, and the new ones as they are to be added."""

    dropped: set[int] = field(default_factory=set)
    added: dict[int, Row] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


@dataclass(eq=False)
class _Survey:
    """The rows of one survey, by their positions."""

    name: str
    time: float
    rows: dict[int, Row]

    @property
    def years(self) -> set[int]:
        """Every year that it is said to be of."""
        return {int(self.time), *years_in_name(self.name)}

    @property
    def words(self) -> set[str]:
        return set(re.findall(r"[a-z]{3,}", fold(self.name))) - _PLAIN_WORDS

    @property
    def programme(self) -> str | None:
        return next((name for name, pattern in _PROGRAMMES.items() if re.search(pattern, fold(self.name))), None)

    def of(self, measure: str) -> dict[int, Row]:
        return {index: row for index, row in self.rows.items() if row["measure"] == measure}


def years_in_name(name: str) -> range:
    """The years that a name such as `2015-16 DHS` or `MPHIA2020` gives, if any."""
    years = find_years(re.sub(r"(?<=[^\W\d])(?=(19|20)\d\d)", " ", name).replace("_", " "))
    is_sound = years is not None and 1970 <= years.first <= years.last <= min(years.first + 3, 2100)
    return range(int(years.first), int(years.last) + 1) if years and is_sound else range(0)


def merge_rows(old: Sequence[Row], new: Sequence[Row]) -> Merged:
    """How a file's rows join a study's. Where both have a figure, the file's stands."""
    merged = Merged()
    _merge_surveys(old, new, merged)
    _merge_series(old, new, _is_on_art, merged)
    _merge_series(old, new, _is_antenatal, merged)
    for index, row in enumerate(new):
        is_other = not (_is_of_survey(row) or _is_on_art(row) or _is_antenatal(row))
        if is_other and not any(_is_same(row, other) for other in old if other["measure"] == row["measure"]):
            merged.added[index] = row
    merged.added = dict(sorted(merged.added.items()))
    return merged


def _is_on_art(row: Row) -> bool:
    return row["measure"] == "on_art" and bool(_people(row))


def _is_antenatal(row: Row) -> bool:
    return (row["measure"], row["group"]) == ("prevalence", PREGNANT_WOMEN)


def _is_of_survey(row: Row) -> bool:
    is_modelled = modelled_source(row.get("source") or "") and not is_from_spectrum(row)
    return bool(_people(row)) and not _is_on_art(row) and not is_modelled


def _people(row: Row) -> frozenset[object]:
    """The sexes and ages of a dated row of the general population."""
    return frozenset() if row["year"] is None else Group.parse(row["group"]).members


def _is_fitted(row: Row) -> bool:
    return row.get("weight", 1) > 0


def _is_same(one: Row, other: Row) -> bool:
    """Whether two rows say the same, but for rounding. Another source's row gives way even so, for the credit."""
    if not (is_from_spectrum(one) and is_from_spectrum(other)):
        return False
    is_alike = one["group"] == other["group"] and isclose(one["year"] or 0, other["year"] or 0, abs_tol=1e-3)
    return is_alike and all(isclose(one.get(name) or 0, other.get(name) or 0, rel_tol=1e-5) for name in _FIGURES)


def as_known(old: Sequence[Row], new: Sequence[Row]) -> list[Row]:
    """The new rows, with the name, date and source of the old survey that each is of, if any."""
    rows = list(new)
    for measure, survey, same in _paired(_surveys(old), _surveys(new)):
        if same:
            first = next(iter(same.rows.values()))
            for index, row in survey.of(measure).items():
                rows[index] = row | {column: first[column] for column in ("year", "survey", "source")}
    return rows


def totals_shown(rows: Sequence[Row]) -> list[Row]:
    """The rows, with weight 0 for a survey's total where its parts are fitted."""
    shown = list(rows)
    for survey in _surveys(rows):
        for index, row in survey.rows.items():
            fellows = (other for other in survey.of(row["measure"]).values() if other["place"] == row["place"])
            if _is_total(row, fellows):
                shown[index] = row | {"weight": 0, "note": "Overlaps the rows that are fitted"}
    return shown


def _is_total(row: Row, others: Iterable[Row]) -> bool:
    parts = [other for other in others if _is_fitted(other) and _people(other) < _people(row)]
    return len(parts) > 1


def _merge_surveys(old: Sequence[Row], new: Sequence[Row], merged: Merged) -> None:
    known = _joined(_surveys(old))
    pairs = list(_paired(known, _surveys(new)))
    for measure, survey, same in pairs:
        if same:
            _revise(same, survey, measure, merged)
            continue
        merged.added |= survey.of(measure)
        taken = [other for each, _, other in pairs if each == measure]
        rivals = (other for other in known if other.of(measure) and other not in taken)
        if near := [other.name for other in rivals if _years_apart(other, survey) <= 1]:
            merged.notices.append(note("spectrum.surveys_distinct", name=survey.name, others=near))


def _paired(known: list[_Survey], arriving: list[_Survey]) -> Iterator[tuple[str, _Survey, _Survey | None]]:
    """Each measure of each arriving survey, with the known survey that it is of, if any."""
    measures = {row["measure"] for survey in arriving for row in survey.rows.values()}
    earlier: dict[int, int] = {}
    # Prevalence has the most figures to go by, and a survey's other measures then follow it.
    for measure in sorted(measures, key=lambda measure: (measure != "prevalence", measure)):
        pairs = _pair(known, arriving, measure, earlier)
        for position, survey in enumerate(arriving):
            if survey.of(measure):
                yield measure, survey, known[pairs[position]] if position in pairs else None
        earlier |= pairs


def _surveys(rows: Sequence[Row]) -> list[_Survey]:
    found: dict[tuple[str, float], dict[int, Row]] = defaultdict(dict)
    for index, row in enumerate(rows):
        if _is_of_survey(row):
            found[row.get("survey") or (row.get("source") or "").partition(",")[0], row["year"]][index] = row
    return [_Survey(name, time, its_rows) for (name, time), its_rows in found.items()]


def _joined(pieces: list[_Survey]) -> list[_Survey]:
    """The surveys, where one's rows may have come from two sources under two names, though with one date."""
    surveys: list[_Survey] = []
    for piece in pieces:
        whole = next((survey for survey in surveys if _is_rest_of(survey, piece)), None)
        if whole:
            whole.rows |= piece.rows
        else:
            surveys.append(piece)
    return surveys


def _is_rest_of(survey: _Survey, piece: _Survey) -> bool:
    if survey.time != piece.time or len({survey.programme, piece.programme} - {None}) > 1:
        return False
    pairs = product(filter(_is_fitted, survey.rows.values()), filter(_is_fitted, piece.rows.values()))
    return not any(one["measure"] == other["measure"] and _people(one) & _people(other) for one, other in pairs)


def _pair(known: list[_Survey], arriving: list[_Survey], measure: str, earlier: dict[int, int]) -> dict[int, int]:
    """For each arriving survey of this measure, the known one that it is, if any. The surest pairs are made first."""
    candidates = []
    for (position, survey), (place, other) in product(enumerate(arriving), enumerate(known)):
        likeness = _SAME_NAME if earlier.get(position) == place else 0
        likeness = max(likeness, _likeness(other, survey, measure))
        if survey.of(measure) and likeness:
            rank = likeness, bool(other.of(measure)), -abs(other.time - survey.time)
            candidates.append((rank, position, place))
    pairs: dict[int, int] = {}
    for _, position, place in sorted(candidates, reverse=True):
        if position not in pairs and place not in pairs.values():
            pairs[position] = place
    return pairs


def _likeness(one: _Survey, other: _Survey, measure: str) -> int:
    """How surely they are one survey, which is 0 if they are two."""
    if _have_same_figures(one.of(measure).values(), other.of(measure).values()):
        return _SAME_FIGURES
    if one.programme and other.programme:
        return _SAME_NAME if one.programme == other.programme and _years_apart(one, other) <= 1 else 0
    if one.words & other.words:
        return _SAME_NAME if _years_apart(one, other) <= 1 else 0
    # One survey has several names, so two in one year are taken for one. With no name, a year may be one out.
    return _SAME_YEAR if _years_apart(one, other) <= (0 if one.words and other.words else 1) else 0


def _years_apart(one: _Survey, other: _Survey) -> int:
    return min(abs(first - second) for first in one.years for second in other.years)


def _have_same_figures(old: Iterable[Row], new: Iterable[Row]) -> bool:
    """Whether their bands agree far better than two samples' could."""
    estimates = {Group.parse(row["group"]).members: row.get("estimate") for row in old}
    squares = []
    for row in new:
        estimate = estimates.get(Group.parse(row["group"]).members)
        if estimate is not None and (variance := _variance(row)) > 0:
            squares.append((row["estimate"] - estimate) ** 2 / (2 * variance))
    return len(squares) >= _FEWEST_BANDS and sqrt(fmean(squares)) < _CLOSE_FIGURES


def _variance(row: Row) -> float:
    """That of a share's sampling error. It is 0 where the row does not say, or has no positives to go by."""
    if not row.get("estimate"):
        return 0
    if row.get("tested"):
        return row["estimate"] * (1 - row["estimate"]) / row["tested"]
    return (((row.get("high") or 0) - (row.get("low") or 0)) / (2 * Z)) ** 2


def _revise(known: _Survey, survey: _Survey, measure: str, merged: Merged) -> None:
    """Put one measure of an arriving survey in the place of the known one's, whose name and date it takes."""
    old = known.of(measure)
    new = survey.of(measure)
    dated = [{row.get("year_as_published") for row in rows.values() if is_from_spectrum(row)} for rows in (old, new)]
    is_redated = all(dated) and dated[0] != dated[1]
    identity = {"year": survey.time if is_redated else known.time, "survey": known.name or survey.name}
    fitted = [_people(row) for row in old.values() if _is_fitted(row)]
    # A total adds nothing to its parts, and a figure that is only shown nothing to one that is fitted.
    new = {
        index: row | identity
        for index, row in new.items()
        if not _is_total(row, old.values()) and (_is_fitted(row) or not any(each & _people(row) for each in fitted))
    }
    changed = {index: row for index, row in new.items() if not any(_is_same(row, other) for other in old.values())}
    dropped = {
        index
        for index, other in old.items()
        for row in changed.values()
        if _people(other) == _people(row) or (_is_fitted(other) and _people(other) & _people(row))
    }
    merged.added |= changed
    merged.dropped |= dropped
    names = {"name": survey.name, "known": known.name, "year": known.time, "measure": measure}
    if dropped:
        merged.notices.append(note("spectrum.survey_revised", **names, count=len(dropped)))
    elif not changed:
        merged.notices.append(note("spectrum.survey_known", **names))


def _merge_series(old: Sequence[Row], new: Sequence[Row], is_kind: Callable[[Row], bool], merged: Merged) -> None:
    arriving = {index: row for index, row in enumerate(new) if is_kind(row)}
    known = {index: row for index, row in enumerate(old) if is_kind(row) and row["year"] is not None}
    if not arriving:
        return

    def is_covered(row: Row) -> bool:
        fellows = [each for each in arriving.values() if is_kind is _is_antenatal or _people(each) & _people(row)]
        times = [each["year"] for each in fellows]
        return bool(times) and min(times) - 0.5 <= row["year"] < max(times) + 0.5

    replaced = {index: row for index, row in known.items() if is_covered(row)}
    if is_kind is _is_antenatal and replaced != known and not _is_one_census(known.values(), arriving.values()):
        # Two sources differ in level, and joined they would show a trend that is not there.
        others = sorted({int(row["year"]) for index, row in known.items() if index not in replaced})
        loses_latest = others[-1] > max(row["year"] for row in arriving.values())
        merged.notices.append((warning if loses_latest else note)("spectrum.other_census", years=others))
        replaced = known

    def is_among(row: Row, others: Iterable[Row]) -> bool:
        return any(_is_same(row, other) and row.get("weight", 1) == other.get("weight", 1) for other in others)

    dropped = {index for index, row in replaced.items() if not is_among(row, arriving.values())}
    merged.dropped |= dropped
    merged.added |= {index: row for index, row in arriving.items() if not is_among(row, replaced.values())}
    if dropped:
        merged.notices.append(note("spectrum.series_revised", is_art=is_kind is _is_on_art, count=len(dropped)))


def _is_one_census(known: Collection[Row], arriving: Iterable[Row]) -> bool:
    estimates = {int(row["year"]): row["estimate"] for row in arriving}
    shared = [(row.get("estimate") or 0, estimates[int(row["year"])]) for row in known if int(row["year"]) in estimates]
    if not shared:
        return all(map(is_from_spectrum, known))
    return all(isclose(*pair, rel_tol=_SAME_CENSUS) for pair in shared)
