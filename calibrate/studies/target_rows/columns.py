"""Which column of a targets table holds what, under its own name or a usual synonym."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import NamedTuple

from ....core.notices import Location
from ...tables import Row, Source, read_table
from ...tables.cells import is_missing
from ...tables.figures import INTERVAL, Figures
from ...tables.table import header_key

BOUNDED = ("estimate", "low", "high")
COUNTED = {"binomial": ("positive", "tested"), "poisson": ("events", "person_years")}
FIGURES = (*BOUNDED, *COUNTED["binomial"], *COUNTED["poisson"])
SETTINGS = ("level", "design_effect", "weight")
ERRORS = ("se", "error", "sd")

# Format 1 read these alone, and its tables may hold anything under any other header.
FIRST_COLUMNS = ("year", *FIGURES, *SETTINGS, "unit", "likelihood", "bias", "dispersion", "place", "source", "note")
LATER_COLUMNS = ("date", *ERRORS, "extra_sd", "shared_sd", "survey", "year_as_published")

NOT_USED = "these columns are not used"

_REQUIRED = ("measure", "group")
_NUMERIC = (*FIGURES, *SETTINGS, "interval", "se")
_SYNONYMS = {
    "year": "years",
    "date": "dates time day period",
    "estimate": "estimates value mean median est point_estimate observed",
    "low": "lower lwr lo lb lcl lci ll lower_bound lower_limit lower_ci ci_lower ci_low low_ci conf_low",
    "high": "upper upr hi ub ucl uci ul upper_bound upper_limit upper_ci ci_upper ci_high high_ci conf_high",
    "interval": "ci ui cri confidence_interval bounds",
    "se": "std_err std_error standard_error sem",
    "sd": "sigma std_dev standard_deviation",
    "positive": "positives pos n_positive n_pos number_positive numerator",
    "tested": "n n_tested number_tested sample_size denominator",
    "events": "event cases n_events",
    "person_years": "py pys pyrs pyar person_time",
    "design_effect": "deff design_eff",
    "level": "ci_level confidence_level conf_level",
    "unit": "units",
    "dispersion": "overdispersion",
    "source": "sources",
    "note": "notes comment comments",
}
_OWN = {header_key(role): role for role in (*FIRST_COLUMNS, *LATER_COLUMNS, "interval")}
_ROLES = {header_key(name): role for role, names in _SYNONYMS.items() for name in names.split()} | _OWN
_BRACKET = re.compile(r"(.*?) ?(?:[(\[](.*)[)\]]|(%))")
_LEVEL = re.compile(rf"(?:([5-9]\d) ?%? ?)?{INTERVAL}", re.I)
_LEVEL_OF_BOUND = re.compile(r"(?<![\d.])([5-9]\d)(?![\d.]) ?%?")


class Column(NamedTuple):
    """A header as typed, and what its brackets say: the unit or level of its figures, or that each has its `se`."""

    header: str
    unit: str = ""
    level: float | None = None
    bracket: str | None = None


@dataclass(frozen=True)
class TargetRow:
    """A row whose cells are asked for by their role."""

    row: Row
    columns: Mapping[str, Column]

    @property
    def where(self) -> Location:
        return self.row.where

    def header(self, role: str) -> str:
        return self.columns[role].header if role in self.columns else role

    def text(self, role: str) -> str:
        return self.row.text(self.header(role))

    def has(self, role: str) -> bool:
        return not is_missing(self.text(role))

    def number(self, role: str) -> float | None:
        return self.row.number(self.header(role))

    def is_percent(self, role: str) -> bool:
        return self.row.is_percent(self.header(role))

    def figures(self, role: str) -> Figures:
        return self.row.figures(self.header(role), role, self.columns[role].bracket) if role in self.columns else {}

    def is_later(self, role: str) -> bool:
        """Whether format 1 ignored this column."""
        return role not in FIRST_COLUMNS or self.header(role) != role


def read_rows(source: Source, name: str, further: Sequence[str] = ()) -> tuple[list[TargetRow], list[str]]:
    """The table's rows, and notes that name each column that is read under another name, or not at all.

    `further` names columns of numbers that are the caller's to read.
    """
    headers = read_table(source, required=_REQUIRED, optional=further, numeric=(), name=name).ignored
    columns: dict[str, Column] = {}
    unused, notes, repeats = [], [], Counter(map(header_key, headers))
    for header in sorted(headers, key=lambda header: header_key(header) not in _OWN):
        role, column = _role_of(header)
        if role in FIRST_COLUMNS and role in columns and header_key(header) in _OWN:
            continue  # read_table refuses a column that is there twice
        # Of `n` and `N`, nothing says which is meant.
        is_twice = repeats[header_key(header)] > 1 and column.header not in FIRST_COLUMNS
        if role and role not in columns and not is_twice:
            columns[role] = column
        else:
            unused.append(header)
    numeric = [column.header for role, column in columns.items() if role in _NUMERIC]
    optional = [*(each.header for each in columns.values()), *further]
    table = read_table(source, required=_REQUIRED, optional=optional, numeric=[*numeric, *further], name=name)
    if renamed := [f"'{each.header}' as {role}" for role, each in columns.items() if each.header != role]:
        notes.append(f"{table.name}: read the column {', '.join(renamed)}.")
    if unused:
        absent = [role for role in _OWN.values() if role not in columns]
        notes.append(f"{table.name}: {NOT_USED}: {', '.join(_named(each, absent) for each in unused)}.")
    return [TargetRow(row, columns) for row in table.rows], notes


def _role_of(header: str) -> tuple[str, Column]:
    if role := _ROLES.get(header_key(header)):
        return role, Column(role if header_key(header) in _OWN else header)
    if level := _LEVEL.fullmatch(header):
        return "interval", Column(header, level=_level(level))
    if (level := _LEVEL_OF_BOUND.search(header)) and (
        role := _ROLES.get(header_key(header.replace(level[0], "")), "")
    ) in ("low", "high"):
        return role, Column(header, level=_level(level))
    match = _BRACKET.fullmatch(header)
    role = _ROLES.get(header_key(match[1]), "") if match else ""
    if not match or role not in (*BOUNDED, "interval", "se"):
        return "", Column(header)
    inside = match[2] or match[3] or ""
    if level := _LEVEL.fullmatch(inside):
        return role, Column(header, level=_level(level))
    return role, Column(header, bracket="se") if _ROLES.get(header_key(inside)) == "se" else Column(header, inside)


def _level(match: re.Match[str]) -> float | None:
    return int(match[1]) / 100 if match[1] else None


def _named(header: str, absent: list[str]) -> str:
    near = get_close_matches(header.lower(), [role for role in absent if len(role) > 2], n=1, cutoff=0.8)
    return f"'{header}' (did you mean '{near[0]}'?)" if near else f"'{header}'"
