"""What a model needs in order to start a study from a Spectrum file.

A model declares that it can by a module `from_spectrum.py` in its folder, whose class `Start` meets `SpectrumStart`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import pandas as pd

from ..core.notices import Notice


@dataclass(frozen=True)
class SpectrumTables:
    """A Spectrum file's inputs and results. Each table has a `source` too, at least in its first row.

    Attributes:
        source: How to credit the file.
        country_code: The UN's. A province has its country's.
        country: That country's name.
        region: A province's name, or a blank for a whole country.
        last_data_year: The last year of which the file can have data.
        population: `year, sex, age, thousands`, at mid-year and by five-year band, for every year of the model's.
        fertility: `year, age, rate`, in births per woman-year, dated at each year's middle.
        natural_history: `quantity, sex, age, cd4, value`, in Spectrum's stages and age groups.
        treated_mortality_trend: What multiplies mortality after the first year of ART, in the last year of data.
        official: Spectrum's results, in the form of `official.csv`. It is empty if the projection was never run.
    """

    source: str
    country_code: int
    country: str
    region: str
    last_data_year: int
    population: pd.DataFrame
    fertility: pd.DataFrame
    natural_history: pd.DataFrame
    treated_mortality_trend: float
    official: pd.DataFrame


class Part(NamedTuple):
    """One part of a study, and where it came from: the `file`, a `built_in` study, a `default`, or `nowhere`."""

    name: str
    origin: str
    source: str = ""
    notices: Sequence[Notice] = ()


class SpectrumStart(Protocol):
    """A model's side of making the study. The file's targets are merged with `known_targets`, and passed to `files`."""

    years: range
    """Those for which the model needs a population."""

    def __init__(self, tables: SpectrumTables) -> None: ...

    @property
    def has_country(self) -> bool:
        """Whether the model has a built-in study of the file's country."""
        ...

    def known_targets(self) -> pd.DataFrame:
        """The built-in targets that are of the file's own population."""
        ...

    def parts(self) -> list[Part]:
        """Where all but the targets came from."""
        ...

    def files(self, targets: pd.DataFrame, caveats: Sequence[str]) -> dict[str, bytes]:
        """The study's files, by their paths in its folder."""
        ...
