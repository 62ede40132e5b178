"""Where each quantity lies in a Spectrum file, in every layout that we know.

Arrays have the axes sex (men, then women), age and year, or those of them that apply. Figures are in the file's units.
The layouts were read from files of versions 5.56 to 6.43, and from the notes of mrc-ide/eppasm, mrc-ide/naomi and
rlglaubius/SpectrumUtils.
"""

import os
import re
from collections.abc import Generator, Iterable
from contextlib import contextmanager
from datetime import date, timedelta
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pycountry

from ....core.errors import InputError
from ....core.groups import OLDEST, Ages, Sex
from ....core.notices import Notice, fault
from ..places import country_name
from .archive import read_members
from .blocks import FIRST_COLUMN, Block, Blocks
from .epp import UnknownLayoutError, Workset, read_workset

SEXES: tuple[Sex, Sex] = ("men", "women")
AGES = 81
"""Single years of age, the last of which is 80 and over."""

_FIRST_YEAR_END_VERSION = 6.2
_DELPHI_EPOCH = date(1899, 12, 30)
_SURVEY_BANDS: list[Ages | None] = [(2, 4), *((age, age + 4) for age in range(5, 80, 5)), (80, OLDEST)]
# The last three are all labelled 80+. By their sample sizes two are totals, and the first has always been empty.
_COVERAGE_BANDS: list[Ages | None] = [*_SURVEY_BANDS, None, (15, 49), (50, OLDEST)]


class SurveyBand(NamedTuple):
    """A survey's figures for one sex (None is both) and band, in percent. What is not given is 0, negative or NaN."""

    sex: Sex | None
    ages: Ages
    percent: float
    low: float
    high: float
    size: float


class SurveySlot(NamedTuple):
    """A household survey by sex and age."""

    name: str
    year: int
    is_used: bool
    bands: list[SurveyBand]


class ArtInputs(NamedTuple):
    """Adults on ART at each year's end, by sex and year: as entered, and as Spectrum adjusts those that are numbers."""

    entered: np.ndarray
    is_percent: np.ndarray
    adjusted: np.ndarray


class AntenatalTesting(NamedTuple):
    """Routine testing at first antenatal visits, by year. `percent` is the prevalence as the team entered it."""

    visits: np.ndarray
    tested: np.ndarray
    positive: np.ndarray
    known_positive: np.ndarray
    percent: np.ndarray


