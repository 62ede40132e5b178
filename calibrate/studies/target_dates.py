"""When a target was measured: which of its row's times is used, and whether it can be the observation's."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from typing import NamedTuple

from ...core.errors import InputError
from ...core.notices import Location, Notice, fault, note, warning
from ...models import Model
from ...models.dates import Calendar
from ..tables.dates import is_time_header, is_year, month_number, parse_dates, unit_named
from ..tables.headers import fold
from ..tables.time_column import Time, TimeColumn
from .study_parameters import as_name
from .target import Target
from .target_columns import TargetRow

_SPREADSHEET_DAYS = range(29_000, 55_000)  # 1979 to 2050
_TIME_OF_DAY = re.compile(r"[ t](?!00?:00(?::00)?(?![:\d]))\d\d?:\d\d", re.I)
# How a year and the columns beside it are written as one cell.
_JOINED = {
    ("day", "month"): "{year}-{month}-{day}",
    ("month",): "{year}M{month}",
    ("quarter",): "{year}Q{quarter}",
    ("week",): "{year}W{week}",
}


class When(NamedTuple):
    """A target's time. `dates` is the same in calendar dates, and `remark` continues a sentence about the target."""

    start: float | None = None
    end: float | None = None
    dates: str = ""
    remark: Notice | None = None


class Dates:
    """Reads each row's time, from its `year` or its `date`. `present` are any targets that the rows are added to."""

    def __init__(self, rows: Sequence[TargetRow], model: Model, present: Sequence[Target] = ()) -> None:
        self._rows = rows
        self._model = model
        self._calendar = Calendar.of(model) if model.period else Calendar()
        self._earlier = defaultdict(set)
        for query in (target.query for target in present):
            if query.start is not None and query.end is not None and query.start < query.end:
                self._earlier[as_name(query.measure), as_name(query.group)].add((query.start, query.end))
        self._columns = {
            (role, is_exact): self._column(role, [row for row in rows if _is_exact(row) == is_exact], is_exact)
            for role in ("year", "date")
            for is_exact in set(map(_is_exact, rows))
        }
        self._upload_fault = _upload_fault(rows) if model.period and model.time_unit == "year" else None

    @property
    def notices(self) -> list[Notice]:
        """What was converted or guessed in the rows that have been read."""
        found = [
            notice.at(self._table, column=self._rows[0].header(role))
            for (role, _), column in self._columns.items()
            for notice in column.notices
        ]
        undated = [row for row in self._rows if row.is_stored and not (row.has("date") or row.has("year_as_published"))]
        if undated and self._model.period and self._column("year", undated, is_exact=False).has_gaps_of_one:
            found.append(warning("dates.last_unit_as_stored").at(self._table, column="year"))
        return found

    def when(self, row: TargetRow) -> When:
        """The row's time. A date within its year is the more exact, and is used. If the two differ, the year is."""
        if not row.text("year"):
            return self._by_date_alone(row)
        header = row.header("date")
        if joined := _joined(row):
            return _as_when(TimeColumn("date", [], self._calendar).read(joined))
        year = self._read(row, "year")
        if not row.has("date"):
            return _as_when(year)
        try:
            day = self._read(row, "date")
        except InputError:
            return _as_when(year)._replace(remark=note("dates.date_not_used", header=header))
        if day.start == year.start and (day.end == year.end or year.end in self._ends(row)):
            return _as_when(year)._replace(dates=day.dates)
        column = self._columns["date", _is_exact(row)]
        if column.holds(*day[:2]) and (not column.holds(*year[:2]) or self._is_within_year(day, row)):
            return _as_when(day)
        is_routine = not self._model.period or _TIME_OF_DAY.search(row.text("date"))
        remark = (
            note("dates.date_not_used", header=header) if is_routine else warning("dates.date_differs", header=header)
        )
        return _as_when(year)._replace(remark=remark)

    def hint(self, when: When) -> Notice | None:
        """A sentence, if any, to follow a model's objection to this time."""
        if not self._model.period:
            return None
        if when.dates:
            first, last = (self._calendar.day(time) for time in self._model.period)
            return note("dates.period_in_dates", first=first, last=last)
        return note("dates.may_be_day_number") if when.start in _SPREADSHEET_DAYS else None

    @property
    def _table(self) -> Location:
        where = self._rows[0].where
        return Location(where.file, where.sheet)

    def _column(self, role: str, rows: Sequence[TargetRow], is_exact: bool) -> TimeColumn:
        period = self._model.period
        header = self._rows[0].header(role)
        # Whatever their header, these numbers are the model's own already, or else are only labels.
        is_as_written = not period or (role == "year" and self._rows[0].is_stored)
        return TimeColumn(
            header,
            [row.text(role) for row in rows],
            self._calendar,
            period,
            series=list(map(_series, rows)),
            earlier=self._earlier,
            includes_last=False if not period or (is_exact and role == "year") else None,
            converts=not is_as_written,
        )

    def _by_date_alone(self, row: TargetRow) -> When:
        if not row.has("date"):
            return When()
        if self._upload_fault:
            raise InputError(self._upload_fault)
        try:
            return _as_when(self._read(row, "date"))
        except InputError:
            if self._model.period:
                raise
            return When(remark=note("dates.unread_and_unneeded", header=row.header("date")))

    def _read(self, row: TargetRow, role: str) -> Time:
        return self._columns[role, _is_exact(row)].read(row.text(role), _series(row))

    def _is_within_year(self, day: Time, row: TargetRow) -> bool:
        """Whether the row's year is a bare one that holds the whole of its date, which is no time stamp."""
        year = row.text("year")
        if not self._model.period or not re.fullmatch(r"\d{4}", year) or _TIME_OF_DAY.search(row.text("date")):
            return False
        with suppress(ValueError):
            first, after = (self._calendar.time(f"{int(year) + ahead}-01-01") for ahead in (0, 1))
            return first <= day.start < after and day.end <= after
        return False

    def _ends(self, row: TargetRow) -> list[float]:
        """The times at which a span of days may end: the start of its last day, and the end of it."""
        span = self._columns["date", _is_exact(row)].span_of_days(row.text("date"))
        return [self._calendar.time(span[1] + timedelta(extra)) for extra in (0, 1)] if span else []


