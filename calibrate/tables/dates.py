"""The grammar of times in a table: years, dates, weeks, months, quarters, and spans of them.

A study's cell holds a time and nothing else, and `TimeColumn` puts it on the model's scale. A publisher's label may
have other words around its time, which `find_years` looks for. Both know the same spellings, and each table then
applies its own meaning: a quarter is its middle in a published file, its whole in targets, and its start in a series.
"""

import calendar
import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, Literal, NamedTuple

from ...core.errors import InputError, NoticeError
from ...core.notices import Notice, Notices, fault, note, warning
from .cells import plain_signs
from .headers import fold
from .units import YEARS_IN

if TYPE_CHECKING:
    from ...models.dates import Calendar

type Span = tuple[float, float]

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
_PARTS_OF_YEAR = {"week": 53, "month": 12, "quarter": 4}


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


# A column of such cells, on a model's scale.


class Time(NamedTuple):
    """A cell's time in the model's unit.

    `is_span` says that two ends were written, as they are not for a month. `dates` is the same time in calendar dates,
    if it was given so, and `remark` continues a sentence about whatever has this time.
    """

    start: float
    end: float
    is_span: bool = False
    dates: str = ""
    remark: Notice | None = None


class _Count(NamedTuple):
    """A time in plain numbers, as written. `unit` is one that the cell itself names."""

    start: float
    end: float
    unit: str
    is_whole_span: bool


