"""A new study's files from a Spectrum file, with a table of which part came from where."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path

import pandas as pd

from ...core.errors import InputError
from ...core.groups import Group
from ...core.notices import Notice, fault, note, warning
from ...core.wording import sentences, spelt_for_pages
from ...diagnostics.text.files import as_csv
from ...models.spectrum import Part, SpectrumStart, SpectrumTables
from ..surveillance.spectrum import Projection, opened_projection
from ..surveillance.spectrum.inputs import (
    fertility_rows,
    last_projected_year,
    natural_history_rows,
    official_rows,
    population_rows,
    prevalence_of,
    total_of,
)
from ..surveillance.spectrum.merging import merge_rows, totals_shown
from ..surveillance.spectrum.observations import described, observed_parts
from ..surveillance.spectrum.rows import PREGNANT_WOMEN, Row, Rows, as_table, is_from_spectrum
from .generated import models_folder

SOURCES = "sources.csv"

# An epidemic is called generalised from 1% at 15-49. Where it spreads between women and men, most with HIV are women.
_LEAST_GENERALISED = 0.01
_MOST_MEN = 0.6
_TARGET_PARTS = ("surveys", "art", "antenatal", "key_populations")


def study_from_spectrum(file: str | Path) -> tuple[dict[str, bytes], list[Notice]]:
    """The study's files by their paths in its folder, and what was assumed or needs a look."""
    with opened_projection(file) as projection:
        starter = _starter()
        inputs = {
            "population": population_rows(projection, starter.years),
            "fertility": fertility_rows(projection, starter.years),
            "natural_history": natural_history_rows(projection),
            "official": official_rows(projection),
        }
        start = starter(_tables(projection, inputs))
        targets, target_parts = _targets(projection, start)
        parts = [
            Part("file", "file", projection.name, [described(projection), *_suitability(projection, start, targets)]),
            *target_parts,
            *(part._replace(notices=[*inputs.get(part.name, Rows()).notices, *part.notices]) for part in start.parts()),
        ]
    notices = [notice for part in parts for notice in part.notices]
    with spelt_for_pages():
        caveats = sentences(notice for notice in notices if notice.severity == "warning")
        return start.files(as_table(targets), caveats) | {SOURCES: as_csv(_sources_table(parts))}, notices


def _starter() -> type[SpectrumStart]:
    """The built-in model that declares that it can start from a Spectrum file."""
    [module] = models_folder().glob("*/from_spectrum.py")
    return import_module(f"...models.{module.parent.name}.from_spectrum", __package__).Start


def _tables(projection: Projection, inputs: dict[str, Rows]) -> SpectrumTables:
    source = f"Spectrum file, {projection.name}"
    names = ("population", "fertility", "natural_history", "official")
    population, fertility, natural_history, official = (pd.DataFrame(inputs[name].rows) for name in names)
    last = last_projected_year(projection)
    extent = f", carried on after {last}" if max(population["year"]) > last else ""
    trend = projection.treated_mortality_trend[projection.years == projection.last_data_year]
    return SpectrumTables(
        source=source,
        country_code=projection.country_code,
        country=projection.country,
        region=projection.region,
        last_data_year=projection.last_data_year,
        population=population.assign(source=pd.Series([source + extent])),
        fertility=fertility.assign(source=pd.Series([source])),
        natural_history=natural_history.assign(source=pd.Series([source])),
        treated_mortality_trend=trend.item(),
        official=official.assign(source=f"Spectrum, {projection.name}"),  # Pages call it by its first word.
    )


def _targets(projection: Projection, start: SpectrumStart) -> tuple[list[Row], list[Part]]:
    """The file's data, merged with the built-in study's, and where each kind came from."""
    known = start.known_targets().to_dict("records")
    targets = [{str(column): cell for column, cell in row.items() if pd.notna(cell)} for row in known]
    notices: dict[str, list[Notice]] = defaultdict(list)
    for name, found in observed_parts(projection).items():
        merged = merge_rows(targets, totals_shown(found.rows))
        targets = [*(row for index, row in enumerate(targets) if index not in merged.dropped), *merged.added.values()]
        notices[name] += [*found.notices, *merged.notices]
    targets.sort(key=lambda row: (row["measure"] != "prevalence", row["measure"], row["year"]))
    parts = [part for name in _TARGET_PARTS for part in _parts_of_targets(name, targets, notices[name])]
    return targets, parts


def _part_of(row: Row) -> str:
    if row["measure"] == "on_art":
        return "art"
    if row["group"] == PREGNANT_WOMEN:
        return "antenatal"
    return "surveys" if Group.parse(row["group"]).members else "key_populations"


def _parts_of_targets(name: str, targets: Sequence[Row], notices: Sequence[Notice]) -> Iterator[Part]:
    """A part for each source of one kind of target. The first has the notices of them all."""
    by_source: dict[str, list[Row]] = defaultdict(list)
    for row in targets:
        if _part_of(row) == name:
            by_source[row["source"]].append(row)
    if not by_source:
        yield Part(name, "nowhere", notices=notices)
    for source, rows in sorted(by_source.items(), key=lambda item: not is_from_spectrum(item[1][0])):
        # A count at the end of a year is dated at the start of the next.
        years = [int(row["year"]) - (name == "art") for row in rows]
        extent = note(
            "spectrum.extent",
            source=source,
            measures=list(dict.fromkeys(row["measure"] for row in rows)),
            first=min(years),
            last=max(years),
            rows=len(rows),
            fitted=sum(row.get("weight", 1) > 0 for row in rows),
        )
        yield Part(name, "file" if is_from_spectrum(rows[0]) else "built_in", str(extent), notices)
        notices = ()


def _suitability(projection: Projection, start: SpectrumStart, targets: Sequence[Row]) -> Iterator[Notice]:
    """Warnings of an epidemic or of data that a model of the general population does not suit, or else a refusal."""
    has_surveys = any(_part_of(row) == "surveys" and row["measure"] == "prevalence" for row in targets)
    has_results = bool(projection.with_hiv.any())
    if signs := list(_signs_of_concentration(projection)):
        if not has_surveys and not start.has_country:
            raise InputError(fault("spectrum.concentrated_refused", place=projection.place, signs=signs))
        yield warning("spectrum.concentrated", place=projection.place, signs=signs)
    if not has_surveys and not has_results and not start.has_country:
        raise InputError(fault("spectrum.nothing_to_fit"))
    if not has_surveys:
        yield warning("spectrum.no_survey")
    if not any(_part_of(row) == "art" for row in targets):
        if not targets:
            raise InputError(fault("spectrum.nothing_to_fit"))
        yield warning("spectrum.no_art")


def _signs_of_concentration(projection: Projection) -> Iterator[Notice]:
    if projection.is_called_concentrated:
        yield note("spectrum.called_concentrated")
    known = projection.years <= projection.last_data_year
    if 0 < (peak := prevalence_of(projection, "adults")[known].max()) < _LEAST_GENERALISED:
        yield note("spectrum.low_prevalence", peak=peak)
    men, adults = (total_of(projection.with_hiv, f"{people}_15_plus")[known][-1] for people in ("men", "adults"))
    if men > _MOST_MEN * adults:
        yield note("spectrum.mostly_men", share=men / adults)


def _sources_table(parts: Sequence[Part]) -> pd.DataFrame:
    rows = [
        {
            "part": str(note("spectrum.part", name=part.name)),
            "from": str(note("spectrum.origin", name=part.origin)),
            "source": part.source,
            "note": " ".join(sentences(part.notices)),
        }
        for part in parts
    ]
    return pd.DataFrame(rows)
