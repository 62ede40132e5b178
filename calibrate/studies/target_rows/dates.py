"""When a target was measured: a time on the model's own scale, a calendar date, or a span of either."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from ....core.errors import InputError
from ....models import Model
from ....models.dates import Calendar
from ...tables.cells import plain_signs
from .columns import TargetRow

_TIME = r"(-?\d+(?:[.,]\d+)?)"
_MIDNIGHT = re.compile(r"[ T]00?:00(?::00(?:\.0+)?)?Z?")
_BETWEEN = re.compile(r" ?(?:\bto\b|--|\.\.|[-/\u2014]) ?")
_NUMBERED = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})")
_YEAR_FIRST_OR_LAST = re.compile(rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?|{_NUMBERED.pattern}")
_SPELLINGS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_DAY = timedelta(1)
_SPREADSHEET_DAYS = range(29_000, 55_000)  # 1979 to 2050


class When(NamedTuple):
    start: float | None = None
    end: float | None = None
    dates: str = ""
    remark: str = ""


def parse_year(text: str) -> tuple[float, float] | None:
    """The start and end of an instant (`2016`) or of a span (`2016-2017`, `2016/17`)."""
    if match := re.fullmatch(rf"{_TIME}(?:\s*(?:[-/\u2010-\u2015\u2212]|to)\s*{_TIME})?", text):
        start, end = (float(time.replace(",", ".")) for time in (match[1], match[2] or match[1]))
        if start >= 1000 and len(match[2] or "") == 2:
            end += start // 100 * 100 + (100 if end < 10 and start % 100 >= 95 else 0)
        if start <= end:
            return start, end
    return None


def read_day(text: str, day_first: bool | None = None) -> date | None:
    """A date as ISO writes it, or with its month's name. `02/03/2020` is read only if its order is known."""
    text = _MIDNIGHT.sub("", plain_signs(text)).strip()
    spellings = _SPELLINGS if re.search(r"\d{4}", text) else ()
    if _NUMBERED.fullmatch(text):
        spellings = () if day_first is None else ("%d %m %Y" if day_first else "%m %d %Y",)
    for spelling in spellings:
        with suppress(ValueError):
            return datetime.strptime(re.sub(r"[-/., ]+", " ", text), spelling).date()
    return None


