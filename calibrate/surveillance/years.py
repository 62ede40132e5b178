"""Years, spans of years, dates and quarters, as files and flags write them."""

import calendar
import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from ...core.errors import InputError
from .vocabulary import MONTHS
from .wording import fold

_YEAR = r"(?:19[4-9]\d|20\d\d)"
YEARS = re.compile(rf"(?<![\d.])({_YEAR}(?:\.\d+)?)(?: ?(?:-|/|to|a) ?({_YEAR}|\d\d?)(?![-/+]\d))?(?!\d)")
_MONTH = rf"(?<![a-z])(?:{'|'.join(MONTHS)})(?![a-z])\.?"
_QUARTER = r"(?:q|t|qtr|quarter|trim(?:estre)?|robo) ?"
_HALF = r"(?:h|s|sem(?:ester|estre)?) ?"
_EITHER_WAY = re.compile(rf"(?<!\d)(?P<one>\d\d?)(?P<mark>[-/.])(?P<other>\d\d?)[-/.](?P<year>{_YEAR})(?!\d)")
_PARTS_OF_A_YEAR = [
    re.compile(rf"(?<![\d.]){pattern}(?!\d)")
    for pattern in (
        rf"(?P<year>{_YEAR})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)(?:[ t]\d\d:[\d:.]+z?)?",
        rf"^(?P<year>{_YEAR})(?P<month>0[1-9]|1[0-2])(?P<day>[0-2]\d|3[01])$",
        rf"(?P<year>{_YEAR})[-/ ]?{_HALF}(?P<half>[12])",
        rf"(?<![a-z]){_HALF}(?P<half>[12])[-/, ]+(?P<year>{_YEAR})",
        _EITHER_WAY.pattern + r"(?: \d\d?:[\d:]+)?",
        rf"(?:[cf]y ?)?(?P<year>{_YEAR})[-/ ]?{_QUARTER}(?P<quarter>[1-4])",
        rf"(?<![a-z]){_QUARTER}(?P<quarter>[1-4])[-/, ]*(?:[cf]y ?)?(?P<year>{_YEAR})",
        rf"(?P<quarter>[1-4])(?:st|nd|rd|th|er|e|o)? ?{_QUARTER}(?:de |of )?(?P<year>{_YEAR})",
        rf"(?P<since>{_MONTH}) ?(?:-|to|a) ?(?P<month>{_MONTH})[ ,]*(?:de )?(?P<year>{_YEAR})",
        rf"(?P<month>{_MONTH}) (?P<day>\d\d?),? (?P<year>{_YEAR})",
        rf"(?:(?P<day>\d\d?)(?:st|nd|rd|th|er)?[- ](?:de )?)?(?P<month>{_MONTH})[-/, ]*(?:de )?(?P<year>{_YEAR})",
        rf"(?P<year>{_YEAR})[-/ ]?(?P<month>{_MONTH})",
        rf"(?P<year>{_YEAR}) ?m(?P<month>\d\d?)",
        rf"^(?P<month>\d\d?)[-/](?P<year>{_YEAR})$",
    )
]
_YEAR_AND_MONTH = re.compile(rf"(?P<year>{_YEAR})[-/](?P<month>0[1-9]|1[0-2])")
DATE_ORDERS = ("dmy", "mdy", "ym")


class Years(NamedTuple):
    """Calendar years as the file gives them. Where it says more, `exact` is the start and end, and `text` its words."""

    first: float
    last: float
    exact: tuple[float, ...] = ()
    text: str = ""

    def __str__(self) -> str:
        return self.text or span_text(self.first, self.last)

    def overlaps(self, other: "Years") -> bool:
        return int(self.first) <= other.last and int(other.first) <= self.last

    @property
    def is_bare(self) -> bool:
        return not (self.exact or self.first % 1 or self.last % 1)


def span_text(start: float, end: float) -> str:
    return f"{start:.8g}" if start == end else f"{start:.8g}-{end:.8g}"


@lru_cache(maxsize=4096)
def find_years(text: str, order: str = "") -> Years | None:
    """The one time in a label such as `2008-09 DHS`, `CY2016Q1` or `2016-06-30`. `order` is one of DATE_ORDERS."""
    folded = fold(text)
    parts, left = _parts_of_years(folded, order)
    years = None if parts and not YEARS.search(left) else _whole_years(folded)
    month = _YEAR_AND_MONTH.fullmatch(folded)
    if month and (order == "ym" or (years and years.first == years.last)):
        parts, years = [_part(month, order)], None
    if years or not 0 < len(parts) < 3:
        return years
    (first, start, _, _), (last, _, end, is_instant) = parts[0], parts[-1]
    if start is None or end is None:
        return Years(first, last) if first <= last else None
    if len(parts) == 1 and is_instant is not None:
        start = end = start if is_instant else (start + end) / 2
    return Years(first, last, (round(start, 4), round(end, 4)), text) if start <= end else None


