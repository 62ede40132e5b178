"""Which column of a targets table holds what, under its own name or a usual synonym."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...core.errors import nearest
from ...core.notices import Location, Notice, note
from ..tables import Row, Source, read_table
from ..tables.cells import INTERVAL, Figures, is_missing, plain_signs
from ..tables.dates import is_time_header, unit_named
from ..tables.headers import KnownColumns, header_key

BOUNDED = ("estimate", "low", "high")
COUNTED = {"binomial": ("positive", "tested"), "poisson": ("events", "person_years")}
FIGURES = (*BOUNDED, *COUNTED["binomial"], *COUNTED["poisson"])
SETTINGS = ("level", "design_effect", "weight")
ERRORS = ("se", "error", "sd")

# Format 1 read these alone, and its tables may hold anything under any other header.
FIRST_COLUMNS = ("year", *FIGURES, *SETTINGS, "unit", "likelihood", "bias", "dispersion", "place", "source", "note")
LATER_COLUMNS = ("date", *ERRORS, "extra_sd", "shared_sd", "survey", "year_as_published", "left_out_because")

NOT_USED = "table.columns_not_used"
"""The code of the note that names the columns that were passed over."""

# A run's own table has these columns, in this order, and may have others among them.
_AS_STORED = ("year", *BOUNDED, *SETTINGS, "unit", "likelihood", "place", "source", "note")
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
_ROLES = (*FIRST_COLUMNS, *LATER_COLUMNS, "interval")
_KNOWN = KnownColumns({role: _SYNONYMS.get(role, "").split() for role in _ROLES})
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
    """A row whose cells are asked for by their role.

    `others` are the headers that have no role. `is_stored` says that a run wrote the row, and so has read it once.
    """

    row: Row
    columns: Mapping[str, Column]
    others: Sequence[str] = ()
    is_stored: bool = False

    @property
    def where(self) -> Location:
        return self.row.where

    def header(self, role: str) -> str:
        """The header under which this table has the role."""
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


def read_rows(
    source: Source, name: str, further: Sequence[str] = (), texts: Sequence[str] = ()
) -> tuple[list[TargetRow], list[Notice]]:
    """The table's rows, and notes that name each column that is read under another name, or not at all.

    `further` names columns of numbers that are the caller's to read, and `texts` those of text.
    """
    headers = read_table(source, required=_REQUIRED, optional=[*further, *texts], numeric=(), name=name).ignored
    columns, unused = _assign_roles(headers)
    numeric = [column.header for role, column in columns.items() if role in _NUMERIC]
    repeats = Counter(map(header_key, headers))
    others = [header for header in unused if header_key(header) and repeats[header_key(header)] == 1]
    optional = [*(column.header for column in columns.values()), *further, *texts, *others]
    table = read_table(source, required=_REQUIRED, optional=optional, numeric=[*numeric, *further], name=name)
    notes = []
    if renamed := {column.header: role for role, column in columns.items() if column.header != role}:
        notes.append(note("table.columns_renamed", roles=renamed))
    if unused:
        absent = [role for role in _ROLES if role not in columns and len(role) > 2]
        meant = [next(iter(nearest(header, absent, cutoff=0.8)), None) for header in unused]
        notes.append(note("table.columns_not_used", headers=zip(unused, meant, strict=True)))
    is_stored = tuple(header for header in headers if header in _AS_STORED) == _AS_STORED
    is_stored = is_stored and all(row.text(setting) for row in table.rows for setting in SETTINGS)
    rows = [TargetRow(row, columns, others, is_stored) for row in table.rows]
    return rows, [each.at(table.location) for each in notes]


def _assign_roles(headers: Sequence[str]) -> tuple[dict[str, Column], list[str]]:
    """The column that has each role, and the headers that are left over. A role's own name beats a synonym."""
    columns: dict[str, Column] = {}
    unused = []
    repeats = Counter(map(header_key, headers))
    for header in sorted(headers, key=lambda header: not _KNOWN.is_own_name(header)):
        role, column = _role_of(header)
        if role in FIRST_COLUMNS and role in columns and _KNOWN.is_own_name(header):
            continue  # read_table refuses a column that is there twice
        # Of `n` and `N`, nothing says which is meant.
        is_twice = repeats[header_key(header)] > 1 and column.header not in FIRST_COLUMNS
        if role and role not in columns and not is_twice:
            columns[role] = column
        else:
            unused.append(header)
    return columns, unused


def _role_of(header: str) -> tuple[str | None, Column]:
    """The role that a header such as `lower`, `95% CI`, `upper_90` or `estimate (%)` gives its column, if any."""
    if role := _KNOWN.column_of(header):
        return role, Column(role if _KNOWN.is_own_name(header) else header)
    if is_time_header(header):
        return "year" if unit_named(header) == "year" else "date", Column(header)
    text = plain_signs(header)
    if level := _LEVEL.fullmatch(text):
        return "interval", Column(header, level=_level(level))
    if level := _LEVEL_OF_BOUND.search(text):
        role = _KNOWN.column_of(text.replace(level[0], ""))
        if role in ("low", "high"):
            return role, Column(header, level=_level(level))
    match = _BRACKET.fullmatch(text)
    role = _KNOWN.column_of(match[1]) if match else None
    if not match or role not in (*BOUNDED, "interval", "se"):
        return None, Column(header)
    inside = match[2] or match[3] or ""
    if level := _LEVEL.fullmatch(inside):
        return role, Column(header, level=_level(level))
    if _KNOWN.column_of(inside) == "se":
        return role, Column(header, bracket="se")
    return role, Column(header, unit=inside)


def _level(match: re.Match[str]) -> float | None:
    return int(match[1]) / 100 if match[1] else None