class TimeColumn:
    """Reads the times under one header in a model's unit. The whole column shows how they are written.

    Args:
        header: As typed. Numbers under it are in the unit that it names, if any.
        cells: Every text in the column.
        calendar: The model's.
        period: The model's, if it has one.
        series: For each cell, which series of measurements it is of, if there are several.
        earlier: The spans that each series has already, in the model's unit, if these are added to them.
        includes_last: Whether spans in whole numbers include their last unit. By default, their gaps show it.
        converts: False for numbers that are the model's own, whatever unit their header names.

    Attributes:
        notices: What was converted or guessed, in the cells that have been read.
    """

    def __init__(
        self,
        header: str,
        cells: Iterable[str],
        calendar: "Calendar",
        period: Span | None = None,
        *,
        series: Sequence[Hashable] = (),
        earlier: Mapping[Hashable, Collection[Span]] | None = None,
        includes_last: bool | None = None,
        converts: bool = True,
    ) -> None:
        texts = list(cells)
        self.notices = Notices()
        self._header = header
        self._calendar = calendar
        self._period = period
        self._model_unit = unit_named(calendar.unit) or calendar.unit
        self._header_unit = unit_named(header) if converts else ""
        self._takes_months = bool(header) and unit_named(header) != "year"
        self._earlier = earlier or {}
        self._includes_last = includes_last
        self._order = day_order(texts)
        self._pair_readings = set(map(month_or_years, texts)) & {"month", "years"}

        numbers: list[float] = []  # Those that only the header gives a unit.
        whole_spans: dict[Hashable, set[Span]] = defaultdict(set)
        spans_of_days = defaultdict(set)
        for text, name in dict.fromkeys(zip(texts, series or [None] * len(texts), strict=True)):
            count = self._count(text)
            if count and not count.unit:
                numbers += count[:2]
            if count and count.is_whole_span:
                whole_spans[name].add(count[:2])
            if span := self.span_of_days(text):
                spans_of_days[name].add(span)
        # The days from the last date of each span to the first date of the next.
        pairs = (pair for spans in spans_of_days.values() for pair in pairwise(sorted(spans)))
        self._day_gaps = {(after[0] - span[1]).days for span, after in pairs}
        self._joins = {name: _joins(spans) for name, spans in whole_spans.items()}
        self._with_gaps = {
            span for name, spans in whole_spans.items() if self._joins[name] == {"gap"} for span in spans
        }
        self._are_calendar_years = all(map(is_calendar_year, numbers))
        self._largest = max(numbers, default=0)

    def read(self, text: str, series: Hashable = None) -> Time:
        """The time in one cell. Raises InputError if it has none that the model could take."""
        if self._may_be_month(text) and self._model_unit == "year" and len(self._pair_readings) != 1:
            raise InputError(fault("dates.month_or_years", text=text).at(column=self._header))
        if count := self._count(text):
            if re.search(r"(?<![\d,.])[1-9]\d{0,2},\d{3}(?!\d)", text):
                raise InputError(fault("dates.comma_in_number", text=text).at(column=self._header))
            start, end = self._with_last_unit(count, text, series) if count.is_whole_span else count[:2]
            return Time(self._converted(start, count, text), self._converted(end, count, text), start < end)
        periods = self._periods(text)
        if periods and periods[0].first <= periods[-1].first:
            return self._on_calendar(text, periods)
        if not periods and not self._order and needs_order(text):
            raise InputError(fault("dates.day_or_month_first", text=text).at(column=self._header))
        raise InputError(fault("dates.not_a_time", text=text).at(column=self._header))

    @property
    def has_gaps_of_one(self) -> bool:
        """Whether some series' spans, in whole numbers, leave gaps of one between them."""
        return bool(self._with_gaps)

    def holds(self, start: float, end: float) -> bool:
        """Whether these times lie in the model's period."""
        return self._period is None or (self._period[0] <= start and end <= self._period[1])

    def span_of_days(self, text: str) -> tuple[date, date] | None:
        """The first and last dates as they are written, if the cell gives two days."""
        periods = self._periods(text)
        if parse_numbers(text) or [period.kind for period in periods] != ["day", "day"]:
            return None
        return periods[0].first, periods[1].first

    # Numbers or dates.

    def _periods(self, text: str) -> tuple[Period, ...]:
        return parse_dates(text, self._order, ignore_hour=self._model_unit == "year")

    def _count(self, text: str) -> _Count | None:
        """The cell as plain numbers, unless it is a date or no time at all."""
        unit = unit_named(text)
        bare = _UNIT.sub("", fold(text)).strip() if unit else plain_signs(text)
        numbers = parse_numbers(bare)
        if not numbers or self._is_date(text, numbers):
            return None
        # 2016/17 and 2016-17 name one year that straddles two.
        is_one_year = re.fullmatch(r"\d{4} ?(/ ?\d+|- ?\d\d?)", bare) and numbers[1] == numbers[0] + 1
        is_whole_span = re.fullmatch(r"-?\d+ *(?:[-/\u2014]|to|a) *-?\d+", bare) and not is_one_year
        return _Count(*numbers, unit, bool(is_whole_span))

    def _is_date(self, text: str, numbers: Span) -> bool:
        """Whether a cell that could be numbers is a date, as `03/2016` and `20160630` are."""
        periods = self._periods(text)
        if not periods or not is_calendar_year(periods[0].first.year):
            return False
        if month_or_years(text.replace("/", "-")):
            if self._may_be_month(text):
                return "month" in self._pair_readings or self._model_unit != "year"
            return self._takes_months and month_or_years(text) == "month"
        if self._period and self.holds(*numbers) and not text.startswith("0"):
            with suppress(InputError):
                return "/" in text and self.holds(*self._on_calendar(text, periods)[:2])
            return False
        return True

    def _may_be_month(self, text: str) -> bool:
        """Whether a cell such as `2010-11` could be November as well as two years."""
        return self._takes_months and month_or_years(text) == "either"

    # Dates.

    def _on_calendar(self, text: str, periods: Sequence[Period]) -> Time:
        """A day is the instant at which it starts. Any longer period runs over the whole of it."""
        first = periods[0].first
        last = periods[-1]
        remark = None
        if last.kind != "day":
            end = last.after
            written = [first, end]
            remark = note("dates.whole_period", kind=last.kind)
        else:
            end = last.first
            written = [period.first for period in periods]
            if len(periods) == 2 and self._includes_last_day(first, end):
                end = last.after
                remark = note("dates.to_end_of_last_day")
        is_span = len(periods) > 1 or last.kind == "months"
        return Time(self._of_day(first, text), self._of_day(end, text), is_span, " to ".join(map(str, written)), remark)

    def _of_day(self, day: date, text: str) -> float:
        try:
            return self._calendar.time(day)
        except NoticeError as error:
            notice = fault("dates.not_on_calendar", text=text, reason=error.notices[0])
            raise InputError(notice.at(column=self._header)) from None

    def _includes_last_day(self, first: date, last: date) -> bool:
        """A date is the start of its day, but reports close a week on its seventh day and a month on its last."""
        if self._includes_last or 0 in self._day_gaps:
            return bool(self._includes_last)
        is_months = first.day == 1 and (last + timedelta(1)).day == 1
        return 1 in self._day_gaps or is_months or (last - first).days in (0, 6, 13, 27)

    # Spans in whole numbers.

    def _with_last_unit(self, count: _Count, text: str, series: Hashable) -> Span:
        """The ends of a span such as `8-14`, in its own unit, which may be meant to include the whole of 14."""
        start, end = count[:2]
        if self._includes_last is not None:
            return start, end + self._includes_last
        joins = self._joins.get(series) or set().union(*self._joins.values())
        if "touch" not in joins and (continued := self._continuing(count, text, series)):
            self.notices.add(note("dates.last_unit_as_earlier"))
            return continued
        if joins != {"gap"}:
            if "gap" in joins or (not joins and self._looks_inclusive(count, series)):
                self.notices.add(warning("dates.last_unit_left_out"))
            return start, end
        shift = int(self._counts_from_one(count, text))
        first, last = min(self._with_gaps)
        included = {"written": span_text(first, last), "start": first - shift, "end": last + 1 - shift}
        # Where day 1 begins is a guess, unless the spans start at 0 or are calendar years.
        is_sure = first == 0 or is_calendar_year(first)
        self.notices.add(
            note("dates.last_unit_included", **included) if is_sure else warning("dates.last_unit_guessed", **included)
        )
        return start - shift, end + 1 - shift

    def _continuing(self, count: _Count, text: str, series: Hashable) -> Span | None:
        """The span with its last unit, if that gives it the length and the rhythm of the series' earlier ones."""
        earlier = sorted(self._earlier.get(series, ()))
        if not earlier or count.end - count.start < 2:
            return None
        first, last = earlier[-1]
        for shift in (0, 1):
            span = count.start - shift, count.end + 1 - shift
            start, end = (self._converted(time, count, text) for time in span)
            steps = (start - first) / (last - first)
            if abs(end - start - (last - first)) < 0.01 * (last - first) and abs(steps - round(steps)) < 1e-3:
                # A lone survey of 2008-2010 shows no rhythm.
                return span if len(earlier) > 1 and earlier[-2][1] == first else None
        return None

    def _looks_inclusive(self, count: _Count, series: Hashable) -> bool:
        """Whether a span with no neighbours starts at 1, is a day short of weeks, or just fails to meet an earlier."""
        start, end = count[:2]
        is_days = (count.unit or self._model_unit) == "day"
        follows = any(last + 1 == start for _, last in self._earlier.get(series, ()))
        return end - start > 1 and (start == 1 or (is_days and end - start in (6, 13, 27)) or follows)

    def _counts_from_one(self, count: _Count, text: str) -> bool:
        """Whether unit 1 is the one that starts at time 0, as the first week is days 1-7."""
        spans = self._with_gaps
        first = min(spans)[0]
        if first <= 0 or is_calendar_year(first) or (self._period and self._period[0] > 0):
            return False
        after = self._converted(max(end for _, end in spans) + 1, count, text)
        is_in_step = all(start % (end + 1 - start) == 1 for start, end in spans)
        return first == 1 or is_in_step or not self.holds(after, after)

    # Units.

    def _converted(self, number: float, count: _Count, text: str) -> float:
        """A number of the cell's unit, or else of the header's, in the model's."""
        unit = count.unit or self._header_unit
        is_of_calendar = is_calendar_year(count.start) if count.unit else self._are_calendar_years
        if unit == "year" and is_of_calendar:
            return self._of_calendar_year(number, text)
        if unit in ("", self._model_unit):
            return number
        units = {"unit": unit, "model_unit": self._model_unit}
        if fold(self._header) == "year" and not count.unit:
            # `year` is the usual name of the time in any unit, and the one under which a run stores it.
            if self._model_unit in YEARS_IN and self._period and self.holds(*[self._scaled(self._largest, unit)] * 2):
                self.notices.add(warning("dates.year_may_be_meant", model_unit=self._model_unit))
            return number
        # Years are the default, so a model that counts days may only have failed to say so.
        is_unsaid = self._model_unit == "year" and self._calendar.origin is None and not count.unit
        if is_unsaid or not {unit, self._model_unit} <= YEARS_IN.keys():
            raise InputError(fault("dates.other_unit", **units, is_unsaid=is_unsaid).at(column=self._header))
        if self._calendar.origin and self._largest <= _PARTS_OF_YEAR.get(unit, -1):
            self.notices.add(warning("dates.counted_from_origin", **units, origin=self._calendar.origin))
        else:
            self.notices.add(note("dates.converted", **units))
        return self._scaled(number, unit)

    def _scaled(self, number: float, unit: str) -> float:
        """Months and years have their calendar's lengths if the model has an origin, and otherwise their mean."""
        lengths = YEARS_IN[unit], YEARS_IN[self._model_unit]
        if self._calendar.origin and YEARS_IN["day"] <= min(lengths) < YEARS_IN["month"] <= max(lengths):
            with suppress(ValueError, OverflowError):
                return self._calendar.time(replace(self._calendar, unit=unit).day(number))
        return float(f"{number * float(lengths[0] / lengths[1]):.10g}")

    def _of_calendar_year(self, year: float, text: str) -> float:
        if self._calendar.origin is None:
            if self._model_unit == "year" or (self._period and is_calendar_year(self._period[0])):
                return year
            notice = fault("dates.year_without_origin", text=text, model_unit=self._model_unit)
            raise InputError(notice.at(column=self._header))
        self.notices.add(note("dates.calendar_years", model_unit=self._model_unit, origin=self._calendar.origin))
        return self._of_day(replace(self._calendar, unit="year", origin=None).day(year), text)


def _joins(spans: Collection[Span]) -> set[str]:
    """How one series' whole spans meet: they `touch` (0-7, 7-14), or as a rule leave a `gap` of one (1-7, 8-14)."""
    steps = [after[0] - span[1] for span, after in pairwise(sorted(spans))]
    joins = {"touch"} if 0 in steps else set()
    # Now and then, two surveys are a year apart by chance, or one day's report is missing.
    return joins | {"gap"} if steps and 2 * steps.count(1) >= len(steps) else joins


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