def _whole_years(text: str) -> Years | None:
    found = YEARS.findall(text)
    if len(found) == 2 and re.search(r"-|\bto\b", text) and found[0][0] <= found[1][0] and not found[0][1]:
        found = [(found[0][0], found[1][0])]  # "late 2015 - early 2016"
    if len(set(found)) != 1:
        return None
    start, end = found[0]
    first = float(start)
    if len(end) == 4:
        return Years(first, float(end)) if float(end) >= first else None
    # 2008-09 is a span, and 2016-03 a month.
    ahead = (int(end) - int(first)) % 10 ** len(end) if end else 0
    return Years(first, first + ahead if ahead <= (5 if len(end) == 2 else 1) else first)


# The year; its start and end, if they can be told; and whether it is a day, or None for a run of months.
type _Part = tuple[float, float | None, float | None, bool | None]


def _parts_of_years(text: str, order: str) -> tuple[list[_Part], str]:
    found: dict[int, _Part] = {}
    for pattern in _PARTS_OF_A_YEAR if re.search(_YEAR, text) else ():
        for match in pattern.finditer(text):
            found[match.start()] = _part(match, order)
        text = pattern.sub(lambda match: " " * len(match[0]), text)
    return [found[position] for position in sorted(found)], text


def _part(match: re.Match[str], order: str) -> _Part:
    given = match.groupdict()
    year, month, day = int(given["year"]), month_number(given.get("month") or ""), int(given.get("day") or 0)
    if quarter := given.get("quarter"):
        return year, year + (int(quarter) - 1) / 4, year + int(quarter) / 4, False
    if half := given.get("half"):
        return year, year + (int(half) - 1) / 2, year + int(half) / 2, False
    if given.get("one"):
        order = order or date_order([match[0]])
        if not order and int(given["one"]) != int(given["other"]):
            return year, None, None, None
        day, month = (int(given[name]) for name in (("other", "one") if order == "mdy" else ("one", "other")))
    if not 1 <= month <= 12 or day > calendar.monthrange(year, month)[1]:
        return year, None, None, None
    if day:
        length = 365 + calendar.isleap(year)
        start = year + (date(year, month, day) - date(year, 1, 1)).days / length
        return year, start, start + 1 / length, True
    since = month_number(given.get("since") or "") or month
    return year, year - (since > month) + (since - 1) / 12, year + month / 12, False if since == month else None


def month_number(text: str) -> int:
    """0 if it is no month."""
    named = (number for number, pattern in enumerate(MONTHS, 1) if re.fullmatch(rf"(?:{pattern})\.?", text))
    return int(text) if text.isdecimal() else next(named, 0)


def date_order(texts: Iterable[str]) -> str:
    """The one of DATE_ORDERS that a column's cells prove, if they do."""
    proven = set()
    for text in map(fold, texts):
        for match in _EITHER_WAY.finditer(text):
            proven |= {"dmy"} if int(match["one"]) > 12 or match["mark"] == "." else set()
            proven |= {"mdy"} if int(match["other"]) > 12 else set()
        if _YEAR_AND_MONTH.fullmatch(text) and (years := _whole_years(text)) and years.first == years.last:
            proven.add("ym")
    return proven.pop() if len(proven) == 1 else ""


def is_doubtful_date(text: str, order: str) -> bool:
    """As 01/12/2016 is, where nothing says which is the month."""
    return bool(_EITHER_WAY.search(fold(text)) and (years := find_years(text, order)) and not years.exact)


def is_year(text: str) -> bool:
    return bool(YEARS.fullmatch(fold(text)))


def is_time(text: str) -> bool:
    """Whether the text is a year, a date, a quarter or a span of them, and nothing else."""
    parts, left = _parts_of_years(fold(text), "")
    return bool(re.fullmatch(r"[ -]*(to|a)?[ -]*", left)) if parts else is_year(text)


def years_flag(text: str) -> list[Years]:
    spans = [find_years(part) if is_time(part) else None for part in text.split(",")]
    short = re.findall(r"\d{4} ?- ?\d\d?\b(?!-)", text)
    if None in spans or any((span := find_years(part)) and span.first == span.last for part in short):
        raise InputError(
            f"--years is '{text}', but a year (2017) or a span, earlier year first (2010-2020), was expected."
        )
    return [span for span in spans if span]
