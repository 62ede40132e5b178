"""A national study from a Spectrum file. What the file lacks comes from its country's built-in study, if any."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...core.groups import Group
from ...core.notices import note, warning
from ..spectrum import Part, SpectrumTables
from .natural_history import TREATED_MORTALITY_TREND
from .studies import Country, country_with

# A team's own census is never this far under the UN's figure, so the file is of a part that it does not name.
_LEAST_OF_COUNTRY = 0.6
_COMPARED_YEAR = 2015


class Start:
    """Meets `models.spectrum.SpectrumStart`."""

    years = range(1980, 2051)

    def __init__(self, tables: SpectrumTables) -> None:
        self._tables = tables
        self._country = country_with(tables.country_code)
        self._share = _people(tables.population) / _people(self._country.population) if self._country else 1.0
        self._is_whole = not tables.region and self._share >= _LEAST_OF_COUNTRY

    @property
    def has_country(self) -> bool:
        return self._country is not None

    def known_targets(self) -> pd.DataFrame:
        known = self._inherited()
        return pd.concat([known.surveys, known.key_populations, known.antenatal, known.art], ignore_index=True)

    def parts(self) -> list[Part]:
        tables = self._tables
        known = self._inherited()
        has_results = not tables.official.empty
        is_unnamed_part = not self._is_whole and not tables.region
        unnamed = [warning("spectrum.unnamed_part", country=tables.country, share=self._share)] * is_unnamed_part
        threshold = known.sources.get("cost_per_daly", "")
        return [
            Part("population", "file", tables.source, unnamed),
            Part("fertility", "file", tables.source),
            Part(
                "natural_history", "file", tables.source, [note("spectrum.mortality_trend", year=tables.last_data_year)]
            ),
            Part("official", "file", tables.source) if has_results else _part("official", known.official),
            _part("regions", known.regions),
            _part("behaviour", known.behaviour),
            Part("threshold", "built_in" if threshold else "default", threshold),
            Part("priors", "built_in" if self._country else "default"),
            Part("programmes", "default"),
        ]

    def files(self, targets: pd.DataFrame, caveats: Sequence[str]) -> dict[str, bytes]:
        tables = self._tables
        known = self._inherited()
        history = self._natural_history().to_csv(index=False, lineterminator="\n")
        targets = targets.assign(place=known.place)
        is_of_everyone = targets["group"].map(lambda group: bool(Group.parse(group).members))
        is_of_pregnancy = targets["group"] == "pregnant_women"
        is_art = targets["measure"] == "on_art"
        country = replace(
            known,
            population=tables.population,
            fertility=tables.fertility,
            surveys=targets.loc[is_of_everyone & ~is_art],
            art=targets.loc[is_art],
            antenatal=targets.loc[is_of_pregnancy],
            key_populations=targets.loc[~is_of_everyone & ~is_of_pregnancy],
            official=known.official if tables.official.empty else tables.official,
            extra_files={"series/natural_history.csv": history.encode()},
            sources={**known.sources, "population": tables.population["source"].iloc[0]},
            caveats=[*caveats, *known.caveats],
        )
        return country.files()

    def _inherited(self) -> Country:
        """What holds of the file's population. A province has its country's prices and priors, but none of its data."""
        tables = self._tables
        if self._country and self._is_whole:
            return self._country
        place = tables.country if self._is_whole else tables.region or f"Part of {tables.country}"
        title = f"HIV and PrEP in {place}, {tables.country}" if tables.region else ""
        own = Country(name="", place=place, title=title, population=tables.population)
        if self._country is None:
            return own
        behaviour = self._country.behaviour
        assumed = behaviour["source"].dropna().map(lambda source: f"Assumed: as in all {tables.country} ({source})")
        return replace(
            own,
            behaviour=behaviour.assign(source=assumed),
            parameters=self._country.parameters,
            options=self._country.options,
            sources=self._country.sources,
        )

    def _natural_history(self) -> pd.DataFrame:
        """The file's rates. The model has its own trend in mortality on ART, so they are scaled to agree lately."""
        tables = self._tables
        own_trend = np.interp(
            tables.last_data_year, list(TREATED_MORTALITY_TREND), list(TREATED_MORTALITY_TREND.values())
        )
        is_later = tables.natural_history["quantity"] == "mortality_on_art_later"
        scale = np.where(is_later, tables.treated_mortality_trend / own_trend, 1)
        return tables.natural_history.assign(value=(tables.natural_history["value"] * scale).round(6))


def _people(population: pd.DataFrame) -> float:
    """Those aged 15 to 49 in a year that every file and table has."""
    is_adult = population["age"].isin([f"{age}-{age + 4}" for age in range(15, 50, 5)])
    return population.loc[is_adult & (population["year"] == _COMPARED_YEAR), "thousands"].sum()


def _part(name: str, table: pd.DataFrame) -> Part:
    if table.empty:
        return Part(name, "nowhere")
    return Part(name, "built_in", "; ".join(table["source"].dropna().unique()))
