"""The grammar of times in a table: years, dates, weeks, months, quarters, and spans of them.

A study's cell holds a time and nothing else, and `time_column` puts it on the model's scale. A publisher's label may
have other words around its time, which `find_years` looks for. Both know the same spellings, and each table then
applies its own meaning: a quarter is its middle in a published file, its whole in targets, and its start in a series.
"""

import calendar
import re
from collections.abc import Iterable
from datetime import date, timedelta
from functools import lru_cache
from typing import Literal, NamedTuple

from ...core.errors import InputError
from ...core.notices import fault
from .cells import plain_signs
from .headers import fold

DATE_ORDERS = ("dmy", "mdy", "ym")
"""How a column's doubtful dates are read: day first, month first, or `2011-12` as a month."""

# In English, French, Portuguese, Spanish and Swahili.
_MONTHS = (
    "jan(?:uary|uari|vier|v|eiro)?|ene(?:ro)?",
    "feb(?:ruary|ruari|rero)?|fev(?:rier|r|ereiro)?",
    "mar(?:ch|chi|s|co|zo)?",
    "apr(?:il|ili)?|avr(?:il)?|abr(?:il)?",
    "may|mai|maio|mayo|mei",
    "jun(?:e|i|ho|io)?|juin",
    "jul(?:y|ai|ho|io)?|juil(?:let)?",
    "aug(?:ust)?|aout|ago(?:sto|sti)?",
    "sep(?:t|tember|tembre|temba|tiembre)?|set(?:embro)?",
    "oct(?:ober|obre|ubre)?|out(?:ubro)?|oktoba",
    "nov(?:ember|embre|emba|embro|iembre)?",
    "dec(?:ember|embre)?|dez(?:embro)?|dic(?:iembre)?|desemba",
)
_MONTH = rf"(?<![a-z])(?:{'|'.join(_MONTHS)})(?![a-z])\.?"
_QUARTER = r"(?:q|t|qtr|quarter|trim(?:estre)?|robo) ?"
_HALF = r"(?:h|s|sem(?:ester|estre)?) ?"
_EITHER_WAY = r"(?P<one>\d\d?)(?P<mark>[-/.])(?P<other>\d\d?)[-/.]YYYY"

# Of folded text, with YYYY for the year. The first that matches is taken.
_SPELLINGS = (
    r"YYYY[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)(?P<hour>[ t]\d\d:[\d:.]+z?)?",
    r"^YYYY(?P<month>0[1-9]|1[0-2])(?P<day>[0-2]\d|3[01])$",
    rf"YYYY[-/ ]?{_HALF}(?P<half>[12])",
    rf"(?<![a-z]){_HALF}(?P<half>[12])[-/, ]+YYYY",
    rf"{_EITHER_WAY}(?!\d)(?P<hour> \d\d?:[\d:]+)?",
    rf"(?:[cf]y ?)?YYYY[-/ ]?{_QUARTER}(?P<quarter>[1-4])",
    rf"(?<![a-z]){_QUARTER}(?P<quarter>[1-4])[-/, ]*(?:[cf]y ?)?YYYY",
    rf"(?P<quarter>[1-4])(?:st|nd|rd|th|er|e|o)? ?{_QUARTER}(?:de |of )?YYYY",
    rf"(?P<since>{_MONTH}) ?(?:-|to|a) ?(?P<month>{_MONTH})[ ,]*(?:de )?YYYY",
    rf"(?P<month>{_MONTH}) (?P<day>\d\d?),? YYYY",
    rf"(?:(?P<day>\d\d?)(?:st|nd|rd|th|er)?[- ](?:de )?)?(?P<month>{_MONTH})[-/, ]*(?:de )?YYYY",
    rf"YYYY[-/ ]?(?P<month>{_MONTH})",
    r"YYYY ?m(?P<month>\d\d?)",
    r"^(?P<month>\d\d?)[-/]YYYY$",
    r"YYYY[-/ ]?(?:w|wk|week) ?(?P<week>\d\d?)",
    r"(?<![a-z])(?:w|wk|week) ?(?P<week>\d\d?)(?:[-/, ]+| of )YYYY",
)
# Not looked for among other words.
_SPELLINGS_ALONE = (
    r"YYYY[-/., ]+(?P<month>\d\d?)[-/., ]+(?P<day>\d\d?)",
    rf"(?:(?P<day>\d\d?)[-/., ]+)?(?P<month>{_MONTH})[-/., ]+YYYY",
    rf"(?P<month>{_MONTH})[-/., ]+(?P<day>\d\d?)[-/., ]+YYYY",
)
_YEAR_AND_MONTH = r"YYYY[-/](?P<month>0[1-9]|1[0-2])"

