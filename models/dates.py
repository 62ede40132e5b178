"""Calendar dates as a model's time."""

from dataclasses import dataclass
from datetime import date, timedelta
from math import floor
from typing import Any, Self

from ..core.notices import fault
from .errors import ModelError

type Day = date | str

_DAYS = {"hour": 1 / 24, "day": 1, "week": 7, "fortnight": 14}
_LENGTHS = _DAYS | {"month": 1, "quarter": 3, "year": 1}  # in what `_count` counts


def as_date(day: Day) -> date:
    """A date, from one or from ISO text such as `2020-03-02`."""
    try:
        return date.fromisoformat(day) if isinstance(day, str) else date(day.year, day.month, day.day)
    except (ValueError, AttributeError):
        raise ModelError(fault("models.not_a_date", day=str(day))) from None


@dataclass(frozen=True)
class Calendar:
    """Time counts `unit`s from the start of the day `origin`. Years need no origin, and are then decimal years."""

    unit: str = "year"
    origin: Day | None = None

    @classmethod
    def of(cls, model: Any) -> Self:
        """The calendar of a model, or of a model's class."""
        return cls(model.time_unit, getattr(model, "time_origin", None))

    def time(self, day: Day) -> float:
        """The start of a day, to the ten digits that tables keep. A ModelError says why there is none."""
        day = as_date(day)
        if self.unit not in _LENGTHS:
            raise ModelError(fault("models.unit_without_dates", unit=self.unit))
        if self.origin is None and self.unit != "year":
            raise ModelError(fault("models.no_time_origin", unit=self.unit))
        time = (self._count(day) - self._count_at_origin()) / _LENGTHS[self.unit]
        return float(f"{time:.10g}")

    def day(self, time: float) -> date:
        """The day that starts nearest to a time."""
        count = self._count_at_origin() + time * _LENGTHS[self.unit]
        if self.unit in _DAYS:
            return date.fromordinal(round(count))
        first, after = self._month_or_year(floor(count))
        return first + timedelta(round((count - floor(count)) * (after - first).days))

    def _count_at_origin(self) -> float:
        return 0.0 if self.origin is None else self._count(as_date(self.origin))

    def _count(self, day: date) -> float:
        """Days, months or years since the calendar began."""
        if self.unit in _DAYS:
            return day.toordinal()
        whole = day.year if self.unit == "year" else 12 * day.year + day.month - 1
        first, after = self._month_or_year(whole)
        return whole + (day - first) / (after - first)

    def _month_or_year(self, whole: int) -> tuple[date, date]:
        """The first day of the month or year that has this count, and the first day of the next."""
        months = (12 * whole, 12 * whole + 12) if self.unit == "year" else (whole, whole + 1)
        first, after = (date(month // 12, month % 12 + 1, 1) for month in months)
        return first, after


def convert_period(model: Any) -> None:
    """Turn a model class's `period` of dates into times. Unless those are years, they count from its first date."""
    period = vars(model).get("period")
    if not isinstance(period, tuple | list) or not any(isinstance(end, date | str) for end in period):
        return
    if model.time_origin is None and model.time_unit != "year" and isinstance(period[0], date | str):
        model.time_origin = period[0]
    calendar = Calendar.of(model)
    model.period = tuple(calendar.time(end) if isinstance(end, date | str) else end for end in period)