def _as_when(time: Time) -> When:
    return When(time.start, time.end, time.dates, time.remark)


def _is_exact(row: TargetRow) -> bool:
    """Whether a run or `data` wrote the row's year, as they write a span: from its first instant to its last."""
    return row.is_stored or row.has("year_as_published")


def _series(row: TargetRow) -> tuple[str, str]:
    return as_name(row.text("measure")), as_name(row.text("group"))


def _joined(row: TargetRow) -> str:
    """As one cell, a date that is given as a calendar year beside its month, week or quarter. Otherwise blank."""
    if not is_year(row.text("year")) or not row.text("year").isdecimal():
        return ""
    headers = [header for header in (row.header("date"), *row.others) if row.row.text(header)]
    parts = {unit_named(header): fold(row.row.text(header)) for header in headers if is_time_header(header)}
    if "date" in headers:
        return ""  # That is the more exact.
    numbers = {unit: month_number(text if unit == "month" else text.lstrip("qw")) for unit, text in parts.items()}
    joined = _JOINED.get(tuple(sorted(parts)), "").format(year=row.text("year"), **numbers)
    return joined if parse_dates(joined) else ""


def _upload_fault(rows: Sequence[TargetRow]) -> Notice | None:
    """The fault of dates that show only when a file was saved: they fall on one day, or unread years belie them."""
    dated = [row for row in rows if row.has("date") and not row.text("year")]
    texts = [row.text("date") for row in dated]
    if not any(re.search(r"\d{4}\D\d\d?\D\d|\d\D\d\d?\D\d{4}", text) for text in texts):
        return None
    header = dated[0].header("date")
    is_stamped = all(map(_TIME_OF_DAY.search, texts))
    is_one_day = len(texts) > 1 and len({_TIME_OF_DAY.split(text)[0] for text in texts}) == 1
    for other in dated[0].others:
        years = [row.row.text(other) for row in dated]
        differs = any(year[:4] not in text for year, text in zip(years, texts, strict=True))
        if all(map(is_year, years)) and differs and (is_stamped or (is_one_day and len(set(years)) > 1)):
            return fault("dates.upload_time", years=other).at(column=header)
    return fault("dates.upload_time", years=None).at(column=header) if is_stamped and is_one_day else None
