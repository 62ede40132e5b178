"""Figures that are published by the year: where in its year each lies, and how much a yearly series should count.

A yearly modelled series is a few surveys smoothed by a model, and must not count as a survey a year.
"""

import re
from collections.abc import Callable, Iterable
from functools import cache, partial

from ...core.notices import Notice, Notices, note
from ..tables.cells import label_text
from ..tables.dates import Years, find_years, span_text
from ..tables.headers import fold
from .estimates import Estimate
from .layout import Layout
from .publishers import NAOMI_ART, UNAIDS
from .selection import TIMINGS, Selection, flags_given
from .vocabulary import FLOWS

# Spectrum 6.2, of December 2022, moved its stocks from mid-year to year-end. Numbers on ART were always year-end.
_FIRST_YEAR_END_RELEASE = 2023
_OF_ART = ("on_art", "art_coverage")
RUN_OF_YEARS = 5
_SAMPLES = {"tested", "effective", "positive", "fraction", "person_years"}


def place_in_time(records: list[Estimate], layout: Layout, selection: Selection, notes: Notices) -> None:
    """Set each record's `time`, as `targets.csv` writes it."""
    # Among 2005.25 and 2005.5, 2005 is the start of the year.
    decimal = {each.series for each in records if each.years and not each.years.exact and not each.years.is_bare}
    release = cache(lambda credit: _release(credit, layout))
    # For each timing and its reason, an example from each measure: a year, and the time that it became.
    readings: dict[tuple[str, Notice | None], dict[str, tuple[str, float]]] = {}
    for record in records:
        years = record.years
        assert years is not None
        start, end = years.exact or (years.first, years.last)
        if years.is_bare and record.series not in decimal:
            if start < end:
                end += 1
                notes.add(note("surveillance.period"))
            else:
                timing, reason = _timing(record, layout, selection, partial(release, record.credit))
                start = end = start + TIMINGS[timing]
                readings.setdefault((timing, reason), {})[record.measure] = (str(years), start)
        record.time = span_text(start, end)
    for (timing, reason), examples in readings.items():
        year, time = max(examples.values())
        notice = note(
            "surveillance.bare_year",
            timing=timing,
            reason=reason,
            measures=list(examples) if len(readings) > 1 else [],
            year=year,
            time=time,
            is_asked=bool(selection.timing),
        )
        notes.add(notice)
    if selection.timing and not readings:
        notes.add(note("surveillance.timing_unused"))


def _timing(
    record: Estimate, layout: Layout, selection: Selection, release: Callable[[], tuple[int, bool]]
) -> tuple[str, Notice | None]:
    """Where in a bare year the record lies, as one of TIMINGS, and a clause that says why."""
    if selection.timing:
        return selection.timing, note("surveillance.timing_asked")
    if record.quantity.timing:
        return record.quantity.timing, note("surveillance.timing_stated")
    if record.measure in _OF_ART and (record.model == UNAIDS or layout.publisher.name == NAOMI_ART):
        return "end", note("surveillance.timing_of_art")
    if record.model == UNAIDS and record.measure not in FLOWS:
        year, is_stated = release()
        is_year_end = year >= _FIRST_YEAR_END_RELEASE
        reason = note(
            "surveillance.timing_of_release",
            is_year_end=is_year_end,
            changed=_FIRST_YEAR_END_RELEASE,
            assumed_release=None if is_stated else year,
        )
        return "end" if is_year_end else "middle", reason
    return "middle", None


def _release(credit: str, layout: Layout) -> tuple[int, bool]:
    """The year of UNAIDS' release, and whether the file states it. If not, it is the year after the file's last."""
    for text in map(fold, (credit, *layout.titles)):
        if "unaids" in text and (named := re.findall(r"(?<![\d-])20\d\d(?![\d-])", text)):
            return int(max(named)), True
    cells = {row[column.position] for column in layout.of_kind("year") for row in layout.rows.values()}
    years = [*(find_years(label_text(cell)) for cell in cells), *(block.head.facets.years for block in layout.blocks)]
    return int(max((each.last for each in years if each), default=0)) + 1, False


def mark_yearly_series(records: list[Estimate]) -> None:
    """Mark as modelled each long run of consecutive years that has no sample size, though it names no model."""
    for series in _by_series(record for record in records if not record.modelled and not _has_sample(record)):
        years = {int(record.years.first) for record in series if record.years}
        if any(years.issuperset(range(year, year + RUN_OF_YEARS)) for year in years):
            for record in series:
                record.modelled = True


def weigh_series(records: list[Estimate], selection: Selection, notes: Notices) -> None:
    """Set the weights of modelled series.

    Thinned years stay, with weight 0, so that a later release revises every year of an earlier one.
    """
    given = flags_given(selection)
    modelled = [series for series in _by_series(record for record in records if record.modelled) if len(series) > 1]
    if not modelled:
        for argument in ("series", "every"):
            if argument in given:
                notes.add(note("surveillance.series_unused", argument=argument))
        return
    if selection.series != "all":
        for series in modelled:
            fitted = _years_fitted(series, selection.every)
            share = float(f"{len(fitted) / len(series):.4g}")
            for record in series:
                record.weight = float(record.years in fitted) if selection.series == "thin" else share
    elif "every" in given:
        notes.add(note("surveillance.every_unused"))
    shown = _years_fitted(modelled[0], selection.every) if len(modelled) == 1 else []
    notes.add(
        note("surveillance.modelled_series", rule=selection.series, every=selection.every, fitted=map(str, shown))
    )
    if not all(series[0].source for series in modelled):
        notes.add(note("surveillance.series_without_source"))


def _years_fitted(series: list[Estimate], every: int) -> list[Years]:
    """One year in `every`, counting back from the latest. The earliest comes first."""
    fitted: list[Years] = []
    published = {record.years for record in series if record.years}
    for years in sorted(published, key=lambda years: (years.last, years), reverse=True):
        if not fitted or fitted[-1].last - years.last >= every:
            fitted.append(years)
    return fitted[::-1]


def _by_series(records: Iterable[Estimate]) -> list[list[Estimate]]:
    series: dict[tuple[str, ...], list[Estimate]] = {}
    for record in records:
        if record.years:
            series.setdefault(record.series, []).append(record)
    return list(series.values())


def _has_sample(record: Estimate) -> bool:
    return bool(_SAMPLES & record.cells.keys()) or any("/" in str(cell) for _, cell in record.cells.values())
