"""When a target was measured: what the times in its row mean on the model's own scale."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

from ...core.errors import InputError, NoticeError
from ...core.notices import Notice, fault, note
from ...models import Model
from ...models.dates import Calendar
from ..tables.dates import Period, day_order, month_or_years, needs_order, parse_dates, parse_numbers
from ..tables.table import in_column
from .target_columns import TargetRow

_SPREADSHEET_DAYS = range(29_000, 55_000)  # 1979 to 2050


class When(NamedTuple):
    """A target's time. `dates` is the same in calendar dates, and `remark` continues a sentence about the target."""

    start: float | None = None
    end: float | None = None
    dates: str = ""
    remark: Notice | None = None


class Dates:
    """Reads each row's time. The whole table shows how its dates are written."""

    def __init__(self, rows: Sequence[TargetRow], model: Model) -> None:
        self._model = model
        self._calendar = Calendar.of(model) if model.period else Calendar()
        cells = [(row, row.text(column)) for row in rows for column in ("year", "date")]
        self._order = day_order(text for _, text in cells)
        self._pair_readings = {month_or_years(row.text("date")) for row in rows} & {"month", "years"}
        series = defaultdict(set)
        for row, text in cells:
            if span := self._span_of_days(text):
                series[row.text("measure"), row.text("group")].add(span)
        # The days from the last date of each span to the first date of the next.
        self._gaps = {(after[0] - span[1]).days for spans in series.values() for span, after in pairwise(sorted(spans))}

    def when(self, row: TargetRow) -> When:
        """The row's time, from its `year` or its `date`. If the two differ, the year is used."""
        if not row.text("year"):
            return self._by_date_alone(row)
        year = self._read(row, "year")
        if not row.has("date"):
            return year
        with suppress(InputError):
            day = self._read(row, "date")
            if not self._is_in_period(year) and self._is_in_period(day):
                return day
            if day.start == year.start and (day.end == year.end or year.end in self._ends(row.text("date"))):
                return year._replace(dates=day.dates)
        return year._replace(remark=note("dates.date_not_used", header=row.header("date")))

    def hint(self, when: When) -> Notice | None:
        """A sentence, if any, to follow a model's objection to this time."""
        if not self._model.period:
            return None
        if when.dates:
            first, last = (self._calendar.day(time) for time in self._model.period)
            return note("dates.period_in_dates", first=first, last=last)
        return note("dates.may_be_day_number") if when.start in _SPREADSHEET_DAYS else None

    def _by_date_alone(self, row: TargetRow) -> When:
        try:
            return self._read(row, "date") if row.has("date") else When()
        except InputError:
            if self._model.period:
                raise
            return When(remark=note("dates.unread_and_unneeded", header=row.header("date")))

    def _read(self, row: TargetRow, column: str) -> When:
        try:
            return self._read_text(row.text(column), may_be_month=column == "date")
        except InputError as error:
            raise in_column(error, row.header(column)) from None

    def _read_text(self, text: str, may_be_month: bool) -> When:
        periods = self._periods(text)
        numbers = parse_numbers(text)
        if numbers and not (periods and may_be_month and self._is_month(text)):
            as_numbers = When(*numbers)
            # 03/2016 and 20160630 are numbers too, but seldom ones that the model's period holds.
            if periods and not month_or_years(text) and not self._is_in_period(as_numbers):
                with suppress(InputError):
                    if self._is_in_period(as_dates := self._on_calendar(text, periods)):
                        return as_dates
            return as_numbers
        if periods and periods[0].first <= periods[-1].first:
            return self._on_calendar(text, periods)
        if not periods and not self._order and needs_order(text):
            raise InputError(fault("dates.day_or_month_first", text=text))
        raise InputError(fault("dates.not_a_time", text=text))

    def _on_calendar(self, text: str, periods: Sequence[Period]) -> When:
        """A day is the instant at which it starts. Any longer period is a span, over the whole of it."""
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
        try:
            return When(self._calendar.time(first), self._calendar.time(end), " to ".join(map(str, written)), remark)
        except NoticeError as error:
            raise InputError(fault("dates.not_on_calendar", text=text, reason=error.notices[0])) from None

    def _periods(self, text: str) -> tuple[Period, ...]:
        return parse_dates(text, self._order, ignore_hour=self._calendar.unit == "year")

    def _is_month(self, text: str) -> bool:
        """Whether a date is a month such as `2010-11`, and not a survey's two years, as the other dates show."""
        reading = month_or_years(text)
        if reading != "either" or self._model.time_unit != "year":
            return reading in ("month", "either")
        if len(self._pair_readings) != 1:
            raise InputError(fault("dates.month_or_years", text=text))
        return "month" in self._pair_readings

    def _is_in_period(self, when: When) -> bool:
        first, last = self._model.period or (float("-inf"), float("inf"))
        return when.start is not None and when.end is not None and first <= when.start and when.end <= last

    def _span_of_days(self, text: str) -> tuple[date, date] | None:
        """The first and last dates as they are written, if the cell gives two days."""
        periods = self._periods(text)
        if parse_numbers(text) or [period.kind for period in periods] != ["day", "day"]:
            return None
        return periods[0].first, periods[1].first

    def _ends(self, text: str) -> list[float]:
        """The times at which a span of days may end: the start of its last day, and the end of it."""
        span = self._span_of_days(text)
        return [self._calendar.time(span[1] + timedelta(extra)) for extra in (0, 1)] if span else []

    def _includes_last_day(self, first: date, last: date) -> bool:
        """A date is the start of its day, but reports close a week on its seventh day and a month on its last."""
        if 0 in self._gaps:
            return False
        is_months = first.day == 1 and (last + timedelta(1)).day == 1
        return 1 in self._gaps or is_months or (last - first).days in (0, 6, 13, 27)
