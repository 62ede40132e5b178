"""`--column HEADER=ROLE`: the user's word on a column, which goes before its header and its values."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ....core.errors import InputError
from ...tables.cells import RawCell, label_text
from ..labels import Facets, describe
from ..units import COUNT
from ..wording import fold, listing, slug, squash
from ..years import DATE_ORDERS
from .column import Column

LABEL_ROLES = (
    *("year", "first_year", "last_year", "month", "quarter", "place", "country", "age", "first_age", "last_age"),
    *("sex", "group", "source", "indicator", "unit", "statistic"),
)
FIGURE_ROLES = (
    *("estimate", "low", "high", "interval", "se", "positive", "tested", "effective", "person_years"),
    *("design_effect", "deft"),
)
_SYNONYMS = {"date": "year", "lower": "low", "upper": "high", "deff": "design_effect", "events": "positive"}
_ROLES = (*LABEL_ROLES, *FIGURE_ROLES, "ignore")
_ANY_ROLE = "|".join(role.replace("_", "[ _-]?") for role in (*_ROLES, *_SYNONYMS))
_FLAG = re.compile(rf"(.*?)= *({_ANY_ROLE}) *(?:[:( ,](.*?))?\)? *", re.I | re.S)


class Settled(NamedTuple):
    """`detail` is a column of labels' codes, or words that a column of figures' header lacks."""

    header: str
    role: str
    detail: str


def column_flags(flags: str | Sequence[str]) -> list[Settled]:
    found = []
    for text in flags.split(";") if isinstance(flags, str) else flags:
        match = _FLAG.fullmatch(text)
        if not match or not match[1].strip():
            roles = ", ".join(role.replace("_", " ") for role in _ROLES)
            raise InputError(f"--column is '{text}', but HEADER=ROLE was expected, with one of these roles: {roles}.")
        role = next((role for role in _ROLES if squash(role) == squash(match[2])), "") or _SYNONYMS[slug(match[2])]
        found.append(Settled(match[1].strip(), role, (match[3] or "").strip(" :(")))
    return found


def settle_columns(flags: list[Settled], columns: list[Column], rows: dict[int, Sequence[RawCell]], name: str) -> None:
    for flag in flags:
        column = _find(flag.header, columns, name)
        if column.how == "flag":
            raise InputError(f"--column settles '{column.name}' twice. Keep one of the two.")
        column.how = "flag"
        if flag.role in FIGURE_ROLES:
            column.kind, column.facets = "figure", _facets(column, flag)
            continue
        column.kind, column.facets = flag.role, Facets()
        if flag.role.endswith("year") and fold(flag.detail) in DATE_ORDERS:
            column.date_order = fold(flag.detail)
        elif flag.detail:
            recode(column, _codes(flag, column, rows), rows)


def recode(column: Column, codes: dict[str, str], rows: dict[int, Sequence[RawCell]]) -> None:
    """Put words in the place of a column's codes, which are given folded."""

    def word(cell: RawCell) -> RawCell:
        return codes.get(code_of(cell), cell)

    at = column.position
    for index, row in rows.items():
        rows[index] = (*row[:at], word(row[at]), *row[at + 1 :])
    column.sample = list(map(word, column.sample))
    vars(column).pop("texts", None)


def code_of(cell: RawCell) -> str:
    return re.sub(r"^(\d+)[.,]0$", r"\1", fold(label_text(cell)))


def _find(header: str, columns: list[Column], name: str) -> Column:
    for same in (str, fold, squash):
        found = [column for column in columns if same(header) and same(column.header) == same(header)]
        if len(found) == 1:
            return found[0]
        if found:
            numbers = listing(str(column.position + 1) for column in found)
            raise InputError(f"{name} has several columns '{header}'. Give --column the number of one: {numbers}.")
    if (number := re.fullmatch(r"(?:#|column ?)?(\d+)", fold(header))) and 1 <= int(number[1]) <= len(columns):
        return columns[int(number[1]) - 1]
    headers = listing((column.header for column in columns if column.header), 30)
    raise InputError(
        f"{name} has no column '{header}'. --column takes a number from 1 to {len(columns)}"
        + (f", or one of: {headers}." if headers else ".")
    )


def _facets(column: Column, flag: Settled) -> Facets:
    """What the header says of the measure, unit, people and year still holds, unless the flag says otherwise."""
    given, header = describe(flag.detail), column.described()
    if given.rest or given.role not in (None, flag.role, "interval"):
        raise InputError(
            f"--column has '{flag.detail}' after {flag.role}, but only a measure, a unit, a group, a year or a level "
            "was expected, as in 'estimate:prevalence, women 15-24, percent' or 'low:90% CI'."
        )
    if flag.role not in ("estimate", "low", "high", "interval", "se") or header.unit == COUNT:
        header = header._replace(measure=header.measure if flag.role == "estimate" else None, unit=None)
    return given.over(header)._replace(role=flag.role, rest=None, variant=None)


def _codes(flag: Settled, column: Column, rows: dict[int, Sequence[RawCell]]) -> dict[str, str]:
    sign = "=" if "=" in flag.detail else ":"
    pairs = [item.split(sign) for item in re.split(r"[,;]", flag.detail) if item.strip()]
    if any(len(pair) != 2 or not all(map(str.strip, pair)) for pair in pairs):
        raise InputError(f"--column has '{flag.detail}', but codes were expected, as in 'sex:1=men,2=women'.")
    present = {code_of(cell) for cell in {row[column.position] for row in rows.values()}}
    # "men=1" says the same as "1=men".
    if not any(code_of(code) in present for code, _ in pairs):
        pairs = [pair[::-1] for pair in pairs]
    if not any(code_of(code) in present for code, _ in pairs):
        raise InputError(f"--column has '{flag.detail}', but '{column.name}' holds {listing(column.texts)}.")
    return {code_of(code): word.strip() for code, word in pairs}
