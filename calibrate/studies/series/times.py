"""A series' years, dates or bands, as times on the model's scale."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date

from ....core.errors import InputError
from ....models.dates import Calendar
from ....models.series import Series
from ...tables import Row
from ...tables.table import header_key
from ..target_rows.dates import parse_year, read_day
from .layout import SeriesLayout

_LEAST_DAY_NUMBER = 18_000  # A spreadsheet's, in 1949.


class Times:
    """Reads each different text once. The whole column shows whether its dates put the day or the month first."""

    def __init__(self, layout: SeriesLayout, series: Series, calendar: Calendar, file: str) -> None:
        self._layout, self._stepwise, self._calendar = layout, series.stepwise, calendar
        self._known: dict[str, float] = {}
        self._day_first = _is_day_first({row.text(layout.time) for row in layout.rows})
        unit = header_key(layout.time)
        # As in targets, `year` may stand for any unit.
        self._is_other_unit = unit in ("day", "week", "month") and unit != calendar.unit and not series.over
        self._other_unit = (
            f"{layout.time} is a number, but the model counts {calendar.unit}s. Give dates, or {calendar.unit}s; "
            f'or declare Series(over="{layout.time}"), and read {file} at a time in {unit}s.'
        )

    def of(self, row: Row, column: str) -> float | None:
        if not self._layout.time and not self._layout.times_across:
            return None
        text = row.text(self._layout.time) if self._layout.time else column
        if text not in self._known:
            self._known[text] = self._read(text, row)
        return self._known[text]

    def _read(self, text: str, row: Row) -> float:
        header = self._layout.time
        if day := read_day(text, self._day_first) or _first_day(text, header_key(header) in ("date", "month")):
            try:
                return self._calendar.time(day)
            except ValueError as error:
                raise InputError(str(error)) from None
        if read_day(text, True) or read_day(text, False):
            raise InputError(
                f"{header} is '{text}', and the table does not show whether the day or the month comes first. "
                "Write the year first, as in 2020-03-02."
            )
        if self._is_other_unit and text:
            raise InputError(self._other_unit)
        span = parse_year(text.removesuffix("+"))
        if span and (span[0] < span[1] or text.endswith("+")):
            if not self._stepwise:
                raise InputError(
                    f"'{text}' is a span, but straight lines join instants. Give its middle, or declare "
                    "Series(stepwise=True), which holds each value from the start of its span."
                )
            return span[0]
        if (time := row.number(header) if header else float(text)) is None or row.is_below(header):
            raise InputError(f"{header} is {repr(text) if text else 'blank'}. Give a number or a date in every row.")
        if header_key(header) == "date" and time > _LEAST_DAY_NUMBER:
            raise InputError(f"{header} is {text}, like a spreadsheet's number for a day. Write it as 2020-03-02.")
        return time


def _is_day_first(texts: Iterable[str]) -> bool | None:
    numbered = [text for text in texts if re.match(r"\d\d?[-/.]\d\d?[-/.]\d{4}", text)]
    day_first, month_first = (any(not read_day(text, not order) for text in numbered) for order in (True, False))
    return day_first if day_first != month_first else None


def _first_day(text: str, may_be_month: bool) -> date | None:
    """Of a week or a month, which stands for its start as a year does."""
    with suppress(ValueError):
        if re.fullmatch(r"\d{4}-?W\d\d", text):
            return date.fromisoformat(text)
        if may_be_month and re.fullmatch(r"\d{4}-\d\d", text):
            return date.fromisoformat(f"{text}-01")
    return read_day(f"1 {text}") if text[:1].isalpha() else None