class Dates:
    """Reads each row's time. The whole table shows how its dates are written."""

    def __init__(self, rows: Sequence[TargetRow], model: Model) -> None:
        self._model = model
        self._calendar = Calendar.of(model) if model.period else Calendar()
        cells = [(row, row.text(column)) for row in rows for column in ("year", "date")]
        numbered = [found for _, text in cells for found in _year_last(text)]
        day_first, month_first = (any(int(found[at]) > 12 for found in numbered) for at in (0, 1))
        self._day_first = day_first if day_first != month_first else None
        self._pair_readings = {_pair_reading(row.text("date")) for row in rows} & {"month", "years"}
        series = defaultdict(set)
        for row, text in cells:
            if len(days := self._days(text)) == 2:
                series[row.text("measure"), row.text("group")].add(days)
        self._gaps = {(after[0] - span[1]).days for spans in series.values() for span, after in pairwise(sorted(spans))}

    def when(self, row: TargetRow) -> When:
        if not row.text("year"):
            try:
                return self._read(row, "date") if row.has("date") else When()
            except InputError:
                if self._model.period:
                    raise
                return When(remark=f"has a {row.header('date')} that cannot be read, and this static model needs none.")
        year = self._read(row, "year")
        if not row.has("date"):
            return year
        with suppress(InputError):
            day = self._read(row, "date")
            if not self._is_in_period(year) and self._is_in_period(day):
                return day
            if day.start == year.start and (day.end == year.end or year.end in self._ends(row.text("date"))):
                return year._replace(dates=day.dates)
        return year._replace(remark=f"is read at its year, and its {row.header('date')} is not used.")

    def hint(self, when: When) -> str:
        """A sentence, if any, to follow a model's objection to this time."""
        if self._model.period and not when.dates and when.start in _SPREADSHEET_DAYS:
            return " A spreadsheet may have turned a date into this number: format its column as dates."
        if not self._model.period or not when.dates:
            return ""
        first, last = (self._calendar.day(time) for time in self._model.period or ())
        return f" In dates, the period runs from the start of {first} to the start of {last}."

    def _is_month(self, row: TargetRow) -> bool:
        """`2010-11` is November or a survey's two years, as the table's other dates show."""
        if _pair_reading(text := row.text("date")) != "either" or self._model.time_unit != "year":
            return True
        if len(self._pair_readings) != 1:
            raise InputError(
                f"{row.header('date')} is '{text}', which may be a month or two years. Write {text[:4]}-20{text[5:]} "
                "for the years, or give the month's first and last days."
            )
        return "month" in self._pair_readings

    def _is_in_period(self, when: When) -> bool:
        first, last = self._model.period or (float("-inf"), float("inf"))
        return when.start is not None and when.end is not None and first <= when.start and when.end <= last

    def _ends(self, text: str) -> list[float]:
        return [self._calendar.time(last + extra * _DAY) for last in self._days(text)[1:] for extra in (0, 1)]

    def _read(self, row: TargetRow, column: str) -> When:
        text, remark = row.text(column), ""
        if days := _week_or_month(text, allow_month=column == "date" and self._is_month(row)):
            dates, remark = " to ".join(map(str, days)), "is read as a span, over the whole of its week or month."
        elif times := parse_year(text):
            return When(*times)
        elif (days := self._days(text)) and days[0] <= days[-1]:
            dates = " to ".join(map(str, days))
            if len(days) == 2 and self._includes_last_day(*days):
                days, remark = (days[0], days[1] + _DAY), "is read to the end of its last day."
        elif _year_last(text) and self._day_first is None:
            raise InputError(
                f"{row.header(column)} is '{text}', and the table does not show whether the day or the month comes "
                "first. Write the year first, as in 2020-03-02."
            )
        else:
            raise InputError(
                f"{row.header(column)} is '{text}', but must be a date such as 2016, 2016.5 or 2020-03-02, or a span, "
                "earlier first, such as 2016-2017 or 2020-03-02 to 2020-03-09."
            )
        try:
            return When(self._calendar.time(days[0]), self._calendar.time(days[-1]), dates, remark)
        except ValueError as error:
            raise InputError(f"{row.header(column)} is '{text}', but {error}") from None

    def _days(self, text: str) -> tuple[date, ...]:
        """One date, the two ends of a span, or nothing."""
        if parse_year(text):
            return ()
        if day := read_day(text, self._day_first):
            return (day,)
        text = plain_signs(text)
        for between in _BETWEEN.finditer(text):
            first, last = (read_day(part, self._day_first) for part in (text[: between.start()], text[between.end() :]))
            if first and last:
                return first, last
        return ()

    def _includes_last_day(self, first: date, last: date) -> bool:
        """A date is the start of its day, but reports close a week on its seventh day and a month on its last."""
        if 0 in self._gaps:
            return False
        is_months = first.day == 1 and (last + _DAY).day == 1
        return 1 in self._gaps or is_months or (last - first).days in (0, 6, 13, 27)


def _year_last(text: str) -> list[tuple[str, ...]]:
    """The three numbers of each date written as `02/03/2020`."""
    return [found for found in _YEAR_FIRST_OR_LAST.findall(plain_signs(text)) if found[0]]


def _pair_reading(text: str) -> str:
    if not (match := re.fullmatch(r"(\d{4})-(\d\d)", text)):
        return ""
    is_month, is_next_year = 1 <= int(match[2]) <= 12, (int(match[1]) + 1) % 100 == int(match[2])
    return "years" if not is_month else "either" if is_next_year else "month"


def _week_or_month(text: str, allow_month: bool) -> tuple[date, ...]:
    with suppress(ValueError):
        if week := re.fullmatch(r"(\d{4})-?W(\d\d)", text, re.I):
            monday = date.fromisocalendar(int(week[1]), int(week[2]), 1)
            return monday, monday + 7 * _DAY
        if allow_month and re.fullmatch(r"\d{4}-\d\d", text):
            first = date.fromisoformat(f"{text}-01")
            return first, (first + 31 * _DAY).replace(day=1)
    return ()