# In a label, four digits are a year only if a survey could be of it.
_SURVEY_YEAR = r"(?:19[4-9]\d|20\d\d)"
YEARS = re.compile(rf"(?<![\d.])({_SURVEY_YEAR}(?:\.\d+)?)(?: ?(?:-|/|to|a) ?({_SURVEY_YEAR}|\d\d?)(?![-/+]\d))?(?!\d)")
"""A year or a span of years, in folded text."""


def _compile(spelling: str, year: str = r"\d{4}") -> re.Pattern[str]:
    return re.compile(spelling.replace("YYYY", f"(?P<year>{year})"))


_IN_CELL = [_compile(spelling) for spelling in (*_SPELLINGS, *_SPELLINGS_ALONE)]
_MONTH_IN_CELL = _compile(_YEAR_AND_MONTH)
_IN_LABEL = [_compile(rf"(?<![\d.]){spelling}(?!\d)", _SURVEY_YEAR) for spelling in _SPELLINGS]
_MONTH_IN_LABEL = _compile(_YEAR_AND_MONTH, _SURVEY_YEAR)
_EITHER_WAY_IN_LABEL = _compile(rf"(?<!\d){_EITHER_WAY}(?!\d)", _SURVEY_YEAR)
# Dates with the year first are matched too, lest the middle of 2020-03-02-2020-03-09 be taken for one with it last.
_EITHER_WAY_IN_CELL = _compile(rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?|{_EITHER_WAY}")

_NUMBER = r"(-?\d+(?:[.,]\d+)?(?:[eE][-+]?\d\d?)?)"
_NUMBERS = re.compile(rf"{_NUMBER}(?:\s*(?:[-/\u2010-\u2015\u2212]|to|a)\s*{_NUMBER})?")
_BETWEEN = re.compile(r" ?(?:\bto\b|\ba\b|--|\.\.|[-/]) ?")
_MIDNIGHT = re.compile(r"[ t]00?:00(?::00(?:\.0+)?)?z?")

# In the same languages as the months.
_UNIT_WORDS = {
    "second": "seconds?|secs?",
    "minute": "minutes?|mins?",
    "hour": "hours?|hrs?|h|heures?|horas?",
    "day": "days?|d|jours?|dias?|siku",
    "week": "(?:epi|iso)?weeks?|wks?|w|semaines?|semanas?|wiki",
    "fortnight": "fortnights?",
    "month": "months?|mos?|mois|mes(?:es)?|mwezi",
    "quarter": "quarters?|trimestres?",
    "year": "years?|yrs?|annees?|anos?|mwaka",
}
_UNIT = re.compile(rf"(?<![a-z])(?:{'|'.join(f'(?P<{unit}>{words})' for unit, words in _UNIT_WORDS.items())})(?![a-z])")
_BESIDE_UNIT = re.compile(r"(?:\W|\b(?:time|t|date|period|in|study|epi|iso|number|no|(?:since|after|post) .*)\b)*")


class Period(NamedTuple):
    """A named part of the calendar, from the start of the day `first` to the start of the day `after`."""

    kind: Literal["day", "week", "month", "quarter", "half-year", "months"]
    first: date
    after: date


# A cell that holds a time and nothing else.


def parse_numbers(text: str) -> tuple[float, float] | None:
    """The start and end of an instant (`2016.5`) or a span (`0-7`, `2016/17`) that is written in plain numbers."""
    match = _NUMBERS.fullmatch(text)
    if not match:
        return None
    start = float(match[1].replace(",", "."))
    if not match[2]:
        return start, start
    end = float(match[2].replace(",", "."))
    if start >= 1000 and len(match[2]) == 2:
        is_next_century = end < 10 and start % 100 >= 95
        end += start // 100 * 100 + (100 if is_next_century else 0)
    elif start >= 1000 and len(match[2]) == 1 and end == (start + 1) % 10:
        end = start + 1
    return (start, end) if start <= end else None


def parse_dates(text: str, order: str = "", *, ignore_hour: bool = False) -> tuple[Period, ...]:
    """The period that a cell names, or the two ends of its span as they are written, or nothing.

    `02/03/2020` needs an `order`. A time of day other than midnight is not read, unless the hour may be ignored.
    Nor is a quarter of a fiscal year, whose first month the cell does not give.
    """
    text = _MIDNIGHT.sub("", fold(text)).strip()
    if "fy" in text:
        return ()
    month = _MONTH_IN_CELL.fullmatch(text)
    if period := _period(month, order) if month else _whole_period(text, order, ignore_hour):
        return (period,)
    for between in _BETWEEN.finditer(text):
        first = _whole_period(text[: between.start()], order, ignore_hour)
        last = _whole_period(text[between.end() :], order, ignore_hour)
        if first and last:
            return first, last
    return ()


def _whole_period(text: str, order: str, ignore_hour: bool) -> Period | None:
    for pattern in _IN_CELL:
        if match := pattern.fullmatch(text.strip()):
            given = match.groupdict()
            is_day_zero = int(given.get("day") or 1) == 0
            if is_day_zero or (given.get("hour") and not ignore_hour):
                return None
            return _period(match, order)
    return None


def day_order(texts: Iterable[str]) -> str:
    """`dmy` or `mdy`, if a number above 12 in some cell shows which, and no other cell contradicts it."""
    shown = set()
    for text in texts:
        for match in _EITHER_WAY_IN_CELL.finditer(plain_signs(text)):
            if match["one"]:
                shown |= _orders_shown(match)
    return shown.pop() if len(shown) == 1 else ""


def needs_order(text: str) -> bool:
    """Whether the cell could be read, if only it were known whether the day or the month comes first."""
    readings = (parse_dates(text, order) for order in ("dmy", "mdy"))
    return not parse_dates(text) and any(readings)


def month_or_years(text: str) -> Literal["month", "years", "either"] | None:
    """What a cell of the form `2010-11` can be: November, or a survey's two years. None for any other form."""
    match = re.fullmatch(r"(\d{4})-(\d\d)", text)
    if not match:
        return None
    if not 1 <= int(match[2]) <= 12:
        return "years"
    is_next_year = (int(match[1]) + 1) % 100 == int(match[2])
    return "either" if is_next_year else "month"


def unit_named(text: str) -> str:
    """The unit of time that a header or a cell names, as `Time (weeks)` and `day 7` do. Blank unless it names one."""
    units = {match.lastgroup or "" for match in _UNIT.finditer(fold(text))}
    return units.pop() if len(units) == 1 else ""


def without_unit(text: str) -> str:
    """The folded text, less the units of time that it names."""
    return _UNIT.sub("", fold(text)).strip()


def is_time_header(header: str) -> bool:
    """Whether a header says only that its column counts some unit of time, as `Days` and `time (weeks)` do."""
    is_a_letter = len(header.strip()) == 1
    return bool(unit_named(header) and not is_a_letter and _BESIDE_UNIT.fullmatch(_UNIT.sub(" ", fold(header))))


def is_calendar_year(number: float) -> bool:
    """Whether a number looks like a year of the calendar, and not a count of days or months."""
    return 1900 <= number <= 2100


# A time among the other words of a label.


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
        """Whether these are whole years, with nothing to say when in the year."""
        return not (self.exact or self.first % 1 or self.last % 1)


def span_text(start: float, end: float) -> str:
    """An instant or a span, as `parse_numbers` reads it."""
    return f"{start:.8g}" if start == end else f"{start:.8g}-{end:.8g}"


@lru_cache(maxsize=4096)
def find_years(text: str, order: str = "") -> Years | None:
    """The one time in a label such as `2008-09 DHS`, `CY2016Q1` or `2016-06-30`. `order` is one of DATE_ORDERS."""
    folded = fold(text)
    dates, rest = _take_dates(folded)
    years = None if dates and not YEARS.search(rest) else _whole_years(folded)
    month = _MONTH_IN_LABEL.fullmatch(folded)
    if month and (order == "ym" or (years and years.first == years.last)):
        dates = [month]
    elif years or len(dates) not in (1, 2):
        return years
    first_year = int(dates[0]["year"])
    last_year = int(dates[-1]["year"])
    first = _period(dates[0], order)
    last = _period(dates[-1], order)
    if first is None or last is None:
        return Years(first_year, last_year) if first_year <= last_year else None
    start = _in_years(first)[0]
    end = _in_years(last)[1]
    if len(dates) == 1 and first.kind == "day":
        end = start
    elif len(dates) == 1 and first.kind != "months":
        start = end = (start + end) / 2
    return Years(first_year, last_year, (round(start, 4), round(end, 4)), text) if start <= end else None


def _take_dates(text: str) -> tuple[list[re.Match[str]], str]:
    """The parts of years that folded text names, in its order, and the text with blanks in their place."""
    found: dict[int, re.Match[str]] = {}
    if re.search(_SURVEY_YEAR, text):
        for pattern in _IN_LABEL:
            found |= {match.start(): match for match in pattern.finditer(text)}
            text = pattern.sub(lambda match: " " * len(match[0]), text)
    return [found[position] for position in sorted(found)], text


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
    longest = 5 if len(end) == 2 else 1
    return Years(first, first + ahead if ahead <= longest else first)


def _in_years(period: Period) -> tuple[float, float]:
    """The start and end as decimal years. A month is a twelfth, as publishers count it."""
    first, after = period[1:]
    if period.kind not in ("day", "week"):
        return first.year + (first.month - 1) / 12, after.year + (after.month - 1) / 12
    length = 365 + calendar.isleap(first.year)
    start = first.year + (first - date(first.year, 1, 1)).days / length
    return start, start + (after - first).days / length


def date_order(texts: Iterable[str]) -> str:
    """The one of DATE_ORDERS that a published column's cells prove, if they do."""
    proven = set()
    for text in map(fold, texts):
        for match in _EITHER_WAY_IN_LABEL.finditer(text):
            proven |= _orders_implied(match)
        if _MONTH_IN_LABEL.fullmatch(text) and (years := _whole_years(text)) and years.first == years.last:
            proven.add("ym")
    return proven.pop() if len(proven) == 1 else ""


def is_doubtful_date(text: str, order: str) -> bool:
    """Whether a label's date gives only its year, as 01/12/2016 does where nothing says which is the month."""
    years = find_years(text, order) if _EITHER_WAY_IN_LABEL.search(fold(text)) else None
    return years is not None and not years.exact


def is_year(text: str) -> bool:
    """Whether the text is a year or a span of years, and nothing else."""
    return bool(YEARS.fullmatch(fold(text)))


def is_time(text: str) -> bool:
    """Whether the text is a year, a date, a quarter or a span of them, and nothing else."""
    dates, rest = _take_dates(fold(text))
    return bool(re.fullmatch(r"[ -]*(to|a)?[ -]*", rest)) if dates else is_year(text)


def years_asked(text: str) -> list[Years]:
    """The years and spans, with commas between, by which a user selects rows."""
    spans = [find_years(part) if is_time(part) else None for part in text.split(",")]
    # Here 2016-03 is a span the wrong way round, and not a month. Nor may 2027-35 pass for 2027 alone.
    short = map(find_years, re.findall(r"\d{4} ?(?:[-/]|to|a) ?\d\d?\b(?![-/])", fold(text)))
    if None in spans or any(span and span.first == span.last for span in short):
        raise InputError(fault("dates.bad_years_option", text=text))
    return [span for span in spans if span]


# What a spelling means.


def _period(match: re.Match[str], order: str) -> Period | None:
    """The period that a spelling names. None if there is no such day, or if its day and month could be swapped."""
    given = match.groupdict()
    year = int(given["year"])
    month = month_number(given.get("month") or "")
    day = int(given.get("day") or 0)
    if given.get("one"):
        day = int(given["one"])
        month = int(given["other"])
        orders = {order} if order else _orders_implied(match)
        if len(orders) != 1 and day != month:
            return None
        if orders == {"mdy"}:
            day, month = month, day
    try:
        if given.get("quarter"):
            return _months("quarter", year, 3 * int(given["quarter"]), length=3)
        if given.get("half"):
            return _months("half-year", year, 6 * int(given["half"]), length=6)
        if given.get("week"):
            monday = date.fromisocalendar(year, int(given["week"]), 1)
            return Period("week", monday, monday + timedelta(7))
        first = date(year, month, day or 1)
        if day:
            return Period("day", first, first + timedelta(1))
        since = month_number(given.get("since") or "") or month
        return _months("month" if since == month else "months", year, month, length=(month - since) % 12 + 1)
    except (ValueError, OverflowError):
        return None


def _months(kind: Literal["month", "quarter", "half-year", "months"], year: int, last: int, length: int) -> Period:
    """The `length` months that end with the month `last` of this year."""
    after = 12 * year + last
    first = after - length
    return Period(kind, date(first // 12, first % 12 + 1, 1), date(after // 12, after % 12 + 1, 1))


def _orders_shown(match: re.Match[str]) -> set[str]:
    return {order for order, day in (("dmy", "one"), ("mdy", "other")) if int(match[day]) > 12}


def _orders_implied(match: re.Match[str]) -> set[str]:
    """Those that its numbers show. Countries that write points between them put the day first."""
    return _orders_shown(match) | ({"dmy"} if match["mark"] == "." else set())


def month_number(text: str) -> int:
    """A month's number, from its folded name or its digits. 0 if it is neither."""
    if text.isdecimal():
        return int(text)
    named = (number for number, pattern in enumerate(_MONTHS, 1) if re.fullmatch(rf"(?:{pattern})\.?", text))
    return next(named, 0)
