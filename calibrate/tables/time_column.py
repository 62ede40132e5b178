"""A study's column of times, put on its model's scale.

`dates` says what one cell spells. The whole column then shows what its cells leave open: whether the day or the month
comes first, which unit its numbers count, and whether a span includes its last day.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from ...core.errors import InputError, NoticeError
from ...core.notices import Notice, Notices, fault, note, warning
from .cells import plain_signs
from .dates import (
    Period,
    day_order,
    is_calendar_year,
    month_or_years,
    needs_order,
    parse_dates,
    parse_numbers,
    span_text,
    unit_named,
    without_unit,
)
from .headers import fold
from .units import YEARS_IN

if TYPE_CHECKING:
    from ...models.dates import Calendar

type Span = tuple[float, float]

_PARTS_OF_YEAR = {"week": 53, "month": 12, "quarter": 4}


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
        bare = without_unit(text) if unit else plain_signs(text)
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