class Projection:
    """An open Spectrum file. Each quantity is read when it is first asked for, and may then raise InputError.

    Attributes:
        name: The file's name.
        version: That of the Spectrum that saved it, such as `5.74 Beta 6`.
        country_code: The UN's. A province has its country's.
        region: A province's name, or a blank for a whole country.
        years: Those of the projection.
        unread_epp: Once `epp` has been asked for, why it was done without, if it was.
    """

    def __init__(self, file: Path) -> None:
        path = file.expanduser()
        members = read_members(path)
        self._xml = members.get(".xml")
        self._dp = Blocks(members.pop(".dp"), ".DP", are_closed=True)
        general = Blocks(members[".pjn"], ".PJN", are_closed=False)
        self.unread_epp: Notice | None = None
        self.name = path.name
        self.version = general.need("Projection General").text(4)
        self.country_code = int(general.need("Projection Parameters").number())
        self.region = _region(general)
        first, final = (self._dp.need(name, "MV2") for name in ("FirstYear", "FinalYear"))
        first.check(1900 <= first.number() <= 2100)
        final.check(first.number() < final.number() <= 2200)
        self.years = np.arange(int(first.number()), int(final.number()) + 1)

    @cached_property
    def country(self) -> str:
        """The country's usual name."""
        known = pycountry.countries.get(numeric=f"{self.country_code:03}")
        named = self._dp.find("EPPCountryName", "MV") if known is None else None
        return (known and country_name(known.alpha_3)) or (named and named.text(2)) or f"Country {self.country_code}"

    @property
    def place(self) -> str:
        """Whose figures these are."""
        return self.region or self.country

    @cached_property
    def results_version(self) -> str:
        """The version of Spectrum that last ran the projection, which may be older than the one that saved it."""
        block = self._dp.find("ValidVers", "MV")
        return (block and block.text(2)) or self.version

    @cached_property
    def is_year_end(self) -> bool:
        """Whether the population and the results are at the end of each year, and not at its middle."""
        number = re.match(r"\d{1,3}([.,]\d{1,6})?", self.results_version)
        if not number:
            raise InputError(fault("spectrum.unknown_version", version=self.results_version[:40]))
        return float(number[0].replace(",", ".")) >= _FIRST_YEAR_END_VERSION

    @cached_property
    def last_data_year(self) -> int:
        """The last year that had ended when the projection was run. Later figures can only be targets."""
        block = self._dp.need("ValidDate", "MV")
        # The date in words is in the user's own locale, so its count of days is the safer.
        days = re.match(r"\d{5}(?!\d)", block.text(2))
        written = re.search(r"(?<!\d)(20\d\d)(?!\d)", block.text(2, FIRST_COLUMN - 1))
        block.check(bool(days or written))
        year = (_DELPHI_EPOCH + timedelta(int(days[0]))).year if days else int(written[1] if written else 0)
        block.check(year > self.years[0])
        return min(year - 1, int(self.years[-1]))

    @cached_property
    def epp(self) -> Workset | None:
        """EPP's data, if the file has them. They are done without if their layout is unknown and the .DP suffices."""
        try:
            return None if self._xml is None else read_workset(self._xml)
        except UnknownLayoutError as error:
            testing = self.antenatal_testing
            if not (testing and (testing.tested > 0).any() and any(each.is_used for each in self.prevalence_surveys)):
                raise
            self.unread_epp = error.notices[0]
            return None

    @cached_property
    def is_called_concentrated(self) -> bool:
        """Whether the team fitted the epidemic as a concentrated one."""
        if self.epp:
            return self.epp.is_concentrated
        block = self._dp.find("EpidemicTypeFromEPP", "MV")
        return bool(block and block.text(2).upper().startswith(("CONCENTRATED", "LOW")))

    @cached_property
    def population(self) -> np.ndarray:
        block = self._dp.need("BigPop", "MV2", "MV3")
        # In MV2, the urban and the rural population follow each sex's total.
        rows_per_sex = 3 * AGES if block.layout == "MV2" else AGES
        people = self._by_single_age(block, rows_per_sex)
        block.check(people[:, 15:50].sum(axis=1) > 0)
        return people

    @cached_property
    def fertility(self) -> np.ndarray:
        """Births per woman-year, by five-year band of 15-49 and by year."""
        total = self._series(self._dp.need("TFR", "MV").ending_at(2), [2], most=20)
        block = self._dp.need("ASFR", "MV").ending_at(9)
        shares = self._series(block, range(3, 10), most=100)
        block.check(shares.sum(axis=0) > 0)
        return total * shares / shares.sum(axis=0) / 5

    @cached_property
    def art(self) -> ArtInputs:
        block = self._dp.need("HAARTBySex", "MV").ending_at(5)
        entered = self._series(block, [4, 5], if_missing=0)
        kinds = self._dp.need("HAARTBySexPerNum", "MV").ending_at(5)
        flags = self._series(kinds, [4, 5], if_missing=0)
        kinds.check(np.isin(flags, (0, 1)))
        is_percent = flags == 1
        numbers = entered
        if moved := self._dp.find("AdultPatsAllocToFromOtherRegion"):
            numbers = numbers + np.nan_to_num(moved.ending_at(4).numbers([3, 4], len(self.years), may_be_missing=True))
        factors = self._dp.find("AdultARTAdjFactor")
        switch = self._dp.find("AdultARTAdjFactorFlag")
        if factors and not (switch and switch.number() == 0):
            numbers = numbers * self._series(factors.ending_at(4), [3, 4], most=100, if_missing=1)
        return ArtInputs(entered, is_percent, np.where(is_percent | (entered == 0), entered, numbers))

    @cached_property
    def antenatal_testing(self) -> AntenatalTesting | None:
        block = self._dp.find("ANCTestingValues", "MV", "MV2", "MV4")
        if block is None:
            return None
        figures = block.numbers(range(2, 7), len(self.years), may_be_missing=True)
        if block.layout == "MV":
            figures[-1] = np.nan  # Only its first four rows are known to be as in the later layouts.
        return AntenatalTesting(*np.where(figures >= 0, figures, np.nan))

    @cached_property
    def prevalence_surveys(self) -> list[SurveySlot]:
        return self._surveys("PrevSurvey", {"MV3": (4, "MV"), "MV4": (5, "MV2"), "MV5": (8, "MV3")}, _SURVEY_BANDS)

    @cached_property
    def coverage_surveys(self) -> list[SurveySlot]:
        """Surveys of ART coverage. Their headings in the block are the prevalence surveys', and are not read."""
        return self._surveys("ARTCovSurvey", {"MV2": (8, "MV2")}, _COVERAGE_BANDS)

    @cached_property
    def with_hiv(self) -> np.ndarray:
        """Spectrum's result."""
        return self._by_single_age(self._dp.need("HIVBySingleAge", "MV2"))

    @cached_property
    def aids_deaths(self) -> np.ndarray:
        """Spectrum's result."""
        return self._by_single_age(self._dp.need("AidsDeathsByAge", "MV2"))

    @cached_property
    def on_art(self) -> np.ndarray | None:
        """Spectrum's result, which the oldest files lack."""
        return self._interleaved("OnARTBySingleAge")

    @cached_property
    def new_infections(self) -> np.ndarray | None:
        """Spectrum's result, which the oldest files lack."""
        return self._interleaved("NewInfectionsBySingleAge")

    @cached_property
    def fitted_incidence(self) -> np.ndarray:
        """Incidence at 15-49 in percent, by year, from the method of fitting that the team chose."""
        block = self._dp.need("IncidenceByFit", "MV3", "MV4")
        option = self._dp.need("IncidenceOptions", "MV")
        option.check(option.number() in range(len(block.rows) - 2))
        return self._series(block, [2 + int(option.number())], most=100)[0]

    @cached_property
    def cd4_at_infection(self) -> np.ndarray:
        """The percentage of new infections in each CD4 stage, by sex, age group and stage."""
        block = self._dp.need("AdultDistNewInfectionsCD4", "MV")
        shares = _by_stage(block, first_row=3, most=100)
        block.check(np.abs(shares.sum(axis=-1) - 100) < 5)
        return shares

    @cached_property
    def progression(self) -> np.ndarray:
        """The yearly rate of falling to the next CD4 stage, by sex, age group and stage. The last has no next."""
        block = self._dp.need("AdultAnnRateProgressLowerCD4", "MV")
        rates = _by_stage(block, first_row=3)
        block.check(rates[..., :-1] > 0)
        rates[..., -1] = 0
        return rates

    @cached_property
    def untreated_mortality(self) -> np.ndarray:
        """The yearly rate of death from HIV off ART, by sex, age group and stage."""
        return _by_stage(self._dp.need("AdultMortByCD4NoART", "MV"), first_row=3)

    @cached_property
    def treated_mortality(self) -> np.ndarray:
        """The same on ART, by time on it (0-6, 7-12 and over 12 months), sex, age group and stage at its start."""
        blocks = (self._dp.need(f"AdultMortByCD4WithART{months}", "MV", "MV2") for months in ("0to6", "7to12", "Gt12"))
        rates = np.array([_by_stage(block, first_row=3 if block.layout == "MV" else 2) for block in blocks])
        if multiplier := self._dp.find("MortalityRatesMultiplier", "MV"):
            multiplier.check(0 <= multiplier.number() <= 100)
            rates *= multiplier.number()
        return rates

    @cached_property
    def treated_mortality_trend(self) -> np.ndarray:
        """By year, what multiplies mortality after the first year on ART. The oldest files have no trend."""
        block = self._dp.find("MortalityRates", "MV", "MV2")
        if block is None:
            return np.ones(len(self.years))
        # MV2 has a row for the first year on ART before it.
        row = 2 if block.layout == "MV" else 3
        return self._series(block.ending_at(row), [row], most=100)[0]

    @cached_property
    def other_excess_mortality(self) -> np.ndarray:
        """The excess rate of other deaths with HIV, by ART (off, on), sex, age group and stage. It is 0 before 6.37."""
        block = self._dp.find("AdultNonAIDSExcessMort", "MV")
        rates = _by_stage(block, first_row=2, rows=4) if block else np.zeros((4, 4, 7))
        return rates.reshape(2, 2, 4, 7).swapaxes(0, 1)

    def _series(
        self, block: Block, rows: Iterable[int], most: float = np.inf, if_missing: float | None = None
    ) -> np.ndarray:
        """Rows with a figure for each year."""
        figures = block.numbers(rows, len(self.years), may_be_missing=if_missing is not None)
        figures = np.nan_to_num(figures, nan=if_missing or 0)
        block.check((figures >= 0) & (figures <= most))
        return figures

    def _people(self, block: Block, rows_by_sex: Iterable[range]) -> np.ndarray:
        """Counts by sex, age and year. Spectrum's arithmetic can leave a few under 0, as for Botswana's infants."""
        counts = np.array([block.numbers(rows, len(self.years)) for rows in rows_by_sex])
        block.check(counts.sum(axis=1) > -1)
        return np.maximum(counts, 0)

    def _by_single_age(self, block: Block, rows_per_sex: int = AGES) -> np.ndarray:
        block.ending_at(2 + 2 * rows_per_sex)
        return self._people(block, (range(first, first + AGES) for first in (3, 3 + rows_per_sex)))

    def _interleaved(self, name: str) -> np.ndarray | None:
        """A block that has three rows for each age: both sexes (which may be left at 0), men and women."""
        block = self._dp.find(name, "MV")
        if block is None:
            return None
        block.ending_at(1 + 3 * AGES)
        return self._people(block, (range(first, first + 3 * AGES, 3) for first in (3, 4)))

    def _surveys(self, stem: str, layouts: dict[str, tuple[int, str]], bands: list[Ages | None]) -> list[SurveySlot]:
        """`layouts` has, for each layout of the figures, its number of slots and the layout of the slots' lists."""
        data = self._dp.find(f"{stem}Data", *layouts)
        if data is None and not self._dp.find(f"{stem}Used", *(layout for _, layout in layouts.values())):
            return []
        data = data or self._dp.need(f"{stem}Data")
        slots, list_layout = layouts[data.layout]
        used, names, years = (self._dp.need(f"{stem}{part}", list_layout) for part in ("Used", "Name", "Year"))
        sexes: list[Sex | None] = [None, *SEXES]
        cells = list(product(sexes, bands))
        rows_per_slot = 1 + len(cells)
        data.ending_at(2 + slots * rows_per_slot)
        surveys = []
        for slot, (is_used, year) in enumerate(
            zip(*(each.numbers([2], slots)[0] for each in (used, years)), strict=True)
        ):
            years.check(not is_used or 1970 <= year <= 2100)
            first = 4 + slot * rows_per_slot
            figures = data.numbers(range(first, first + len(cells)), 5, may_be_missing=True)[:, 1:].tolist()
            found = [SurveyBand(sex, ages, *row) for (sex, ages), row in zip(cells, figures, strict=True) if ages]
            data.check(not is_used or not any(band.percent > 100 for band in found))
            surveys.append(SurveySlot(names.text(2, FIRST_COLUMN + slot), int(year), bool(is_used), found))
        return surveys


@contextmanager
def opened_projection(file: str | os.PathLike[str]) -> Generator[Projection]:
    """The file's projection. A fault that is found within the block is placed in that file."""
    try:
        yield Projection(Path(file))
    except InputError as error:
        raise InputError(*(each.at(file) for each in error.notices)) from error


def _region(general: Blocks) -> str:
    block = general.find("Projection Parameters - Subnational Region Name2")
    if block is None:
        unnumbered = general.find("Projection Parameters - Subnational Region Name")
        return unnumbered.text(2) if unnumbered else ""
    code = np.nan_to_num(block.numbers([3], 1, may_be_missing=True).item(), nan=bool(block.text(2)))
    return (block.text(2) or f"Region {code:g}") if code else ""


def _by_stage(block: Block, first_row: int, rows: int = 2, most: float = 20) -> np.ndarray:
    """Rows of 28 values: seven CD4 stages, from 500+ down, for each of the ages 15-24, 25-34, 35-44 and 45+."""
    figures = block.ending_at(first_row + rows - 1).numbers(range(first_row, first_row + rows), 28)
    block.check((figures >= 0) & (figures <= most))
    return figures.reshape(rows, 4, 7)
