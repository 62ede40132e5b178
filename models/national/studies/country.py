"""One country's figures, and the plain study that they make."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

TABLES = Path(__file__).parent / "tables"
_MODEL = Path(__file__).parents[1]

_CAVEATS = (
    "After the last survey, incidence rests on ART, on any antenatal data and on a random walk. No cut in services is "
    "foreseen, and PrEP that is already in use is part of the baseline.",
    "No survey measures clients, and those of sex workers and of men who have sex with men are local. The effect of a "
    "programme for any of them rests largely on priors.",
    "PrEP goes to people of average risk within each group, who use it as in the trials. Effects and costs stop at the "
    "horizon, which leaves out the later years of life that PrEP saves.",
    "The costs of ART and of delivery are assumed, and come from no costing study in this country. Set your own before "
    "you quote a price.",
)
# The posterior is nearly normal, so there is little to tune.
_SAMPLER = {"method": "auto", "draws": 600, "tune": 150, "target_accept": 0.8}
_TARGET_COLUMNS = ("measure", "group", "year", "estimate", "low", "high")
_WORDS_LAST = ("survey", "place", "source", "note")
_FORMULA = re.compile(r"^(?=\s*[=+\-@])")


def _example_programmes() -> pd.DataFrame:
    return pd.read_csv(TABLES / "programmes.csv")


@dataclass(frozen=True)
class Country:
    """The parts of a national study. Each table is in the form of the study's own file, and any may be replaced.

    Attributes:
        name: What runs call the study.
        place: Whose population it has.
        surveys: Targets from household surveys. With none, the study fits its `official` estimates.
        art: Targets of the numbers on ART.
        antenatal: Targets of prevalence in pregnancy.
        key_populations: Targets of the key groups' prevalence and size.
        parameters: Rows that replace those of the same name in the priors that all countries share.
        sources: Where the population and each option came from, by name.
        caveats: Sentences for the report, before those that all countries share.
        extra_files: Further files of the study, by their paths in its folder.
    """

    name: str
    place: str
    population: pd.DataFrame
    title: str = ""
    fertility: pd.DataFrame = field(default_factory=pd.DataFrame)
    surveys: pd.DataFrame = field(default_factory=pd.DataFrame)
    art: pd.DataFrame = field(default_factory=pd.DataFrame)
    antenatal: pd.DataFrame = field(default_factory=pd.DataFrame)
    key_populations: pd.DataFrame = field(default_factory=pd.DataFrame)
    official: pd.DataFrame = field(default_factory=pd.DataFrame)
    regions: pd.DataFrame = field(default_factory=pd.DataFrame)
    behaviour: pd.DataFrame = field(default_factory=pd.DataFrame)
    programmes: pd.DataFrame = field(default_factory=_example_programmes)
    parameters: pd.DataFrame = field(default_factory=pd.DataFrame)
    options: Mapping[str, Any] = field(default_factory=dict)
    sources: Mapping[str, str] = field(default_factory=dict)
    caveats: Sequence[str] = ()
    extra_files: Mapping[str, bytes] = field(default_factory=dict)

    def files(self) -> dict[str, bytes]:
        """The study's files, by their paths in its folder."""
        tables = {
            "parameters.csv": self._priors(),
            "targets.csv": self._targets(),
            "official.csv": self.official,
            "programmes.csv": self.programmes,
            "regions.csv": self.regions,
            "behaviour.csv": self.behaviour,
            "series/population.csv": self.population,
            "series/fertility.csv": self.fertility,
        }
        return {
            "study.toml": tomli_w.dumps(self._settings()).encode(),
            **{f"series/{file.name}": file.read_bytes() for file in sorted(_MODEL.glob("series/*.csv"))},
            **{path: _as_csv(table) for path, table in tables.items() if len(table)},
            **self.extra_files,
        }

    def _settings(self) -> dict[str, Any]:
        settings = {
            "model": "national",
            "title": self.title or f"HIV and PrEP in {self.place}",
            "place": self.place,
            "official": "fitted" if self.surveys.empty and len(self.official) else None,
            "caveats": [*self.caveats, *_CAVEATS],
            "options": dict(self.options),
            "sources": dict(self.sources),
            "sampler": _SAMPLER,
        }
        return {key: value for key, value in settings.items() if value}

    def _priors(self) -> pd.DataFrame:
        """The shared priors. A country's own row keeps the shared one's place, unit and description."""
        rows = {row["name"]: row for row in pd.read_csv(_MODEL / "priors.csv", dtype=str).to_dict("records")}
        for own in self.parameters.to_dict("records"):
            shared = rows.get(own["name"], {})
            rows[own["name"]] = {column: shared.get(column) for column in ("unit", "description")} | _given(own)
        return pd.DataFrame(list(rows.values()))

    def _targets(self) -> pd.DataFrame:
        parts = [self.surveys, self.key_populations, self.antenatal, self.art]
        table = pd.DataFrame([_given(row) for part in parts for row in part.to_dict("records")])
        first = [column for column in _TARGET_COLUMNS if column in table]
        last = [column for column in _WORDS_LAST if column in table]
        return table.loc[:, [*first, *table.columns.difference([*first, *last]), *last]]


def _given(row: Mapping[Any, Any]) -> dict[str, Any]:
    return {column: cell for column, cell in row.items() if pd.notna(cell)}


def _as_csv(table: pd.DataFrame) -> bytes:
    """A table as Excel opens it safely: accents are kept, and a name that starts like a formula stays text."""
    words = {column: table[column].replace(_FORMULA, "'", regex=True) for column in _WORDS_LAST if column in table}
    text = table.assign(**words).to_csv(index=False, lineterminator="\n", float_format="%.10g")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")
